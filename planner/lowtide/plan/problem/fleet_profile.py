"""The profiles of all regions at once.

They are laid end to end on one axis of time, so that one sweep does them all. That is far quicker than one for each,
whose time would nearly all be numpy's overhead.
"""

from collections.abc import Iterator

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan.problem.profile import FOREVER, Profile, sweep

REGION_SPAN = 2 * FOREVER
"""How much of the axis each region has."""


class FleetProfile:
    """`free` (K, J) is left from each of `times` (J,). Every region's first step begins at `now`.

    Indexing gives a region's own Profile, which is made on first use. What is taken from that is not seen here.
    """

    def __init__(self, regions: int, now: float, times: Floats, free: Floats) -> None:
        self.now, self.times, self.free = now, times, free
        self._bounds = times.searchsorted(REGION_SPAN * np.arange(regions + 1))
        self._profiles: list[Profile | None] = [None] * regions

    def __len__(self) -> int:
        return len(self._profiles)

    def __getitem__(self, region: int) -> Profile:
        if (profile := self._profiles[region]) is None:
            steps = slice(self._bounds.item(region), self._bounds.item(region + 1))
            profile = self._profiles[region] = Profile(self.times[steps] - REGION_SPAN * region, self.free[:, steps])
        return profile

    def __iter__(self) -> Iterator[Profile]:
        return (self[region] for region in range(len(self)))

    def less(self, region: Ints, start: Floats, end: Floats, need: Floats) -> "FleetProfile":
        """A copy with many runs taken out at once. `need` is (N, K). Room may go negative."""
        shift = REGION_SPAN * region
        steps = sweep(self.times, self.free, shift + np.maximum(start, self.now), shift + end, need)
        return FleetProfile(len(self), self.now, *steps)

    def less_throughout(self, amount: Floats) -> "FleetProfile":
        """A copy with (R, K) taken out at all times."""
        by_step = amount.T.repeat(self._bounds[1:] - self._bounds[:-1], axis=1)
        return FleetProfile(len(self), self.now, self.times, self.free - by_step)

    def least(self) -> Floats:
        """(R, K) the least that each region has at any time."""
        return np.minimum.reduceat(self.free, self._bounds[:-1], axis=1).T

    def most(self) -> Floats:
        """(R, K) the most."""
        return np.maximum.reduceat(self.free, self._bounds[:-1], axis=1).T

    def before(self, times: Floats) -> Floats:
        """(R, K, len(times)) what each region has just before each time."""
        on_axis = REGION_SPAN * np.arange(len(self))[:, None] + times
        return self.free.take(self.times.searchsorted(on_axis) - 1, axis=1).swapaxes(0, 1)
