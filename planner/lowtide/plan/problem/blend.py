"""What the leader minimises for a kWh: carbon alone or, with `objective.carbonPrice`, cost plus priced carbon.

The sum is scaled to the size of a grid's intensity, which changes no choice between places. So `waiting`, `migration`
and the planner's thresholds, which are all in g/kWh, keep their worth in any currency and at any carbon price, 0 too.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lowtide.model.series import Floats, Series
from lowtide.model.snapshot import Region, Snapshot
from lowtide.model.units import DAY, HOUR

USUAL_INTENSITY = 400.0
"""The g/kWh that the usual price counts as, where cost alone is minimised."""

_USUAL_HOURS = HOUR * np.arange(-14 * 24, 48)
"""The hours around today's midnight over which the usual price is taken. They move once a day, so it hardly drifts."""


class Slots(NamedTuple):
    """When the first begins, the length of each, and how many there are."""

    start: float
    length: float
    number: int


class Blend(NamedTuple):
    """The g/kWh that one g/kWh counts as, and that a price of 1 for a MWh does."""

    carbon: float = 1.0
    price: float = 0.0

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Blend":
        """Carbon alone unless every region has prices, since one without would seem to cost nothing."""
        carbon_price = snapshot.config.objective.carbon_price
        prices = [region.price for region in snapshot.regions if region.price]
        if carbon_price is None or not prices or len(prices) < len(snapshot.regions):
            return cls()
        hours = snapshot.now // DAY * DAY + _USUAL_HOURS
        usual_price = float(np.mean([np.abs(price.at(hours)).mean() for price in prices]))
        carbon = carbon_price / 1000  # a g/kWh is a kg for each MWh
        scale = carbon + usual_price / USUAL_INTENSITY
        return cls(carbon / scale, 1 / scale) if scale else cls()

    def rates(self, regions: Sequence[Region], slots: Slots, now: float) -> Floats:
        """(R, slots) each region's mean in each slot, with its PUE. None is negative. The first slot begins now."""
        rates = self.carbon * _means([region.intensity for region in regions], slots, now)
        if self.price:
            rates += self.price * _means([region.price for region in regions if region.price], slots, now)
        rates *= np.array([region.pue for region in regions])[:, None]
        # Gaps and bounds need costs that are not negative. The same amount more for every kWh changes no choice.
        return rates - rates.min(initial=0) if self.price else rates

    def mean(self, region: Region, starts: Floats, ends: Floats) -> Floats:
        """One region's mean over each span, with its PUE. A negative price can take it below 0."""
        rate = self.carbon * region.intensity.mean(starts, ends)
        return region.pue * (
            rate + self.price * region.price.mean(starts, ends) if self.price and region.price else rate
        )


def _means(series: Sequence[Series], slots: Slots, now: float) -> Floats:
    whole, last_changes = _later_slots(tuple(series), slots)
    means = whole.copy()
    for row in (last_changes > now).nonzero()[0].tolist():
        means[row, 0] = series[row].mean(now, slots.start + slots.length)
    return means


@lru_cache(maxsize=4)
def _later_slots(series: tuple[Series, ...], slots: Slots) -> tuple[Floats, Floats]:
    """The means, but for the first slot each series' last value in it; and the time from which that holds.

    The replans of one slot mostly have the same series.
    """
    edges = slots.start + slots.length * np.arange(slots.number + 1)
    means, last_changes = np.empty((len(series), slots.number)), np.empty(len(series))
    for row, one in enumerate(series):
        step = max(int(one.times.searchsorted(edges[1])) - 1, 0)
        means[row, 0], last_changes[row] = one.values[step], one.times[step]
        means[row, 1:] = one.mean(edges[1:-1], edges[2:])
    return means, last_changes
