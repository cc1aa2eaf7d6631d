"""Stretches as ordinary tasks with one place each, so that every other stage plans around them and counts them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from lowtide.model.pausing import Stretch
from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Running, Snapshot
from lowtide.model.task import Task, TaskKey
from lowtide.plan.pausing.rules import fitted, next_start, resumes


class Course(NamedTuple):
    """Where and in which stretches a task is to run. If it is `running`, the first has begun."""

    task: Task
    region: str
    stretches: tuple[Stretch, ...]
    running: bool = False


Courses = Mapping[TaskKey, Course]


def promised_courses(snapshot: Snapshot, plan: Plan | None) -> dict[TaskKey, Course]:
    """A plan's stretches, fitted to the tasks as they are in a snapshot that may be newer."""
    if not plan or not plan.stretches:
        return {}
    now, margin, regions = snapshot.now, snapshot.config.margin, {region.name for region in snapshot.regions}
    courses = {}
    for task, region, start in snapshot.running:
        if task.pausing and (promised := plan.stretches.get(task.key)):
            stretches = fitted(task, start, promised, now, margin)
            if len(stretches) > 1 and region in regions and region in task.regions:
                courses[task.key] = Course(task, region, stretches, running=True)
    for task in snapshot.tasks:
        if task.pausing and (promised := plan.stretches.get(task.key)):
            where, start = _promised_region(task, plan), float(max(next_start(task, promised, margin), math.floor(now)))
            if where in regions and where in task.regions and start <= task.last_on_time:
                courses[task.key] = Course(task, where, fitted(task, start, promised, now, margin))
    return courses


def _promised_region(task: Task, plan: Plan) -> str | None:
    if resumes(task):
        return task.home
    # From a new home, the link's delay may be longer.
    placement = plan.placements.get(task.key)
    return placement.region if placement and placement.task.home == task.home else None


class Pieces:
    """A snapshot in which some tasks are cut up along their courses.

    Attributes:
        snapshot: With a piece for each stretch that is still to begin. A running task ends where it is to pause.
        places: By task, the one place that each of its pieces may take.
    """

    def __init__(self, snapshot: Snapshot, courses: Courses) -> None:
        self._courses = courses
        self.places = {key: _pieces(course, snapshot.config.margin) for key, course in courses.items()}
        tasks = [task for task in snapshot.tasks if not task.pausing or task.key not in courses]
        tasks += [one.task for pieces in self.places.values() for one in pieces]
        running = [run for run in snapshot.running if not run.task.pausing or run.task.key not in courses]
        for task, region, ((start, end), *_), has_begun in courses.values():
            if has_begun and end > snapshot.now:
                running.append(Running(task._replace(duration=end - start - task.startup), region, start))
        self.snapshot = replace(snapshot, tasks=tasks, running=running)

    def cut(self, plan: Plan) -> Plan:
        """A plan of whole tasks, with the pieces in place of these."""
        placements = dict(plan.placements)
        for key, pieces in self.places.items():
            placements.pop(key, None)
            placements.update((one.task.key, one) for one in pieces)
        return replace(plan, placements=placements, stretches={})

    def displaced(self, plan: Plan) -> set[TaskKey]:
        """The tasks of which a plan of this snapshot has had to move some piece."""
        found = plan.placements
        return {key for key, pieces in self.places.items() if any(found.get(one.task.key) != one for one in pieces)}

    def joined(self, plan: Plan) -> Plan:
        """A plan of this snapshot, with the whole tasks' placements in place of the pieces'."""
        placements = dict(plan.placements)
        for key, (task, region, stretches, running) in self._courses.items():
            for one in self.places[key]:
                if one.task.key != key:
                    del placements[one.task.key]
            if not running:
                placements[key] = Placement(task, region, stretches[0].start)
        return replace(plan, placements=placements)


def in_pieces(snapshot: Snapshot, plan: Plan) -> tuple[Snapshot, Plan]:
    """Both, as those must see them who count a plan's load and know nothing of pauses."""
    if not plan.stretches:
        return snapshot, plan
    pieces = Pieces(snapshot, promised_courses(snapshot, plan))
    return pieces.snapshot, pieces.cut(plan)


def _pieces(course: Course, margin: float) -> list[Placement]:
    """A waiting task's first piece has the task's own key. No job's name has a NUL in it."""
    task, region, pieces = course.task, course.region, []
    for nth, (start, end) in list(enumerate(course.stretches))[course.running :]:
        piece = task._replace(
            job=f"{task.job}\0{nth}" if nth else task.job,
            submit=start,
            duration=end - start - task.startup,
            start_by=start + task.startup,
            deadline=end,
            home=region,
            regions=(region,),
            margin=-margin,  # the course has left the margins already
            steered=False,
            pausing=None,
        )
        pieces.append(Placement(piece, region, start))
    return pieces
