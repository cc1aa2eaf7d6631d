"""What a zone's grid usually does, for when nothing better is known. tools/typical.py computes the table."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lowtide.forecast.zones import ZONES, zone_of
from lowtide.model.config import RegionConfig
from lowtide.model.errors import InputError, suggest
from lowtide.model.series import Floats, Series
from lowtide.model.units import HOUR, parse_time

COMPUTED_UNTIL = parse_time("2025-01-01T00:00:00Z")
"""The table's data ends here. To anyone earlier, it is the future."""


class Typical:
    """Mean g/kWh by month and UTC hour: (12, 24), or one number where only a yearly mean is known."""

    def __init__(self, means: Floats | float) -> None:
        self.by_hour = np.ndim(means) > 0
        self.means = np.broadcast_to(np.asarray(means, float), (12, 24))

    def hours(self, first: int, count: int) -> Floats:
        """The values of `count` hours, numbered from the Unix epoch."""
        hours = np.arange(first, first + count)
        months = hours.astype("datetime64[h]").astype("datetime64[M]").astype(int)
        values: Floats = self.means[months % 12, hours % 24]
        return values

    def series(self, start: float, end: float) -> Series:
        """The hours that cover that span."""
        first = int(start // HOUR)
        return Series.regular(first * HOUR, HOUR, self.hours(first, int(end // HOUR) - first + 1))


@cache
def _table() -> Any:
    return json.loads(Path(__file__).with_suffix(".json").read_bytes())


def built_in(zone: str) -> Typical:
    """The typical days of one of `ZONES`."""
    return Typical(_table()["days"].get(zone) or _table()["means"][zone])


def typical_of(region: RegionConfig) -> Typical | None:
    """The region's own `mean`, else its zone's typical days, else those of the zone that its name implies."""
    source = region.carbon
    if source.mean:
        return Typical(source.mean)
    zone = zone_of(source.zone or "")
    if source.zone and not zone and source.provider == "typical":
        fix = f"{suggest(source.zone, ZONES)} (`lowtide zones` lists them; or give a yearly `mean` in g/kWh)"
        raise InputError(f"region {region.name}: carbon.zone: no typical day is built in for {source.zone!r}; {fix}")
    zone = zone or zone_of(region.name) or ("GB" if source.provider == "neso" else None)
    return built_in(zone) if zone else None
