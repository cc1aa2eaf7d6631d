"""Every workload and its resolved spec: written by the watches and the workers, and read by the dispatcher."""

import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

from lowtide_operator.decide.resolve import ResolvedSpec
from lowtide_operator.decide.tasks import WorkloadTasks, tasks_of
from lowtide_operator.observe.arrivals import Arrivals
from lowtide_operator.state.workload import Ref, Workload


class Resolution(NamedTuple):
    """A resolved spec, with what it rests on besides the workload, and its monotonic time."""

    spec: ResolvedSpec
    basis: tuple[object, ...]
    time: float


class WorkloadCache:
    """`changed(urgent)` is called when the planner's input changes. It is urgent if some task now needs a place."""

    def __init__(self, changed: Callable[[bool], None], arrivals: Arrivals) -> None:
        self._changed, self._arrivals = changed, arrivals
        self._workloads: dict[Ref, Workload] = {}
        self._resolutions: dict[Ref, Resolution] = {}
        self._active: dict[str, WorkloadTasks] = {}
        self._marked: dict[str, str] = {}
        self._lock = threading.Lock()

    def get(self, ref: Ref) -> Workload | None:
        """One workload."""
        return self._workloads.get(ref)

    def resolution(self, ref: Ref) -> Resolution | None:
        """Its last, unless it has been edited since."""
        return self._resolutions.get(ref)

    def refs(self) -> list[Ref]:
        """All of them, finished ones too."""
        with self._lock:
            return list(self._workloads)

    def active(self) -> dict[str, WorkloadTasks]:
        """By uid, those that may yet need room."""
        with self._lock:
            return dict(self._active)

    def marked(self) -> dict[str, str]:
        """The uids of the active ones, by each mark that their pods may have."""
        with self._lock:
            return dict(self._marked)

    def owning(self, marks: Iterable[str]) -> Ref | None:
        """The active one whose pod has those marks."""
        with self._lock:
            return next((self._active[self._marked[mark]].workload.ref for mark in marks if mark in self._marked), None)

    def replace(self, old: Workload | None, new: Workload | None) -> None:
        """Take in a change from a watch."""
        with self._lock:
            if old and not (new and _same_source(old, new) and not new.settled):
                self._resolutions.pop(old.ref, None)
            if old and not (new and new.uid == old.uid):
                del self._workloads[old.ref]
                if gone := self._active.pop(old.uid, None):
                    self._unmark(gone.workload)
                    self._changed(False)
            if new:
                self._workloads[new.ref] = new
                self._update_tasks(new)

    def record(self, workload: Workload, resolution: Resolution) -> None:
        """Keep a resolved spec, unless the workload was edited while it was being made."""
        with self._lock:
            current = self._workloads.get(workload.ref)
            if current and _same_source(workload, current) and not current.settled:
                self._resolutions[workload.ref] = resolution
                self._update_tasks(current)

    def _update_tasks(self, workload: Workload) -> None:
        resolution, old = self._resolutions.get(workload.ref), self._active.get(workload.uid)
        new = tasks_of(workload, resolution.spec if resolution else None)
        if old:
            self._unmark(old.workload)
        if new.allocations or new.dry_runs or not (workload.settled or workload.hold == "Foreign"):
            self._active[workload.uid] = new
            self._marked |= dict.fromkeys(_marks_of(workload), workload.uid)
        else:
            self._active.pop(workload.uid, None)
        # A workload that is first seen after it has started, by a new leader, is known from its status alone.
        arrived = new.waiting or (() if old else map(workload.recorded, workload.status.tasks))
        self._arrivals.add(filter(None, arrived))
        before = old or WorkloadTasks(workload)
        reshaped = new.waiting and before.spec and new.spec and before.spec.shape is not new.spec.shape
        if reshaped or _planner_input(before) != _planner_input(new):
            needs_place = len(new.waiting) >= max(1, len(before.waiting)) and new.waiting != before.waiting
            self._changed(needs_place or len(new.dry_runs) > len(before.dry_runs))
        elif before.workload.released != workload.released:
            self._changed(False)

    def _unmark(self, workload: Workload) -> None:
        for mark in _marks_of(workload):
            if self._marked.get(mark) == workload.uid:  # else a successor of its name has taken it
                del self._marked[mark]


def _planner_input(one: WorkloadTasks) -> object:
    return one.waiting, one.allocations, one.dry_runs, one.paused if one.spec else ()


def _marks_of(workload: Workload) -> tuple[str, ...]:
    return workload.progress.all_marks if workload.progress else ()


def _same_source(one: Workload, other: Workload) -> bool:
    is_paused = other.progress is not None and other.progress.paused_at is not None
    if one.uid == other.uid and (other.hold == "NotHeld" or is_paused):  # the change is lowtide's own
        return True
    return one.source == other.source and one.status.withdrawn_from == other.status.withdrawn_from
