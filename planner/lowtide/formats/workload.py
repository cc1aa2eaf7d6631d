"""The jobs that were read, before a config is applied to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from lowtide.formats.traces.source import Trace, TracedJob
from lowtide.model.errors import FieldError
from lowtide.model.fingerprint import Ending, Fingerprint
from lowtide.model.resolve import Resolver
from lowtide.model.task import Task

Declared = Literal["exact", "limit", "none"]


@dataclass(frozen=True)
class Workload:
    """Every file's jobs, with unique names."""

    traces: Sequence[Trace]

    @cached_property
    def jobs(self) -> list[TracedJob]:
        """In the order given."""
        return [job for trace in self.traces for job in trace.jobs]

    @property
    def runtimes(self) -> dict[str, float]:
        """The real run time of each job that states one, by its name."""
        return {job.name: job.runtime for job in self.jobs if job.runtime}

    @property
    def endings(self) -> dict[str, Ending]:
        """How each of those runs ended."""
        return {job.name: job.ending for job in self.jobs if job.runtime}

    @property
    def fingerprints(self) -> dict[str, Fingerprint]:
        """What an estimate of each job's run time may rest on, by its name."""
        return {job.name: Fingerprint.of(job) for job in self.jobs}

    def declare(self, what: Declared | None = None) -> None:
        """Set what the jobs tell the planner of their run times. How long they really run does not change.

        By default it is what was known at submission. Otherwise it is the real run time, the time limit (or else the
        declared duration), or nothing.
        """
        for job in self.jobs:
            if what:
                job.runtime = job.runtime or job.declared
            told = {None: job.declared, "exact": job.runtime, "limit": job.limit or job.declared, "none": None}
            job.duration = told[what]
            job.limit = None if what == "none" else job.limit

    def allow_pauses(self, shortest: float, restart: float = 0.0) -> None:
        """Make every job pausable that does not say so itself, with these seconds as its `pausable` and `restart`."""
        for job in self.jobs:
            if job.pausable is None:
                job.pausable, job.restart = shortest, restart

    def tasks(self, resolver: Resolver) -> list[Task]:
        """Every job's tasks. Raises InputError, with the file and line, for a job that the config does not allow."""
        tasks: list[Task] = []
        for trace in self.traces:
            for index, job in enumerate(trace.jobs):
                try:
                    tasks += resolver.tasks(job)
                except FieldError as error:
                    raise trace.blame(index, error) from None
        return tasks

    def begin_at(self, start: float) -> None:
        """Move the jobs that have a submission time, so that the first is submitted at `start`."""
        dated = [job for job in self.jobs if job.dated]
        shift = start - min((job.submit for job in dated), default=start)
        for job in dated:
            job.submit += shift
            job.deadline = None if job.deadline is None else job.deadline + shift
