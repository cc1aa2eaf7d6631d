"""Places tasks one by one."""

from collections.abc import Callable

import numpy as np

from lowtide.model.series import Ints
from lowtide.plan.board import Place
from lowtide.plan.demand import Demand, kinds
from lowtide.plan.finder import Finder
from lowtide.plan.problem import Problem

PEAK_STEP = 0.02
"""When the peak counts, identical tasks are placed together only up to this share of the region's foreseen peak."""


def pack(finder: Finder, order: Ints, find: Callable[[int], Place | None]) -> list[int]:
    """Put each task in turn where `find` says, and return those for which it finds nothing.

    Room only shrinks meanwhile, so identical neighbours in the order share one search for as long as they fit.
    """
    board, stuck = finder.board, []
    if not len(order):
        return []
    demand = board.demand[order]
    promised = np.array([task if task in finder.promises.places else -1 for task in order.tolist()])
    alike = kinds(demand.route, demand.weight, demand.duration, demand.submit, demand.last, promised, *demand.need.T)
    for rest in np.split(order, np.flatnonzero(np.diff(alike)) + 1):
        while len(rest) and (place := find(int(rest[0]))):
            count = 1 if len(rest) == 1 else _batch(finder, int(rest[0]), place)
            board.put(rest[:count], place)
            rest = rest[count:]
        stuck += rest.tolist()
    return stuck


def hardest_first(problem: Problem, rows: Ints) -> Ints:
    """Those that cannot move before those that can, then those with far less slack, then the largest."""
    demand = problem.demand[rows]
    movable = problem.routes.reach()[demand.route] > 1
    slack = np.maximum(demand.last - problem.now, 0) / problem.config.slot
    return rows[np.lexsort((*_identity(demand), -demand.kwh, np.log2(1 + slack) // 1, movable))]


def urgent_first(problem: Problem, rows: Ints) -> Ints:
    """By last start, then by weight. Those that are late whatever happens come after the rest."""
    demand = problem.demand[rows]
    overdue = demand.start_by < problem.now
    return rows[np.lexsort((*_identity(demand), -demand.weight, demand.start_by, overdue))]


def heaviest_first(problem: Problem, rows: Ints) -> Ints:
    """By weight, then by last start. Those that are late whatever happens come after the rest."""
    order = urgent_first(problem, rows)
    overdue = problem.demand.start_by[order] < problem.now
    return order[np.lexsort((-problem.demand.weight[order], overdue))]


def _identity(demand: Demand) -> tuple[np.ndarray, ...]:
    """The last keys of every order. They bring identical tasks together."""
    return demand.submit, demand.last, demand.weight, demand.route, *demand.need.T, demand.duration


def _batch(finder: Finder, task: int, place: Place) -> int:
    board = finder.board
    count = board.copies(task, place, spare=True)
    if board.problem.config.objective.peak and finder.tariff.norm.any():
        count = min(count, PEAK_STEP * finder.tariff.norm[place[0]] / board.demand.kw[task])
    return max(1, int(count))
