"""What a run pays as a function of its start, in every region.

Rates are constant within slots, so that cost is linear between the starts at which the run begins or ends on a slot's
edge. One table of those breakpoints is made with numpy. The many small questions that a search then asks of it are
answered from plain lists, which for a handful of values is several times quicker.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from lowtide.model.series import Floats
from lowtide.model.units import HOUR
from lowtide.plan.problem.grid import Grid
from lowtide.plan.problem.profile import Intervals


class RunShape(NamedTuple):
    """All that the table depends on besides the rates.

    Attributes:
        startup: Seconds from its start until it draws power.
        duration: Seconds for which it does.
        waiting: The g/kWh that each second's later start costs.
        slots: How many slots the table covers. Past the grid's end the cost is linear, so it need reach no further.
    """

    startup: float
    duration: float
    waiting: float
    slots: int


class StartCosts:
    """In g/kWh, for starts from 0."""

    def __init__(self, grid: Grid, lines: Floats, shape: RunShape) -> None:
        """`lines` is `Grid.lines` of the (R, T) rates."""
        startup, duration, waiting, slots = shape
        on_an_edge = (grid.slot * np.arange(slots))[:, None] + (0.0, grid.slot - duration % grid.slot)
        begins = on_an_edge.ravel()
        times = np.concatenate((begins, begins + duration))
        intercepts, slopes = lines.take(grid.slot_of(times), axis=2)
        paid_until = intercepts + slopes * times
        starts = begins - startup
        self._table = (paid_until[:, len(begins) :] - paid_until[:, : len(begins)]) * (HOUR / duration)
        self._table += waiting * starts
        self._starts: list[float] = starts.tolist()
        self._rows: dict[int, list[float]] = {}
        self._floors: dict[tuple[int, int], list[float]] = {}

    def at(self, region: int, start: float) -> float:
        """The cost of one start."""
        return self._between(self._row(region), bisect_right(self._starts, start), start)

    def least(self, region: int, intervals: Intervals) -> tuple[float, float]:
        """The least cost of any start in the intervals, and that start."""
        starts, costs = self._starts, self._row(region)
        best, best_start = math.inf, 0.0
        for since, until in intervals:
            first, stop = bisect_right(starts, since), bisect_right(starts, until)
            if (cost := self._between(costs, first, since)) < best:
                best, best_start = cost, since
            if first < stop and (cost := min(costs[first:stop])) < best:
                best, best_start = cost, starts[costs.index(cost, first)]
            if (cost := self._between(costs, stop, until)) < best:
                best, best_start = cost, until
        return best, best_start

    def floors(self, first: float, last: float) -> list[float]:
        """For each region, a cost that no start from `first` to `last` is below."""
        span = bisect_right(self._starts, first) - 1, bisect_right(self._starts, last) + 1
        if span not in self._floors:
            self._floors[span] = np.minimum.reduce(self._table[:, span[0] : span[1]], axis=1).tolist()
        return self._floors[span]

    def _row(self, region: int) -> list[float]:
        if region not in self._rows:
            self._rows[region] = self._table[region].tolist()
        return self._rows[region]

    def _between(self, costs: list[float], after: int, start: float) -> float:
        """The cost of a start, given the index of the first breakpoint after it."""
        starts = self._starts
        if after == len(starts):
            after -= 1
        earlier, cost = starts[after - 1], costs[after - 1]
        return cost + (costs[after] - cost) * (start - earlier) / (starts[after] - earlier)
