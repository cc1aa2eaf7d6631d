"""A plan with pauses: all other work is planned around the promised stretches, and then those are improved.

Stretches are fixed in the first step, which keeps the room to resume. They yield only to deadlines and to lost room.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.pausing.choice import choose_courses, is_listed
from lowtide.plan.pausing.pieces import Courses, Pieces, promised_courses
from lowtide.plan.pausing.rules import resumes, shortest_pause
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.cost import leader_cost
from lowtide.plan.schedule.result import finish, load_placements
from lowtide.plan.schedule.schedule import Schedule

Planner = Callable[[Snapshot, Plan | None, Budget], Plan]
"""Plans every task without a break, given the last plan."""


def with_pauses(planner: Planner, snapshot: Snapshot, last: Plan | None, budget: Budget) -> Plan:
    """The planner's own plan if no task may be paused, and otherwise one with stretches."""
    if not any(task.pausing for task in snapshot.tasks) and not any(run.task.pausing for run in snapshot.running):
        return planner(snapshot, last, budget)
    promised = promised_courses(snapshot, last)
    plan, kept = _around(planner, snapshot, promised, last, budget)
    if kept and _fell_behind(snapshot, plan, last):
        unbroken, _ = _around(planner, snapshot, {}, last, budget)
        if _lateness(snapshot, unbroken) < _lateness(snapshot, plan):
            plan, kept = unbroken, {}
    courses = choose_courses(snapshot, plan, kept, promised, last, budget)
    if courses != kept:
        plan = _published(snapshot, plan, courses, budget)
    return replace(plan, stretches={key: one.stretches for key, one in courses.items() if is_listed(one, snapshot)})


def _around(
    planner: Planner, snapshot: Snapshot, courses: Courses, last: Plan | None, budget: Budget
) -> tuple[Plan, Courses]:
    """A plan that keeps these courses, and those that it could keep. The other tasks run without a break in it."""
    paused = {task.key: task for task in snapshot.tasks if resumes(task)}
    if paused:
        snapshot = replace(
            snapshot, tasks=[_rested(task, snapshot) if resumes(task) else task for task in snapshot.tasks]
        )
    tries = tuning.DISPLACED_TRIES
    while True:
        pieces = Pieces(snapshot, courses)
        plan = planner(pieces.snapshot, last and pieces.cut(last), budget)
        if not (displaced := pieces.displaced(plan)):
            break
        # A task that loses its pauses may in turn displace another, so in the end all are given up.
        tries -= 1
        courses = {key: course for key, course in courses.items() if tries and key not in displaced}
    plan = pieces.joined(plan)
    if loose := (paused.keys() - courses.keys()) & plan.placements.keys():
        as_given = {key: plan.placements[key]._replace(task=paused[key]) for key in loose}
        plan = replace(plan, placements={**plan.placements, **as_given})
    return plan, courses


def _rested(task: Task, snapshot: Snapshot) -> Task:
    """A paused task that cannot resume the moment that it has stopped, unless its deadline asks for that."""
    first = min(task.submit + shortest_pause(task), math.floor(task.last_safe_start(snapshot.config.margin)))
    return task._replace(submit=first) if first > max(task.submit, snapshot.now) else task


def _behind(snapshot: Snapshot, plan: Plan) -> list[Placement]:
    """The tasks that wait past their last safe start."""
    now, margin = snapshot.now, snapshot.config.margin
    return [one for one in plan.placements.values() if one.start > now and one.start > one.task.last_safe_start(margin)]


def _fell_behind(snapshot: Snapshot, plan: Plan, last: Plan | None) -> bool:
    """Whether a task that could still be on time has lost its margin or its deadline since the last plan."""
    before, margin = last.placements if last else {}, snapshot.config.margin
    for one in _behind(snapshot, plan):
        was = before.get(one.task.key)
        is_new = not was or was.start <= was.task.last_safe_start(margin) or (one.late and not was.late)
        if is_new and one.task.last_on_time >= snapshot.now:
            return True
    return False


def _lateness(snapshot: Snapshot, plan: Plan) -> tuple[list[float], int]:
    """Lower is better: the weights of the late tasks, highest first, and then how many have lost their margin."""
    behind = [one for one in _behind(snapshot, plan) if one.task.last_on_time >= snapshot.now]
    return sorted((one.task.weight for one in behind if one.late), reverse=True), len(behind)


def _published(snapshot: Snapshot, plan: Plan, courses: Courses, budget: Budget) -> Plan:
    """The plan with these courses, checked afresh and with its curves. Its gaps are those from before the change."""
    pieces = Pieces(snapshot, courses)
    placed = list(pieces.cut(plan).placements.values())
    tasks = [*(one.task for one in placed), *(one.task for one in plan.unplaced)]
    schedule = Schedule(Problem(replace(pieces.snapshot, tasks=tasks), plan.memo.resources if plan.memo else ()))
    load_placements(schedule, placed)
    objective = leader_cost(schedule)
    result = finish(
        schedule,
        objective=objective,
        lower_bound=(1 - plan.gap) * objective,
        stop="time-limit" if budget.timed_out else plan.stop,
        warm_start=plan.memo,
        equilibrium_gap=plan.equilibrium_gap,
    )
    joined = pieces.joined(result)
    return replace(joined, placements={key: joined.placements[key] for key in plan.placements})
