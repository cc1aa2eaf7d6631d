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

LOOSE = 0.9


def leader_cost(board: Board) -> float:
    """Carbon + peak + migration + waiting, in grams."""
    return cost_at(board, Tariff.at_cost(board.problem), board.placed())


def cost_at(board: Board, tariff: Tariff, rows: Ints) -> float:
    """What some placed tasks pay at the tariff's weights and prices for room, plus the whole board's peak term."""
    problem, peak = board.problem, board.problem.config.objective.peak
    chosen = Options.at(problem, problem.demand, rows, board.region[rows], board.start[rows])
    paid = chosen.paid(problem, problem.demand, replace(tariff, power=0 * tariff.power)).sum()
    return float(paid + (peak * peak_norm(board.power).sum() if peak else 0.0))


def lower_bound(board: Board, tariff: Tariff) -> float:
    """The Lagrangian at the tariff's prices or, where those are too high to say much, without prices for room.

    They are too high in overload, and when they allow for work still to come.
    """
    bound = _lagrangian(board, tariff)
    if tariff.room.any() and bound < LOOSE * leader_cost(board):
        return max(bound, _lagrangian(board, tariff.discounted(0)))
    return bound


def _lagrangian(board: Board, tariff: Tariff) -> float:
    """The Lagrangian of the real, unmerged tasks at the tariff's prices. It holds for any prices that the dual allows.

    A task that the board starts after its last planned start may start that late here too.
    """
    problem, rows = board.problem, board.placed()
    demand = problem.demand[rows]
    paid = float(_least(problem, replace(demand, last=np.maximum(demand.last, board.start[rows])), tariff).sum())
    if (priced := tariff.room > 0).any():
        room = problem.room_area(problem.edges)
        paid -= float(tariff.room[priced] @ room[priced])
    return float(paid + (tariff.power * problem.running_power).sum() * problem.config.slot / HOUR)


def regrets(board: Board, tariff: Tariff, rows: Ints) -> Floats:
    """The g/kWh that each of some placed tasks would gain at its best place, were all room free."""
    problem, demand = board.problem, board.demand
    paid = Options.at(problem, demand, rows, board.region[rows], board.start[rows]).paid(problem, demand, tariff)
    return (paid - _least(problem, demand[rows], tariff)) / demand.kwh[rows]


def _least(problem: Problem, demand: Demand, tariff: Tariff) -> Floats:
    """What each task would pay at its cheapest place, free or not."""
    kind = kinds(demand.route, demand.weight, demand.duration, demand.submit, demand.last, *demand.need.T, demand.kw)
    samples = np.unique(kind, return_index=True)[1]
    least = np.zeros(len(samples))
    for part in chunks(problem, demand[samples]):
        distinct = demand[samples[part]]
        options = Options.within(problem, distinct, problem.config.slot, exact=True)
        least[part] = np.minimum.reduceat(options.paid(problem, distinct, tariff), options.firsts())
    return least[kind]
