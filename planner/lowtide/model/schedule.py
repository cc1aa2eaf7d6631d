"""What the planner returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from lowtide.model.pausing import Stretch
from lowtide.model.series import Floats
from lowtide.model.task import Task, TaskKey
from lowtide.model.warm_start import WarmStart

Stop = Literal["converged", "work-limit", "time-limit", "amended", "fallback"]


class Placement(NamedTuple):
    """Where and when a task is to start. For an unsteered task, `region` is only where its room is booked."""

    task: Task
    region: str
    start: float

    @property
    def end(self) -> float:
        """When it should finish, unless its plan has `stretches` for it."""
        return self.start + self.task.startup + self.task.duration

    @property
    def late(self) -> bool:
        """Whether it misses its deadline."""
        return self.start > self.task.last_on_time

    @property
    def run(self) -> tuple[Task, str, float, float]:
        """What is billed: the task, its region, and the span in which it draws power."""
        return self.task, self.region, self.start + self.task.startup, self.end


class Unplaced(NamedTuple):
    """A task that fits no region that it may run in."""

    task: Task
    reason: str


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule that keeps within capacity, and the curves that admit it.

    Attributes:
        start: The start of the first slot.
        slot: A slot's length.
        placements: One for each task that fits somewhere.
        unplaced: The others.
        curves: By region and resource, the most that runs at once in each slot, running work included.
        objective: The leader's cost of the placements, in grams.
        lower_bound: No schedule within the same windows costs less, at each slot's mean intensity.
        stop: Why the planner stopped.
        memo: The warm start for the next `replan`. Its contents are not an interface.
        equilibrium_gap: The share of their cost that the teams could shed under the plan's load, at most, as of the
            last full solve. None where no proof was made.
        stretches: For each task that is to be paused, its stretches from the present or next one to the last. The
            first of a waiting task begins at its placement's start. A running task has no placement. A waiting task
            that may be paused can also be listed with a single stretch.
    """

    start: float
    slot: float
    placements: Mapping[TaskKey, Placement]
    unplaced: tuple[Unplaced, ...]
    curves: Mapping[str, Mapping[str, Floats]]
    objective: float
    lower_bound: float
    stop: Stop
    memo: WarmStart | None = field(default=None, repr=False)
    equilibrium_gap: float | None = None
    stretches: Mapping[TaskKey, tuple[Stretch, ...]] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        """How far the objective may be above the best possible, as a share of it."""
        return max(0.0, 1 - self.lower_bound / self.objective) if self.objective > 0 else 0.0
