"""The last check of a schedule against its problem. It trusts none of the profiles that the search kept.

Running work alone may exceed a limit that has shrunk. No planned task may add to that.
"""

import numpy as np

from lowtide.plan.problem.fleet_profile import REGION_SPAN
from lowtide.plan.problem.profile import sweep
from lowtide.plan.schedule.load import RegionLoad
from lowtide.plan.schedule.schedule import Schedule


class PlanError(RuntimeError):
    """The planner could not make a plan that keeps its own rules. Nothing of it may be applied."""


def check_windows(schedule: Schedule) -> None:
    """Each task is on its route, and starts neither in the past nor before it can get there."""
    problem, rows = schedule.problem, schedule.assigned()
    delay = problem.routes.table.delay[problem.demand.route[rows], schedule.region[rows]]  # infinite off its route
    if (wrong := schedule.start[rows] < np.maximum(problem.now, problem.demand.submit[rows] + delay)).any():
        job = problem.snapshot.tasks[rows[wrong.argmax()]].job
        raise PlanError(f"{job} would start before it can, or where it may not")


def check_room(schedule: Schedule, load: RegionLoad) -> None:
    """Each region holds its load."""
    if (over := ((load.used > load.room) & (load.planned > 0)).any(axis=0)).any():
        region = int(load.times[over][0] // REGION_SPAN)
        raise PlanError(f"the plan would exceed the capacity of {schedule.problem.names[region]}")


def check_limits(schedule: Schedule) -> None:
    """Each pool's and quota's limit holds what it counts."""
    problem = schedule.problem
    for index, limit in enumerate(problem.limits.all):
        (rows, need), base = schedule.counted_by(index), problem.limit_base(index)
        start = schedule.start[rows]
        times, free = sweep(base.times, base.free, start, start + schedule.demand.span[rows], need)
        # Free room below the base's is the sign that some planned task takes of that column then.
        without_plan = base.free[:, base.times.searchsorted(times, "right") - 1]
        if ((free < 0) & (free < without_plan)).any():
            raise PlanError(f"the plan would exceed {limit.name}")
