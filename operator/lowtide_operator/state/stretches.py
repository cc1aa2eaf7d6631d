"""The stretches of a task that may be paused, from its status."""

import math

from lowtide.model.pausing import Stretch
from lowtide_operator.api.types import StretchStatus, TaskStatus


def stretches_of(task: TaskStatus) -> list[StretchStatus]:
    """Those that it has begun. The status lists them only from its first pause on."""
    return task.stretches or ([StretchStatus(start=task.start_time)] if task.start_time else [])


def is_between_stretches(task: TaskStatus) -> bool:
    """Whether lowtide has paused it and nobody has resumed it yet. Its owner may have taken the pause over."""
    return bool(task.stretches and task.stretches[-1].end)


def last_pause(task: TaskStatus) -> float | None:
    """When the last of its stretches that are over ended."""
    return max((one.end for one in task.stretches or () if one.end), default=None)


def resumes_at(task: TaskStatus) -> float | None:
    """When a task that lowtide has paused is to resume, if a plan says."""
    if not task.paused_at or not task.planned_stretches:
        return None
    return min(task.planned_stretches[0].start, task.resume_by or math.inf)


def idle_in_present(task: TaskStatus) -> float:
    """The part of its idle time that belongs to the stretch which is not over."""
    return max(0.0, (task.idle_seconds or 0) - sum(one.idle_seconds or 0 for one in task.stretches or ()))


def spans_run(task: TaskStatus, until: float | None = None) -> list[Stretch]:
    """When its pods ran: in the stretches that are over, and with `until` in the present one too.

    Idle time is taken off the start of its stretch, which is when pods wait for a node.
    """
    spans = []
    for one in stretches_of(task):
        if end := one.end or until:
            idle = one.idle_seconds or 0 if one.end else idle_in_present(task)
            spans.append(Stretch(min(one.start + idle, end), end))
    return spans
