"""Deadlines before carbon: what is done about tasks that packing left stuck."""

import numpy as np

from lowtide.plan.finder import Finder
from lowtide.plan.pack import heaviest_first, pack, urgent_first
from lowtide.plan.repair import place_late, repair, stakes

SEARCHES = 1500
"""The budget of each repair in a full solve."""


def meet_deadlines(finder: Finder, stuck: list[int], rng: np.random.Generator) -> None:
    """Place the stuck tasks. If repair leaves some late, try packing all as early as possible, and keep the best."""
    board, problem = finder.board, finder.board.problem
    searches = min(SEARCHES, 100 * len(board.demand))
    best = mend(finder, stuck, rng, searches), board.region.copy(), board.start.copy()
    for order in (urgent_first, heaviest_first):
        if not any_hope(finder, best[0]) or finder.budget.expired():
            break
        board.clear()
        stuck = mend(finder, pack(finder, order(problem, problem.placeable), finder.earliest), rng, searches)
        if stakes(board, stuck) < stakes(board, best[0]):
            best = stuck, board.region.copy(), board.start.copy()
        board.load(best[1], best[2])
    place_late(finder, best[0], rng, searches / 4)


def any_hope(finder: Finder, stuck: list[int]) -> bool:
    """Whether one of the tasks could be on time if only running work were in its way."""
    alone, start_by = finder.alone(), finder.board.demand.start_by
    return any(alone.earliest(task, start_by[task]) for task in stuck if start_by[task] >= alone.board.problem.now)


def mend(finder: Finder, stuck: list[int], rng: np.random.Generator, searches: float) -> list[int]:
    """Repair, and then repair what is left with every window stretched to the deadline itself."""
    board, stuck = finder.board, repair(finder, stuck, rng, searches) if stuck else []
    if not stuck or (board.demand.last >= board.demand.start_by).all():
        return stuck
    board.last = board.demand.start_by.copy()
    stuck = pack(finder, heaviest_first(board.problem, np.array(stuck)), finder.earliest)
    stuck = repair(finder, stuck, rng, searches)
    board.last = board.demand.last.copy()
    return stuck
