"""One task's cheapest stretches in one region, by dynamic programming over steps of time.

A state (n, i) is the edge of a step at which the task has run for n steps and has been idle for i. Running adds to n
and pausing to i. With C the running sum of what it costs to run, for each number of pauses k in turn,

    ended_k[n, i]     = C[n + i] + min over n' ≤ n − shortest stretch of (begun_k[n', i] − C[n' + i])
    begun_k+1[n, i]   = a pause's cost + min over i' ≤ i − shortest pause of ended_k[n, i']

Each is a running minimum along one axis. The last stretch does whatever is left, k restarts included, so it may end
at any second. A first axis of two tells a task that starts within a step from one that starts on an edge.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lowtide.model.pausing import Stretch
from lowtide.model.series import Floats
from lowtide.plan import tuning

NO_ROOM = 1e6
"""What a second without room adds to the running sums, in g/kW. That is far more than a horizon's carbon."""


class Work(NamedTuple):
    """What a task has left to do, and within which bounds. Times are whole seconds from the current slot's start.

    Attributes:
        first: When it can begin. One that is `running` goes on from then.
        running: Whether it is.
        length: How long it would take room without a pause.
        first_pause: The earliest end of a stretch that is under way at `first`.
        shortest: The least length of any other stretch but the last.
        least_pause: The least length of a pause.
        overhead: What each resumption adds.
        last_start: No stretch begins later.
        last_end: The last one ends by then.
    """

    first: float
    running: bool
    length: float
    first_pause: float
    shortest: float
    least_pause: float
    overhead: float
    last_start: float
    last_end: float


class Costs(NamedTuple):
    """In g/kW.

    Attributes:
        until: The running sum of what it costs to run, at any times.
        ending: What it costs besides to end at any times.
        pause: What each pause must gain.
    """

    until: Callable[[Floats], Floats]
    ending: Callable[[Floats], Floats]
    pause: float

    def of(self, stretches: tuple[Stretch, ...]) -> float:
        """What a course costs."""
        spans = np.array(stretches, float)
        return float(np.diff(self.until(spans)).sum() + self.ending(spans[-1, 1:])[0] + self.pause * (len(spans) - 1))


def cheapest_stretches(
    work: Work, costs: Costs, full_until: Callable[[Floats], Floats], slot: float
) -> tuple[Stretch, ...] | None:
    """None if none fit. `full_until` gives the seconds without room up to any times."""
    slack, reach = work.last_end - work.first - work.length, min(work.last_start, work.last_end) - work.first
    if slack < 0 or reach < 0:
        return None
    step = _step(slot, reach)
    origin = work.first // step * step
    times = np.maximum(origin + step * np.arange((work.first + reach - origin) // step + 1), work.first)
    least_run, least_idle = math.ceil(work.shortest / step), math.ceil(work.least_pause / step)
    most_pauses = min(tuning.MOST_PAUSES, len(times) // (least_run + least_idle) + 1)
    run = np.arange(min(len(times), (work.length + most_pauses * work.overhead) // step + 2), dtype=np.int64)[:, None]
    idle = np.arange(min(len(times), slack // step + 2), dtype=np.int64)

    def sums_at(when: Floats) -> Floats:
        return costs.until(when) + NO_ROOM * full_until(when)

    in_reach, edge = run + idle < len(times), np.minimum(run + idle, len(times) - 1)
    sums, full = sums_at(times)[edge], full_until(times)[edge]
    # Starting within a step, a task has done that much less after the same number of steps.
    length = work.length + np.array([work.first - origin, 0])[:, None, None]
    begun = np.full((2, *sums.shape), np.inf)
    begun[0, 0, 0] = 0
    if not work.running:
        begun[1, 0, 1:] = 0
    table, unbroken = _Table(times, least_run, least_idle), costs.of((Stretch(work.first, work.first + work.length),))
    best, last = NO_ROOM / 2, None
    for pauses in range(most_pauses + 1):
        needed = length + pauses * work.overhead
        end = origin + step * idle + needed
        finishes = (end <= work.last_end) & (full_until(end) <= full) & in_reach
        if pauses:
            finishes &= needed - step * run > work.overhead
        entered = begun - sums
        total = np.where(finishes, entered + sums_at(end) + costs.ending(end) - unbroken, np.inf)
        table.entered.append(entered)
        on_edge, n, i = map(int, np.unravel_index(total.argmin(), total.shape))
        if total[on_edge, n, i] < best:
            best, last = float(total[on_edge, n, i]), (pauses, on_edge, n, i, float(end[on_edge, 0, i]))
        elif last and pauses > last[0] + 1:
            break
        ended = _lagged_minimum(entered, least_run, axis=1) + sums
        if not pauses:
            ended[0] = np.where(times[edge] >= work.first_pause, entered[0, 0] + sums, np.inf)
            ended[0, 0] = np.inf
        table.ended.append(ended)
        begun = np.where(in_reach, _lagged_minimum(ended, least_idle, axis=2) + costs.pause, np.inf)
    return table.traced(*last) if last else None


class _Table:
    """The programme's (2, n, i) values for each number of pauses: `begun` less the running sum, and `ended`."""

    def __init__(self, times: Floats, least_run: int, least_idle: int) -> None:
        self.entered: list[Floats] = []
        self.ended: list[Floats] = []
        self._times, self._least_run, self._least_idle = times.tolist(), least_run, least_idle

    def traced(self, pauses: int, on_edge: int, run: int, idle: int, end: float) -> tuple[Stretch, ...]:
        """The stretches that lead to the state at which the last one begins, and that one."""
        stretches = [Stretch(self._times[run + idle], end)]
        for nth in reversed(range(pauses)):
            idle = int(self.ended[nth][on_edge, run, : idle - self._least_idle + 1].argmin())
            end = self._times[run + idle]
            run = int(self.entered[nth][on_edge, : run - self._least_run + 1, idle].argmin()) if nth else 0
            stretches.append(Stretch(self._times[run + idle], end))
        return tuple(reversed(stretches))


def _lagged_minimum(values: Floats, lag: int, axis: int) -> Floats:
    """At each place along an axis, the least value that lies `lag` or more places before it."""
    least, lagged = np.minimum.accumulate(values, axis=axis), np.full(values.shape, np.inf)
    lagged.swapaxes(0, axis)[lag:] = least.swapaxes(0, axis)[:-lag]
    return lagged


def _step(slot: float, reach: float) -> float:
    """A slot, halved or doubled until the reach has nearly `PAUSE_STEPS` of them."""
    step = slot
    while step / 2 >= max(reach / tuning.PAUSE_STEPS, tuning.SHORTEST_PAUSE) and step % 2 == 0:
        step /= 2
    while step < reach / tuning.PAUSE_STEPS:
        step *= 2
    return step
