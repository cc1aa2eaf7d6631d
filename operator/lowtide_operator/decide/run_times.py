"""Run times, between the library's estimator and a workload's spec and status."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lowtide.forecast.durations import Estimate, with_estimate
from lowtide.model.config import Config
from lowtide.model.fingerprint import Ending, Fingerprint
from lowtide.model.task import Task
from lowtide_operator.api.types import BatchJobStatus, RunTime, TaskStatus, Terms
from lowtide_operator.decide.resolve import ResolvedSpec
from lowtide_operator.state.cronjobs import NextRun
from lowtide_operator.state.pods import DELETED, EVICTED
from lowtide_operator.state.stretches import spans_run

CRON_SPARE = 0.1
"""The share of a CronJob's period by which a run is planned to end before the next."""
NEGLIGIBLE_SECONDS = 5
"""A new estimate that moves a waiting task's end and last safe start by less is not worth a write."""
_KILLED = ("DeadlineExceeded", "JobDeleted", EVICTED)


class FinishedRun(NamedTuple):
    """What one task teaches."""

    number: int
    seconds: float
    ending: Ending
    ended: float


def estimated(spec: ResolvedSpec, estimate: Estimate, config: Config) -> ResolvedSpec:
    """The spec with its task and terms as that estimate makes them. It may have been estimated before."""
    if not spec.submitted or not spec.terms:
        return spec
    task = _before_next_run(with_estimate(spec.submitted, estimate, config), estimate, spec.next_run)
    run_time = RunTime(
        expected_seconds=round(estimate.expected),
        low_seconds=round(estimate.low),
        high_seconds=round(estimate.high),
        declared_seconds=spec.fingerprint.declared if spec.fingerprint else None,
        runs=estimate.runs,
        source=estimate.source,
        doubt=round(estimate.doubt, 3) or None,
    )
    changes = {"duration_seconds": task.duration, "start_by": task.start_by // 1, "run_time": run_time}
    return replace(spec, task=task, terms=spec.terms.model_copy(update=changes), estimate=estimate)


def revised(spec: ResolvedSpec, earlier: Estimate | None, new: Estimate, config: Config) -> ResolvedSpec:
    """The spec under the new estimate, or under the earlier one if that comes to much the same plan."""
    kept = spec if not earlier or earlier == spec.estimate else estimated(spec, earlier, config)
    if new == earlier:
        return kept
    fresh = estimated(spec, new, config)
    if not earlier or not kept.task or not fresh.task:
        return fresh
    old, task = kept.task, fresh.task
    changes = task.duration - old.duration, (task.start_by - task.margin) - (old.start_by - old.margin)
    return kept if max(map(abs, changes)) < NEGLIGIBLE_SECONDS else fresh


def recorded_estimate(terms: Terms | None, job: Fingerprint) -> Estimate | None:
    """The one in a status, for a new leader to keep to. None if the job has declared something else since."""
    if not terms or not (one := terms.run_time) or one.declared_seconds != job.declared:
        return None
    figures = one.expected_seconds, terms.duration_seconds, one.low_seconds, one.high_seconds
    return Estimate(
        *figures, one.runs, one.source, one.doubt or 0.0, limit=job.limit and max(job.limit, job.declared or 0)
    )


def finished_runs(status: BatchJobStatus) -> Iterator[FinishedRun]:
    """Those of its tasks that have run and ended."""
    for task in status.tasks:
        if (seconds := seconds_run(task)) is not None and task.completion_time:
            yield FinishedRun(task.index, seconds, ending_of(task.phase, task.reason), task.completion_time)


def seconds_run(task: TaskStatus) -> float | None:
    """For how long an ended task's pods ran, less restarts. None if they never did, as a bill of nothing shows."""
    never_ran = task.phase == "Failed" and task.carbon is not None and not task.carbon.energy_kwh
    if not task.ended or never_ran or not task.start_time or not task.completion_time:
        return None
    if task.pausing and task.stretches:
        return task.pausing.terms.work(spans_run(task))
    return max(0.0, task.completion_time - task.start_time - (task.idle_seconds or 0))


def ending_of(outcome: str, reason: str | None) -> Ending:
    """A run that was stopped from outside needed longer than it got."""
    if outcome == "Succeeded" or reason == DELETED:
        return "completed"
    return "killed" if reason in _KILLED else "failed"


def _before_next_run(task: Task, estimate: Estimate, next_run: NextRun | None) -> Task:
    """A CronJob's run is planned to end before the next, unless it asks for longer and may overlap that one.

    This is a margin and not a deadline: a run that takes longer than the period is not late, it just does not wait.
    """
    if not next_run or (task.deadline is not None and not next_run.exclusive):
        return task
    last_start = next_run.time - CRON_SPARE * (next_run.time - task.submit) - max(estimate.high, task.duration)
    return task._replace(margin=max(task.margin, (task.start_by - max(last_start, task.submit)) // 1))
