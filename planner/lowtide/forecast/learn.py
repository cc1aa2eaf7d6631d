"""lowtide's own forecaster: ridge regression for each lead time, drawn towards weights that suit most grids.

With little history it forecasts the usual day, and a return to the usual level. With more, it learns this grid's ways.
"""

import numpy as np

from lowtide.forecast.features import LEADS, WEEK, features
from lowtide.model.series import Bools, Floats

MEMORY = 16 * WEEK
"""Hours of history that a forecast uses."""

_HALF_LIFE = 45 * 24
_PRIOR_HOURS = 500 * np.minimum(LEADS / 24, 1)
"""How many hours of history the prior weights are worth. Errors at short leads overlap less, and so teach more."""

_TYPICAL_DAYS = 5
"""How many days of history a typical day is worth."""

_FADES = 72

_NEW_SHARE = 1 / 16
"""A fit serves until this share of the history is new. Daily fits would gain at most 0.2 points of error."""


class Forecaster:
    """Forecasts one hourly series. It refits once a day at first, and once a week when its memory is full."""

    def __init__(self) -> None:
        self._fitted: tuple[int, Floats] | None = None

    def predict(self, past: Floats, last: int, count: int, typical: Floats | None = None) -> Floats:
        """The `count` hours that follow `past`.

        Args:
            past: Hourly values, NaN where unknown. The last one must be known.
            last: The last one's number of hours since the Unix epoch.
            typical: The usual values of the next 24 hours, at any scale.
        """
        past = past[-MEMORY:]
        padded = np.concatenate([np.full(-len(past) % WEEK + 2 * WEEK, np.nan), past])
        known = ~np.isnan(padded)
        values = _imputed(padded, known, typical)
        # On the square root, a dip shrinks as the level falls, and dirty days do not rule the fit.
        z, first = np.sqrt(values), last + 1 - len(values)
        table, prior = features(z, np.array([len(z) - 1]), first, _trust(known))
        if not self._fitted or not 0 <= last - self._fitted[0] < max(24, _NEW_SHARE * known.sum()):
            self._fitted = last, _fit(z, known, first)
        near = np.maximum(z[-1] + (table[:, 0] * (prior + self._fitted[1])).sum(axis=1), 0) ** 2
        usual = values[-4 * WEEK :].reshape(-1, 24).mean(axis=0)
        hours = np.arange(max(count - len(near), 0))
        far = usual[hours % 24] + (near[-24:] - usual)[hours % 24] * np.exp(-hours / _FADES)
        forecast: Floats = np.clip(np.concatenate([near, far])[:count], 0.9 * values.min(), 1.1 * values.max())
        return forecast


def _trust(known: Bools) -> float:
    return float(np.clip((known.sum() - WEEK) / (3 * WEEK), 0, 1))


def _imputed(past: Floats, known: Bools, typical: Floats | None) -> Floats:
    """Whole days, with each unknown hour set to its usual value plus its neighbours' difference from theirs."""
    days, seen = np.nan_to_num(past).reshape(-1, 24), known.reshape(-1, 24).sum(axis=0)
    guess, worth = (np.ones(24), 0.2) if typical is None else (typical, _TYPICAL_DAYS)
    guess = guess * days.sum() / (guess @ seen)
    usual = np.tile((days.sum(axis=0) + worth * guess) / (seen + worth), len(days))
    hours = np.flatnonzero(known)
    difference = np.interp(np.arange(len(past)), hours, (past - usual)[hours], left=0)
    return np.where(known, past, np.maximum(usual + difference, 0.5 * usual))


def _fit(z: Floats, known: Bools, first_hour: int) -> Floats:
    """(leads, F) corrections c to the prior weights p, minimising Σ w (change − x·(p + c))² + Σ λ c²."""
    # The first week is left out: its features rest on padding that was made from the very hours they predict.
    origins = np.flatnonzero(known[:-1])[WEEK:]
    table, prior = features(z, origins, first_hour, _trust(known))
    targets = np.minimum(origins + LEADS, len(z) - 1)
    weight = (origins + LEADS < len(z)) * known[targets] * np.exp2((origins - len(z)) / _HALF_LIFE)
    error = z[targets] - z[origins] - (table @ prior[..., np.newaxis])[..., 0]
    weighted = table.transpose(0, 2, 1) * weight[:, np.newaxis]
    gram = weighted @ table
    mean_square = np.diagonal(gram, axis1=1, axis2=2) / np.maximum(weight.sum(axis=1, keepdims=True), 1)
    ridge = (_PRIOR_HOURS * mean_square + 1e-6)[..., np.newaxis] * np.eye(prior.shape[1])
    corrections: Floats = np.linalg.solve(gram + ridge, weighted @ error[..., np.newaxis])[..., 0]
    return corrections
