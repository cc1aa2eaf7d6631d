"""An estimate of a run time, and what it does to a task."""

import math
from typing import NamedTuple

from lowtide.model.config import Config
from lowtide.model.task import Task
from lowtide.model.units import HOUR

STEADY = 1.25
"""An estimate stands until a new one differs from it by this factor."""
STEADY_HIGH = 1.05
"""Or until the high end has risen by this factor, since a deadline rests on it."""
CUSHION = 1 / 16
"""The share of its wait that a task in doubt gives up, if it has no deadline."""
SHORT = 3 * HOUR
"""Longer tasks give up none: they are few, and they hold most of the energy."""


class Estimate(NamedTuple):
    """One task's whole run time, in seconds.

    Attributes:
        expected: The mean.
        planned: What to book: the mean with long runs counting more, since they use more of the energy.
        low: Nine runs in ten are longer.
        high: What a deadline must allow for.
        runs: How many of the team's own runs it rests on.
        source: What it rests on, in words that follow "from". They show nothing of another team.
        doubt: The share of the time to its deadline that is kept free, in case it is not like those runs at all.
        elapsed: How long the task had run when this was estimated.
        limit: The run time at which it is stopped, if there is one.
        outrun_at: Its declared duration, or else the mean of like runs however long it has run itself.
    """

    expected: float
    planned: float
    low: float
    high: float
    runs: int
    source: str
    doubt: float = 0.0
    elapsed: float = 0.0
    limit: float | None = None
    outrun_at: float = math.inf

    def stands_for(self, new: "Estimate") -> bool:
        """Whether the new one is so close that the plan should not be disturbed."""
        return (
            self.planned > new.elapsed
            and (bool(self.runs), self.limit) == (bool(new.runs), new.limit)
            and self.planned / STEADY <= new.planned <= self.planned * STEADY
            and self.high / STEADY <= new.high <= self.high * STEADY_HIGH
            and self.doubt / STEADY <= new.doubt <= self.doubt * STEADY
        )


def with_estimate(task: Task, estimate: Estimate, config: Config) -> Task:
    """The task as it should be planned. Give it the task as it was resolved, and not an earlier result.

    Its duration becomes the planned run time. If it has a deadline, its margin grows until it would be on time at the
    high end. While there is doubt, it also waits no longer than its priority would allow without a deadline.
    A task without one gets a small margin while there is doubt. One that has outrun what was thought of it at first is
    paused no more, since little is then known of its end.
    """
    duration = float(max(1, math.ceil(round(estimate.planned, 3))))
    if task.pausing and estimate.elapsed >= estimate.outrun_at:
        task = task._replace(pausing=task.pausing._replace(shortest=max(task.pausing.shortest, duration)))
    if task.deadline is None:
        # Its neighbours are likely to be in doubt too, and one that overran would make it miss its last moment.
        cushion = round(CUSHION * (task.start_by - task.submit)) if estimate.doubt and estimate.planned <= SHORT else 0
        return task._replace(duration=duration, margin=task.margin + cushion)
    start_by, window = task.deadline - duration, task.deadline - task.submit
    safe_start = task.deadline - max(math.ceil(round(estimate.high, 3)), estimate.doubt * window, duration)
    if estimate.doubt:
        safe_start = min(safe_start, task.submit + config.priorities[task.priority].max_delay)
    if estimate.limit:
        safe_start = max(safe_start, task.deadline - max(estimate.limit, duration))
    margin = math.ceil(round(start_by - max(safe_start, min(task.submit, start_by)), 3))
    return task._replace(duration=duration, start_by=start_by, margin=task.margin + margin)
