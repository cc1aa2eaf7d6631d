"""Places for a few new tasks while the solver is busy with all the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task
from lowtide.plan.pausing.pieces import in_pieces
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.deadlines import pack_to_deadlines
from lowtide.plan.schedule.greedy import hardest_first, pack
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.min_saving import start_sooner
from lowtide.plan.schedule.promises import Promises
from lowtide.plan.schedule.result import load_placements, placements_of, still_to_start


def place_beside(snapshot: Snapshot, plan: Plan, newcomers: Sequence[Task]) -> list[Placement]:
    """Each one's cheapest place in the room, pools and quotas that the plan leaves, if that is on time.

    Nothing of the plan moves, and there is one search for each newcomer.
    """
    newcomers = [task for task in newcomers if task.key not in plan.stretches]  # paused since the plan was made
    snapshot, plan = in_pieces(snapshot, plan)
    others = still_to_start(snapshot, plan, but={task.key for task in newcomers})
    problem = Problem(replace(snapshot, tasks=[*(one.task for one in others), *newcomers]))
    search = InsertionSearch.unpriced(problem, Promises.none(problem))
    load_placements(search.schedule, others)
    rows = problem.placeable[problem.placeable >= len(others)]
    pack_to_deadlines(search, pack(search, hardest_first(problem, rows), search.cheapest))
    placed = rows[search.schedule.region[rows] >= 0]
    start_sooner(search, placed)
    return [one for one in placements_of(search.schedule, placed) if not one.late]


def extended(plan: Plan, placements: Sequence[Placement]) -> Plan:
    """The plan with these too, and its curves raised by them."""
    curves = {region: dict(by_resource) for region, by_resource in plan.curves.items()}
    for placement in placements:
        first, end = ((time - plan.start) / plan.slot for time in (placement.start, placement.end))
        for resource, curve in curves.get(placement.region, {}).items():
            slots = np.arange(len(curve))
            overlaps = (slots + 1 > first) & (slots < end)
            curves[placement.region][resource] = curve + placement.task.requests.get(resource, 0) * overlaps
    return replace(plan, curves=curves, placements={**plan.placements, **{one.task.key: one for one in placements}})
