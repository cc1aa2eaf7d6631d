"""Grouping and expanding rows, without a loop in Python."""

from collections.abc import Sequence

import numpy as np

from lowtide.model.series import Bools, Floats, Ints

_MANY = 10_000
"""Rows from which it is quicker to sort each column alone, since most have few distinct values."""


def kinds(*keys: Floats | Ints | Bools) -> Ints:
    """Number the distinct rows of the given columns from 0, in sorted order, the first column leading.

    This is the inverse of `np.unique(axis=0)`, without stacking the columns into records.
    """
    if len(keys[0]) > _MANY and (packed := _packed(keys)) is not None:
        return np.unique(packed, return_inverse=True)[1]
    order = np.lexsort(keys[::-1])
    new = np.zeros(len(order), bool)
    for key in keys:
        new[1:] |= key[order[1:]] != key[order[:-1]]
    kind = np.empty(len(order), np.int64)
    kind[order] = new.cumsum()
    return kind


def _packed(keys: Sequence[Floats | Ints | Bools]) -> Ints | None:
    """One whole number for each row, in the rows' order. None if they would not fit."""
    packed, room = np.zeros(len(keys[0]), np.int64), 2**62
    for key in keys:
        values = np.unique(key)
        if not (room := room // len(values)):
            return None
        if len(values) > 1:
            packed = packed * len(values) + values.searchsorted(key)
    return packed


def samples(kind: Ints) -> Ints:
    """The first row of each kind."""
    return np.unique(kind, return_index=True)[1]


def split_by(rows: Ints, kind: Ints) -> list[Ints]:
    """The rows of each kind, in the order given."""
    order = kind.argsort(kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(kind[order])) + 1) if len(rows) else []


def spread(count: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, j) with j < count[i]."""
    outer = np.repeat(np.arange(len(count)), count)
    return outer, np.arange(len(outer)) - (count.cumsum() - count)[outer]
