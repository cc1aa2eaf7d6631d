"""The slots on which intensities and prices are constant, and integrals over them."""

import math

import numpy as np

from lowtide.model.config import Config
from lowtide.model.series import Floats, Ints
from lowtide.model.units import HOUR
from lowtide.plan.problem.profile import FOREVER


class Grid:
    """T slots, in seconds from the current one's start.

    They run to twice the horizon, so that a run that starts inside the horizon can be costed to its end. One more
    slot, the last, lasts for ever.

    Attributes:
        slot: A slot's length.
        horizon: The number of slots in the horizon.
        edges: (T + 1,) the slots' bounds.
        widths: (T,) their lengths.
    """

    def __init__(self, config: Config) -> None:
        self.slot, self.horizon = config.slot, math.ceil(config.horizon / config.slot)
        self.edges: Floats = self.slot * np.arange(2 * self.horizon + 2.0)
        self.edges[-1] = FOREVER
        self.widths: Floats = self.edges[1:] - self.edges[:-1]

    def __len__(self) -> int:
        return len(self.widths)

    def slot_of(self, time: Floats) -> Ints:
        """The slot that each time lies in."""
        return np.minimum(time / self.slot, 2 * self.horizon).astype(np.int64)

    def accumulate(self, rate: Floats) -> Floats:
        """(..., T + 1) running sums, in rate × hours, of a (..., T) rate. Any run's integral is then a difference."""
        sums = np.zeros((*rate.shape[:-1], len(self.edges)))
        (rate * (self.widths / HOUR)).cumsum(axis=-1, out=sums[..., 1:])
        return sums

    def lines(self, sums: Floats) -> Floats:
        """(2, rows, T) the intercept and the slope, in each slot, of `accumulate`'s result as a function of time."""
        slopes = (sums[:, 1:] - sums[:, :-1]) / self.widths
        return np.array((sums[:, :-1] - slopes * self.edges[:-1], slopes))

    def between(self, sums: Floats, row: Ints, start: Floats, end: Floats) -> Floats:
        """The integral from each start to its end, along the given row of `accumulate`'s result."""
        intercepts, slopes = self.lines(sums)
        first_cell = row * slopes.shape[1]

        def until(time: Floats) -> Floats:
            cell = first_cell + self.slot_of(time)
            total: Floats = intercepts.take(cell) + slopes.take(cell) * time
            return total

        return until(end) - until(start)

    def mean_power(self, regions: int, region: Ints, start: Floats, end: Floats, kw: Floats) -> Floats:
        """(R, T) the mean kW of some runs in each slot."""
        # Each start or end is a step for the whole of its slot, less the part of that slot which came before it.
        steps, before = np.zeros((2, regions, len(self)))
        for time, sign in ((start, 1), (end, -1)):
            slot = self.slot_of(time)
            np.add.at(steps, (region, slot), sign * kw)
            np.add.at(before, (region, slot), sign * kw * (time - self.edges[slot]) / self.widths[slot])
        power: Floats = np.maximum(steps.cumsum(axis=1) - before, 0)
        return power
