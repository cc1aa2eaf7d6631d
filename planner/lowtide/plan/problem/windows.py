"""When each task may start in each of its regions, and which of those starts are worth costing."""

from typing import NamedTuple

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan.problem.arrays import spread
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.problem import Problem


class Windows(NamedTuple):
    """For some rows of a demand, in order: a region, and the first and the last start there."""

    owner: Ints
    region: Ints
    first: Floats
    last: Floats

    @classmethod
    def of(cls, problem: Problem, demand: Demand) -> "Windows":
        """All that there are."""
        first = problem.first_starts(demand)
        last = np.maximum(demand.last, first.min(axis=1, initial=np.inf))  # an overdue task has one start: at once
        owner, region = np.nonzero(np.isfinite(first) & (first <= last[:, None]))
        first = first[owner, region]
        # Nothing changes in the grid's last slot, so no later start is cheaper. Overload can bring months of them.
        return cls(owner, region, first, np.minimum(last[owner], np.maximum(first, problem.grid.edges[-2])))

    def only(self, rows: Ints) -> "Windows":
        """Some of them."""
        return Windows(self.owner[rows], self.region[rows], self.first[rows], self.last[rows])

    def starts(self, demand: Demand, step: float, *, exact: bool) -> tuple[Ints, Floats]:
        """Each window's ends and the runs in it that begin on a step, as the window's index and the start.

        With `exact`, also the runs that end on one. A cost that is constant within steps is linear between these
        starts, so its minimum is at one of them.
        """
        startup = demand.startup[self.owner]
        # The steps reach past both ends of each window, which clipping then turns into the ends themselves.
        first_step, last_step = (self.first + startup) // step, np.ceil((self.last + startup) / step)
        window, nth = spread((last_step - first_step + 1).astype(np.int64))
        start = (first_step * step - startup)[window] + nth * step
        if exact:
            start = np.column_stack([start, start - (demand.duration[self.owner] % step)[window]]).ravel()
            window = window.repeat(2)
        return window, np.minimum(np.maximum(start, self.first[window]), self.last[window])
