"""Finding the few distinct values among many, without a loop in Python."""

from collections.abc import Hashable, Iterable
from itertools import count

import numpy as np

from lowtide.model.series import Ints


def first_of_each(values: Iterable[Hashable]) -> tuple[list[int], Ints]:
    """The index at which each distinct value first comes, and for every value which of those it is."""
    seen: dict[Hashable, int] = {}
    first_equal = np.fromiter(map(seen.setdefault, values, count()), np.int64)
    firsts = list(seen.values())
    number = np.empty(len(first_equal), np.int64)
    number[firsts] = np.arange(len(firsts))
    return firsts, number[first_equal]
