"""A workload as the tasks that the planner knows."""

from collections.abc import Sequence
from typing import NamedTuple

from lowtide.model.task import Task
from lowtide_operator.api import Trial
from lowtide_operator.decide.progress import on_trial
from lowtide_operator.decide.quotas import Held
from lowtide_operator.decide.reading import Reading
from lowtide_operator.decide.workload import Workload


class Entry(NamedTuple):
    """A workload's part in the plan.

    Attributes:
        trials: Its tasks that --dry-run started, each with what would have become of it, once that is known.
    """

    workload: Workload
    reading: Reading | None
    waiting: tuple[Task, ...]
    held: tuple[Held, ...]
    trials: tuple[tuple[Task, Trial | None], ...]


def entry_of(workload: Workload, reading: Reading | None) -> Entry:
    """What runs comes from the status alone, so it counts from the moment that a new leader has listed it."""
    first = reading.task if reading and not workload.settled and not workload.queued else None
    paused = workload.job is not None and workload.job.suspended
    tasks = workload.tasks() if first else workload.status.tasks
    started = [(one, task) for one in tasks if not one.waits and (task := workload.recorded(one))]
    return Entry(
        workload,
        reading,
        waiting=tuple(first._replace(number=one.index) for one in tasks if one.waits) if first else (),
        held=tuple(
            Held(_grown(task, reading), one.region or "", one.start_time or 0, bool(one.under_quota))
            for one, task in started
            if not one.ended and not paused
        ),
        trials=tuple((task, one.trial) for one, task in started) if on_trial(workload) else (),
    )


def _grown(task: Task, reading: Reading | None) -> Task:
    """A pod that replaces a failed one is admitted afresh, perhaps larger, and must still fit in our quota."""
    if not reading or not reading.task or reading.task.requests == task.requests:
        return task
    sizes = task.requests, reading.task.requests
    return task._replace(requests={name: max(one.get(name, 0) for one in sizes) for name in {**sizes[0], **sizes[1]}})


def homes_in_use(entries: Sequence[Entry]) -> set[str]:
    """The regions that unfinished work is at home in, or runs in."""
    terms = (entry.workload.status.terms for entry in entries if not entry.workload.settled)
    return {one.home for one in terms if one and one.home} | {one.region for entry in entries for one in entry.held}
