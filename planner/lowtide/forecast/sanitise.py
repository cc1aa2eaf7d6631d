"""An unknown or absurd value never looks clean."""

import numpy as np

from lowtide.forecast.track import Track
from lowtide.model.units import HOUR

ABSURD = 5000.0
"""g/kWh. Several times what the dirtiest plant emits."""

OUTAGE = 6 * HOUR
"""Zeros for this long are a feed's outage, and not a grid's curtailment."""


def sanitised(track: Track) -> Track:
    """With negative and absurd values and long runs of zeros made unknown, and no unknown value at either end."""
    values = np.where((track.values >= 0) & (track.values <= ABSURD), track.values, np.nan)
    if (values == 0).any():
        # A null among the zeros does not end their run.
        run = np.cumsum(values > 0)
        seconds = np.bincount(run, np.diff(track.edges) * (values == 0))
        values[(values == 0) & (seconds[run] >= OUTAGE)] = np.nan
    return Track(track.edges, values).trimmed()


def filled(track: Track) -> Track:
    """Each gap counts as the dirtier of its two neighbours, and at least as the mean. So does the time before.

    The track must begin and end with a known value.
    """
    values = np.concatenate([[np.nan], track.values])
    known, index, mean = ~np.isnan(values), np.arange(len(values)), track.mean()
    before = np.maximum.accumulate(np.where(known, index, 0))
    after = np.minimum.accumulate(np.where(known, index, len(track))[::-1])[::-1]
    guess = np.fmax(np.fmax(values[before], values[after]), mean)
    return Track(np.concatenate([[track.start - HOUR], track.edges]), np.where(known, values, guess))
