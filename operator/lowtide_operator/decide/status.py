"""A workload's next status: its tasks advanced, then summed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lowtide.model.units import format_mass, format_time
from lowtide.plan import Explanation
from lowtide_operator.api.types import BatchJobStatus, Condition, Phase, RunnerUp, StatusExplanation, TaskStatus
from lowtide_operator.decide.carbon import CarbonMeter, format_saving, rounded, summed
from lowtide_operator.decide.conditions import ConditionDraft, conditions_of, dated
from lowtide_operator.decide.decisions import Observed
from lowtide_operator.decide.lifecycle import advance
from lowtide_operator.state.workload import Workload

DOUBT_PATIENCE = 10
"""Seconds for which a new workload may lack something, such as a ServiceAccount that is being applied along with it."""
FOREIGN = (
    "Kueue, or the controller in spec.managedBy, decides when this starts. Under Kueue, lowtide plans it if its "
    "ClusterQueue lists the AdmissionCheck lowtide."
)

_TROUBLES = ("Valid", "Reachable", "PodsRunning", "Planned", "OnTime")
"""The conditions that are bad news when false, the one nearest to the cause first."""
_OUTSIDE_THE_PLAN = {
    "Released": "Started at once, since it was released by hand.",
    "DryRun": "Started at once, and not moved, since the operator runs with --dry-run.",
    "CannotWait": "Started outside the plan, which had no place for it now. Such work is never delayed.",
    "LatestStart": "Started without room, since its latest start had come. An autoscaler may have to add some.",
}


def next_status(workload: Workload, observed: Observed) -> BatchJobStatus:
    """The status that the workload should have. It equals the present one unless something has really changed."""
    old = workload.status
    before = old.tasks if old.ended else workload.tasks()
    tasks = [advance(workload, task, observed) for task in before]
    if old.ended and tasks == before:  # GitOps tools wait until even an edit that changes nothing is acknowledged
        return old.model_copy(update={"observed_generation": workload.generation})
    # Once nothing waits, the terms are history: an edit to the annotations or the config no longer changes them.
    # Work that the watchdog has started may have none yet.
    spec = observed.spec if any(task.waits for task in before) or not old.terms else None
    terms, priority = (spec.terms, spec.task.priority) if spec and spec.task else (old.terms, old.priority)
    earlier = old.withdrawn_from if old.observed_generation == workload.generation else None
    withdrawn = {*(earlier or ()), *(task.region or "" for task in tasks if task.phase == "Withdrawing")}
    regions = sorted({task.region for task in tasks if task.region})
    carbon = summed(parts) if (parts := [task.carbon for task in tasks if task.carbon]) else None
    last_end = (
        max(task.completion_time or observed.now for task in tasks) if all(task.ended for task in tasks) else None
    )
    status = BatchJobStatus(
        phase=_phase(tasks, observed),
        observed_generation=workload.generation,
        uid=old.uid,
        priority=priority,
        region=",".join(regions) if regions and terms and (terms.home or terms.steered) else None,
        planned_start=min((task.planned_start for task in tasks if task.planned_start), default=None),
        start_time=min((task.start_time for task in tasks if task.start_time), default=None),
        completion_time=last_end,
        progress=f"{sum(task.phase == 'Succeeded' for task in tasks)}/{len(tasks)}",
        saving=format_saving(carbon) if carbon else None,
        carbon=carbon,
        signal=old.signal if carbon == old.carbon else observed.meter.signal(regions, last_end),
        explanation=_explanation(workload, before, tasks, observed),
        terms=terms,
        withdrawn_from=sorted(withdrawn) or None,
        tasks=tasks,
    )
    conditions = conditions_of(workload, status, observed)
    return status.model_copy(update={"conditions": conditions, "reason": _reason(status, conditions)})


def is_worth_writing(old: BatchJobStatus, new: BatchJobStatus) -> bool:
    """A new job's first status is its plan, which is moments away, and not that it waits for one."""
    return new != old and not (new.reason == "Waiting" and new.phase == "Pending" and not old.phase)


def why_unplannable(workload: Workload, observed: Observed) -> str | None:
    """Why to let a workload go as it is, if it can run without lowtide and nothing is gained by holding it."""
    is_admitted = any(
        admission.cause not in ("LatestStart", "CannotWait") for admission in observed.admissions.values()
    )
    if not workload.traits.runs_unplanned or is_admitted or not all(task.waits for task in workload.tasks()):
        return None
    if observed.spec.doubtful and observed.now - workload.created <= DOUBT_PATIENCE:
        return None
    # Room or quota that is short for now is no reason: such a job is started by its last safe start like any other.
    never_fits = observed.fit is not None and observed.fit.too_large
    unplaced = (one.unplaced for one in observed.decisions.values() if never_fits and one.unplaced)
    return observed.spec.problem or next(unplaced, None)


def unmanaged_status(reason: str, message: str, now: float) -> BatchJobStatus:
    """That of a workload which lowtide leaves alone for good."""
    return BatchJobStatus(conditions=dated([ConditionDraft("Managed", False, reason, message)], (), now))


def as_deleted(workload: Workload, meter: CarbonMeter, now: float) -> Workload:
    """A workload that has gone, with its started tasks billed: up to their end if that is known, or else now."""
    own = workload.progress if workload.progress and workload.progress.outcome else None
    under_way = [task for task in workload.status.tasks if task.phase == "Running"]
    observed = Observed(now, meter, progress={task.index: own for task in under_way})
    tasks = [advance(workload, task, observed) for task in under_way]
    return replace(workload, status=workload.status.model_copy(update={"tasks": tasks}))


def _reason(status: BatchJobStatus, conditions: Sequence[Condition]) -> str | None:
    """One word for `kubectl get`: what is wrong, or else why it runs when and where it does."""
    by_type = {condition.type: condition for condition in conditions}
    troubles = [by_type[kind].reason for kind in _TROUBLES if kind in by_type and by_type[kind].status == "False"]
    failure = [by_type["Failed"].reason] if "Failed" in by_type else []
    return next(iter(failure + troubles), status.explanation.reason if status.explanation else None)


def _phase(tasks: Sequence[TaskStatus], observed: Observed) -> Phase:
    phases = {task.phase for task in tasks}
    if phases <= {"Succeeded", "Failed"}:
        return "Failed" if "Failed" in phases else "Succeeded"
    if observed.spec.problem and not phases & {"Starting", "Running", "Withdrawing"}:
        return "Invalid"
    if not phases <= {"Pending", "Planned", "Starting"}:
        return "Running"
    return "Pending" if phases == {"Pending"} else "Planned"


def _explanation(
    workload: Workload, before: Sequence[TaskStatus], tasks: Sequence[TaskStatus], observed: Observed
) -> StatusExplanation | None:
    """That of the earliest task that has just been given its place, or else the one that it had."""
    if all(task.phase == "Pending" for task in tasks):
        return None
    changed = [(was, task) for was, task in zip(before, tasks, strict=True) if was is not task and was != task]
    changed.sort(key=lambda pair: pair[1].planned_start or 0)
    return next(_explanations(changed, observed), workload.status.explanation)


def _explanations(changed: Sequence[tuple[TaskStatus, TaskStatus]], observed: Observed) -> Iterator[StatusExplanation]:
    for was, task in changed:
        admission, decision = observed.admissions.get(task.index), observed.decisions.get(task.index)
        as_planned = not task.waits and (was.region, was.planned_start) == (task.region, task.planned_start)
        if task.trial and not was.trial:
            place = f"in {task.trial.region} at {format_time(task.trial.start)}"
            otherwise = f"Otherwise it would have started {place}, and saved {format_mass(task.trial.saved_grams)}."
            yield StatusExplanation(reason="DryRun", message=f"{_OUTSIDE_THE_PLAN['DryRun']} {otherwise}")
        elif was.waits and admission and admission.cause:
            yield StatusExplanation(reason=admission.cause, message=_OUTSIDE_THE_PLAN[admission.cause])
        elif was.waits and not as_planned and decision and (why := decision.explanation):
            yield StatusExplanation(
                reason=why.reason,
                message=why.message,
                grams=rounded(why.grams),
                now_grams=rounded(why.now_grams),
                runner_up=_runner_up(why),
            )


def _runner_up(why: Explanation) -> RunnerUp | None:
    if not (best := why.runner_up):
        return None
    return RunnerUp(region=best.region, start=best.start, grams=rounded(best.grams), reason=best.reason or None)
