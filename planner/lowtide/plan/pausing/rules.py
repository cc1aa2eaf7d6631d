"""When a task may be paused, and what is left of its promised stretches. The planner and the release rule share it."""

import math
from collections.abc import Sequence
from itertools import pairwise

from lowtide.model.pausing import Pausing, Stretch
from lowtide.model.task import Task
from lowtide.plan import tuning


def resumes(task: Task) -> bool:
    """Whether it is what is left of a task that has been paused."""
    return task.pausing is not None and task.pausing.resumes


def may_pause(task: Task) -> bool:
    """Whether it allows a pause and is long enough for one."""
    return task.pausing is not None and task.duration > least_run(task.pausing) and not might_stray(task)


def might_stray(task: Task) -> bool:
    """Whether Kubernetes picks its region from several, so that it might resume in another."""
    return task.unsteered and len(task.regions) > 1


def least_run(pausing: Pausing) -> float:
    """The shortest stretch before a pause. It is never mostly restart."""
    return max(pausing.shortest, 2 * pausing.restart)


def shortest_pause(task: Task) -> float:
    """The least that a pause must last to be worth stopping for."""
    return min(tuning.SHORTEST_PAUSE, task.pausing.shortest) if task.pausing else 0.0


def last_safe_end(task: Task, margin: float) -> float:
    """When a task with pauses must be planned to end. Without a deadline, its pauses share its priority's delay."""
    return task.start_by + task.duration - task.resume_margin - margin


def next_start(task: Task, promised: Sequence[Stretch], margin: float) -> float:
    """When a waiting task is to start or resume. The stretches may have been planned before it was paused."""
    # The stretch that the pause has ended may have been planned to last a moment longer.
    start = next((one.start for one in promised if one.start >= task.submit), task.submit)
    return max(min(start, math.floor(task.last_safe_start(margin))), math.ceil(task.submit))


def fitted(task: Task, start: float, promised: Sequence[Stretch], now: float, margin: float) -> tuple[Stretch, ...]:
    """The stretches of a task that runs from `start`, with each promised pause as far as it can still be had.

    Starts slip and estimates change. So a pause begins only after the shortest stretch, ends in time for the deadline,
    and is dropped if little of it is left or the task should be over by then.
    """
    found, left = [], task.duration
    for (_, pause), (resume, _) in pairwise(promised):
        if pause <= start or not task.pausing:
            continue
        begins = start + task.startup
        pause = max(pause, math.ceil(begins + least_run(task.pausing)), math.floor(now))
        if pause >= begins + left:
            break
        rest = math.ceil(begins + left - pause + task.pausing.restart)
        resume = min(resume, math.floor(last_safe_end(task, margin) - rest - task.startup))
        if resume - pause >= shortest_pause(task):
            found.append(Stretch(start, float(pause)))
            start, left = float(resume), rest
    return (*found, Stretch(start, start + task.startup + left))
