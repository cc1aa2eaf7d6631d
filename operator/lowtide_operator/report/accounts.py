"""The one way from a workload's status into the metrics."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from lowtide.model.config import Config
from lowtide.model.units import Resources
from lowtide_operator.decide.audit import Audit, Bounds
from lowtide_operator.decide.carbon import CarbonMeter
from lowtide_operator.decide.status import as_deleted
from lowtide_operator.observe.run_times import RunTimes
from lowtide_operator.observe.workloads import Resolution
from lowtide_operator.report.gauges import JobGauges
from lowtide_operator.report.store import StateStore
from lowtide_operator.state.amounts import largest
from lowtide_operator.state.workload import Workload

_Change = tuple[Workload | None, Workload | None, Resolution | None]


@dataclass
class _Entry:
    """What is kept of a workload: how the gauges show it, and its last resolution, which goes as it ends."""

    shown: Workload | None = None
    resolution: Resolution | None = None


class Accounts:
    """Any thread may use it. `size` gives what a workload's pods request, going by its manifest alone."""

    def __init__(
        self,
        store: StateStore,
        run_times: RunTimes,
        config: Callable[[], Config],
        size: Callable[[Workload], Resources],
        *,
        dry_run: bool,
    ) -> None:
        self.gauges = JobGauges()
        self._store, self._run_times, self._config, self._size, self._dry_run = store, run_times, config, size, dry_run
        self._meter: Callable[[], CarbonMeter] | None = None
        self._bounds, self._bounded_by = Bounds(), (object(), object())
        self._entries: dict[str, _Entry] = {}
        self._early: list[_Change] = []
        self._lock = threading.Lock()

    def open(self, meter: Callable[[], CarbonMeter]) -> None:
        """The regions are now known, so count what has been seen so far."""
        with self._lock:
            self._meter = meter
            for change in self._early:
                self._take(*change, meter())
            self._early.clear()

    def replace(self, old: Workload | None, new: Workload | None, resolution: Resolution | None) -> None:
        """Take in a change from a watch. `resolution` is that of the old workload."""
        with self._lock:
            if self._meter:
                self._take(old, new, resolution, self._meter())
            else:
                self._early.append((old, new, resolution))

    def _take(self, old: Workload | None, new: Workload | None, last: Resolution | None, meter: CarbonMeter) -> None:
        audit = self._audit(meter)
        if old:
            entry = self._entries.setdefault(old.uid, _Entry())
            entry.resolution = last or entry.resolution
            if not (new and new.uid == old.uid):
                if old.status.start_time:
                    # It was deleted while it ran, or its TTL took it before its outcome had been written.
                    billed = as_deleted(audit.credible(old), meter, audit.now)
                    self._count(audit.credible(billed, gone=True), entry)
                self.gauges.replace(self._entries.pop(old.uid).shown, None)
        if new:
            entry = self._entries.setdefault(new.uid, _Entry())
            before, entry.shown = entry.shown, audit.credible(new)
            self.gauges.replace(before, entry.shown)
            self._count(entry.shown, entry)
            if new.status.ended:
                entry.resolution = None

    def _count(self, workload: Workload, entry: _Entry) -> None:
        self._store.observe(workload)
        self._run_times.learn(workload, entry.resolution.spec.fingerprint if entry.resolution else None)

    def _audit(self, meter: CarbonMeter) -> Audit:
        config = self._config()
        if self._bounded_by[0] is not meter or self._bounded_by[1] is not config:
            self._bounds, self._bounded_by = self._bounds.widened(meter, config), (meter, config)
        return Audit(time.time() // 1, self._bounds, meter.watts, self._largest_size, self._dry_run)

    def _largest_size(self, workload: Workload) -> Resources:
        """The resolved size has what admission adds, and what the manifest leaves to other objects."""
        resolution = self._entries[workload.uid].resolution
        task = resolution.spec.task if resolution else None
        return largest([self._size(workload), task.requests if task else {}])
