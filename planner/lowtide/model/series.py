"""A step function of time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Series:
    """`values[i]` holds from `times[i]` until the next time. The first and last values extend without end.

    It has no gaps, so whoever makes one from a feed must first fill what is unknown.
    """

    times: Floats
    values: Floats

    def __post_init__(self) -> None:
        if not len(self.times) or len(self.times) != len(self.values):
            raise ValueError(f"a series needs a value for each time, got {len(self.values)} for {len(self.times)}")
        if not (np.diff(self.times) > 0).all() or not np.isfinite(self.values).all():
            raise ValueError("a series needs rising times and finite values")

    @classmethod
    def constant(cls, value: float) -> "Series":
        """The same value at all times."""
        return cls(np.zeros(1), np.array([value], float))

    @classmethod
    def regular(cls, start: float, step: float, values: ArrayLike) -> "Series":
        """One value for each `step` from `start`."""
        array = np.asarray(values, float)
        return cls(start + step * np.arange(len(array), dtype=float), array)

    def at(self, time: ArrayLike) -> Floats:
        """The value at each time."""
        return self.values[self._index(time)]

    def mean(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """The mean over each span, weighted by time."""
        start, end = np.asarray(start, float), np.asarray(end, float)
        first, last = self._index(start), self._index(end)
        area = self._area[last] - self._area[first]
        area += self.values[last] * (end - self.times[last]) - self.values[first] * (start - self.times[first])
        return np.where(first == last, self.values[first], area / np.maximum(end - start, 1e-9))

    def least(self, edges: Floats) -> Floats:
        """The smallest value between each edge and the next."""
        low = self.at(edges[:-1])
        inside = slice(np.searchsorted(self.times, edges[0]), np.searchsorted(self.times, edges[-1]))
        np.minimum.at(low, np.searchsorted(edges, self.times[inside], "right") - 1, self.values[inside])
        return low

    def _index(self, time: ArrayLike) -> Ints:
        return np.maximum(np.searchsorted(self.times, np.asarray(time, float), "right") - 1, 0)

    @cached_property
    def _area(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.values[:-1] * np.diff(self.times))])
