"""The conditions in a status."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from lowtide.model.comparable import cautions, origins
from lowtide.model.units import format_mass, format_span, format_time
from lowtide_operator.api.types import BatchJobStatus, Condition
from lowtide_operator.decide.carbon import baseline_words
from lowtide_operator.decide.deadlines import will_miss
from lowtide_operator.decide.decisions import Observed
from lowtide_operator.decide.lifecycle import PAUSED_BY_PLAN, obstacle_of
from lowtide_operator.decide.pausing import pause_words
from lowtide_operator.state.workload import Workload

NO_HOME = (
    "It has no home and names no regions, so it is shifted in time alone and the scheduler picks its region. "
    "Annotate it with lowtide.dev/regions to let lowtide choose, and with lowtide.dev/home if its data lies somewhere."
)
_STATUSES: dict[bool | None, Literal["True", "False", "Unknown"]] = {True: "True", False: "False", None: "Unknown"}


class ConditionDraft(NamedTuple):
    """A condition without its time. `holds` is None if that is unknown."""

    type: str
    holds: bool | None
    reason: str
    message: str = ""


def dated(drafts: Iterable[ConditionDraft], old: Iterable[Condition], now: float) -> list[Condition]:
    """Conditions that keep their old transition time where their status has not changed."""
    since = {(condition.type, condition.status): condition.last_transition_time for condition in old}
    return [
        Condition(
            type=kind,
            status=_STATUSES[holds],
            reason=reason,
            message=message[:2000],
            last_transition_time=since.get((kind, _STATUSES[holds]), now),
        )
        for kind, holds, reason, message in drafts
    ]


def conditions_of(workload: Workload, status: BatchJobStatus, observed: Observed) -> list[Condition]:
    """The conditions for a status that is otherwise complete."""
    # Only tasks that still wait can be held up by an edit.
    problem = observed.spec.problem if any(task.waits for task in status.tasks) else None
    drafts = [
        ConditionDraft("Valid", False, "Invalid", problem) if problem else ConditionDraft("Valid", True, "Valid"),
        *_planned(workload, status, observed),
        *_movable(status, observed),
        *_pausable(status, observed),
        *_pods_running(status, observed),
        *_on_time(status, observed),
        *_reachable(status, observed),
        *_finished(status),
    ]
    return dated(drafts, workload.status.conditions, observed.now)


def _planned(workload: Workload, status: BatchJobStatus, observed: Observed) -> Iterator[ConditionDraft]:
    pending = [task.index for task in status.tasks if task.phase == "Pending"]
    said = (observed.decisions[index].unplaced for index in pending if index in observed.decisions)
    was = workload.status.condition("Planned")
    if pending and observed.spec.blocked:
        yield ConditionDraft("Planned", False, "QuotaFull", f"It waits for a quota: {observed.spec.blocked}")
    elif why := next(filter(None, said), None):
        yield ConditionDraft("Planned", False, "FitsNowhere", f"It cannot be planned: {why}.")
    elif pending and was and was.reason == "FitsNowhere" and observed.spec.terms == workload.status.terms:
        yield ConditionDraft("Planned", False, was.reason, was.message)  # a new leader has no decision yet
    elif pending and not observed.spec.problem:
        yield ConditionDraft("Planned", False, "Waiting", "It waits for the planner.")
    elif not pending and status.explanation:
        yield ConditionDraft(
            "Planned", True, status.explanation.reason, status.explanation.message + _doubt(status, observed)
        )


def _doubt(status: BatchJobStatus, observed: Observed) -> str:
    """What the plan takes on trust."""
    if not observed.fit or not observed.fit.assumed or not any(task.waits for task in status.tasks):
        return ""
    return " No ready node has room for its pod, so this counts on an autoscaler to add one."


def _movable(status: BatchJobStatus, observed: Observed) -> Iterator[ConditionDraft]:
    if status.terms and not status.terms.home and not status.terms.steered:
        yield ConditionDraft("Movable", False, "NoHome", NO_HOME)
    elif observed.closed and any(task.waits for task in status.tasks):
        reasons = " ".join(f"Not {region}: {why.rstrip('.')}." for region, why in sorted(observed.closed.items()))
        yield ConditionDraft("Movable", False, "RegionRuledOut", reasons)
    elif not status.ended and (doubts := _doubts(observed)):
        yield ConditionDraft("Movable", False, "RegionsNotComparable", doubts)


def _doubts(observed: Observed) -> str:
    """Why a move to some of its regions counts for less than their figures say. Empty if it does not."""
    if not (task := observed.spec.task):
        return ""
    homes = origins(task)
    bases = {name: region.basis for name, region in observed.meter.regions.items() if name in (*homes, *task.regions)}
    return " ".join(f"From {home}, {caution}." for home in homes if home in bases for caution in cautions(home, bases))


def _pausable(status: BatchJobStatus, observed: Observed) -> Iterator[ConditionDraft]:
    """Only for a job that says that it may be paused."""
    if status.ended:
        return
    spec, started = observed.spec, next((task.pausing.terms for task in status.tasks if task.pausing), None)
    asked = spec.task.pausing if spec.task and any(task.waits for task in status.tasks) else None
    waves = status.terms and status.terms.waves and spec.task and spec.task.pausing
    if not started and (why := spec.unpausable or (waves and "its pods do not all fit at once")):
        yield ConditionDraft("Pausable", False, "CannotPause", f"It runs without pauses, since {why}.")
    elif terms := started or asked:
        restart = f" Each resumption adds {format_span(terms.restart)}." if terms.restart else ""
        message = f"It may be paused after stretches of at least {format_span(terms.shortest)}.{restart}"
        yield ConditionDraft("Pausable", True, "Pausable", message)


def _pods_running(status: BatchJobStatus, observed: Observed) -> Iterator[ConditionDraft]:
    under_way = [task for task in status.tasks if task.phase in ("Running", "Withdrawing")]
    # A pause by the plan is no trouble, so it must not hide another task's.
    for task in sorted(under_way, key=lambda task: task.paused_at is not None):
        whose = f"Task {task.index}: " if len(status.tasks) > 1 else ""
        if task.paused_at:
            yield ConditionDraft("PodsRunning", False, PAUSED_BY_PLAN.reason, whose + pause_words(task))
            return
        if obstacle := obstacle_of(task.index, observed):
            what = "Not all of its pods run." if task.has_run else "No pod has started."
            yield ConditionDraft("PodsRunning", False, obstacle.reason, f"{whose}{what} {obstacle.message}".rstrip())
            return
    if any(task.index not in observed.progress for task in under_way):
        yield ConditionDraft("PodsRunning", None, "ClusterUnreachable")
    elif any(not task.has_run for task in under_way):
        yield ConditionDraft("PodsRunning", False, "Starting", "Its pods are being started.")
    elif under_way:
        yield ConditionDraft("PodsRunning", True, "Running")


def _on_time(status: BatchJobStatus, observed: Observed) -> Iterator[ConditionDraft]:
    if not (terms := status.terms):
        return
    late = [
        task
        for task in status.tasks
        if will_miss(task, terms, observed.now, watched=task.phase != "Running" or task.index in observed.progress)
    ]
    if late:
        by = f"finish by {format_time(terms.deadline)}" if terms.deadline else f"start by {format_time(terms.start_by)}"
        who = "It" if len(status.tasks) == 1 else f"{len(late)} of its tasks"
        is_past = all(task.ended or task.missed_at for task in late)
        yield ConditionDraft("OnTime", False, "Late", f"{who} {'did' if is_past else 'will'} not {by}.")
    elif stalled := next((task for task in status.tasks if task.stalled), None):
        yield ConditionDraft("OnTime", None, stalled.reason or "Stalled", "It is not running, and may not in time.")
    elif status.planned_start:
        yield ConditionDraft("OnTime", True, "OnTime")


def _reachable(status: BatchJobStatus, observed: Observed) -> Iterator[ConditionDraft]:
    away = [task for task in status.tasks if task.cluster and not task.ended]
    if lost := sorted({task.region or "" for task in away if task.cluster in observed.outages}):
        message = f"The cluster of {', '.join(lost)} is unreachable. What it runs is not started again elsewhere."
        yield ConditionDraft("Reachable", False, "ClusterUnreachable", message)
    elif away:
        yield ConditionDraft("Reachable", True, "Reachable")


def _finished(status: BatchJobStatus) -> Iterator[ConditionDraft]:
    failed = [task for task in status.tasks if task.phase == "Failed"]
    if status.phase == "Failed":
        message = f"{len(failed)} of {len(status.tasks)} tasks failed; task {failed[0].index} with {failed[0].reason}."
        yield ConditionDraft("Failed", True, failed[0].reason or "Failed", message)
    elif status.phase == "Succeeded" and status.carbon:
        emitted, saved = format_mass(status.carbon.grams), format_mass(status.carbon.saved_grams)
        message = f"Emitted {emitted}; saved {saved} against running {baseline_words(status.terms)}."
        yield ConditionDraft("Complete", True, "Succeeded", message)
    elif status.phase == "Succeeded":
        yield ConditionDraft("Complete", True, "Succeeded")
