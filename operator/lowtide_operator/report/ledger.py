"""Totals over all tasks, which outlive both the tasks and the operator.

Each thing to count is first written to a status, with its time. The saved ledger holds every one up to its `mark`, and
names the later ones that it holds too, so a new leader that reads all the statuses counts exactly the rest.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from cachetools import LRUCache

from lowtide.model.units import DAY, HOUR
from lowtide_operator.api import metrics
from lowtide_operator.api.metrics import Samples, copy_samples
from lowtide_operator.api.types import StretchStatus, TaskStatus
from lowtide_operator.decide.deadlines import has_missed
from lowtide_operator.decide.run_times import seconds_run
from lowtide_operator.state.packing import dumped, reading
from lowtide_operator.state.workload import Workload

FORMAT = 1
SETTLE_SECONDS = 300
"""How long after its time a status write is sure to have been seen, by any leader's clock."""
REMEMBERED = 100_000
JOULES_PER_KWH = 3.6e6
OVERRUN_SHARE, OVERRUN_SECONDS = 0.1, 5
"""A job that takes just as long as it declared still ends a moment later, which is no overrun."""


@dataclass
class Ledger:
    """Not safe for several threads.

    Attributes:
        waits: By hour of start, namespace and priority: the count, sum and sum of squares of weight × hours waited.
        changes: Rises with everything that is counted.
        seen: What has been met in statuses that can be edited, so that a new time does not have it counted again.
    """

    totals: Samples = field(default_factory=dict)
    waits: dict[tuple[int, str, str], list[float]] = field(default_factory=dict)
    mark: float = 0.0
    recent: dict[str, float] = field(default_factory=dict)
    changes: int = 0
    seen: LRUCache[str, bool] = field(default_factory=lambda: LRUCache(REMEMBERED), compare=False)

    def observe(self, workload: Workload) -> None:
        """Count whatever in the status has not been counted."""
        team = workload.ref.namespace
        for task in workload.status.tasks:
            if task.missed_at and self._is_new(workload, task, "m", task.missed_at):
                metrics.MISSED.add(self.totals, 1, team, workload.status.priority or "")
            if task.waits or task.phase == "Starting":
                continue
            # Not the start's time, which moves when a pod starts. Statuses of format 1 have only that.
            if (handover := task.handover_time or task.start_time) and self._is_new(workload, task, "s", handover):
                self._count_start(workload, handover)
                # A plain Job's owner can edit its status, and must not be able to add series at will.
                if task.above_curve in metrics.ABOVE_CURVE_REASONS:
                    metrics.ABOVE_CURVE.add(self.totals, 1, task.region or "", task.above_curve)
            for nth, (last, resumed) in enumerate(pairwise(task.stretches or ())):
                if self._is_new(workload, task, f"r{nth}.", resumed.start):
                    self._count_resumption((task.region or "", team), last, resumed)
            if task.recorded_at and self._is_new(workload, task, "e", task.recorded_at):
                self._count_end(workload, task)
            if task.trial and self._is_new(workload, task, "t", task.trial.recorded_at):
                metrics.DRY_RUN_SAVED.add(self.totals, task.trial.saved_grams, task.trial.region, team)

    def samples(self, now: float) -> Samples:
        """The totals, and fairness over the last day, to the hour."""
        samples = copy_samples(self.totals)
        waits = {key: sums for key, sums in self.waits.items() if (key[0] + 1) * HOUR > now - DAY}
        metrics.FAIRNESS.add(samples, _deviation(waits.values()))
        for metric, part in ((metrics.TEAM_FAIRNESS, 1), (metrics.PRIORITY_FAIRNESS, 2)):
            groups: dict[str, list[list[float]]] = {}
            for key, sums in waits.items():
                groups.setdefault(str(key[part]), []).append(sums)
            for name, group in groups.items():
                metric.add(samples, _deviation(group), name)
        return samples

    def dump(self, now: float) -> str:
        """As text for `load`. Call it only once every status has been observed."""
        self.mark = max(self.mark, now - SETTLE_SECONDS)
        self.recent = {key: time for key, time in self.recent.items() if time > self.mark}
        self.waits = {key: sums for key, sums in self.waits.items() if (key[0] + 1) * HOUR > now - DAY}
        totals = {name: list(series.items()) for name, series in self.totals.items()}
        waits = list(self.waits.items())
        return dumped(FORMAT, {"mark": self.mark, "recent": self.recent, "totals": totals, "waits": waits})

    @classmethod
    def load(cls, text: str) -> "Ledger":
        """Raises InputError if it cannot be read."""
        with reading(text, FORMAT) as saved:
            totals = {name: {tuple(key): float(n) for key, n in series} for name, series in saved["totals"].items()}
            waits = {(int(hour), team, priority): list(sums) for (hour, team, priority), sums in saved["waits"]}
            return cls(totals, waits, float(saved["mark"]), dict(saved["recent"]))

    def _is_new(self, workload: Workload, task: TaskStatus, what: str, time: float) -> bool:
        key = f"{workload.uid[-12:]}{what}{task.index}"
        again = key in self.seen
        if not workload.traits.own_status:
            self.seen[key] = True
        if again or time <= self.mark or key in self.recent:
            return False
        self.recent[key] = time
        self.changes += 1
        return True

    def _count_start(self, workload: Workload, start: float) -> None:
        status, waited = workload.status, max(0.0, start - workload.created)
        labels = workload.ref.namespace, status.priority or ""
        metrics.WAIT.add(self.totals, waited, *labels)
        metrics.MISSED.add(self.totals, 0, *labels)  # a counter that first appears above 0 shows no increase
        cost = (status.terms.weight if status.terms else 1) * waited / HOUR
        sums = self.waits.setdefault((int(start // HOUR), *labels), [0, 0, 0])
        sums[:] = sums[0] + 1, sums[1] + cost, sums[2] + cost**2

    def _count_resumption(self, place: tuple[str, str], last: StretchStatus, resumed: StretchStatus) -> None:
        metrics.RESUMPTIONS.add(self.totals, 1, *place)
        metrics.PAUSED_TIME.add(self.totals, max(0.0, resumed.start - (last.end or resumed.start)), *place)
        if resumed.above_curve in metrics.ABOVE_CURVE_REASONS:
            metrics.ABOVE_CURVE.add(self.totals, 1, place[0], resumed.above_curve)

    def _count_end(self, workload: Workload, task: TaskStatus) -> None:
        status, place = workload.status, (task.region or "", workload.ref.namespace)
        metrics.FINISHED.add(self.totals, 1, *place, task.phase)
        # A status of format 1 does not say when its deadline was missed.
        if not task.missed_at and status.terms and has_missed(task, status.terms, task.recorded_at or 0):
            metrics.MISSED.add(self.totals, 1, workload.ref.namespace, status.priority or "")
        if status.terms and (estimate := status.terms.run_time) and (seconds := seconds_run(task)) is not None:
            allowed = estimate.high_seconds + max(OVERRUN_SHARE * estimate.high_seconds, OVERRUN_SECONDS)
            metrics.OVERRUNS.add(self.totals, seconds > allowed, workload.ref.namespace)
            if task.phase == "Succeeded":
                metrics.RUN_TIME_RATIO.add(self.totals, seconds / max(estimate.expected_seconds, 1), place[1])
        if task.carbon:
            metrics.EMITTED.add(self.totals, max(0, task.carbon.grams), *place)
            metrics.BASELINE.add(self.totals, max(0, task.carbon.baseline_grams), *place)
            metrics.SAVED.add(self.totals, task.carbon.saved_grams, *place)
            metrics.ENERGY.add(self.totals, max(0, task.carbon.energy_kwh) * JOULES_PER_KWH, *place)
            if cost := task.carbon.cost:
                metrics.COST.add(self.totals, cost.amount, *place, cost.currency)
                metrics.COST_SAVED.add(self.totals, cost.saved, *place, cost.currency)


def _deviation(groups: Iterable[list[float]]) -> float:
    count, first, second = map(sum, zip([0.0, 0.0, 0.0], *groups, strict=True))
    return math.sqrt(max(0.0, second / count - (first / count) ** 2)) if count else 0.0
