"""Makes a schedule stable for the teams: no two tasks of one shape gain by swapping places.

Tasks have one shape if they take the same of the same room, pools and quotas for as long, and draw the same. A swap
then changes no load, so it leaves the limits, the curves, the carbon and the peak as they are. What remains is

    minimise Σ_i weight_i × (start + path hours, at the place that task i gets)

which is an assignment problem. It is solved exactly for a small shape, and by pairwise exchange for a large one.
"""

import heapq

import numpy as np
import scipy  # it loads scipy.optimize on first use, which the operator itself is spared

from lowtide.model.series import Floats, Ints
from lowtide.model.units import HOUR
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.problem.arrays import kinds, split_by
from lowtide.plan.schedule.schedule import Schedule

_ROUNDING = 1e-6
"""Weighted hours below which a change is no gain."""
_FEW = 32
"""Tasks that are quick to compare with every other."""


def swap_until_stable(schedule: Schedule, budget: Budget, changed: Ints | None = None) -> None:
    """Swap until no swap lowers the teams' cost, in all shapes or in those of the `changed` tasks."""
    rows, problem = schedule.assigned(), schedule.problem
    if changed is not None and len(changed) <= _FEW:
        # Mostly no other task is as long and as wide as one of these, which is far quicker to see than all shapes.
        kwh = schedule.demand.kwh
        rows = rows[(kwh[rows] == kwh[changed, None]).any(axis=0)]
        if len(set(kwh[rows].tolist())) == len(rows):
            return
    exchange, demand = _Exchange(schedule), schedule.demand[rows]
    unsteered = problem.routes.table.unsteered[demand.route]
    shape = kinds(demand.duration, demand.kw, *demand.need.T, unsteered, demand.startup, problem.limits.kind[rows])
    if (doubt := problem.routes.table.doubt).any():  # a swap must not send a task where its doubt is greater
        shape = kinds(shape, kinds(*doubt.T)[demand.route])
    contested = np.bincount(shape) > 1
    if changed is not None:
        contested &= np.isin(np.arange(len(contested)), shape[np.isin(rows, changed)])
    for members in split_by(rows[contested[shape]], shape[contested[shape]]):
        if len(members) <= tuning.EXACT_SWAPS:
            exchange.solve(members)
            continue
        if changed is None:
            exchange.solve_in_parts(members)
        while exchange.round(members) and not budget.expired():
            pass
    # Swaps change no profile's sums, but loading afresh means that nothing need rest on that.
    schedule.load(schedule.region, schedule.start)


class _Exchange:
    """Trades places in a schedule, without keeping its profiles current. A place is named by the task that has it."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.routes = schedule, schedule.problem.routes.table
        # Submissions so old that every link's delay has passed are all alike, which makes for fewer groups in `round`.
        longest = self.routes.delay[np.isfinite(self.routes.delay)].max(initial=0)
        self.ready = np.maximum(schedule.demand.submit, schedule.problem.now - longest)

    def solve(self, members: Ints) -> None:
        """Give the members their best assignment to their own places. Among equals, each keeps its own."""
        cost = self._cost(members[:, None], members, self._last(members)[:, None])
        cost[np.diag_indices(len(members))] -= _ROUNDING / 2
        self._move(members, members[scipy.optimize.linear_sum_assignment(cost)[1]])

    def solve_in_parts(self, members: Ints) -> None:
        """`solve` in random parts, which brings a large shape close to stable."""
        shuffled = np.random.default_rng(0).permutation(members)
        for part in np.array_split(shuffled, 1 + len(members) // tuning.EXACT_SWAPS):
            self.solve(part)

    def round(self, members: Ints) -> bool:
        """Sort the members into groups that rank places alike, and let each two trade. False if no swap pays."""
        demand = self.schedule.demand
        groups = split_by(members, kinds(demand.route[members], demand.weight[members], self.ready[members]))
        members, firsts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
        # One task speaks for each group, with the latest last start in it, so that no swap is overlooked.
        speakers = members[firsts, None]
        latest = np.maximum.reduceat(self._last(members), firsts)[:, None]
        own_cost, step = self._cost(members, members), max(1, tuning.SWAP_COSTS_AT_ONCE // len(members))
        # change[a, b] is the least by which the cost of one of b's places changes if a task of a has it instead.
        change = np.empty((len(groups), len(groups)))
        for part in (slice(i, i + step) for i in range(0, len(groups), step)):
            by_place = self._cost(speakers[part], members, latest[part]) - own_cost
            change[part] = np.minimum.reduceat(by_place, firsts, axis=1)
        promising = np.argwhere(change + change.T < -_ROUNDING)
        return sum(self._trade(groups[a], groups[b]) for a, b in promising) > 0

    def _trade(self, early: Ints, late: Ints) -> int:
        """Sweep through time, swapping each of `late` with the one of `early` before it that gains most by that."""
        both = np.concatenate([early, late])
        other_side = np.repeat([late[0], early[0]], [len(early), len(late)])
        change = self._cost(other_side, both) - self._cost(both, both)
        order = np.flatnonzero(np.isfinite(change))
        order = order[self.schedule.start[both[order]].argsort(kind="stable")]
        tasks = both[order]
        columns = order < len(early), change[order], tasks, self.schedule.start[tasks], self._last(tasks)
        offers: list[tuple[float, float, int, int]] = []  # extra cost to `late`, last start, task, its place
        new_places: dict[int, int] = {}
        for is_early, extra, task, start, last in zip(*(column.tolist() for column in columns), strict=True):
            if is_early:
                heapq.heappush(offers, (extra, last, task, task))
                continue
            while offers and offers[0][1] < start:  # that task cannot wait this long, nor for any place to come
                heapq.heappop(offers)
            if offers and offers[0][0] + extra < -_ROUNDING:
                _, until, other, place = offers[0]
                heapq.heapreplace(offers, (-extra, until, other, task))  # it may trade its new place on
                new_places[task], new_places[other] = place, task
        if new_places:
            self._move(np.array(list(new_places)), np.array(list(new_places.values())))
        return len(new_places)

    def _move(self, tasks: Ints, places: Ints) -> None:
        schedule = self.schedule
        schedule.region[tasks], schedule.start[tasks] = schedule.region[places], schedule.start[places]

    def _last(self, tasks: Ints) -> Floats:
        """No swap eats into a margin, or starts a task that is behind any later."""
        return np.maximum(self.schedule.demand.safe[tasks], self.schedule.start[tasks])

    def _cost(self, tasks: Ints, places: Ints, last: Floats | float = np.inf) -> Floats:
        """What each task's team would pay per kWh at each place, less a constant; infinite if it may not go there."""
        demand, region, start = self.schedule.demand, self.schedule.region[places], self.schedule.start[places]
        route = demand.route[tasks]
        allowed = (start <= last) & (start >= self.ready[tasks] + self.routes.delay[route, region])
        return np.where(allowed, demand.weight[tasks] * (start / HOUR + self.routes.hours[route, region]), np.inf)
