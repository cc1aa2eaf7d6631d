"""A workload's next status: its tasks advanced, then summed."""

from collections.abc import Iterator, Sequence

from lowtide.model.units import format_mass, format_time
from lowtide_operator.api import BatchJobStatus, Explanation, Option, Phase, TaskStatus
from lowtide_operator.decide.carbon import format_saving, rounded, summed
from lowtide_operator.decide.conditions import conditions_of
from lowtide_operator.decide.progress import Facts, advance
from lowtide_operator.decide.workload import Workload

_OUTSIDE_THE_PLAN = {
    "Released": "Started at once, since it was released by hand.",
    "DryRun": "Started at once, at home, since the operator runs with --dry-run.",
    "LatestStart": "Started without room, since its latest start had come. An autoscaler may have to add some.",
}


def next_status(workload: Workload, facts: Facts) -> BatchJobStatus:
    """The status that the workload should have. It equals the present one unless something has really changed."""
    old = workload.status
    before = old.tasks if old.ended else workload.tasks()
    tasks = [advance(workload, task, facts) for task in before]
    if workload.job:
        tasks = [task.model_copy(update={"phase": "Running"}) if task.phase == "Starting" else task for task in tasks]
    if old.ended and tasks == before:
        return old
    reading = facts.reading if any(task.waits for task in before) else None
    terms, priority = (reading.terms, reading.task.priority) if reading and reading.task else (old.terms, old.priority)
    earlier = old.withdrawn_from if old.observed_generation == workload.generation else None
    withdrawn = {*(earlier or ()), *(task.region or "" for task in tasks if task.phase == "Withdrawing")}
    regions = sorted({task.region for task in tasks if task.region})
    carbon = summed(parts) if (parts := [task.carbon for task in tasks if task.carbon]) else None
    last_end = max(task.completion_time or facts.now for task in tasks) if all(task.ended for task in tasks) else None
    status = BatchJobStatus(
        phase=_phase(tasks, facts),
        observed_generation=None if workload.job else workload.generation,
        uid=workload.uid if workload.job else None,
        priority=priority,
        region=",".join(regions) if regions and terms and terms.home else None,
        planned_start=min((task.planned_start for task in tasks if task.planned_start), default=None),
        start_time=min((task.start_time for task in tasks if task.start_time), default=None),
        completion_time=last_end,
        progress=f"{sum(task.phase == 'Succeeded' for task in tasks)}/{len(tasks)}",
        saving=format_saving(carbon) if carbon else None,
        carbon=carbon,
        signal=old.signal if carbon == old.carbon else facts.meter.signal(regions, last_end),
        explanation=_explanation(workload, before, tasks, facts),
        terms=terms,
        withdrawn_from=sorted(withdrawn) or None,
        tasks=tasks,
    )
    return status.model_copy(update={"conditions": conditions_of(workload, status, facts)})


def _phase(tasks: Sequence[TaskStatus], facts: Facts) -> Phase:
    phases = {task.phase for task in tasks}
    if phases <= {"Succeeded", "Failed"}:
        return "Failed" if "Failed" in phases else "Succeeded"
    if facts.reading.problem and not phases & {"Starting", "Running", "Withdrawing"}:
        return "Invalid"
    if not phases <= {"Pending", "Planned", "Starting"}:
        return "Running"
    return "Pending" if phases == {"Pending"} else "Planned"


def _explanation(
    workload: Workload, before: Sequence[TaskStatus], tasks: Sequence[TaskStatus], facts: Facts
) -> Explanation | None:
    """That of the earliest task that has just been given its place, or else the one that it had."""
    if all(task.phase == "Pending" for task in tasks):
        return None
    changed = [(was, task) for was, task in zip(before, tasks, strict=True) if was is not task and was != task]
    changed.sort(key=lambda pair: pair[1].planned_start or 0)
    return next(_explanations(changed, facts), workload.status.explanation)


def _explanations(changed: Sequence[tuple[TaskStatus, TaskStatus]], facts: Facts) -> Iterator[Explanation]:
    for was, task in changed:
        grant, decision = facts.grants.get(task.index), facts.decisions.get(task.index)
        as_planned = not task.waits and (was.region, was.planned_start) == (task.region, task.planned_start)
        if task.trial and not was.trial:
            place = f"in {task.trial.region} at {format_time(task.trial.start)}"
            otherwise = f"Otherwise it would have started {place}, and saved {format_mass(task.trial.saved_grams)}."
            yield Explanation(reason="DryRun", message=f"{_OUTSIDE_THE_PLAN['DryRun']} {otherwise}")
        elif was.waits and grant and grant.cause:
            yield Explanation(reason=grant.cause, message=_OUTSIDE_THE_PLAN[grant.cause])
        elif was.waits and not as_planned and decision and (why := decision.explanation):
            best = why.runner_up
            yield Explanation(
                reason=why.reason,
                message=why.message,
                grams=rounded(why.grams),
                now_grams=rounded(why.now_grams),
                runner_up=Option(region=best.region, start=best.start, grams=rounded(best.grams)) if best else None,
            )
