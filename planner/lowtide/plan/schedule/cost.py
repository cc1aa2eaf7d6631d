"""What a schedule costs, and how much less it might."""

from dataclasses import replace

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.problem.candidates import Candidates
from lowtide.plan.problem.prices import peak_norm
from lowtide.plan.relaxation.bound import lagrangian, least_paid
from lowtide.plan.schedule.schedule import Schedule

_OVERDUE = 1e-12
"""The share of its weight that counts for a task that is late whatever happens: it yields to any that need not be."""


def lateness_cost(schedule: Schedule, tasks: list[int]) -> list[float]:
    """The weights of these late tasks, highest first. Lists compare as the rule asks: the highest weight decides."""
    demand = schedule.demand
    overdue = demand.start_by[tasks] < schedule.problem.now
    return sorted((demand.weight[tasks] * np.where(overdue, _OVERDUE, 1)).tolist(), reverse=True)


def leader_cost(schedule: Schedule) -> float:
    """Carbon + peak + migration + waiting, in grams."""
    objective = schedule.problem.config.objective
    places = _places(schedule, schedule.assigned())
    return float(places.cost(objective.migration, objective.waiting).sum() + peak_cost(schedule))


def cost_at(schedule: Schedule, prices: Prices, rows: Ints) -> float:
    """What some assigned tasks pay at the prices' weights and prices for room, plus the whole schedule's peak term."""
    # The prices for power only stand for the peak term, which is known here.
    return float(_paid(schedule, replace(prices, power=0 * prices.power), rows).sum() + peak_cost(schedule))


def peak_cost(schedule: Schedule) -> float:
    """The peak term, in grams."""
    weight = schedule.problem.config.objective.peak
    return weight * float(peak_norm(schedule.power).sum()) if weight else 0.0


def lower_bound(schedule: Schedule, prices: Prices) -> float:
    """The Lagrangian of the assigned tasks. One that starts after its window may start that late in the bound too.

    In overload, and when they allow for work still to come, prices for room are too high to say much. The bound
    without them is then tried as well.
    """
    problem, rows = schedule.problem, schedule.assigned()
    demand = problem.demand[rows]
    demand = replace(demand, last=np.maximum(demand.last, schedule.start[rows]))
    bound = lagrangian(problem, demand, prices)
    if prices.room.any() and bound < tuning.LOOSE_BOUND * leader_cost(schedule):
        return max(bound, lagrangian(problem, demand, prices.discounted(0)))
    return bound


def regrets(schedule: Schedule, prices: Prices, rows: Ints) -> Floats:
    """The g/kWh that each of some assigned tasks would gain at its best place, were all room free."""
    demand = schedule.demand[rows]
    return (_paid(schedule, prices, rows) - least_paid(schedule.problem, demand, prices)) / demand.kwh


def _paid(schedule: Schedule, prices: Prices, rows: Ints) -> Floats:
    return _places(schedule, rows).paid(schedule.problem, schedule.demand, prices)


def _places(schedule: Schedule, rows: Ints) -> Candidates:
    return Candidates.at(schedule.problem, schedule.demand, rows, schedule.region[rows], schedule.start[rows])
