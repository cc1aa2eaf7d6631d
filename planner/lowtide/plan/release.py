"""The release rule: what starts now, and what the operator's quotas must allow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Running, Snapshot
from lowtide.model.task import Task, TaskKey, keys_of
from lowtide.plan.online.headroom import Headroom
from lowtide.plan.online.last_resort import LastResort
from lowtide.plan.pausing.rules import fitted, next_start, resumes
from lowtide.plan.problem.usage import Usage

LATEST_START, NO_PLACE_ON_TIME = "LatestStart", "NoPlaceOnTime"
"""The reasons for which the rule starts a task above the curve."""


class Pause(NamedTuple):
    """A running task that is to stop now, and when it is planned to resume."""

    task: Task
    region: str
    until: float


@dataclass(frozen=True)
class Release:
    """What to do now.

    Attributes:
        starts: The tasks to start or resume.
        limits: By region and resource, the current slot's curve, raised to what runs and starts.
        next: The next time after now at which a task falls due, or is to pause.
        held: The tasks that are due and have room, but would run above the curve. They need a new plan.
        above_curve: Why, for each start that takes its region above the curve: `LatestStart` or `NoPlaceOnTime`.
        pauses: The running tasks to pause. Their room still counts as taken, so ask again once they have stopped.
    """

    starts: list[Placement]
    limits: dict[str, dict[str, float]]
    next: float | None
    held: Sequence[Placement] = ()
    above_curve: Mapping[TaskKey, str] = field(default_factory=dict)
    pauses: Sequence[Pause] = ()


class _Ready(NamedTuple):
    """A task that is due. One that is `forced` starts regardless of room."""

    task: Task
    region: str
    forced: bool


def due(snapshot: Snapshot, plan: Plan) -> Release:
    """Release the tasks whose planned start has come and that fit under the curve, most urgent first.

    Each must also fit the room beside what really runs. The snapshot may be newer than the plan: only tasks that still
    wait, and may still run where it says, are started. The curve holds no task past its last safe start, and sets no
    limit where the plan has none for a region, a resource or the current slot.

    An elastic region also takes a task whose last safe start has come, whether it fits or not, and somewhat sooner one
    that has no place on time.

    A running task is paused where its stretch ends, unless it has outrun its estimate or could not then be on time.
    """
    now, margin = snapshot.now, snapshot.config.margin
    ready, later = _ready(snapshot, plan)
    ready.sort(key=lambda one: (one.task.last_on_time, -one.task.weight))
    usage = Usage(replace(snapshot, tasks=[one.task for one in ready]))
    headroom = Headroom(snapshot, plan)
    starts, held, above_curve = [], [], {}
    for task, region, forced in ready:
        if not forced and not usage.fits(task, region):
            continue
        # A task that is forced or held is counted too, so that nothing less urgent takes its room.
        usage.add(task, region)
        if not headroom.admits(task, region):
            if (last_safe_start := task.last_safe_start(margin)) <= now:
                above_curve[task.key] = LATEST_START
            elif forced:
                above_curve[task.key] = NO_PLACE_ON_TIME
            else:
                held.append(Placement(task, region, now))
                later.append(last_safe_start)
                continue
        headroom.take(task, region)
        starts.append(Placement(task, region, now))
    pauses = _pauses(snapshot, plan, later) if plan.stretches else ()
    return Release(starts, headroom.limits(), min(later, default=None), held, above_curve, pauses)


class Timetable:
    """When the tasks of a snapshot fall due under a plan. It reads neither its waiting nor its running tasks."""

    def __init__(self, snapshot: Snapshot, plan: Plan) -> None:
        self._placements, self._margin = plan.placements, snapshot.config.margin
        self._stretches, self._now = plan.stretches, snapshot.now
        self._unplaced = {entry.task.key for entry in plan.unplaced}
        self._regions = {region.name for region in snapshot.regions}
        self._last_resort = LastResort(snapshot, plan) if any(region.elastic for region in snapshot.regions) else None

    def placement(self, task: Task) -> Placement | None:
        """Its place in the plan, if it may still run there."""
        placement = self._placements.get(task.key)
        if task.pausing and resumes(task) and task.home and (stretches := self._stretches.get(task.key)):
            placement = Placement(task, task.home, next_start(task, stretches, self._margin))
        return (
            placement if placement and placement.region in task.regions and placement.region in self._regions else None
        )

    def pause(self, run: Running) -> tuple[float, float] | None:
        """When a running task is to pause, which is now if that is overdue, and until when. None if it runs on."""
        if not run.task.pausing or not (promised := self._stretches.get(run.task.key)):
            return None
        first, *later = fitted(run.task, run.start, promised, self._now, self._margin)
        return (first.end, later[0].start) if later else None

    def last_resort(self, task: Task, placement: Placement | None) -> tuple[str, float] | None:
        """Where and when it starts whatever the room, if it ever does."""
        return self._last_resort.of(task, placement) if self._last_resort else None

    def soonest(self, tasks: Sequence[Task]) -> Sequence[Task]:
        """Those that are due and the one that is next, with perhaps some others. Most of a long queue is neither."""
        if self._last_resort or self._stretches:  # a task may then be due before its placement's start
            return tasks
        found, upcoming = [], float("inf")
        for task, placement in zip(tasks, map(self._placements.get, keys_of(tasks)), strict=True):
            if placement and placement.start < upcoming and self.placement(task):
                found.append(task)
                upcoming = placement.start if placement.start > self._now else upcoming
        return found

    def first(self, tasks: Iterable[Task]) -> float:
        """A time before which `due` starts none of these tasks. It may be infinite."""
        first = float("inf")
        for task in tasks:
            placement = self.placement(task)
            if placement and placement.start < first:
                first = placement.start
            # Nearly all are on time or new to the plan. Their last resort is no sooner than this, and is slow to find.
            if not placement.late if placement else self._is_new(task):
                if (last_safe_start := task.last_safe_start(self._margin)) < first:
                    first = last_safe_start
            elif forced := self.last_resort(task, placement):
                # Its region, and with that its time, may change once its last safe start has come.
                first = min(first, forced[1], task.last_safe_start(self._margin))
        return first

    def _is_new(self, task: Task) -> bool:
        return task.key not in self._placements and task.key not in self._unplaced


class HeldTasks:
    """Says when tasks that the curve holds call for a new plan: at once, but not twice for the same state of things."""

    def __init__(self) -> None:
        self._asked_for: object = None

    def wants_plan(self, snapshot: Snapshot, release: Release) -> bool:
        """Call it with each release."""
        if not release.held:
            self._asked_for = None
            return False
        occupants = {task.key for task, _, _ in (*snapshot.running, *release.starts)}
        state = snapshot.start, {one.task.key for one in release.held}, occupants
        is_new, self._asked_for = state != self._asked_for, state
        return is_new


def _pauses(snapshot: Snapshot, plan: Plan, later: list[float]) -> list[Pause]:
    """The tasks that are to pause now. When the others are to is added to `later`."""
    timetable, pauses = Timetable(snapshot, plan), []
    for run in snapshot.running:
        if pause := timetable.pause(run):
            if pause[0] <= snapshot.now:
                pauses.append(Pause(run.task, run.region, pause[1]))
            else:
                later.append(pause[0])
    return pauses


def _ready(snapshot: Snapshot, plan: Plan) -> tuple[list[_Ready], list[float]]:
    """The tasks that are due, and when the others fall due."""
    timetable, now = Timetable(snapshot, plan), snapshot.now
    ready, later = [], []
    for task in timetable.soonest(snapshot.tasks):
        placement = timetable.placement(task)
        if forced := timetable.last_resort(task, placement):
            region, time = forced
            if time <= now:
                ready.append(_Ready(task, region, forced=True))
                continue
            later.append(time)
        if placement and placement.start <= now:
            ready.append(_Ready(task, placement.region, forced=False))
        elif placement:
            later.append(placement.start)
    return ready, later
