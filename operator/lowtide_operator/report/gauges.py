"""The metrics that describe the present."""

import threading
from collections.abc import Iterator
from typing import get_args

from lowtide.model.schedule import Plan
from lowtide_operator.api import metrics
from lowtide_operator.api.metrics import Labels, Metric, Samples
from lowtide_operator.api.types import Phase
from lowtide_operator.decide.curves import FleetView
from lowtide_operator.state.workload import Workload

UNITS = 10**12


class JobGauges:
    """Jobs by phase, what they are expected to save, and which are at risk: kept current, so that a scrape is cheap."""

    def __init__(self) -> None:
        self._series: dict[tuple[str, Labels], tuple[int, int]] = {}
        """How many add to each series, and their sum in whole units, which leaves no residue when they go."""
        self._lock = threading.Lock()

    def replace(self, old: Workload | None, new: Workload | None) -> None:
        """Take in a change."""
        changes = [
            (sign, *one) for sign, workload in ((-1, old), (1, new)) if workload for one in _contributions(workload)
        ]
        with self._lock:
            for sign, metric, labels, amount in changes:
                count, units = self._series.pop((metric.name, labels), (0, 0))
                if count + sign:
                    above, below = amount.as_integer_ratio()  # a product of floats could overflow
                    self._series[metric.name, labels] = count + sign, units + sign * (above * UNITS // below)

    def samples(self) -> Samples:
        """A namespace with any job shows every phase."""
        samples: Samples = {}
        with self._lock:
            series = dict(self._series)
        for (name, labels), (_, units) in series.items():
            samples.setdefault(name, {})[labels] = units / UNITS
        for team in {labels[0] for labels in samples.get(metrics.JOBS.name, ())}:
            for phase in get_args(Phase):
                metrics.JOBS.add(samples, 0, team, phase)
        return samples


def _contributions(workload: Workload) -> Iterator[tuple[Metric, Labels, float]]:
    team, status = workload.ref.namespace, workload.status
    if workload.hold == "Foreign" or workload.exempt or workload.unmanaged:
        return
    yield metrics.JOBS, (team, status.phase or "Pending"), 1
    if status.priority:
        on_time, planned = status.condition("OnTime"), status.condition("Planned")
        at_risk = bool(on_time and on_time.status != "True") or bool(planned and planned.reason == "FitsNowhere")
        yield metrics.AT_RISK, (team, status.priority), at_risk and not status.ended
    for task in status.tasks:
        if task.carbon and task.region and not task.ended:
            yield metrics.EXPECTED, (task.region, team), task.carbon.saved_grams
        if task.pausing and task.region and not task.ended:
            yield metrics.PAUSED, (task.region, team), task.paused_at is not None


def add_zero_totals(samples: Samples) -> None:
    """Start the totals of work that is under way at 0: a counter that first appears above 0 shows no increase."""
    for place in samples.get(metrics.EXPECTED.name, {}):
        for metric in (metrics.SAVED, metrics.EMITTED, metrics.BASELINE, metrics.ENERGY):
            metric.add(samples, 0, *place)
        for outcome in ("Succeeded", "Failed"):
            metrics.FINISHED.add(samples, 0, *place, outcome)
    for place in samples.get(metrics.PAUSED.name, {}):
        for metric in (metrics.RESUMPTIONS, metrics.PAUSED_TIME):
            metric.add(samples, 0, *place)


def add_plan(samples: Samples, plan: Plan, seconds: float) -> None:
    """Count a plan that took so long to make, and show its gaps."""
    metrics.PLAN_DURATION.add(samples, seconds)
    metrics.PLANS.add(samples, 1, plan.stop)
    samples[metrics.PLAN_GAP.name] = {(): plan.gap}
    if plan.equilibrium_gap is not None:
        samples[metrics.EQUILIBRIUM_GAP.name] = {(): plan.equilibrium_gap}


def add_regions(samples: Samples, view: FleetView, now: float) -> None:
    """Each region's intensity, curve, use, room and feed."""
    for region in view.snapshot.regions:
        name, origin = region.name, view.provenance[region.name]
        metrics.INTENSITY.add(samples, float(region.intensity.at(now)), name)
        if region.price:
            metrics.PRICE.add(samples, float(region.price.at(now)), name, region.currency)
        metrics.REACHABLE.add(samples, not view.regions[name].outage, name)
        metrics.FEED.add(samples, 1, name, origin.source, origin.signal)
        metrics.FEED_WARNINGS.add(samples, len(origin.warnings), name)
        for reason in metrics.ABOVE_CURVE_REASONS:  # a counter that first appears above 0 shows no increase
            metrics.ABOVE_CURVE.add(samples, 0, name, reason)
        if origin.issued is not None:
            metrics.FEED_AGE.add(samples, max(0.0, now - origin.issued), name)
        for resource, used in view.used(name).items():
            metrics.LIMIT.add(samples, view.limits[name][resource], name, resource)
            metrics.USED.add(samples, used, name, resource)
        for resource, room in region.room.items():
            metrics.ROOM.add(samples, float(room.at(now)), name, resource)
