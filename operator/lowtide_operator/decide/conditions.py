"""The conditions in a status, and the Events that a change of status deserves."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lowtide.model.units import format_mass, format_time
from lowtide_operator.api import BatchJobStatus, Condition, TaskStatus, Terms
from lowtide_operator.decide.progress import Facts
from lowtide_operator.decide.workload import Workload

NO_HOME = (
    "It has no home, so it is shifted in time alone and the scheduler picks its region. "
    "Annotate it with lowtide.dev/home, and with lowtide.dev/regions to let it move."
)


class Finding(NamedTuple):
    """A condition without its time."""

    type: str
    holds: bool
    reason: str
    message: str = ""


class Notice(NamedTuple):
    """An Event."""

    reason: str
    message: str
    warning: bool = False


def dated(findings: Iterable[Finding], old: Iterable[Condition], now: float) -> list[Condition]:
    """Conditions that keep their old transition time where their status has not changed."""
    since = {(condition.type, condition.status == "True"): condition.last_transition_time for condition in old}
    return [
        Condition(
            type=kind,
            status="True" if holds else "False",
            reason=reason,
            message=message[:2000],
            last_transition_time=since.get((kind, holds), now),
        )
        for kind, holds, reason, message in findings
    ]


def conditions_of(workload: Workload, status: BatchJobStatus, facts: Facts) -> list[Condition]:
    """The conditions for a status that is otherwise complete."""
    problem = facts.reading.problem
    findings = [
        Finding("Valid", False, "Invalid", problem) if problem else Finding("Valid", True, "Valid"),
        *_planned(workload, status, facts),
        *_movable(status, facts),
        *_on_time(status),
        *_reachable(status, facts),
        *_finished(status),
    ]
    return dated(findings, workload.status.conditions, facts.now)


def is_late(task: TaskStatus, terms: Terms) -> bool:
    """Whether it has missed its deadline, or is expected to."""
    if task.completion_time and terms.deadline is not None:
        return task.completion_time > terms.deadline
    return (task.start_time or task.planned_start or 0) > terms.start_by


def notices(old: BatchJobStatus, new: BatchJobStatus) -> Iterator[Notice]:
    """What to tell of a change."""
    for condition in new.conditions:
        was = old.condition(condition.type)
        news = not was or (was.status, was.reason) != (condition.status, condition.reason) or condition.type == "Valid"
        if condition.status == "False" and news and condition.reason not in ("Waiting", "NoHome"):
            yield Notice(condition.reason, condition.message, warning=condition.type != "Movable")
        elif condition.type in ("Complete", "Failed") and not was:
            yield Notice(new.phase or "", condition.message, warning=condition.type == "Failed")
    if new.explanation and new.explanation != old.explanation:
        yield Notice("Planned", new.explanation.message)
    if new.start_time and not old.start_time:
        yield Notice("Started", f"Started in {new.region}." if new.region else "Started.")
    for task in new.tasks:
        if task.phase == "Withdrawing" and task.region not in (old.withdrawn_from or ()):
            yield Notice("Withdrawn", f"Its pods cannot start in {task.region} ({task.reason}); replanning.", True)


def _planned(workload: Workload, status: BatchJobStatus, facts: Facts) -> Iterator[Finding]:
    pending = [task.index for task in status.tasks if task.phase == "Pending"]
    said = (facts.decisions[index].unplaced for index in pending if index in facts.decisions)
    was = workload.status.condition("Planned")
    if why := next(filter(None, said), None):
        yield Finding("Planned", False, "FitsNowhere", f"It cannot be planned: {why}.")
    elif pending and was and was.reason == "FitsNowhere" and facts.reading.terms == workload.status.terms:
        yield Finding("Planned", False, was.reason, was.message)
    elif pending and not facts.reading.problem:
        yield Finding("Planned", False, "Waiting", "It waits for the planner.")
    elif not pending and status.explanation:
        yield Finding("Planned", True, status.explanation.reason, status.explanation.message)


def _movable(status: BatchJobStatus, facts: Facts) -> Iterator[Finding]:
    if status.terms and not status.terms.home:
        yield Finding("Movable", False, "NoHome", NO_HOME)
    elif facts.closed and any(task.waits for task in status.tasks):
        reasons = " ".join(f"Not {region}: {why.rstrip('.')}." for region, why in sorted(facts.closed.items()))
        yield Finding("Movable", False, "RegionRuledOut", reasons)


def _on_time(status: BatchJobStatus) -> Iterator[Finding]:
    if not (terms := status.terms) or not status.planned_start:
        return
    if not (late := sum(is_late(task, terms) for task in status.tasks)):
        yield Finding("OnTime", True, "OnTime")
        return
    limit = f"finish by {format_time(terms.deadline)}" if terms.deadline else f"start by {format_time(terms.start_by)}"
    who = "It" if len(status.tasks) == 1 else f"{late} of its tasks"
    yield Finding("OnTime", False, "Late", f"{who} {'did' if status.ended else 'will'} not {limit}.")


def _reachable(status: BatchJobStatus, facts: Facts) -> Iterator[Finding]:
    away = [task for task in status.tasks if task.cluster and not task.ended]
    if lost := sorted({task.region or "" for task in away if task.cluster in facts.outages}):
        message = f"The cluster of {', '.join(lost)} is unreachable. What it runs is not started again elsewhere."
        yield Finding("Reachable", False, "ClusterUnreachable", message)
    elif away:
        yield Finding("Reachable", True, "Reachable")


def _finished(status: BatchJobStatus) -> Iterator[Finding]:
    failed = [task for task in status.tasks if task.phase == "Failed"]
    if status.phase == "Failed":
        message = f"{len(failed)} of {len(status.tasks)} tasks failed; task {failed[0].index} with {failed[0].reason}."
        yield Finding("Failed", True, failed[0].reason or "Failed", message)
    elif status.phase == "Succeeded" and status.carbon:
        emitted, saved = format_mass(status.carbon.grams), format_mass(status.carbon.saved_grams)
        yield Finding(
            "Complete", True, "Succeeded", f"Emitted {emitted}; saved {saved} against running at home at once."
        )
    elif status.phase == "Succeeded":
        yield Finding("Complete", True, "Succeeded")
