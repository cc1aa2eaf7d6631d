"""The places where tasks could run, and what each would cost. A place is a region and a start."""

from dataclasses import dataclass, fields

import numpy as np

from lowtide.model.series import Bools, Floats, Ints
from lowtide.model.units import HOUR
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.windows import Windows


@dataclass(frozen=True)
class Candidates:
    """C places, sorted by owner.

    Attributes:
        owner: The row of the demand that would run there.
        region: Where.
        start: When.
        carbon: Its grams, with its route's doubt.
        wait: Weight × kWh × hours waited.
        path: Weight × kWh × path cost in hours.
    """

    owner: Ints
    region: Ints
    start: Floats
    carbon: Floats
    wait: Floats
    path: Floats

    @classmethod
    def at(
        cls, problem: Problem, demand: Demand, owner: Ints, region: Ints, start: Floats, *, with_carbon: bool = True
    ) -> "Candidates":
        """The costs of the given places. The teams' are those without carbon."""
        route, weighted_kwh = demand.route[owner], (demand.weight * demand.kwh)[owner]
        carbon = np.zeros(len(owner))
        if with_carbon:
            sums, row = problem.carbon_rows(route, region)
            carbon = demand.kw[owner] * problem.grid.between(sums, row, *_run(demand, owner, start))
            if (doubt := problem.routes.table.doubt).any():
                carbon += demand.kwh[owner] * doubt[route, region]
        wait = weighted_kwh * (start - demand.submit[owner]) / HOUR
        return cls(owner, region, start, carbon, wait, weighted_kwh * problem.routes.table.hours[route, region])

    @classmethod
    def within(
        cls, problem: Problem, demand: Demand, step: float, *, exact: bool, with_carbon: bool = True
    ) -> "Candidates":
        """Each row's places: the `Windows.starts` in every region that it may use."""
        windows = Windows.of(problem, demand)
        window, start = windows.starts(demand, step, exact=exact)
        return cls.at(problem, demand, windows.owner[window], windows.region[window], start, with_carbon=with_carbon)

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, rows: Bools | Ints) -> "Candidates":
        return Candidates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def cost(self, migration: float, waiting: float) -> Floats:
        """Grams, with the teams' costs weighed in."""
        return self.carbon + migration * self.path + waiting * self.wait

    def paid(self, problem: Problem, demand: Demand, prices: Prices) -> Floats:
        """The same with prices for room and power. Room during start-up is free, which keeps a bound valid."""
        cost, grid = self.cost(prices.migration, prices.waiting), problem.grid
        run = _run(demand, self.owner, self.start)
        for rate, size in zip([*(prices.room + prices.tolls), prices.power], [*demand.need.T, demand.kw], strict=True):
            if rate.any():
                cost += size[self.owner] * grid.between(grid.accumulate(rate), self.region, *run)
        return cost

    def firsts(self) -> Ints:
        """Where each owner's places begin."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))


def chunks(problem: Problem, demand: Demand) -> list[Ints]:
    """The rows in parts, each with few enough places to cost at once."""
    return in_parts(candidate_count(problem, demand, problem.config.slot))


def in_parts(counts: Floats) -> list[Ints]:
    """The same for any rows that have these numbers of places."""
    part = np.cumsum(counts) // tuning.CANDIDATES_AT_ONCE
    return np.split(np.arange(len(counts)), np.flatnonzero(np.diff(part)) + 1) if len(counts) else []


def candidate_count(problem: Problem, demand: Demand, step: float) -> Floats:
    """About how many places `Candidates.within` gives each row, without `exact`."""
    slack = np.maximum(demand.last - np.maximum(demand.submit, problem.now), 0)
    count: Floats = problem.routes.table.reach[demand.route] * (slack / step + 2)
    return count


def _run(demand: Demand, owner: Ints, start: Floats) -> tuple[Floats, Floats]:
    """When each begins and stops drawing power."""
    return start + demand.startup[owner] if demand.startup.any() else start, start + demand.span[owner]
