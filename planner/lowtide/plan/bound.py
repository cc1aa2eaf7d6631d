"""The leader's cost of a schedule, and a lower bound on it."""

from dataclasses import replace

import numpy as np

from lowtide.model.units import HOUR
from lowtide.plan.board import Board
from lowtide.plan.demand import Demand, kinds
from lowtide.plan.options import Options, option_count
from lowtide.plan.problem import Problem
from lowtide.plan.tariff import Tariff, peak_norm

CHUNK = 200_000
"""Options costed at a time, which bounds the memory."""


def leader_cost(board: Board) -> float:
    """Carbon + peak + migration + waiting, in grams."""
    problem, rows = board.problem, board.placed()
    objective = problem.config.objective
    chosen = Options.at(problem, problem.demand, rows, board.region[rows], board.start[rows])
    peak = objective.peak * peak_norm(board.power).sum() if objective.peak else 0.0
    return float(chosen.cost(objective.migration, objective.waiting).sum() + peak)


def lower_bound(board: Board, tariff: Tariff) -> float:
    """The Lagrangian of the real, unmerged tasks at the tariff's prices. It holds for any prices that the dual allows.

    A task that the board starts after its last planned start may start that late here too.
    """
    problem, rows = board.problem, board.placed()
    demand = problem.demand[rows]
    demand = replace(demand, last=np.maximum(demand.last, board.start[rows]))
    kind = kinds(demand.route, demand.weight, demand.duration, demand.submit, demand.last, *demand.need.T, demand.kw)
    _, samples, copies = np.unique(kind, return_index=True, return_counts=True)
    distinct = demand[samples]
    chunk = np.cumsum(2 * option_count(problem, distinct, problem.config.slot)) // CHUNK
    paid = sum(_cheapest(problem, distinct[chunk == i], copies[chunk == i], tariff) for i in np.unique(chunk))
    room = np.stack([line.area(problem.edges) for line in problem.base], axis=1) / HOUR
    priced = tariff.room > 0
    fixed = (tariff.power * problem.running_power).sum() * problem.config.slot / HOUR
    return float(paid - tariff.room[priced] @ room[priced] + fixed)


def _cheapest(problem: Problem, demand: Demand, copies: np.ndarray, tariff: Tariff) -> float:
    objective = problem.config.objective
    options = Options.within(problem, demand, problem.config.slot, exact=True)
    cost, end = options.cost(objective.migration, objective.waiting), options.start + demand.duration[options.owner]
    for rate, size in zip([*tariff.room, tariff.power], [*demand.need.T, demand.kw], strict=True):
        if rate.any():
            cost += size[options.owner] * problem.between(problem.accumulate(rate), options.region, options.start, end)
    return float(np.minimum.reduceat(cost, options.firsts()) @ copies)
