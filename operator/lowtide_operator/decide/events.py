"""The Events that a change of status deserves."""

from collections.abc import Iterator
from typing import NamedTuple

from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.decide.pausing import pause_words
from lowtide_operator.state.stretches import is_between_stretches, stretches_of

_ROUTINE = ("ParentPlanned", "Waiting", "NoHome", "Starting", "BetweenPods", "PausedByPlan", "Queued")
"""Reasons for a condition to be false that are no news."""


class Event(NamedTuple):
    """Something to tell of a workload."""

    reason: str
    message: str
    warning: bool = False


def events_of(old: BatchJobStatus, new: BatchJobStatus) -> Iterator[Event]:
    """What to tell of a change."""
    for condition in new.conditions:
        was = old.condition(condition.type)
        # An invalid job's reason never changes, but its message does with each edit.
        news = not was or (was.status, was.reason) != (condition.status, condition.reason) or condition.type == "Valid"
        if condition.status == "False" and news and condition.reason not in _ROUTINE:
            yield Event(condition.reason, condition.message, warning=condition.type != "Movable")
        elif condition.type in ("Complete", "Failed") and not was:
            yield Event(new.phase or "", condition.message, warning=condition.type == "Failed")
    if new.explanation and new.explanation != old.explanation:
        yield Event("Planned", new.explanation.message)
    if new.start_time and not old.start_time:
        yield Event("Started", f"Started in {new.region}." if new.region else "Started.")
    yield from _pauses_and_resumptions(old, new)
    for task in new.tasks:
        if task.phase == "Withdrawing" and task.region not in (old.withdrawn_from or ()):
            yield Event("Withdrawn", f"Its pods cannot start in {task.region} ({task.reason}); replanning.", True)


def _pauses_and_resumptions(old: BatchJobStatus, new: BatchJobStatus) -> Iterator[Event]:
    before = {task.index: task for task in old.tasks}
    for task in (task for task in new.tasks if task.stretches and not task.ended):
        was, whose = before.get(task.index), f"Task {task.index}: " if len(new.tasks) > 1 else ""
        if task.paused_at and not (was and was.paused_at):
            yield Event("PausedByPlan", f"{whose}Stretch {len(stretches_of(task))} is over. {pause_words(task)}")
        elif was and is_between_stretches(was) and not is_between_stretches(task):
            yield Event("Resumed", f"{whose}Resumed, for stretch {len(stretches_of(task))}.")
