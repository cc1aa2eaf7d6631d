"""What a schedule costs, and a lower bound on that."""

from dataclasses import replace

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.model.units import HOUR
from lowtide.plan.board import Board
from lowtide.plan.demand import Demand, kinds
from lowtide.plan.options import Options, chunks
from lowtide.plan.problem import Problem
from lowtide.plan.tariff import Tariff, peak_norm


def leader_cost(board: Board) -> float:
    """Carbon + peak + migration + waiting, in grams."""
    return cost_at(board, Tariff.at_cost(board.problem), board.placed())


def cost_at(board: Board, tariff: Tariff, rows: Ints) -> float:
    """What some placed tasks pay at the tariff's weights and prices for room, plus the whole board's peak term."""
    problem, peak = board.problem, board.problem.config.objective.peak
    chosen = Options.at(problem, problem.demand, rows, board.region[rows], board.start[rows])
    paid = _paid(problem, problem.demand, chosen, replace(tariff, power=0 * tariff.power)).sum()
    return float(paid + (peak * peak_norm(board.power).sum() if peak else 0.0))


def lower_bound(board: Board, tariff: Tariff) -> float:
    """The Lagrangian of the real, unmerged tasks at the tariff's prices. It holds for any prices that the dual allows.

    A task that the board starts after its last planned start may start that late here too.
    """
    problem, rows = board.problem, board.placed()
    demand = problem.demand[rows]
    demand = replace(demand, last=np.maximum(demand.last, board.start[rows]))
    kind = kinds(demand.route, demand.weight, demand.duration, demand.submit, demand.last, *demand.need.T, demand.kw)
    _, samples, copies = np.unique(kind, return_index=True, return_counts=True)
    paid = 0.0
    for part in chunks(problem, demand[samples]):
        distinct = demand[samples[part]]
        options = Options.within(problem, distinct, problem.config.slot, exact=True)
        paid += float(np.minimum.reduceat(_paid(problem, distinct, options, tariff), options.firsts()) @ copies[part])
    if (priced := tariff.room > 0).any():
        room = np.stack([line.area(problem.edges) for line in problem.base], axis=1) / HOUR
        paid -= float(tariff.room[priced] @ room[priced])
    return float(paid + (tariff.power * problem.running_power).sum() * problem.config.slot / HOUR)


def _paid(problem: Problem, demand: Demand, options: Options, tariff: Tariff) -> Floats:
    cost, end = options.cost(tariff.migration, tariff.waiting), options.start + demand.duration[options.owner]
    for rate, size in zip([*tariff.room, tariff.power], [*demand.need.T, demand.kw], strict=True):
        if rate.any():
            cost += size[options.owner] * problem.between(problem.accumulate(rate), options.region, options.start, end)
    return cost
