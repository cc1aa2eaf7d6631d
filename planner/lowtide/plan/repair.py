"""Finds room for tasks that packing left without a place on time."""

from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from lowtide.model.series import Floats
from lowtide.plan.board import Board, Place
from lowtide.plan.finder import Finder
from lowtide.plan.pack import heaviest_first, pack
from lowtide.plan.timeline import FOREVER
from lowtide.plan.trial import Trial

MOST_EVICTED = 5000
"""For one task's deadline."""
OVERDUE = 1e-12
"""A task that is late whatever happens has this share of its weight at stake: it yields to any that can be on time."""


def stakes(board: Board, tasks: list[int]) -> list[float]:
    """What leaving these tasks late would cost. Lists compare as the rule asks: the highest weight decides first."""
    demand = board.demand
    overdue = demand.start_by[tasks] < board.problem.now
    return sorted((demand.weight[tasks] * np.where(overdue, OVERDUE, 1)).tolist(), reverse=True)


def repair(finder: Finder, stuck: list[int], rng: np.random.Generator, searches: float) -> list[int]:
    """Give stuck tasks places in their windows by moving others, and return those that are left without.

    A step may leave other tasks stuck instead, if no more is at stake. That random walk gets out of tight corners; if
    it ends no better than it began, it is undone.
    """
    board, go_on = finder.board, finder.budget.allow(searches)
    targets = {task: _targets(finder, task) for task in stuck[: int(searches)]}
    hopeless = [task for task in stuck if not targets.get(task)]
    queue = deque(heaviest_first(board.problem, np.array([task for task in stuck if targets.get(task)], int)).tolist())
    best = board.region.copy(), board.start.copy(), list(queue)
    tries: Counter[int] = Counter()
    while queue and go_on():
        task = queue.popleft()
        if task not in targets:
            targets[task] = _targets(finder, task)
        left = _try(finder, task, targets[task], tries[task], rng)
        tries[task] += 1
        queue.extend(left)
        if left != [task] and stakes(board, list(queue)) < stakes(board, best[2]):
            best = board.region.copy(), board.start.copy(), list(queue)
    if not (np.array_equal(board.region, best[0]) and np.array_equal(board.start, best[1])):
        board.load(best[0], best[1])
    return best[2] + hopeless


def place_late(finder: Finder, stuck: list[int], rng: np.random.Generator, searches: float) -> None:
    """Start late tasks as early as they can, heaviest first, moving others aside where those stay on time."""
    board, rows = finder.board, np.array(stuck, np.int64)
    order = rows[np.lexsort((board.demand.start_by[rows], -board.demand.weight[rows]))]
    go_on, hurried = finder.budget.allow(searches), 0
    while hurried < len(order) and go_on():
        task, hurried = int(order[hurried]), hurried + 1
        if (place := finder.earliest(task, FOREVER)) and not _hurry(finder, task, place[1], rng):
            board.put(task, place)
    pack(finder, order[hurried:], lambda task: finder.earliest(task, FOREVER))


def _hurry(finder: Finder, task: int, otherwise: float, rng: np.random.Generator) -> bool:
    board = finder.board
    board.last[task] = otherwise
    sooner = sorted((place for place in _targets(finder, task) if place[1] < otherwise), key=lambda place: place[1])
    board.last[task] = board.demand.last[task]
    for place in sooner[:: 1 + len(sooner) // 4]:
        trial = Trial(board)
        if trial.force(task, place, _reluctance(finder, rng, 0), spare=False) and not _resettle(
            trial, finder.settle, rng, 0
        ):
            return True
        trial.undo()
    return False


def _try(finder: Finder, task: int, targets: list[Place], attempt: int, rng: np.random.Generator) -> list[int]:
    """One step of the walk, the wilder the later the attempt. Returns the tasks that are stuck after it."""
    board = finder.board
    if place := finder.settle(task):
        board.put(task, place)
        return []
    if not targets:
        return [task]
    trial, noise = Trial(board, MOST_EVICTED), min(attempt / 2, 2)
    place = targets[int(len(targets) * rng.random() ** 2) if attempt else 0]
    if trial.force(task, place, _reluctance(finder, rng, noise), spare=False):
        if attempt % 3 == 2:
            nearby = np.flatnonzero(board.region == place[0])
            for other in rng.permutation(nearby[nearby != task])[:6].tolist():
                trial.lift(other)
        left = _resettle(trial, finder.earliest if attempt % 3 else finder.settle, rng, noise)
        if stakes(board, left) <= stakes(board, [task]):
            return left
    finder.budget.work += len(trial.before)
    trial.undo()
    return [task]


def _resettle(trial: Trial, find: Callable[[int], Place | None], rng: np.random.Generator, noise: float) -> list[int]:
    board, rows, left = trial.board, np.array(trial.lifted(), np.int64), []
    slack = np.maximum(board.last[rows] - board.problem.now, 0) + 1
    for task in rows[(np.log(slack) + noise * rng.random(len(rows))).argsort(kind="stable")].tolist():
        if place := find(task):
            board.put(task, place)
        else:
            left.append(task)
    return left


def _reluctance(finder: Finder, rng: np.random.Generator, noise: float) -> Callable[[np.ndarray], Floats]:
    """Evict first those with most room to move: in time, or to other regions."""
    board = finder.board
    reach = board.problem.routes.reach()

    def reluctance(rows: np.ndarray) -> Floats:
        slack = np.maximum(board.last[rows] - board.start[rows], 0) + board.demand.duration[rows]
        freedom = slack * reach[board.demand.route[rows]] ** 2 / board.demand.weight[rows]
        result: Floats = -np.log(freedom) + 3 * noise * rng.random(len(rows))
        return result

    return reluctance


def _targets(finder: Finder, task: int) -> list[Place]:
    """Places in the task's window that running work leaves room for, the least crowded first."""
    board, (firsts, last) = finder.board, finder.window(task)
    finder.budget.work += 1
    need, duration = board.demand.need[task], board.demand.duration[task]
    found: list[tuple[float, float, int]] = []
    for region, first in zip(board.problem.routes.all[board.demand.route[task]].regions.tolist(), firsts, strict=True):
        if first > last or not len((gaps := board.problem.base(region).openings(need, duration, first, last))[0]):
            continue
        times, free = board.line(region).window(first, last + duration)
        short = (np.maximum(need[:, None] - free, 0) / np.maximum(need[:, None], 1)).max(axis=0)
        edges = np.append(times, last + duration)
        crowding = np.append(0, np.cumsum(short * np.diff(edges)))
        starts = np.unique(np.concatenate([*gaps, times, times - duration]))
        starts = starts[(starts >= gaps[0][0]) & (starts <= gaps[1][gaps[0].searchsorted(starts, "right") - 1])]
        starts = starts[:: 1 + len(starts) // 32]
        crowded = np.interp(starts + duration, edges, crowding) - np.interp(starts, edges, crowding)
        found += zip(crowded.tolist(), starts.tolist(), [region] * len(starts), strict=True)
    return [(region, start) for _, start, region in sorted(found)]
