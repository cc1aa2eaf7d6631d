"""What earlier plans told the teams, and what it takes to change it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from operator import itemgetter

import numpy as np

from lowtide.model.schedule import Plan
from lowtide.model.series import Bools, Floats, Ints
from lowtide.plan import tuning
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.schedule import Place, Schedule


@dataclass(frozen=True)
class Promises:
    """Over the N tasks.

    Attributes:
        region: The one promised, or -1.
        start: The one promised.
        switching_cost: The g/kWh that a task must gain to leave that place.
    """

    region: Ints
    start: Floats
    switching_cost: Floats

    @classmethod
    def none(cls, problem: Problem) -> "Promises":
        """Nothing has been promised."""
        count = len(problem.demand)
        return cls(np.full(count, -1), np.zeros(count), np.zeros(count))

    @classmethod
    def of(cls, problem: Problem, last: Plan | None = None, *, deadband: bool = False) -> "Promises":
        """The places in the last plan, or else in the snapshot's `promised`. A missed start is promised for now.

        Unless the forecast has been through the `deadband`, the switching cost alone must outweigh its noise.
        """
        promised, placements = problem.snapshot.promised, last.placements if last else {}
        if not promised and not placements:
            return cls.none(problem)
        found = [placements.get(key) or (None, *promised.get(key, ("", 0.0))) for key in problem.keys]
        region = np.fromiter(map(problem.index.get, map(itemgetter(1), found), repeat(-1)), np.int64, len(found))
        start = np.fromiter(map(itemgetter(2), found), float, len(found))
        # Every task must gain the same grams, within bounds, so small ones are not shuffled for nothing.
        kwh = problem.demand.kwh
        by_size = tuning.SWITCHING_COST * kwh.sum() / max(len(kwh), 1) / kwh
        least = tuning.LEAST_SWITCHING_COST if deadband else tuning.DEADBAND
        switching_cost = np.minimum(np.maximum(by_size, least), tuning.DEADBAND)
        return cls(region, np.maximum(np.rint(start - problem.origin), problem.now), switching_cost)

    @cached_property
    def places(self) -> dict[int, Place]:
        """Those of the tasks that have one."""
        rows = (self.region >= 0).nonzero()[0]
        places = zip(self.region[rows].tolist(), self.start[rows].tolist(), strict=True)
        return dict(zip(rows.tolist(), places, strict=True))

    def kept(self, schedule: Schedule) -> Bools:
        """(N,) whether each task is where it was promised."""
        kept: Bools = (self.region >= 0) & (schedule.region == self.region) & (schedule.start == self.start)
        return kept

    def broken(self, schedule: Schedule) -> Ints:
        """The tasks that are not where they were promised."""
        return ((self.region >= 0) & ~self.kept(schedule)).nonzero()[0]

    def restore(self, schedule: Schedule, rows: Ints) -> None:
        """Replace the schedule by these tasks' promised places. Where room has been lost, the least urgent get none."""
        demand = schedule.demand
        region, start = np.full(len(demand), -1), np.zeros(len(demand))
        region[rows], start[rows] = self.region[rows], self.start[rows]
        # A pool or quota that can no longer hold a task at all has no limit that counts it there.
        region[rows[~schedule.problem.limits.usable[rows, region[rows]]]] = -1
        # Loading all at once is far quicker than fitting each, so only those under an exceeded limit are fitted.
        schedule.load(region, start)
        if (crowded := _crowded(schedule)).any():
            schedule.load(np.where(crowded, -1, region), start)
            rows = np.flatnonzero(crowded)
            for task in rows[np.lexsort((-demand.weight[rows], demand.start_by[rows]))].tolist():
                if schedule.fits(task, self.places[task], keep_reserve=False):
                    schedule.assign(task, self.places[task])


def _crowded(schedule: Schedule) -> Bools:
    """(N,) the tasks in a region, pool or quota that is overdrawn at some time."""
    overdrawn = (schedule.open_books().least() < 0).any(axis=1)
    crowded: Bools = np.concatenate((overdrawn, (False,)))[schedule.region]  # the last is for those with no place
    for index in range(len(schedule.problem.limits.all)):
        if schedule.limit_profile(index).free.min() < 0:
            crowded[schedule.counted_by(index)[0]] = True
    return crowded
