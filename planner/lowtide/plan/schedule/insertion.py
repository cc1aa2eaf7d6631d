"""Insertion search: one task's best free place in a schedule.

With F_r the running sum of intensity plus prices in region r, a run of length d that begins at s costs, in g/kWh,

    (F_r(s + d) − F_r(s)) / d  +  weight × (waiting × s + migration × path hours to r)

`start_costs` has that as a table. Its minimum over the intervals in which the task fits is at a breakpoint or at an
interval's end, so the search is exact to the second without trying each one.
"""

import math
from copy import copy
from operator import itemgetter
from typing import NamedTuple, TypeVar

import numpy as np

from lowtide.model.series import Floats
from lowtide.model.units import HOUR
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.problem.prices import at_cost, peak_norm
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.profile import overlap
from lowtide.plan.schedule.promises import Promises
from lowtide.plan.schedule.schedule import Place, Schedule
from lowtide.plan.schedule.start_costs import RunShape, StartCosts
from lowtide.plan.tuning import NORM

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_Rates = tuple[tuple[float, ...], int | None]
"""All that a task's g/kWh in a slot depends on: its resources for each kW, and its route if it is unsteered."""


class _Choices(NamedTuple):
    """A task's costs, its last start, and its regions as (least cost, path's cost, region, first start), in order."""

    costs: StartCosts
    last: float
    regions: list[tuple[float, float, int, float]]


class InsertionSearch:
    """Searches a schedule at some prices. All costs are in g/kWh of the task at hand."""

    def __init__(self, schedule: Schedule, prices: Prices, promises: Promises, budget: Budget) -> None:
        self.schedule, self.prices, self.promises, self.budget = schedule, prices, promises, budget
        problem = self._problem = schedule.problem
        self._demand, self._grid = problem.demand, problem.grid
        self._room = prices.room + prices.tolls
        self._room_is_free = not self._room.any()
        self._peak = problem.config.objective.peak * HOUR / self._grid.slot
        self._lines: dict[_Rates, Floats] = {}
        self._tables: dict[tuple[_Rates, RunShape], StartCosts] = {}
        self._choices: dict[int, _Choices] = {}
        self._asked: object = None
        self._found: dict[tuple[int, float], tuple[float, float | None]] = {}

    @classmethod
    def unpriced(cls, problem: Problem, promises: Promises | None = None) -> "InsertionSearch":
        """A search of an empty schedule, at the leader's own cost and with no limit on time."""
        return cls(Schedule(problem), at_cost(problem), promises or Promises.of(problem), Budget())

    def at(self, prices: Prices) -> "InsertionSearch":
        """A search of the same schedule at other prices."""
        return InsertionSearch(self.schedule, prices, self.promises, self.budget)

    def alone(self) -> "InsertionSearch":
        """A search for which only running work is in the way."""
        twin = copy(self)
        twin.schedule = Schedule(self._problem, self.schedule.reserve)
        return twin

    def cheapest(self, task: int, *, keep_reserve: bool = True, below: float = math.inf) -> Place | None:
        """The cheapest free place in the task's window, if it costs less than `below`."""
        self.budget.work += 1
        schedule = self.schedule
        # The peak's slope changes with every assignment, so a table with it cannot be kept.
        costs, last, regions = self._choices_with_peak(task) if self._peak else self._choices_of(task)
        best, place = below, None
        # The promised place is costed less its switching cost, so it stands unless another beats it by that much.
        if (promise := self.promises.places.get(task)) and self.allows(task, promise):
            cost = self._cost(task, costs, promise)
            if cost < best and schedule.fits(task, promise, keep_reserve=keep_reserve):
                best, place = cost, promise
        # Packing asks for many like tasks in a row. While room only shrinks, no place beats one found before.
        takes = self._demand.need[task].tolist(), self._problem.limits.kind.item(task)
        alike = schedule.era, costs, last, keep_reserve, takes
        if alike != self._asked:
            self._asked, self._found = alike, {}
        for floor, path, region, first in regions:
            if floor >= best:
                break
            cost, start = self._found.get((region, first), (-math.inf, None))
            if cost + path < best and (
                start is None or not schedule.fits(task, (region, start), keep_reserve=keep_reserve)
            ):
                window = region, first, last
                cost, start = self._least_free(task, costs, window, best - path, keep_reserve=keep_reserve)
                self._found[region, first] = cost, start
            if cost + path < best and start is not None:
                best, place = cost + path, (region, start)
        return place

    def best(self, task: int) -> Place | None:
        """`cheapest`, using the reserve if it must."""
        return self.cheapest(task) or (self.cheapest(task, keep_reserve=False) if self.schedule.reserve else None)

    def at_once(self, task: int) -> Place | None:
        """The cheapest free place at the task's first start."""
        firsts, regions = self.window(task)[0], self._problem.route(task).regions.tolist()
        soonest = min(firsts, default=0.0)
        places = [(region, first) for region, first in zip(regions, firsts, strict=True) if first == soonest]
        if len(places) > 1:
            places.sort(key=lambda place: self.cost(task, place))
        return next((place for place in places if self.schedule.fits(task, place, keep_reserve=True)), None)

    def earliest(self, task: int, last: float | None = None, *, keep_reserve: bool = False) -> Place | None:
        """The first free place by `last`, or in the task's window; the nearest among equals."""
        self.budget.work += 1
        ways, (firsts, window_end) = self._problem.route(task).ways, self.window(task)
        last, found = window_end if last is None else float(last), []
        for (region, (hours, _, _)), first in zip(ways.items(), firsts, strict=True):
            if first > last:
                continue
            if openings := self.schedule.openings(task, region, first, last, keep_reserve=keep_reserve):
                last = openings[0][0]  # other regions need be searched no further than this
                found.append((last, hours, region))
        return (min(found)[2], last) if found else None

    def cost(self, task: int, place: Place) -> float:
        """What the task pays at a place, free or not, leaving the peak aside."""
        costs, last, _ = self._choices_of(task)
        return self._cost(task, costs if place[1] <= last else self._table(task, place[1]), place)

    def switching_cost(self, task: int, place: Place) -> float:
        """What `cost` takes off because the place was promised."""
        return self.promises.switching_cost.item(task) if self.promises.places.get(task) == place else 0.0

    def window(self, task: int) -> tuple[list[float], float]:
        """The task's first start in each region of its route, and its last start. The last is never before all."""
        submit, now, ways = self._demand.submit.item(task), self._problem.now, self._problem.route(task).ways
        return [max(submit + delay, now) for _, delay, _ in ways.values()], self._last(task)

    def allows(self, task: int, place: Place, last: float | None = None) -> bool:
        """Whether a place lies on the task's route, and in its window or else between its first start and `last`."""
        region, start = place
        if not (way := self._problem.route(task).ways.get(region)):
            return False
        first = max(self._demand.submit.item(task) + way[1], self._problem.now)
        return first <= start <= (self._last(task) if last is None else last)

    def _least_free(
        self, task: int, costs: StartCosts, window: tuple[int, float, float], below: float, *, keep_reserve: bool
    ) -> tuple[float, float | None]:
        """The cost and start of the cheapest free place in one region. If none is `below`, perhaps only a bound."""
        (region, first, last), schedule = window, self.schedule
        # Most pools and quotas have room at the best start, and testing one start is quicker than finding all.
        # So each joins the search only once it has turned a start down.
        openings = schedule.openings(task, region, first, last, keep_reserve=keep_reserve, limits=False)
        while openings:
            cost, start = costs.least(region, openings)
            if cost >= below or not (exceeded := schedule.exceeded(task, (region, start))):
                return cost, start if cost < below else None
            for profile, need in exceeded:
                openings = overlap(openings, profile.openings(need, self._demand.span.item(task), first, last))
        return math.inf, None

    def _last(self, task: int) -> float:
        soonest = self._demand.submit.item(task) + self._problem.route(task).least_delay
        last: float = max(self.schedule.last.item(task), soonest, self._problem.now)
        return last

    def _cost(self, task: int, costs: StartCosts, place: Place) -> float:
        hours, _, doubt = self._problem.route(task).ways[place[0]]
        return costs.at(*place) + self._migration(task) * hours + doubt - self.switching_cost(task, place)

    def _choices_of(self, task: int) -> _Choices:
        known, last = self._choices.get(task), self._last(task)
        if not known or known.last != last:
            known = _remember(self._choices, task, self._ranked(task, self._table(task, last), last))
        return known

    def _choices_with_peak(self, task: int) -> _Choices:
        grid, last = self._grid, self._last(task)
        lines = self._lines_of(self._rates_of(task)) + grid.lines(grid.accumulate(self._peak_rate(task)))
        return self._ranked(task, StartCosts(grid, lines, self._shape(task, last)), last)

    def _ranked(self, task: int, costs: StartCosts, last: float) -> _Choices:
        """Looking for room is the dear part, so regions go in order of what they would cost if they were empty."""
        submit, now, migration = self._demand.submit.item(task), self._problem.now, self._migration(task)
        floors, regions = costs.floors(max(submit, now), last), []
        for region, (hours, delay, doubt) in self._problem.route(task).ways.items():
            if (arrives := submit + delay) <= last:
                path = migration * hours + doubt
                regions.append((floors[region] + path, path, region, arrives if arrives > now else now))
        regions.sort(key=itemgetter(0))
        return _Choices(costs, last, regions)

    def _table(self, task: int, last: float) -> StartCosts:
        """For starts up to `last`. Tasks that are alike share it."""
        rates, shape = key = self._rates_of(task), self._shape(task, last)
        known = self._tables.get(key)
        return known or _remember(self._tables, key, StartCosts(self._grid, self._lines_of(rates), shape))

    def _shape(self, task: int, last: float) -> RunShape:
        demand, startup = self._demand, self._demand.startup.item(task)
        waiting = demand.weight.item(task) * (self.prices.waiting + tuning.TIE_BREAK) / HOUR
        slots = min(int((last + startup) // self._grid.slot) + 2, len(self._grid))
        return RunShape(startup, demand.duration.item(task), waiting, slots)

    def _rates_of(self, task: int) -> _Rates:
        per_kw = () if self._room_is_free else tuple(self._demand.need_per_kw[task].tolist())
        return per_kw, self._demand.route.item(task) if self._problem.route(task).unsteered else None

    def _lines_of(self, rates: _Rates) -> Floats:
        if (known := self._lines.get(rates)) is not None:
            return known
        (per_kw, unsteered), rate = rates, self._problem.intensity
        if unsteered is not None and len(regions := self._problem.routes.all[unsteered].regions):
            rate = np.broadcast_to(rate[regions].mean(axis=0), rate.shape)
        if per_kw:
            rate = rate + (per_kw @ self._room.reshape(len(per_kw), -1)).reshape(rate.shape)
        return _remember(self._lines, rates, self._grid.lines(self._grid.accumulate(rate)))

    def _peak_rate(self, task: int) -> Floats:
        """(R, T) the peak term's slope, (load / ‖load‖)^(p − 1), halfway through adding the task.

        While the schedule is still filling, its own load understates that. So neither the norm nor the slope is taken
        as less than the prices foresee.
        """
        slots = self._demand.duration[task] / self._grid.slot
        added = self._demand.kw[task] * min(slots, 1.0) / 2
        load = self.schedule.power
        own_norm = added * max(slots, 1.0) ** (1 / NORM)
        norm = np.maximum(self.prices.norm, np.maximum(peak_norm(load), own_norm))
        ratio = np.minimum((load + added) / norm[:, None], 1)
        rate: Floats = np.maximum(self._peak * ratio ** (NORM - 1), self.prices.power)
        return rate

    def _migration(self, task: int) -> float:
        """The cost of an hour of path."""
        weight: float = self._demand.weight.item(task)
        return weight * (self.prices.migration + tuning.TIE_BREAK)


def _remember(cache: dict[_Key, _Value], key: _Key, value: _Value) -> _Value:
    if len(cache) >= tuning.COST_TABLES:
        cache.clear()
    cache[key] = value
    return value
