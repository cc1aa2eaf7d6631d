"""The metrics that describe the present."""

from collections.abc import Iterable

from lowtide_operator import metrics
from lowtide_operator.decide.curves import Picture
from lowtide_operator.decide.workload import Workload
from lowtide_operator.metrics import Samples

PHASES = ("Pending", "Planned", "Running", "Succeeded", "Failed", "Invalid")


def add_jobs(samples: Samples, workloads: Iterable[Workload]) -> None:
    """Jobs by phase, what they are expected to save, and which are at risk. Empty phases show as 0."""
    teams = set()
    for workload in workloads:
        team, status = workload.ref.namespace, workload.status
        if workload.queued or status.condition("Managed"):
            continue
        teams.add(team)
        metrics.JOBS.add(samples, 1, team, status.phase or "Pending")
        if status.priority:
            on_time, planned = status.condition("OnTime"), status.condition("Planned")
            at_risk = (on_time and on_time.status == "False") or (planned and planned.reason == "FitsNowhere")
            metrics.AT_RISK.add(samples, bool(at_risk) and not status.ended, team, status.priority)
        for task in () if status.ended else status.tasks:
            if task.carbon and task.region and not task.ended:
                metrics.EXPECTED.add(samples, task.carbon.saved_grams, task.region, team)
    for team in teams:
        for phase in PHASES:
            metrics.JOBS.add(samples, 0, team, phase)


def add_zero_totals(samples: Samples) -> None:
    """Start the totals of work that is under way at 0: a counter that first appears above 0 shows no increase."""
    for place in samples.get(metrics.EXPECTED.name, {}):
        for metric in (metrics.SAVED, metrics.EMITTED, metrics.BASELINE, metrics.ENERGY):
            metric.add(samples, 0, *place)
        for outcome in ("Succeeded", "Failed"):
            metrics.FINISHED.add(samples, 0, *place, outcome)


def add_regions(samples: Samples, picture: Picture, now: float) -> None:
    """Each region's intensity, curve, use, room and feed."""
    for region in picture.snapshot.regions:
        name, origin = region.name, picture.provenance[region.name]
        metrics.INTENSITY.add(samples, float(region.intensity.at(now)), name)
        metrics.REACHABLE.add(samples, not picture.sites[name].outage, name)
        metrics.FEED.add(samples, 1, name, origin.source, origin.signal)
        metrics.FEED_WARNINGS.add(samples, len(origin.warnings), name)
        if origin.issued is not None:
            metrics.FEED_AGE.add(samples, max(0.0, now - origin.issued), name)
        for resource, used in picture.used(name).items():
            metrics.LIMIT.add(samples, picture.limits[name][resource], name, resource)
            metrics.USED.add(samples, used, name, resource)
        for resource, room in region.room.items():
            metrics.ROOM.add(samples, float(room.at(now)), name, resource)
