"""What each of a problem's tasks would pay at some prices, in g/kWh, whether or not there is room.

With F_r the running sum of intensity plus prices in region r, a run of length d that begins at s costs

    (F_r(s + d) − F_r(s)) / d  +  weight × (waiting × s + migration × path hours to r)  +  the doubt about r

Each task's `StartCosts` is made on first use, and tasks that are alike share one.
"""

from operator import itemgetter
from typing import NamedTuple, TypeVar

import numpy as np

from lowtide.model.series import Floats
from lowtide.model.units import HOUR
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.problem.prices import peak_norm
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.schedule import Place
from lowtide.plan.schedule.start_costs import RunShape, StartCosts
from lowtide.plan.tuning import NORM

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_Rates = tuple[tuple[float, ...], int | None]
"""All that a task's g/kWh in a slot depends on: its resources for each kW, and its route if it is unsteered."""


class Choices(NamedTuple):
    """A task's costs, its last start, and its regions as (least cost, path's cost, region, first start), in order."""

    costs: StartCosts
    last: float
    regions: list[tuple[float, float, int, float]]


class TaskCosts:
    """The tables of one problem at one set of prices."""

    def __init__(self, problem: Problem, prices: Prices) -> None:
        self._problem, self._prices, self._demand, self._grid = problem, prices, problem.demand, problem.grid
        self._room = prices.room + prices.tolls
        self._room_is_free = not self._room.any()
        self._lines: dict[_Rates, Floats] = {}
        self._tables: dict[tuple[_Rates, RunShape], StartCosts] = {}
        self._choices: dict[int, Choices] = {}

    def choices(self, task: int, last: float) -> Choices:
        """For starts up to `last`, leaving the peak aside."""
        known = self._choices.get(task)
        if not known or known.last != last:
            known = _remember(self._choices, task, self._ranked(task, self.table(task, last), last))
        return known

    def choices_beside(self, power: Floats, task: int, last: float) -> Choices:
        """The same with the peak term's slope at a load of (R, T) kW. That changes with every assignment."""
        grid = self._grid
        lines = self._lines_of(self._rates_of(task)) + grid.lines(grid.accumulate(self._peak_rate(task, power)))
        return self._ranked(task, StartCosts(grid, lines, self._shape(task, last)), last)

    def table(self, task: int, last: float) -> StartCosts:
        """For starts up to `last`, without the path's cost."""
        rates, shape = key = self._rates_of(task), self._shape(task, last)
        known = self._tables.get(key)
        return known or _remember(self._tables, key, StartCosts(self._grid, self._lines_of(rates), shape))

    def at(self, task: int, table: StartCosts, place: Place) -> float:
        """By one of the task's tables, with the path's cost."""
        hours, _, doubt = self._problem.route(task).ways[place[0]]
        return table.at(*place) + self._migration(task) * hours + doubt

    def _ranked(self, task: int, costs: StartCosts, last: float) -> Choices:
        """Looking for room is the dear part, so regions go in order of what they would cost if they were empty."""
        submit, now, migration = self._demand.submit.item(task), self._problem.now, self._migration(task)
        floors, regions = costs.floors(max(submit, now), last), []
        for region, (hours, delay, doubt) in self._problem.route(task).ways.items():
            if (arrives := submit + delay) <= last:
                path = migration * hours + doubt
                regions.append((floors[region] + path, path, region, arrives if arrives > now else now))
        regions.sort(key=itemgetter(0))
        return Choices(costs, last, regions)

    def _shape(self, task: int, last: float) -> RunShape:
        demand, startup = self._demand, self._demand.startup.item(task)
        waiting = demand.weight.item(task) * (self._prices.waiting + tuning.TIE_BREAK) / HOUR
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

    def _peak_rate(self, task: int, load: Floats) -> Floats:
        """(R, T) the peak term's slope, (load / ‖load‖)^(p − 1), halfway through adding the task.

        While the schedule is still filling, its own load understates that. So neither the norm nor the slope is taken
        as less than the prices foresee.
        """
        slots = self._demand.duration[task] / self._grid.slot
        added = self._demand.kw[task] * min(slots, 1.0) / 2
        own_norm = added * max(slots, 1.0) ** (1 / NORM)
        norm = np.maximum(self._prices.norm, np.maximum(peak_norm(load), own_norm))
        ratio = np.minimum((load + added) / norm[:, None], 1)
        weight = self._problem.config.objective.peak * HOUR / self._grid.slot
        rate: Floats = np.maximum(weight * ratio ** (NORM - 1), self._prices.power)
        return rate

    def _migration(self, task: int) -> float:
        """The cost of an hour of path."""
        weight: float = self._demand.weight.item(task)
        return weight * (self._prices.migration + tuning.TIE_BREAK)


def _remember(cache: dict[_Key, _Value], key: _Key, value: _Value) -> _Value:
    if len(cache) >= tuning.COST_TABLES:
        cache.clear()
    cache[key] = value
    return value
