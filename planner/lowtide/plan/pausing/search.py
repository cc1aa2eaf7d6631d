"""One task's cheapest stretches in one region, by dynamic programming over steps of time.

A state (n, i) is the edge of a step at which the task has run for n steps and has been idle for i. Running adds to n
and pausing to i. With C the running sum of what it costs to run, for each number of pauses k in turn,

    ended_k[n, i]     = C[n + i] + min over n' ≤ n − shortest stretch of (begun_k[n', i] − C[n' + i])
    begun_k+1[n, i]   = a pause's cost + min over i' ≤ i − shortest pause of ended_k[n, i']

Each is a running minimum along one axis. The last stretch does whatever is left, k restarts included, so it may end
at any second. A first axis tells a task that runs from its first moment from one that waits for an edge.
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
    work: Work, costs: Costs, full_until: Callable[[Floats], Floats], slot: float, below: float = math.inf
) -> tuple[Stretch, ...] | None:
    """None if none fit and cost less than `below`. `full_until` gives the seconds without room up to any times."""
    if work.first + work.length > work.last_end or work.first > work.last_start:
        return None
    step = _step(work, slot)
    floors = _floors(work, costs, full_until, step)
    if floors[0] >= below:
        return None
    table, best, last = _Table(work, costs, full_until, step), below, None
    for pauses, floor in enumerate(floors):
        # Two more pauses have gained nothing, so a third is unlikely to.
        if floor >= best or (last and pauses > last.pauses + 2) or (pauses and not table.add_pause()):
            break
        if (found := table.cheapest_finish()).cost < best:
            best, last = found.cost, found
    stretches = table.traced(last) if last else None
    return None if not stretches or np.diff(full_until(np.array(stretches))).any() else stretches


def _floors(work: Work, costs: Costs, full_until: Callable[[Floats], Floats], step: float) -> list[float]:
    """For each number of pauses, what the work would cost in the cheapest steps that have room, wherever they lie."""
    pauses = np.arange(tuning.MOST_PAUSES + 1)
    if work.last_end - work.first > 2 * tuning.PAUSE_STEPS * step:
        return [-math.inf] * len(pauses)  # most of it is past the horizon
    edges = np.append(_edges(work.first, work.last_end - 1, step), work.last_end)
    widths = np.diff(edges)
    rates = np.diff(costs.until(edges)) / widths + NO_ROOM * (np.diff(full_until(edges)) >= widths)
    order = rates.argsort()
    cheapest = np.interp(
        work.length + pauses * work.overhead,
        np.append(0, widths[order].cumsum()),
        np.append(0, (rates * widths)[order].cumsum()),
    )
    ending = costs.ending(np.maximum(edges, work.first + work.length)).min()
    floors: list[float] = (cheapest + ending + pauses * costs.pause).tolist()
    return floors


class _Finish(NamedTuple):
    """A last stretch: the whole course's cost, the state at which it begins, and its end."""

    cost: float
    pauses: int
    on_edge: int
    run: int
    idle: int
    end: float


class _Table:
    """The programme's values for each number of pauses so far: `begun` less the running sum, and `ended`."""

    def __init__(self, work: Work, costs: Costs, full_until: Callable[[Floats], Floats], step: float) -> None:
        self._work, self._costs, self._full_until, self._step = work, costs, full_until, step
        times = self._times = _edges(work.first, min(work.last_start, work.last_end), step)
        self._least_run, self._least_idle = math.ceil(work.shortest / step), math.ceil(work.least_pause / step)
        most_run, slack = work.length + tuning.MOST_PAUSES * work.overhead, work.last_end - work.first - work.length
        self._run = np.arange(min(len(times), int(most_run // step) + 2))[:, None]
        self._idle = np.arange(min(len(times), int(slack // step) + 2))
        self._in_reach = self._run + self._idle < len(times)
        self._edge = np.minimum(self._run + self._idle, len(times) - 1)
        self._full = full_until(times)[self._edge]
        self._sums = costs.until(times)[self._edge] + NO_ROOM * self._full
        # Having started within a step, a task has done that much less after the same number of steps.
        self._length = work.length + np.array([work.first % step, *([] if work.running else [0])])[:, None, None]
        begun = np.full((len(self._length), *self._sums.shape), np.inf)
        begun[0, 0, 0] = begun[1:, 0, 1:] = 0
        self._entered: list[Floats] = [begun - self._sums]
        self._ended: list[Floats] = []

    def add_pause(self) -> bool:
        """Go on to one more pause. False if there is no time for it."""
        entered = self._entered[-1]
        ended = _lagged_minimum(entered, self._least_run, axis=1) + self._sums
        if not self._ended:
            may_stop = (self._times[self._edge] >= self._work.first_pause) & (self._run > 0)
            ended[0] = np.where(may_stop, entered[0, 0] + self._sums, np.inf)
        begun = np.where(self._in_reach, _lagged_minimum(ended, self._least_idle, axis=2), np.inf)
        self._ended.append(ended)
        self._entered.append(begun + (self._costs.pause - self._sums))
        return bool(begun.min() < np.inf)

    def cheapest_finish(self) -> _Finish:
        """The best last stretch after the pauses so far. Its cost is infinite if there is none."""
        work, step, pauses = self._work, self._step, len(self._ended)
        needed = self._length + pauses * work.overhead
        end = work.first // step * step + step * self._idle + needed
        full = self._full_until(end)
        paid = np.where(end <= work.last_end, self._costs.until(end) + NO_ROOM * full + self._costs.ending(end), np.inf)
        has_work_left = needed - step * self._run > (work.overhead if pauses else 0)
        total = np.where((full <= self._full) & has_work_left, self._entered[-1] + paid, np.inf)
        on_edge, run, idle = map(int, np.unravel_index(total.argmin(), total.shape))
        return _Finish(float(total[on_edge, run, idle]), pauses, on_edge, run, idle, float(end[on_edge, 0, idle]))

    def traced(self, last: _Finish) -> tuple[Stretch, ...]:
        """The stretches that lead to a last one, and that one."""
        _, pauses, on_edge, run, idle, end = last
        times = self._times.tolist()
        stretches = [Stretch(times[run + idle], end)]
        for nth in reversed(range(pauses)):
            idle = int(self._ended[nth][on_edge, run, : idle - self._least_idle + 1].argmin())
            end = times[run + idle]
            run = int(self._entered[nth][on_edge, : run - self._least_run + 1, idle].argmin()) if nth else 0
            stretches.append(Stretch(times[run + idle], end))
        return tuple(reversed(stretches))


def _edges(first: float, last: float, step: float) -> Floats:
    """`first`, and the steps' edges after it up to `last`."""
    return np.maximum(step * np.arange(first // step, last // step + 1), first)


def _lagged_minimum(values: Floats, lag: int, axis: int) -> Floats:
    """At each place along an axis, the least value that lies `lag` or more places before it."""
    least, lagged = np.minimum.accumulate(values, axis=axis), np.full(values.shape, np.inf)
    lagged.swapaxes(0, axis)[lag:] = least.swapaxes(0, axis)[:-lag]
    return lagged


def _step(work: Work, slot: float) -> float:
    """A slot. It is halved for a short window, where a part of one counts, and doubled where there are too many."""
    step, window, reach = slot, work.last_end - work.first, min(work.last_start, work.last_end) - work.first
    while step / 2 >= max(window / tuning.PAUSE_STEPS, tuning.SHORTEST_PAUSE) and step % 2 == 0:
        step /= 2
    while step < reach / tuning.PAUSE_STEPS:
        step *= 2
    return step
