"""Repair: finds room for tasks that packing left without a place on time.

A task takes the place where it is least in conflict and ejects what is there, and those tasks look for places in their
turn. That is the min-conflicts heuristic, with noise to get out of cycles: see Minton, Johnston, Philips and Laird,
"Minimizing conflicts", Artificial Intelligence 58, 1992.
"""

from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan import tuning
from lowtide.plan.problem.profile import FOREVER, overlap
from lowtide.plan.schedule.cost import lateness_cost
from lowtide.plan.schedule.greedy import heaviest_first, pack
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.move import Move, Reluctance
from lowtide.plan.schedule.schedule import Constraint, Place


def repair(search: InsertionSearch, unassigned: list[int], rng: np.random.Generator, searches: float) -> list[int]:
    """Give tasks places in their windows by moving others, and return those that are left without.

    A step may leave other tasks unassigned instead, if that costs no more. The best schedule on the way is kept.
    """
    schedule, go_on = search.schedule, search.budget.allow(searches)
    # Finding a task's targets counts as a search, so in deep overload the rest are not even looked at.
    targets = {task: _targets(search, task) for task in unassigned[: int(searches)]}
    hopeless = [task for task in unassigned if not targets.get(task)]
    hopeful = np.array([task for task in unassigned if targets.get(task)], np.int64)
    queue = deque(heaviest_first(schedule.problem, hopeful).tolist())
    best, best_left = schedule.saved(), list(queue)
    attempts: Counter[int] = Counter()
    while queue and go_on():
        task = queue.popleft()
        if task not in targets:
            targets[task] = _targets(search, task)
        left = _step(search, task, targets[task], attempts[task], rng)
        attempts[task] += 1
        queue.extend(left)
        if left != [task] and lateness_cost(schedule, list(queue)) < lateness_cost(schedule, best_left):
            best, best_left = schedule.saved(), list(queue)
    if not (np.array_equal(schedule.region, best[0]) and np.array_equal(schedule.start, best[1])):
        schedule.load(*best)
    return best_left + hopeless


def place_late(search: InsertionSearch, late: list[int], rng: np.random.Generator, searches: float) -> None:
    """Start late tasks as early as they can, heaviest first, moving others aside where those stay on time."""
    schedule, rows = search.schedule, np.array(late, np.int64)
    order = rows[np.lexsort((schedule.demand.start_by[rows], -schedule.demand.weight[rows]))]
    go_on, done = search.budget.allow(searches), 0
    while done < len(order) and go_on():
        task, done = int(order[done]), done + 1
        if (place := search.earliest(task, FOREVER)) and not _start_before(search, task, place[1], rng):
            schedule.assign(task, place)
    # Once the budget is spent, the rest just queue.
    pack(search, order[done:], lambda task: search.earliest(task, FOREVER))


def _start_before(search: InsertionSearch, task: int, otherwise: float, rng: np.random.Generator) -> bool:
    """Try a few sooner places, and keep the first at which all whom the task ejects find others."""
    sooner = sorted((place for place in _targets(search, task, otherwise) if place[1] < otherwise), key=lambda p: p[1])
    for place in sooner[:: 1 + len(sooner) // tuning.LATE_PLACES_TRIED]:
        move = Move(search.schedule)
        forced = move.force(task, place, _reluctance(search, rng, 0), most=tuning.MAX_EJECTIONS, keep_reserve=False)
        if forced and not _reinsert(move, search.best, rng, 0):
            return True
        move.undo()
    return False


def _step(
    search: InsertionSearch, task: int, targets: list[Place], attempt: int, rng: np.random.Generator
) -> list[int]:
    """One step of the walk, the wilder the later the attempt. Returns the tasks that are unassigned after it."""
    schedule = search.schedule
    if place := search.best(task):
        schedule.assign(task, place)
        return []
    if not targets:
        return [task]
    move, noise = Move(schedule), min(attempt / 2, tuning.REPAIR_NOISE)
    place = targets[int(len(targets) * rng.random() ** 2) if attempt else 0]  # squared, to favour the least crowded
    if move.force(task, place, _reluctance(search, rng, noise), most=tuning.REPAIR_EJECTIONS, keep_reserve=False):
        # Attempts go round three tactics: reinsert at the least cost; as early as possible, which packs tighter; and
        # the same with some bystanders.
        tactic = attempt % 3
        if tactic == 2:
            nearby = np.flatnonzero(schedule.region == place[0])
            for other in rng.permutation(nearby[nearby != task])[: tuning.REPAIR_BYSTANDERS].tolist():
                move.unassign(other)
        left = _reinsert(move, search.earliest if tactic else search.best, rng, noise)
        # A step that only changes who is left out is taken too: the next task may have a way out that this one lacks.
        if lateness_cost(schedule, left) <= lateness_cost(schedule, [task]):
            return left
    # Ejecting makes no search, but must count, or failed steps on a wide task would cost nothing.
    search.budget.work += len(move.before)
    move.undo()
    return [task]


def _reinsert(move: Move, find: Callable[[int], Place | None], rng: np.random.Generator, noise: float) -> list[int]:
    """Find places for the ejected, least slack first, and return those for which there is none."""
    schedule, rows, left = move.schedule, np.array(move.ejected(), np.int64), []
    slack = np.maximum(schedule.last[rows] - schedule.problem.now, 0) + 1
    for task in rows[(np.log(slack) + noise * rng.random(len(rows))).argsort(kind="stable")].tolist():
        if place := find(task):
            schedule.assign(task, place)
        else:
            left.append(task)
    return left


def _reluctance(search: InsertionSearch, rng: np.random.Generator, noise: float) -> Reluctance:
    """Eject first those with most freedom to move: in time, or to other regions."""
    schedule, demand, reach = search.schedule, search.schedule.demand, search.schedule.problem.routes.table.reach

    def reluctance(rows: Ints) -> Floats:
        slack = np.maximum(schedule.last[rows] - schedule.start[rows], 0) + demand.duration[rows]
        freedom = slack * reach[demand.route[rows]] ** 2 / demand.weight[rows]
        result: Floats = -np.log(freedom) + tuning.EJECTION_NOISE * noise * rng.random(len(rows))
        return result

    return reluctance


def _targets(search: InsertionSearch, task: int, last: float | None = None) -> list[Place]:
    """Places in the task's window, or by `last`, that running work leaves room for. The least crowded come first."""
    schedule, problem, (firsts, window_end) = search.schedule, search.schedule.problem, search.window(task)
    search.budget.work += 1
    last, span = window_end if last is None else last, schedule.demand.span[task]
    found: list[tuple[float, float, int]] = []
    for region, first in zip(problem.route(task).regions.tolist(), firsts, strict=True):
        if first > last:
            continue
        openings = problem.base(region).openings(schedule.demand.need[task], span, first, last)
        for index, claim in problem.limits.claims(task, region):
            openings = overlap(openings, problem.limit_base(index).openings(claim, span, first, last))
        if not openings:
            continue
        since, until = np.array(openings).T
        crowding = [
            _crowding(one, first, last + span) for one in schedule.constraints(task, region, keep_reserve=False)
        ]
        # A run that lies flush with a change in use ejects the fewest.
        changes = np.concatenate([edges[:-1] for edges, _ in crowding])
        starts = np.unique(np.concatenate([since, until, changes, changes - span]))
        starts = starts[(starts >= since[0]) & (starts <= until[since.searchsorted(starts, "right") - 1])]
        starts = starts[:: 1 + len(starts) // tuning.REPAIR_PLACES]
        crowded = np.sum([np.interp(starts + span, *sums) - np.interp(starts, *sums) for sums in crowding], axis=0)
        found += zip(crowded.tolist(), starts.tolist(), [region] * len(starts), strict=True)
    return [(region, start) for _, start, region in sorted(found)]


def _crowding(constraint: Constraint, start: float, end: float) -> tuple[Floats, Floats]:
    """Times, and the running sum up to each of the share of its need that the task would lack."""
    (times, free), need = constraint.profile.window(start, end), constraint.need[:, None]
    short = (np.maximum(need - free, 0) / np.maximum(need, 1)).max(axis=0)
    edges = np.append(times, end)
    return edges, np.append(0, np.cumsum(short * np.diff(edges)))
