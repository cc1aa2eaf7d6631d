"""Packing: tasks are inserted one by one, in some order of priority.

This is the serial schedule generation scheme of Kolisch, "Serial and parallel resource-constrained project scheduling
methods revisited", European Journal of Operational Research 90, 1996, with the cheapest place in that of the earliest.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan import tuning
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.schedule import Place


def pack(search: InsertionSearch, order: Ints, find: Callable[[int], Place | None]) -> list[int]:
    """Assign each task in turn to where `find` says, and return those for which it finds nothing.

    Room only shrinks meanwhile, so identical neighbours in the order share one search for as long as they fit.
    """
    schedule, unassigned = search.schedule, []
    for rest in _runs_of_alike(search, order):
        while len(rest) and (place := find(int(rest[0]))):
            count = 1 if len(rest) == 1 else _batch(search, int(rest[0]), place)
            schedule.assign(rest[:count], place)
            rest = rest[count:]
        unassigned += rest.tolist()
    return unassigned


def hardest_first(problem: Problem, rows: Ints) -> Ints:
    """Those that cannot move before those that can, then those with far less slack, then the largest."""
    if len(rows) < 2:
        return rows
    demand = problem.demand[rows]
    movable = problem.routes.table.reach[demand.route] > 1
    slack = np.maximum(demand.last - problem.now, 0) / problem.grid.slot
    # Slack counts only in doublings, so that among tasks of about the same slack it is size that decides.
    doublings = np.log2(1 + slack) // 1
    return rows[np.lexsort((*_identity(problem, rows), -demand.kwh, doublings, movable))]


def urgent_first(problem: Problem, rows: Ints) -> Ints:
    """By last start, then by weight. Those that are late whatever happens come after the rest."""
    start_by, weight = problem.demand.start_by[rows], problem.demand.weight[rows]
    return rows[np.lexsort((*_identity(problem, rows), -weight, start_by, start_by < problem.now))]


def heaviest_first(problem: Problem, rows: Ints) -> Ints:
    """By weight, then by last start. Those that are late whatever happens come after the rest."""
    order = urgent_first(problem, rows)
    overdue = problem.demand.start_by[order] < problem.now
    return order[np.lexsort((-problem.demand.weight[order], overdue))]


def _runs_of_alike(search: InsertionSearch, order: Ints) -> list[Ints]:
    """The order, cut wherever a task differs from the one before it."""
    if len(order) < 2:
        return [order]
    # A task with a promise has a switching cost of its own, so it is like no other.
    promised = search.promises.region[order] >= 0
    differs = promised[1:] | promised[:-1]
    for key in _identity(search.schedule.problem, order):
        differs |= key[1:] != key[:-1]
    return [order[first:stop] for first, stop in pairwise([0, *(differs.nonzero()[0] + 1).tolist(), len(order)])]


def _identity(problem: Problem, rows: Ints) -> tuple[Floats | Ints, ...]:
    """All that a search knows of a task. As the last keys of every order, they bring identical tasks together."""
    demand = problem.demand[rows]
    timing = demand.startup, demand.submit, demand.last
    return problem.limits.kind[rows], *timing, demand.weight, demand.route, *demand.need.T, demand.duration


def _batch(search: InsertionSearch, task: int, place: Place) -> int:
    """How many identical tasks to put at a place. Each raises the peak's slope, so then only a few go together."""
    schedule = search.schedule
    count = schedule.copies(task, place, keep_reserve=True)
    if schedule.problem.config.objective.peak and search.prices.norm.any():
        count = min(count, tuning.PEAK_STEP * search.prices.norm[place[0]] / schedule.demand.kw[task])
    return max(1, int(count))
