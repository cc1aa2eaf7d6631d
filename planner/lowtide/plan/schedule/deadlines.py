"""Deadlines before carbon: what is done about tasks that packing left unassigned."""

import heapq

import numpy as np

from lowtide.plan import tuning
from lowtide.plan.schedule.cost import lateness_cost
from lowtide.plan.schedule.greedy import heaviest_first, pack, urgent_first
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.repair import place_late, repair
from lowtide.plan.schedule.schedule import Place


def meet_deadlines(search: InsertionSearch, unassigned: list[int], rng: np.random.Generator) -> None:
    """Place the unassigned tasks. If repair leaves some late, try schedules that ignore carbon, and keep the best."""
    schedule, problem = search.schedule, search.schedule.problem
    # A small queue has few arrangements, so more searches would only go round in circles.
    searches = min(tuning.REPAIR_SEARCHES, tuning.REPAIR_SEARCHES_PER_TASK * len(schedule.demand))
    if were_all_behind(search, unassigned):
        searches = tuning.RETRY_SEARCHES
    late = repair_to_deadlines(search, unassigned, rng, searches)
    best = schedule.saved()

    def keep_if_better(left: list[int]) -> None:
        nonlocal late, best
        if lateness_cost(schedule, left) < lateness_cost(schedule, late):
            late, best = left, schedule.saved()
        schedule.load(*best)

    for order in (urgent_first, heaviest_first):
        if could_be_on_time(search, late) and not search.budget.expired():
            schedule.clear()
            left = pack(search, order(problem, problem.placeable), search.earliest)
            keep_if_better(repair_to_deadlines(search, left, rng, searches))
    # Repair is a heuristic, and may miss a schedule that is known. These two make sure that a plan is no later than
    # the one before it, or than having no planner at all.
    for known in (as_promised, first_come) if search.promises.places else (first_come,):
        if could_be_on_time(search, late):
            keep_if_better(known(search))
    place_late(search, late, rng, searches * tuning.LATE_SEARCH_SHARE)


def were_all_behind(search: InsertionSearch, tasks: list[int]) -> bool:
    """Whether an earlier plan has already failed to place each of the tasks in its window."""
    promises, last = search.promises, search.schedule.demand.last
    # A start that was missed is promised for now, which says nothing of the earlier plan.
    behind = promises.start[tasks] > np.maximum(last[tasks], search.schedule.problem.now)
    return bool((behind & (promises.region[tasks] >= 0)).all())


def could_be_on_time(search: InsertionSearch, tasks: list[int]) -> bool:
    """Whether one of the tasks could be on time if only running work were in its way."""
    if not tasks:
        return False
    alone, start_by, now = search.alone(), search.schedule.demand.start_by, search.schedule.problem.now
    return any(alone.earliest(task, start_by[task]) for task in tasks if start_by[task] >= now)


def repair_to_deadlines(
    search: InsertionSearch, unassigned: list[int], rng: np.random.Generator, searches: float
) -> list[int]:
    """Repair, and then repair what is left with every margin given up. Returns the tasks that will be late."""
    schedule, left = search.schedule, repair(search, unassigned, rng, searches) if unassigned else []
    if not left or (schedule.demand.last >= schedule.demand.start_by).all():
        return left
    # For every task, not only those left: another may have to give up its margin to make way.
    schedule.last = schedule.demand.start_by.copy()
    left = pack(search, heaviest_first(schedule.problem, np.array(left)), search.earliest)
    left = repair(search, left, rng, searches)
    schedule.last = schedule.demand.last.copy()
    return left


def as_promised(search: InsertionSearch) -> list[int]:
    """Replace the schedule by the promises that are on time, and the rest as early as they fit. Returns the late."""
    schedule, problem, start_by = search.schedule, search.schedule.problem, search.schedule.demand.start_by
    kept = [task for task, place in search.promises.places.items() if search.allows(task, place, start_by[task])]
    search.promises.restore(schedule, np.array(kept, np.int64))
    rest = problem.placeable[schedule.region[problem.placeable] < 0]
    return pack_to_deadlines(search, pack(search, urgent_first(problem, rest), search.earliest))


def first_come(search: InsertionSearch) -> list[int]:
    """Replace the schedule by that of a cluster without lowtide, and return the tasks that are late in it.

    Whenever room comes free, the oldest task that fits at home starts: the parallel schedule generation scheme. A late
    task is left out, though it would take room.
    """
    schedule, problem, demand = search.schedule, search.schedule.problem, search.schedule.demand
    schedule.clear()
    tasks: list[int] = problem.placeable.tolist()
    if len(tasks) > tuning.FIRST_COME_TASKS:
        return tasks
    # Room only shrinks, so a task's last known earliest start is a lower bound, to be checked when it comes first.
    queue = [(max(problem.now, demand.submit[task]), demand.submit[task], task) for task in tasks]
    heapq.heapify(queue)
    late = []
    while queue:
        first, submit, task = heapq.heappop(queue)
        if not (place := _earliest_unmoved(search, task, first)):
            late.append(task)
        elif place[1] > first:
            heapq.heappush(queue, (place[1], submit, task))
        else:
            schedule.assign(task, place)
    return late


def _earliest_unmoved(search: InsertionSearch, task: int, first: float) -> Place | None:
    """The first place on time from `first`: at home, unless the task has none or could never run there."""
    schedule, problem = search.schedule, search.schedule.problem
    last, home = schedule.demand.start_by[task], problem.index.get(problem.snapshot.tasks[task].home or "", -1)
    if home not in problem.route(task).regions or (schedule.demand.need[task] > problem.most_room[home]).any():
        return search.earliest(task, last)
    if first <= last and (openings := schedule.openings(task, home, first, last, keep_reserve=False)):
        return home, float(openings[0][0])
    return None


def pack_to_deadlines(search: InsertionSearch, order: list[int]) -> list[int]:
    """Assign each task as early as it fits, giving up its margin, and return those that would still be late."""
    schedule, late = search.schedule, []
    for task in order:
        if place := search.earliest(task, schedule.demand.start_by[task]):
            schedule.assign(task, place)
        else:
            late.append(task)
    return late
