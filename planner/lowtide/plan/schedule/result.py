"""From a finished schedule to a Plan."""

from collections.abc import Container, Sequence
from itertools import repeat

import numpy as np

from lowtide.model.schedule import Placement, Plan, Stop, Unplaced
from lowtide.model.series import Ints
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.model.warm_start import WarmStart
from lowtide.plan.problem.unplaced import why_unplaced
from lowtide.plan.schedule.load import RegionLoad
from lowtide.plan.schedule.schedule import Schedule
from lowtide.plan.schedule.validate import PlanError, check_limits, check_room, check_windows


def finish(
    schedule: Schedule,
    *,
    objective: float,
    lower_bound: float,
    stop: Stop,
    warm_start: WarmStart | None = None,
    equilibrium_gap: float | None = None,
) -> Plan:
    """Check the schedule and publish it. Raises PlanError."""
    problem, curves = schedule.problem, {}
    check_windows(schedule)
    check_limits(schedule)
    if problem.names:
        load = RegionLoad.of(schedule)
        check_room(schedule, load)
        curves = load.curves(problem)
    rows = schedule.assigned()
    placed = placements_of(schedule, rows)
    by_key = dict(zip(map(problem.keys.__getitem__, rows.tolist()), placed, strict=True))
    if len(by_key) != len(placed):
        raise PlanError("two tasks have the same job name and number")
    left = np.flatnonzero(schedule.region < 0).tolist()
    unplaced = tuple(Unplaced(problem.snapshot.tasks[task], why_unplaced(problem, task)) for task in left)
    bound = min(lower_bound, objective)
    figures = objective, bound, stop, warm_start, equilibrium_gap
    return Plan(problem.origin, problem.config.slot, by_key, unplaced, curves, *figures)


def placements_of(schedule: Schedule, rows: Ints) -> list[Placement]:
    """Some assigned tasks' places, by name and in epoch seconds."""
    problem, tasks = schedule.problem, schedule.problem.snapshot.tasks
    regions = map(problem.names.__getitem__, schedule.region[rows].tolist())
    fields = zip(
        map(tasks.__getitem__, rows.tolist()), regions, (schedule.start[rows] + problem.origin).tolist(), strict=True
    )
    return list(map(tuple.__new__, repeat(Placement), fields))  # as Placement(*each), in a third of the time


def load_placements(schedule: Schedule, placed: Sequence[Placement]) -> None:
    """The reverse, for the problem's first tasks and without a check. A start that has been missed counts from now."""
    problem, (region, start) = schedule.problem, schedule.saved()
    region[: len(placed)] = [problem.index[one.region] for one in placed]
    start[: len(placed)] = np.maximum([one.start - problem.origin for one in placed], problem.now)
    schedule.load(region, start)


def still_to_start(snapshot: Snapshot, plan: Plan, *, but: Container[TaskKey]) -> list[Placement]:
    """The placements of a plan, which may be older than the snapshot, that have yet to take their room."""
    waiting, running = {task.key: task for task in snapshot.tasks}, {run.task.key for run in snapshot.running}
    regions = {region.name for region in snapshot.regions}
    return [
        Placement(waiting.get(key, one.task), one.region, one.start)
        for key, one in plan.placements.items()
        if (key in waiting or one.start > snapshot.now) and key not in running and key not in but
        if one.region in regions
    ]
