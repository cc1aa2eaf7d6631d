"""The waiting tasks, carried from cycle to cycle, so that a cycle works only on those that have changed or are due."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task
from lowtide.plan.release import Timetable
from lowtide_operator.decide.quotas import Allocation
from lowtide_operator.decide.resolve import Shape
from lowtide_operator.decide.room import Binding, Room
from lowtide_operator.decide.tasks import WorkloadTasks

Key = TypeVar("Key")


class QuotaUser(NamedTuple):
    """What some workload asks of its namespace's quotas.

    Attributes:
        regions: Where its waiting tasks may run.
        states_memory: Whether a quota on memory would take its pods.
    """

    team: str
    regions: tuple[str, ...]
    states_memory: bool


class Backlog:
    """An index of the active workloads. Call `update` and then `fit` in each cycle. It is for one thread.

    Attributes:
        released: The uids of the workloads that have been released by hand, and still have a task waiting.
        hurried: Those of the workloads that wait, and are never to be delayed.
    """

    def __init__(self) -> None:
        self.released: dict[str, None] = {}  # a set that keeps its order
        self.hurried: dict[str, None] = {}
        self._workloads: Mapping[str, WorkloadTasks] = {}
        self._allocations: dict[str, tuple[Allocation, ...]] = {}
        self._shapes: Counter[Shape] = Counter()
        self._users: Counter[QuotaUser] = Counter()
        # The tasks that wait to start or to resume, as their specs and statuses have them.
        self._queued: dict[str, dict[Shape, tuple[Task, ...]]] = {}
        self._waiting: dict[Shape, dict[str, tuple[Task, ...]]] = {}
        # The same, fitted to the room.
        self._room: Room | None = None
        self._bindings: dict[Shape, Binding] = {}
        self._fitted: dict[str, tuple[Task, ...]] = {}
        self._unfitted: dict[str, None] = {}
        # When each workload's first task falls due.
        self._plan: Plan | None = None
        self._due: dict[str, float] = {}
        self._unscheduled: set[str] = set()

    @property
    def shapes(self) -> frozenset[Shape]:
        """Those of all the workloads, waiting or not."""
        return frozenset(self._shapes)

    @property
    def quota_users(self) -> Iterable[QuotaUser]:
        """The distinct ones."""
        return self._users.keys()

    def update(self, workloads: Mapping[str, WorkloadTasks]) -> None:
        """Take in the workloads as they now are, by uid. One that has not changed must be the same object."""
        before, self._workloads = self._workloads, workloads
        for uid in before.keys() - workloads.keys():
            self._replace(uid, before[uid], None)
        for uid in [uid for uid, one in workloads.items() if before.get(uid) is not one]:
            self._replace(uid, before.get(uid), workloads[uid])

    def fit(self, room: Room, *, thorough: bool) -> None:
        """Fit the new tasks to the room, and the others if what binds them has changed.

        Allowances depend on the whole queue, but only coarsely. So unless it is to be `thorough`, as for a plan, the
        tasks that have come and gone do not count towards them.
        """
        shapes = (shape for uid in self._unfitted for shape in self._queued[uid])
        if thorough or room is not self._room or any(shape not in self._bindings for shape in shapes):
            self._rebind(room)
        for uid in self._unfitted:
            groups = ((self._bindings.get(shape), tasks) for shape, tasks in self._queued[uid].items())
            if fitted := tuple(binding.apply(task) for binding, tasks in groups if binding for task in tasks):
                self._fitted[uid] = fitted
                self._unscheduled.add(uid)
            else:
                self._forget(uid)
        self._unfitted.clear()

    def schedule(self, snapshot: Snapshot, plan: Plan) -> None:
        """Work out when the tasks fall due under this plan, in the snapshot's regions."""
        if uids := self._unscheduled if plan is self._plan else self._fitted.keys():
            timetable = Timetable(snapshot, plan)
            self._due.update((uid, timetable.first(self._fitted[uid])) for uid in uids)
        self._plan, self._unscheduled = plan, set()

    def due_by(self, time: float) -> list[str]:
        """The uids of the workloads of which some task may fall due by then."""
        return [uid for uid, first in self._due.items() if first <= time]

    def next_after(self, time: float) -> float:
        """When the first of the other workloads may. Infinite if none ever does."""
        return min((first for first in self._due.values() if first > time), default=float("inf"))

    def tasks(self, uids: Iterable[str] | None = None) -> Iterator[Task]:
        """The waiting tasks of those workloads, or of all, fitted to the room."""
        groups = self._fitted.values() if uids is None else (self._fitted.get(uid, ()) for uid in uids)
        return (task for tasks in groups for task in tasks)

    def allocations(self) -> list[Allocation]:
        """The tasks that have been started."""
        return [one for allocations in self._allocations.values() for one in allocations]

    def _replace(self, uid: str, old: WorkloadTasks | None, new: WorkloadTasks | None) -> None:
        was, queued = self._queued.pop(uid, {}), new.queued() if new else {}
        for sign, one, groups in ((-1, old, was), (1, new, queued)):
            for shape in {one.spec.shape, *groups} if one and one.spec and one.spec.shape else ():
                _count(self._shapes, shape, sign)
            if one and (user := _quota_user(one)):
                _count(self._users, user, sign)
        self._allocations.pop(uid, None)
        if new and new.allocations:
            self._allocations[uid] = new.allocations
        self.released.pop(uid, None)
        if new and queued and new.workload.released:
            self.released[uid] = None
        self.hurried.pop(uid, None)
        if new and new.waiting and new.workload.at_once:
            self.hurried[uid] = None
        # Most changes are to a status, and leave the tasks as they were.
        if queued:
            self._queued[uid] = queued
        if was == queued:
            return
        for shape in was:
            del self._waiting[shape][uid]
            if not self._waiting[shape]:
                del self._waiting[shape]
        for shape, tasks in queued.items():
            self._waiting.setdefault(shape, {})[uid] = tasks
        if queued:
            self._unfitted[uid] = None
        else:
            self._unfitted.pop(uid, None)
            self._forget(uid)

    def _rebind(self, room: Room) -> None:
        homes = {None, *room.topology.regions}
        groups = {shape: list(tasks.values()) for shape, tasks in self._waiting.items() if shape.home in homes}
        bindings = room.bindings({shape: (tasks[0][0], sum(map(len, tasks))) for shape, tasks in groups.items()})
        for shape, tasks in self._waiting.items():
            if bindings.get(shape) != self._bindings.get(shape):
                self._unfitted |= dict.fromkeys(tasks)
        if room is not self._room:
            self._plan = None  # the last resort depends on the regions' nodes, and on the config
        self._room, self._bindings = room, bindings

    def _forget(self, uid: str) -> None:
        self._fitted.pop(uid, None)
        self._due.pop(uid, None)
        self._unscheduled.discard(uid)


def _quota_user(one: WorkloadTasks) -> QuotaUser | None:
    if not one.workload.traits.quota or not (one.waiting or one.allocations or one.paused):
        return None
    regions = (*(one.waiting[0].regions if one.waiting else ()), *(task.regions[0] for task in one.paused))
    return QuotaUser(one.workload.ref.namespace, regions, one.spec is not None and "memory" in one.spec.stated)


def _count(counter: Counter[Key], key: Key, change: int) -> None:
    counter[key] += change
    if not counter[key]:
        del counter[key]
