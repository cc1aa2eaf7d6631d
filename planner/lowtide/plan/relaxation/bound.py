"""A lower bound on any schedule's cost.

    L(λ, π) = Σ_tasks min_places (cost + λ·need·hours + π·kWh)  −  λ·room  +  π·fixed kWh

By weak duality that is at most the optimum, for any λ ≥ 0 and any π within the dual norm's ball: see Fisher, "The
Lagrangian relaxation method for solving integer programming problems", Management Science 27, 1981. It is taken over
the real, unmerged tasks, so it holds however roughly the prices were found. Pools and quotas have no price, so it is
looser where they bind.
"""

import numpy as np

from lowtide.model.series import Floats
from lowtide.model.units import HOUR
from lowtide.model.warm_start import Prices
from lowtide.plan.problem.arrays import kinds, samples
from lowtide.plan.problem.candidates import Candidates, in_parts
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.windows import Windows


def lagrangian(problem: Problem, demand: Demand, prices: Prices) -> float:
    """L for these tasks, in grams."""
    value = float(least_paid(problem, demand, prices).sum())
    if (has_price := prices.room > 0).any():  # unlimited room has none, and 0 × ∞ is not a number
        room = problem.room_area(problem.grid.edges)
        value -= float(prices.room[has_price] @ room[has_price])
    return float(value + (prices.power * problem.running_power).sum() * problem.grid.slot / HOUR)


def least_paid(problem: Problem, demand: Demand, prices: Prices, *, with_carbon: bool = True) -> Floats:
    """(N,) what each task would pay at its cheapest place, free or not."""
    if not len(demand):
        return np.zeros(0)
    # For each kWh, tasks that differ only in size pay the same. Those that differ in route too pay the same in any one
    # region, but for the way there.
    table = problem.routes.table
    timing = demand.startup, demand.duration, demand.submit, demand.last
    but_for_route = kinds(demand.weight, *timing, *demand.need_per_kw.T)
    kind = kinds(but_for_route, demand.route)
    distinct = demand[rows := samples(kind)]
    windows = Windows.of(problem, distinct)
    route = distinct.route[windows.owner]
    way = prices.migration * distinct.weight[windows.owner] * table.hours[route, windows.region]
    way += with_carbon * table.doubt[route, windows.region]
    costed_at = np.where(table.unsteered[route], -1 - route, 0)
    alike = kinds(but_for_route[rows][windows.owner], windows.region, costed_at, windows.first, windows.last)
    costed = samples(alike)
    there = _least_in(problem, distinct, windows.only(costed), prices, with_carbon=with_carbon) - way[costed]
    least = np.minimum.reduceat(there[alike] + way, np.flatnonzero(np.diff(windows.owner, prepend=-1)))
    paid: Floats = least[kind] * demand.kwh
    return paid


def _least_in(problem: Problem, demand: Demand, windows: Windows, prices: Prices, *, with_carbon: bool) -> Floats:
    """The least g/kWh in each window, costed a part at a time."""
    slot, least = problem.grid.slot, np.zeros(len(windows.owner))
    for rows in in_parts((windows.last - windows.first) / slot + 2):
        some = windows.only(rows)
        window, start = some.starts(demand, slot, exact=True)
        places = Candidates.at(problem, demand, some.owner[window], some.region[window], start, with_carbon=with_carbon)
        firsts = window.searchsorted(np.arange(len(rows)))
        least[rows] = np.minimum.reduceat(places.paid(problem, demand, prices), firsts)
    per_kwh: Floats = least / demand.kwh[windows.owner]
    return per_kwh
