"""A resource profile: the free room of one region, pool or quota over time, exact to the second."""

from bisect import bisect_left, bisect_right

import numpy as np

from lowtide.model.series import Floats

FOREVER = 1e10

Intervals = list[tuple[float, float]]
"""Closed intervals (from, to), sorted and disjoint."""


class Profile:
    """`free[k, j]` of resource k is left from `times[j]` until the next time. The last step lasts for ever.

    Amounts are whole numbers (see `amounts`), so taking room and giving it back leaves no rounding error.
    """

    def __init__(self, times: Floats, free: Floats) -> None:
        # The times are kept twice: bisecting a list is quicker than numpy for one value. The table has spare columns,
        # so that a new step shifts it in place.
        self._breaks: list[float] = times.tolist()
        self._table = np.empty((1 + len(free), 2 * len(times) + 16))
        self._table[0, : len(times)] = times
        self._table[1:, : len(times)] = free

    @property
    def times(self) -> Floats:
        """(J,) where each step begins."""
        return self._table[0, : len(self._breaks)]

    @property
    def free(self) -> Floats:
        """(K, J) what is left in each step."""
        return self._table[1:, : len(self._breaks)]

    def less(self, start: Floats, end: Floats, need: Floats) -> "Profile":
        """A copy with many runs taken out at once. `need` is (N, K). Room may go negative."""
        if not len(start):
            return Profile(self.times, self.free)
        return Profile(*sweep(self.times, self.free, np.maximum(start, self._breaks[0]), end, need))

    def take(self, start: float, end: float, need: Floats) -> None:
        """Take `need` (K,) from `start` to `end`. A negative need gives room back."""
        first, last = self._split(start), self._split(end)
        if len(need) == 1:  # as most limits have; broadcasting would double the time
            self._table[1, first:last] -= need[0]
        else:
            self._table[1:, first:last] -= need[:, None]

    def window(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The times and free room of the steps that overlap a span."""
        steps = self._table[:, bisect_right(self._breaks, start) - 1 : bisect_left(self._breaks, end)]
        return steps[0], steps[1:]

    def least(self, start: float, end: float) -> Floats:
        """(K,) the room that is free throughout a span."""
        least: Floats = np.minimum.reduce(self.window(start, end)[1], axis=1)
        return least

    def holds(self, need: Floats, start: float, end: float) -> bool:
        """Whether `need` is free throughout a span."""
        first, last = bisect_right(self._breaks, start) - 1, bisect_left(self._breaks, end)
        for row, size in enumerate(need.tolist(), 1):
            free = self._table[row, first:last]
            if size and free[free.argmin()] < size:  # on a short row, argmin takes a fraction of the time of min
                return False
        return True

    def openings(self, need: Floats, duration: float, first: float, last: float) -> Intervals:
        """The starts from `first` to `last` at which a run fits."""
        breaks, end = self._breaks, last + duration
        low, high = bisect_right(breaks, first) - 1, bisect_left(breaks, end)
        lacking = None
        for row, size in enumerate(need.tolist(), 1):
            if size:  # a resource that it does not use may well be overdrawn
                short = self._table[row, low:high] < size
                lacking = short if lacking is None else lacking | short
        if lacking is None:
            return [(first, last)] if first <= last else []
        # With a byte for each step, `find` skips a whole stretch of them at once.
        steps = lacking.tobytes()
        found: Intervals = []
        step = steps.find(0)
        while step >= 0 and (since := breaks[low + step] if step else first) <= last:
            # A run from here would be stopped by the last such step in its way, and so would any that starts between.
            reach = bisect_left(breaks, since + duration, low + step, high) - low
            if (blocked := steps.rfind(1, step, reach)) < 0:
                if (blocked := steps.find(1, reach)) < 0:
                    return [*found, (since, last)]
                found.append((since, breaks[low + blocked] - duration))
            step = steps.find(0, blocked)
        return found

    def worst_shortage(self, need: Floats, start: float, end: float) -> tuple[int, float] | None:
        """The resource and the moment at which a run lacks the greatest share of its need. None if it fits."""
        first, last = bisect_right(self._breaks, start) - 1, bisect_left(self._breaks, end)
        worst, found = 0.0, None
        for resource, size in enumerate(need.tolist()):
            if size:
                free = self._table[1 + resource, first:last]
                step = int(free.argmin())
                if (share := (size - free.item(step)) / max(size, 1)) > worst:
                    worst, found = share, (resource, max(self._breaks[first + step], start))
        return found

    def area(self, edges: Floats) -> Floats:
        """(K, len(edges) - 1) free room summed over time between the edges; infinite where it is unlimited."""
        times = np.append(self.times, FOREVER)
        rows = [
            np.diff(np.interp(edges, times, np.append(0, np.cumsum(row * np.diff(times)))))
            if np.isfinite(row).all()
            else np.full(len(edges) - 1, np.inf)
            for row in np.maximum(self.free, 0)
        ]
        return np.array(rows)

    def _split(self, time: float) -> int:
        """The step that begins at a time, which is made if there is none."""
        step, count = bisect_left(self._breaks, time), len(self._breaks)
        if step < count and self._breaks[step] == time:
            return step
        if count == self._table.shape[1]:
            self._table = np.concatenate([self._table, np.empty_like(self._table)], axis=1)
        self._table[:, step : count + 1] = self._table[:, step - 1 : count]
        self._table[0, step] = time
        self._breaks.insert(step, time)
        return step


def sweep(times: Floats, free: Floats, start: Floats, end: Floats, need: Floats) -> tuple[Floats, Floats]:
    """The steps of `free` (K, J) at `times`, less runs of `need` (N, K). No run may start before the first time."""
    events = np.concatenate((times, start, np.maximum(start, end)))
    order = events.argsort(kind="stable")
    events = events[order]
    used = np.concatenate((np.zeros((len(times), need.shape[1])), need, -need)).take(order, axis=0).cumsum(axis=0)
    # Of the events at one instant, the last has the net effect.
    last = np.concatenate((events[1:] != events[:-1], (True,)))[: len(events)].nonzero()[0]
    events = events[last]
    return events, free.take(times.searchsorted(events, "right") - 1, axis=1) - used.take(last, axis=0).T


def overlap(some: Intervals, others: Intervals) -> Intervals:
    """Their intersection."""
    found, i, j = [], 0, 0
    while i < len(some) and j < len(others):
        (since, until), (other_since, other_until) = some[i], others[j]
        if since <= other_until and other_since <= until:
            found.append((max(since, other_since), min(until, other_until)))
        if until < other_until:
            i += 1
        else:
            j += 1
    return found
