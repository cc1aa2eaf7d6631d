"""Insertion search: one task's best free place in a schedule.

Over the intervals in which the task fits, its cost is least at a breakpoint of its `StartCosts` or at an interval's
end. So the search is exact to the second without trying each one.
"""

import math
from copy import copy

from lowtide.model.warm_start import Prices
from lowtide.plan.budget import Budget
from lowtide.plan.problem.prices import at_cost
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.profile import overlap
from lowtide.plan.schedule.promises import Promises
from lowtide.plan.schedule.schedule import Place, Schedule
from lowtide.plan.schedule.start_costs import StartCosts
from lowtide.plan.schedule.task_costs import TaskCosts


class InsertionSearch:
    """Searches a schedule at some prices. All costs are in g/kWh of the task at hand."""

    def __init__(self, schedule: Schedule, prices: Prices, promises: Promises, budget: Budget) -> None:
        self.schedule, self.prices, self.promises, self.budget = schedule, prices, promises, budget
        self._problem, self._demand = schedule.problem, schedule.demand
        self._costs = TaskCosts(schedule.problem, prices)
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
        schedule, last = self.schedule, self._last(task)
        if self._problem.config.objective.peak:
            costs, _, regions = self._costs.choices_beside(schedule.power, task, last)
        else:
            costs, _, regions = self._costs.choices(task, last)
        best, place = below, None
        # The promised place is costed less its switching cost, so it stands unless another beats it by that much.
        if (promise := self.promises.places.get(task)) and self.allows(task, promise):
            cost = self._costs.at(task, costs, promise) - self.switching_cost(task, promise)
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
            if cost + path >= best:
                continue
            if start is None or not schedule.fits(task, (region, start), keep_reserve=keep_reserve):
                window = region, first, last
                cost, start = self._least_free(task, costs, window, best - path, keep_reserve=keep_reserve)
                self._found[region, first] = cost, start
            if start is not None:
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
        last = self._last(task)
        table = self._costs.choices(task, last).costs if place[1] <= last else self._costs.table(task, place[1])
        return self._costs.at(task, table, place) - self.switching_cost(task, place)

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
