"""Pausable work: what is left of a task, its stretches in its status, and when to suspend and resume it.

The object that owns the pods says whether lowtide's pause holds, and the status only follows that. So a crash
between two writes, or a resumption by somebody else, needs no repair.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from lowtide.model.pausing import Stretch
from lowtide.model.units import format_time
from lowtide_operator.api.types import MAX_STRETCHES, Carbon, Span, StretchStatus, TaskPausing, TaskStatus
from lowtide_operator.decide.decisions import Admission, Observed
from lowtide_operator.state.pods import PodSummary
from lowtide_operator.state.stretches import (
    idle_in_present,
    is_between_stretches,
    last_pause,
    resumes_at,
    spans_run,
    stretches_of,
)
from lowtide_operator.state.workload import Progress, Workload

RESUME_PATIENCE = 30
"""Seconds past `resumeBy` after which a worker resumes a task that the dispatcher has not admitted."""


class Switch(NamedTuple):
    """The indices of a workload's tasks to pause now, or else of those to resume."""

    pause: bool
    tasks: list[int]


def next_switch(workload: Workload, observed: Observed) -> Switch | None:
    """Resumptions come first. One write cannot do both."""
    under_way = [
        (task, progress)
        for task in workload.status.tasks
        if (progress := observed.progress.get(task.index)) and not progress.outcome and not progress.deleting
    ]
    if tasks := [task.index for task, progress in under_way if progress.paused_at and _resumes(task, observed)]:
        return Switch(False, tasks)
    tasks = [task.index for task, progress in under_way if not progress.suspended and _pauses(workload, task, observed)]
    return Switch(True, tasks) if tasks else None


def after_switch(observed: Observed, switch: Switch) -> Observed:
    """What will be observed once it is done. That write starts nothing else."""
    since = observed.now if switch.pause else None
    progress = {
        index: replace(one, suspended=switch.pause, paused_at=since) if one and index in switch.tasks else one
        for index, one in observed.progress.items()
    }
    return replace(observed, progress=progress, admissions={})


def until_overdue(tasks: Sequence[TaskStatus], now: float) -> float | None:
    """The seconds until a worker has to look at a paused task, whatever the dispatcher does."""
    limits = (task.resume_by + wait for task in tasks if task.resume_by for wait in (0, RESUME_PATIENCE))
    return min((limit + 1 - now for limit in limits if limit >= now), default=None)


def terms_at_start(admission: Admission) -> TaskPausing | None:
    """How a task that starts now may be paused. Where the scheduler picks its region, it might resume in another."""
    task = admission.task
    if not task.pausing or admission.cause == "DryRun" or (task.unsteered and len(task.regions) > 1):
        return None
    return TaskPausing(
        shortest_seconds=task.pausing.shortest,
        restart_seconds=task.pausing.restart,
        run_seconds=admission.basis.duration,
        margin_seconds=admission.basis.margin,
    )


def follow_pause(workload: Workload, task: TaskStatus, progress: Progress, observed: Observed) -> TaskStatus:
    """A started task, with its present stretch ended if lowtide has paused it, or a new one begun if it runs again."""
    if not task.pausing:
        return task
    if not is_between_stretches(task):
        return _paused(workload, task, progress.paused_at, observed) if progress.paused_at else task
    if progress.paused_at:
        return task
    if progress.suspended:  # its owner has taken the pause over
        return task.model_copy(update={"paused_at": None, "resume_by": None})
    admission = _resumption(task, observed)
    return resumed(task, observed.now, admission.above_curve if admission else None)


def resumed(task: TaskStatus, now: float, above_curve: str | None) -> TaskStatus:
    """A paused task, in a new stretch."""
    stretches = [*stretches_of(task), StretchStatus(start=now, above_curve=above_curve)]
    return task.model_copy(update={"stretches": stretches, "paused_at": None, "resume_by": None})


def closed(task: TaskStatus, end: float) -> list[StretchStatus]:
    """Its stretches, once the present one, if there is one, has ended. Its idle time must be counted up to then."""
    *earlier, last = stretches_of(task)
    if not last.end:
        idle = round(idle_in_present(task), 1) or None
        last = last.model_copy(update={"end": max(end, last.start), "idle_seconds": idle})
    return [*earlier, last]


def planned_stretches(task: TaskStatus, observed: Observed) -> list[Span] | None:
    """Those of the plan that began no sooner than its last pause, if a pause comes before or between them."""
    over = last_pause(task) or 0
    planned = [one for one in observed.stretches.get(task.index, ()) if one.start >= over][:MAX_STRETCHES]
    if len(planned) < (1 if task.paused_at else 2):
        return None
    # The end of the last moves with every estimate, which is not worth a write.
    known = task.planned_stretches or []
    if [time for one in known for time in (one.start, one.end)][:-1] == [round(t) for one in planned for t in one][:-1]:
        return known
    return [Span(start=start, end=end) for start, end in planned]


def expected_carbon(workload: Workload, task: TaskStatus, observed: Observed) -> Carbon | None:
    """Over the stretches that it has run and is to run."""
    if not (present := workload.present(task)):
        return None
    start = observed.now if is_between_stretches(task) else present.start
    coming = [Stretch(one.start, one.end) for one in task.planned_stretches or ()]
    if not coming:
        coming = [Stretch(start, start + present.task.duration)]
    elif not is_between_stretches(task):
        coming[0] = Stretch(start, max(start, coming[0].end))
    return carbon_over(workload, task, [*spans_run(task), *coming], observed)


def carbon_over(workload: Workload, task: TaskStatus, spans: Sequence[Stretch], observed: Observed) -> Carbon | None:
    """Of a run in these spans, against the same work without pauses and restarts."""
    if not (whole := workload.recorded(task)) or not task.region:
        return None
    shifted = bool(task.shifted) or len(spans) > 1
    return observed.meter.carbon(whole, task.region, spans[0].start, spans[-1].end, shifted=shifted, stretches=spans)


def pause_words(task: TaskStatus) -> str:
    """Until when a paused task waits."""
    planned = resumes_at(task)
    until = f"until {format_time(planned)}" if planned else "until the planner has room for it"
    latest = f" It resumes by {format_time(task.resume_by)} at the latest." if task.resume_by else ""
    return f"lowtide has paused it {until}.{latest}"


def _paused(workload: Workload, task: TaskStatus, since: float, observed: Observed) -> TaskStatus:
    assert task.pausing
    stretches = closed(task, min(since, observed.now))
    estimate = {"run_seconds": revised.seconds} if (revised := observed.run_times.get(task.index)) else {}
    changes = {"stretches": stretches, "paused_at": stretches[-1].end, "shifted": True, "has_run": True}
    task = task.model_copy(update=changes | {"pausing": task.pausing.model_copy(update=estimate)})
    present = workload.present(task)
    resume_by = present.task.last_safe_start(0) // 1 if present else observed.now
    return task.model_copy(update={"resume_by": resume_by})


def _pauses(workload: Workload, task: TaskStatus, observed: Observed) -> bool:
    """Pods that cannot all run are not paused: they have had no time to get to a checkpoint."""
    order, present = observed.pauses.get(task.index), workload.present(task)
    if not order or not present or not present.task.pausing or is_between_stretches(task):
        return False
    # The order may be one for an earlier stretch, or from before the pods were seen to have started late.
    is_current = order.task.submit == present.task.submit
    has_had_its_stretch = observed.now >= present.start + present.task.pausing.shortest
    return is_current and has_had_its_stretch and bool(task.has_run) and not task.reason


def _resumes(task: TaskStatus, observed: Observed) -> bool:
    if not task.pausing:  # nothing is known of the pause
        return True
    if not task.resume_by:  # the status has yet to follow
        return False
    # Pods that are still saving their work are waited for, or their successors would start from an older checkpoint.
    if observed.pods.get(task.index, PodSummary()).stopping and observed.now < task.resume_by:
        return False
    is_beyond_the_planner = not observed.spec.shape or task.region not in observed.meter.regions
    is_overdue = observed.now >= task.resume_by + RESUME_PATIENCE
    return _resumption(task, observed) is not None or is_beyond_the_planner or is_overdue


def _resumption(task: TaskStatus, observed: Observed) -> Admission | None:
    """Its leave to resume from this very pause."""
    admission = observed.resumptions.get(task.index)
    return admission if admission and admission.ready and admission.task.submit == task.paused_at else None
