"""Each pausable task in turn takes its cheapest stretches in the room that all other work leaves."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from lowtide.model.pausing import Stretch
from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.model.units import HOUR
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.pausing.costs import Tariffs
from lowtide.plan.pausing.pieces import Course, Courses
from lowtide.plan.pausing.room import Room
from lowtide.plan.pausing.rules import last_safe_end, least_run, may_pause, resumes, shortest_pause
from lowtide.plan.pausing.search import Work, cheapest_stretches
from lowtide.plan.problem.prices import at_cost
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.result import load_placements
from lowtide.plan.schedule.schedule import Schedule


def choose_courses(
    snapshot: Snapshot, plan: Plan, kept: Courses, promised: Courses, last: Plan | None, budget: Budget
) -> Courses:
    """The courses to publish.

    Args:
        snapshot: What the plan is for.
        plan: Has the `kept` courses, and every other task without a break.
        kept: Those of the `promised` courses that the plan has kept.
        promised: The courses of the last plan.
        last: That plan.
        budget: Once it has expired, only promises are restored.
    """
    current = {**_unbroken(snapshot, plan), **kept}
    todo = [
        key
        for key, course in current.items()
        if (key in promised and key not in kept) or _is_open(snapshot, course, plan, last, is_kept=key in kept)
    ]
    if not todo:
        return kept
    chooser, courses = _Chooser(snapshot, plan, current), dict(kept)
    # What has begun has the least choice left, and large tasks have the most to gain.
    todo.sort(key=lambda key: (not (current[key].running or resumes(current[key].task)), -chooser.kwh(key)))
    for key in todo:
        if key in promised and key not in kept and chooser.restore(promised[key]):
            courses[key] = promised[key]
    for key in todo:
        stands = _pauses_soon(snapshot, chooser.courses[key]) or budget.expired()
        if (not stands and chooser.improve(key)) or (resumes(current[key].task) and is_listed(current[key], snapshot)):
            courses[key] = chooser.courses[key]
    return courses


def _unbroken(snapshot: Snapshot, plan: Plan) -> dict[TaskKey, Course]:
    """The tasks whose stretches are to be chosen, as they would run without a break. None has outrun its estimate."""
    courses, regions = {}, {region.name for region in snapshot.regions}
    for task, region, start in snapshot.running:
        if may_pause(task) and region in regions and (end := start + task.startup + task.duration) > snapshot.now:
            courses[task.key] = Course(task, region, (Stretch(start, end),), running=True)
    for task in snapshot.tasks:
        if task.pausing and (may_pause(task) or resumes(task)) and (one := plan.placements.get(task.key)):
            courses[task.key] = Course(task, one.region, (Stretch(one.start, one.end),))
    return courses


def _is_open(snapshot: Snapshot, course: Course, plan: Plan, last: Plan | None, *, is_kept: bool) -> bool:
    """Whether to search for a task's stretches: in a full solve, and otherwise only if it is new or has moved."""
    if last_safe_end(course.task, snapshot.config.margin) <= snapshot.now:
        return False
    if plan.stop != "amended" or not last:
        return True
    key = course.task.key
    return not is_kept and not course.running and last.placements.get(key) != plan.placements[key]


def _pauses_soon(snapshot: Snapshot, course: Course) -> bool:
    """Such a pause may be under way by the time that this plan is followed, so it stands."""
    task, _, (first, *later), running = course
    return running and bool(later) and first.end <= snapshot.now + shortest_pause(task)


def is_listed(course: Course, snapshot: Snapshot) -> bool:
    """Whether a course belongs in a plan's `stretches`. The ordinary stages would undo it: they weigh a wait more."""
    task, _, stretches, running = course
    if len(stretches) > 1:
        return True
    is_safe = stretches[0].start <= task.last_safe_start(snapshot.config.margin)
    return not running and is_safe and (resumes(task) or _is_long(course))


def _is_long(course: Course) -> bool:
    return course.task.duration > tuning.WAITING_RUN


class _Chooser:
    """The courses of a plan's pausable tasks, and the room that they leave. Each task has an unassigned row."""

    def __init__(self, snapshot: Snapshot, plan: Plan, courses: Courses) -> None:
        self.courses, warm = dict(courses), plan.memo
        others = [one for key, one in plan.placements.items() if key not in courses]
        self._rows = {key: row for row, key in enumerate(courses, len(others))}
        tasks = [*(one.task for one in others), *(course.task for course in courses.values())]
        problem = Problem(replace(snapshot, tasks=tasks), warm.resources if warm else ())
        prices = at_cost(problem)
        if warm:
            problem = problem.with_forecast(warm.forecast)  # which has been through the deadband
            # Once every task has a place, prices for room stand only for work that is still to come.
            prices = warm.insertion_prices.discounted(float(warm.expects_arrivals))
        schedule = Schedule(problem, warm.reserve if warm else None)
        load_placements(schedule, others)
        self._problem, self._room, self._tariffs = problem, Room(schedule), Tariffs(problem, prices)
        self._job_sizes = Counter(task.job for task in (*snapshot.tasks, *(run.task for run in snapshot.running)))
        for course in courses.values():
            if course.running:  # the problem counts it as running to its end
                task, start = course.task, course.stretches[0].start
                self._book(course._replace(stretches=(Stretch(start, start + task.startup + task.duration),)), -1)
            self._book(course, 1)

    def kwh(self, key: TaskKey) -> float:
        """A task's energy."""
        return float(self._problem.demand.kwh[self._rows[key]])

    def restore(self, course: Course) -> bool:
        """Give a task this course if it has room."""
        row, region, old = (
            self._rows[course.task.key],
            self._problem.index[course.region],
            self.courses[course.task.key],
        )
        self._book(old, -1)
        has_room = self._room.obstacles(row, region, keep_reserve=False).allow(self._ahead(course))
        fits = has_room and bool(self._problem.limits.usable[row, region])
        self._adopt(course if fits else old)
        return fits

    def improve(self, key: TaskKey) -> bool:
        """Give a task its cheapest course, if that is enough of a gain."""
        old = self.courses[key]
        self._book(old, -1)
        new = self._cheapest(old)
        self._adopt(new if new and self._is_worth_it(new, old) else old)
        return self.courses[key] is not old

    def _cheapest(self, old: Course) -> Course | None:
        """The cheapest course at the prices for room, if it gains enough. For a late task, any that is on time does."""
        problem, row, here = self._problem, self._rows[old.task.key], self._problem.index[old.region]
        is_late, best = self._is_late(old), None
        below = math.inf if is_late else self._cost(old, with_room=True) - self._switching_cost(old)
        # A task that already stands in the reserve could find no stretches outside it.
        keep_reserve = not is_late and self._room.obstacles(row, here, keep_reserve=True).allow(self._ahead(old))
        for region in problem.route(row).regions.tolist():
            if old.running and region != here:
                continue
            work = self._work(old, region)
            costs = self._tariffs.costs(row, region, work, self._pause_cost(old), with_room=True)
            obstacles = self._room.obstacles(row, region, keep_reserve=keep_reserve)
            if stretches := cheapest_stretches(work, costs, obstacles.until, problem.grid.slot, below):
                below, best = costs.of(stretches), (region, stretches)
        if not best:
            return None
        first, *later = (Stretch(start + problem.origin, end + problem.origin) for start, end in best[1])
        first = first._replace(start=old.stretches[0].start) if old.running else first
        return old._replace(region=problem.names[best[0]], stretches=(first, *later))

    def _is_worth_it(self, new: Course, old: Course) -> bool:
        """It must gain without the prices for room too, so that no task pauses for the sake of others alone."""
        if self._is_late(old):
            return True
        if len(new.stretches) == len(old.stretches) == 1 and not (resumes(old.task) or _is_long(old)):
            return False  # the ordinary stages have chosen that start, and more exactly
        # An added pause has had `minSaving` charged already.
        least = max(self._switching_cost(old), self._least_saving(old) * (len(new.stretches) <= len(old.stretches)))
        return self._cost(old, with_room=False) - self._cost(new, with_room=False) > least

    def _switching_cost(self, course: Course) -> float:
        return tuning.PAUSE_SWITCHING_COST * min(course.task.duration, self._problem.config.horizon) / HOUR

    def _cost(self, course: Course, *, with_room: bool) -> float:
        row, region = self._rows[course.task.key], self._problem.index[course.region]
        work, pause = self._work(course, region), self._pause_cost(course)
        return self._tariffs.costs(row, region, work, pause, with_room=with_room).of(self._ahead(course))

    def _work(self, course: Course, region: int) -> Work:
        problem, task, start = self._problem, course.task, course.stretches[0].start - self._problem.origin
        assert task.pausing
        startup = float(math.ceil(task.startup))
        length, shortest = startup + math.ceil(task.duration), startup + math.ceil(least_run(task.pausing))
        if course.running:
            first, length, first_pause = problem.now, math.ceil(start + length) - problem.now, start + shortest
        else:
            arrives = task.submit - problem.origin
            arrives += problem.routes.table.delay[problem.demand.route[self._rows[task.key]], region]
            first = max(problem.now, math.ceil(arrives + shortest_pause(task) * resumes(task)))
            first_pause = first + shortest
        last_start = problem.grid.edges[problem.grid.horizon - 1]
        last_end = math.floor(last_safe_end(task, problem.config.margin) - problem.origin)
        overhead = startup + math.ceil(task.pausing.restart)
        least_pause = 2 * shortest_pause(task)
        return Work(first, course.running, length, first_pause, shortest, least_pause, overhead, last_start, last_end)

    def _least_saving(self, course: Course) -> float:
        """The task's share of `minSaving`, in g/kW."""
        grams = self._problem.config.objective.least_saving / self._job_sizes[course.task.job]
        return grams / float(self._problem.demand.kw[self._rows[course.task.key]])

    def _pause_cost(self, course: Course) -> float:
        """Even without `minSaving`, a pause must gain more than noise in the forecast would make in a short one."""
        return max(self._least_saving(course), tuning.DEADBAND * 2 * shortest_pause(course.task) / HOUR)

    def _is_late(self, course: Course) -> bool:
        return not course.running and course.stretches[0].start > course.task.last_on_time

    def _ahead(self, course: Course) -> tuple[Stretch, ...]:
        """Its stretches on the problem's clock, from now on."""
        spans = np.maximum(np.ceil(np.array(course.stretches) - self._problem.origin), self._problem.now)
        if course.running:
            spans[0, 0] = self._problem.now
        return tuple(map(Stretch._make, spans.tolist()))

    def _adopt(self, course: Course) -> None:
        self.courses[course.task.key] = course
        self._book(course, 1)

    def _book(self, course: Course, copies: int) -> None:
        self._room.take(self._rows[course.task.key], self._problem.index[course.region], self._ahead(course), copies)
