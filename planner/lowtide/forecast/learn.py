"""Forecasts of an hourly series from its own past."""

import numpy as np

from lowtide.model.series import Floats

MEMORY = 120 * 24
"""Hours of history that a forecast uses."""


class Forecaster:
    """Forecasts one series."""

    def predict(self, past: Floats, last: int, count: int) -> Floats:
        """The `count` hours after hour number `last`, which is the last of `past`. NaN is unknown."""
        past = past[-14 * 24 :]
        hour, known = (np.arange(len(past)) - len(past)) % 24, ~np.isnan(past)
        seen = np.bincount(hour[known], minlength=24)
        day = (np.bincount(hour[known], past[known], 24) + 0.1 * np.nanmean(past)) / (seen + 0.1)
        lead = np.arange(count)
        forecast: Floats = day[lead % 24] + (past[-1] - day[-1]) * np.exp(-(lead + 1) / 18)
        return forecast
