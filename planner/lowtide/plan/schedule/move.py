"""A change to a schedule that can be undone: one task takes a place, and ejects those in its way."""

from collections.abc import Callable

from lowtide.model.series import Floats, Ints
from lowtide.plan.schedule.schedule import Constraint, Place, Schedule

Reluctance = Callable[[Ints], Floats]
"""Ranks some tasks. The lowest is ejected first."""
_Rival = tuple[int, float, float, list[float]]
"""A task, the span in which a constraint counts it, and what it takes of that."""


class Move:
    """Remembers where each task that it unassigns was.

    Attributes:
        before: Each touched task's earlier place, or None if it had none.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.before: dict[int, Place | None] = {}

    def unassign(self, task: int) -> None:
        """Take a task's place away, if it has one."""
        self.before.setdefault(task, self.schedule.unassign(task) if self.schedule.region[task] >= 0 else None)

    def force(self, task: int, place: Place, reluctance: Reluctance, *, most: int, keep_reserve: bool) -> bool:
        """Assign a task to a place, ejecting up to `most` others. False if that is not enough."""
        schedule, (region, start) = self.schedule, place
        self.unassign(task)
        end = start + schedule.demand.span.item(task)
        # Pools and quotas go first: whoever is ejected for them often frees the region's room as well.
        constraints = schedule.constraints(task, region, keep_reserve=keep_reserve)
        for constraint in sorted(constraints, key=lambda one: one.limit is None):
            rivals = None
            while shortage := constraint.profile.worst_shortage(constraint.need, start, end - constraint.lag):
                rivals = rivals or self._in_the_way(constraint, region, start, end, reluctance)
                if len(self.before) >= most or not self._eject_one(rivals, *shortage):
                    return False
        schedule.assign(task, place)
        return True

    def ejected(self) -> list[int]:
        """The touched tasks that have no place now."""
        return [task for task in self.before if self.schedule.region[task] < 0]

    def undo(self) -> None:
        """Put everything back."""
        for task in self.before:
            if self.schedule.region.item(task) >= 0:
                self.schedule.unassign(task)
        for task, place in self.before.items():
            if place:
                self.schedule.assign(task, place)

    def _in_the_way(
        self, constraint: Constraint, region: int, start: float, end: float, reluctance: Reluctance
    ) -> list[_Rival]:
        """The tasks that the constraint counts in a span, in the order in which to eject them."""
        schedule = self.schedule
        if constraint.limit is None:
            rows = (schedule.region == region).nonzero()[0]
            need = schedule.demand.need[rows]
        else:
            rows, need = schedule.counted_by(constraint.limit)
        starts = schedule.start[rows]
        ends = starts + schedule.demand.span[rows] - constraint.lag
        overlaps = ((starts < end) & (ends > start)).nonzero()[0]
        order = overlaps[reluctance(rows[overlaps]).argsort(kind="stable")]
        return list(zip(*(column[order].tolist() for column in (rows, starts, ends, need)), strict=True))

    def _eject_one(self, rivals: list[_Rival], resource: int, moment: float) -> bool:
        """Eject the first that adds to a shortage. False if none does: it is running work that is in the way."""
        for index, (task, start, end, need) in enumerate(rivals):
            if start <= moment < end and need[resource]:
                del rivals[index]
                self.unassign(task)
                return True
        return False
