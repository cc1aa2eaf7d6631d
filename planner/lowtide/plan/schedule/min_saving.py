"""`objective.minSaving`: no job waits for less than that many grams.

It is a last pass and not a term of the cost, so that a job which gains enough is planned as if there were no such rule.
"""

from collections import Counter
from dataclasses import replace
from operator import attrgetter

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan import tuning
from lowtide.plan.problem.candidates import Candidates
from lowtide.plan.problem.prices import at_cost
from lowtide.plan.schedule.cost import peak_cost
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.schedule import Place, Schedule


def start_sooner(search: InsertionSearch, rows: Ints) -> bool:
    """Bring forward those of these assigned tasks whose wait gains too little. True if any has moved.

    A task keeps its promised place: its gain shrinks as its start comes near, but it has done the waiting.
    """
    schedule, problem = search.schedule, search.schedule.problem
    if not (min_saving := problem.config.objective.least_saving):
        return False
    rows = rows[~search.promises.kept(schedule)[rows]]
    first = problem.first_starts(schedule.demand[rows])
    waits = schedule.start[rows] > first.min(axis=1, initial=np.inf)
    if not waits.any():
        return False
    rows, first = rows[waits], first[waits]
    # The tasks of one job share its minimum.
    tasks = problem.snapshot.tasks
    size = Counter(map(attrgetter("job"), tasks))
    least = min_saving / np.array([size[tasks[row].job] for row in rows.tolist()])
    doubtful = np.flatnonzero(_least_gain(schedule, rows, first) < least)
    if not len(doubtful):
        return False

    moved = failed = 0
    carbon = search.at(replace(at_cost(problem), migration=0.0, waiting=0.0))
    # Smallest first, so that the room that is free now ends most waits.
    for i in doubtful[schedule.demand.kwh[rows[doubtful]].argsort(kind="stable")].tolist():
        task, peak = int(rows[i]), peak_cost(schedule)
        old = schedule.unassign(task)
        at_once = search.at_once(task)
        new = at_once or search.earliest(task, old[1], keep_reserve=True) or old
        schedule.assign(task, new)
        if new[1] < old[1] and _loss(carbon, task, old, new) + peak_cost(schedule) - peak < least[i]:
            moved += 1
        else:
            schedule.unassign(task)
            schedule.assign(task, old)
        failed += not at_once
        if failed >= tuning.SOONER_SEARCHES or search.budget.expired():
            break
    return moved > 0


def _least_gain(schedule: Schedule, rows: Ints, first: Floats) -> Floats:
    """The grams that each task's place gains on the cleanest of its soonest `first` starts, free or not."""
    problem, demand = schedule.problem, schedule.demand
    owner, region = np.nonzero(first == first.min(axis=1, keepdims=True))
    at_once = Candidates.at(problem, demand, rows[owner], region, first[owner, region])
    planned = Candidates.at(problem, demand, rows, schedule.region[rows], schedule.start[rows])
    return np.minimum.reduceat(at_once.carbon, at_once.firsts()) - planned.carbon


def _loss(carbon: InsertionSearch, task: int, old: Place, new: Place) -> float:
    return float(carbon.schedule.demand.kwh[task]) * (carbon.cost(task, new) - carbon.cost(task, old))
