"""Every workload, and how it was last read: written by the watches and the workers, and read by the dispatcher."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

from lowtide.model.task import Task, TaskKey
from lowtide.model.units import DAY
from lowtide_operator.decide.entry import Entry, entry_of
from lowtide_operator.decide.gauges import Census
from lowtide_operator.decide.reading import Reading
from lowtide_operator.decide.workload import Ref, Workload
from lowtide_operator.metrics import Samples

ARRIVALS = 10_000
"""The planner learns from the last week's tasks, or from this many if there were more."""


class Read(NamedTuple):
    """A reading, with what it was made from and when."""

    reading: Reading
    basis: object
    time: float


class Roster:
    """`changed(arrived)` is called when the planner's input changes; `arrived` if some task now needs a place."""

    def __init__(self, changed: Callable[[bool], None]) -> None:
        self._changed = changed
        self._workloads: dict[Ref, Workload] = {}
        self._reads: dict[Ref, Read] = {}
        self._active: dict[str, Entry] = {}
        self._arrivals: OrderedDict[TaskKey, Task] = OrderedDict()
        self._census = Census()
        self._lock = threading.Lock()

    def get(self, ref: Ref) -> Workload | None:
        """One workload."""
        return self._workloads.get(ref)

    def last_read(self, ref: Ref) -> Read | None:
        """Its reading, unless it has been edited since."""
        return self._reads.get(ref)

    def workloads(self) -> list[Workload]:
        """All of them, finished ones too."""
        with self._lock:
            return list(self._workloads.values())

    def samples(self) -> Samples:
        """The metrics of the jobs that exist."""
        with self._lock:
            return self._census.samples()

    def active(self) -> dict[str, Entry]:
        """By uid, those that may yet need room."""
        with self._lock:
            return dict(self._active)

    def arrivals(self, now: float) -> list[Task]:
        """The last week's tasks, oldest first."""
        with self._lock:
            tasks = list(self._arrivals.values())
        return sorted((task for task in tasks if task.submit > now - 7 * DAY), key=lambda task: task.submit)

    def replace(self, old: Workload | None, new: Workload | None) -> None:
        """Take in a change from a watch."""
        with self._lock:
            self._census.replace(old, new)
            if old and not (new and _same_wishes(old, new) and not new.settled):
                self._reads.pop(old.ref, None)
            if old and not (new and new.uid == old.uid):
                del self._workloads[old.ref]
                if self._active.pop(old.uid, None):
                    self._changed(False)
            if new:
                self._workloads[new.ref] = new
                self._enter(new)

    def record(self, workload: Workload, read: Read) -> None:
        """Keep a reading, if the workload is still as it was read."""
        with self._lock:
            current = self._workloads.get(workload.ref)
            if current and _same_wishes(workload, current) and not current.settled:
                self._reads[workload.ref] = read
                self._enter(current)

    def _enter(self, workload: Workload) -> None:
        read, old = self._reads.get(workload.ref), self._active.get(workload.uid)
        new = entry_of(workload, read.reading if read else None)
        if new.held or new.trials or not (workload.settled or workload.queued):
            self._active[workload.uid] = new
        else:
            self._active.pop(workload.uid, None)
        known = new.waiting or (() if old else map(workload.recorded, workload.status.tasks))
        for task in filter(None, known):
            self._arrivals.setdefault(task.key, task)
            if len(self._arrivals) > ARRIVALS:
                self._arrivals.popitem(last=False)
        before = old or Entry(workload, None, (), (), ())
        if (before.waiting, before.held, before.trials) != (new.waiting, new.held, new.trials):
            more = len(new.waiting) >= max(1, len(before.waiting)) and new.waiting != before.waiting
            self._changed(more or len(new.trials) > len(before.trials))
        elif before.workload.released != workload.released:
            self._changed(False)


def _same_wishes(one: Workload, other: Workload) -> bool:
    return one.wishes == other.wishes and one.status.withdrawn_from == other.status.withdrawn_from
