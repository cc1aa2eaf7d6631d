"""From whatever is known of a grid to an intensity for every moment."""

import numpy as np

from lowtide.forecast.learn import MEMORY, Forecaster
from lowtide.forecast.sanitise import filled
from lowtide.forecast.track import Track
from lowtide.forecast.typical import Typical
from lowtide.model.series import Series
from lowtide.model.units import DAY, HOUR

ASSUMED = 1000.0
"""g/kWh where nothing at all is known: dirtier than any built-in zone in its worst hour."""

STALE = 7 * DAY
"""Readings this old say less about today than a typical day does."""

_ENOUGH_HOURS = 48
_LONGEST_FORECAST = 3 * 366 * 24


class Estimator:
    """Fills and extends one grid's readings. It keeps its fitted model between calls."""

    def __init__(self) -> None:
        self._forecaster = Forecaster()

    def series(self, known: Track, typical: Typical | None, *, start: float, now: float, end: float) -> Series:
        """The sanitised readings `known`, then a forecast, for `start` to `end`."""
        if fallback(known, typical, now) in ("typical", "assumed"):
            usual = typical.series(start, end) if typical else Series.constant(ASSUMED)
            return filled(known).then(usual) if known else usual
        if known.end >= end:
            return filled(known).then(Series.constant(max(known.values[-1], known.mean())))
        return filled(known).then(self._extension(known, typical, now, end))

    def _extension(self, known: Track, typical: Typical | None, now: float, end: float) -> Series:
        hourly = known.between(known.end - MEMORY * HOUR, known.end).hourly()
        last = int(hourly.end // HOUR) - 1
        usual = typical.hours(last + 1, 24) if typical and typical.by_hour else None
        count = int(np.clip(end // HOUR - last, 1, _LONGEST_FORECAST))
        values = np.concatenate([known.values[-1:], self._forecaster.predict(hourly.values, last, count, usual)])
        if has_forecast(known, now):
            # A guess must not outbid the feed's own forecast: at best it nearly matches the cleanest hour seen.
            floor = 1.01 * (np.nanmin(hourly.values) if hourly.known.sum() >= _ENOUGH_HOURS else known.mean()) + 0.1
            values[0] = max(values[:2])
            values = np.maximum(values, floor)
        return Series.regular(last * HOUR, HOUR, values)


def has_forecast(known: Track, now: float) -> bool:
    """Whether a reading begins after the present."""
    return bool(known) and known.edges[-2] > now


def fallback(known: Track, typical: Typical | None, now: float) -> str:
    """What stands in where readings end: `history`, `typical` or `assumed`."""
    if known and (now < known.end + STALE or not typical):
        return "history"
    return "typical" if typical else "assumed"
