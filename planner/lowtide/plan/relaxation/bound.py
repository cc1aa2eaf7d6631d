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
from lowtide.plan.problem.candidates import Candidates, chunks
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.problem import Problem


def lagrangian(problem: Problem, demand: Demand, prices: Prices) -> float:
    """L for these tasks, in grams."""
    value = float(least_paid(problem, demand, prices).sum())
    if (has_price := prices.room > 0).any():  # unlimited room has none, and 0 × ∞ is not a number
        room = problem.room_area(problem.grid.edges)
        value -= float(prices.room[has_price] @ room[has_price])
    return float(value + (prices.power * problem.running_power).sum() * problem.grid.slot / HOUR)


def least_paid(problem: Problem, demand: Demand, prices: Prices, *, with_carbon: bool = True) -> Floats:
    """(N,) what each task would pay at its cheapest place, free or not."""
    # Tasks that differ only in size pay the same for each kWh.
    timing = demand.startup, demand.duration, demand.submit, demand.last
    kind = kinds(demand.route, demand.weight, *timing, *demand.need_per_kw.T)
    distinct = demand[samples(kind)]
    least = np.zeros(len(distinct))
    for part in chunks(problem, distinct):
        tasks = distinct[part]
        candidates = Candidates.within(problem, tasks, problem.grid.slot, exact=True, with_carbon=with_carbon)
        least[part] = np.minimum.reduceat(candidates.paid(problem, tasks, prices), candidates.firsts())
    paid: Floats = (least / distinct.kwh)[kind] * demand.kwh
    return paid
