"""The metrics that describe the present."""

from collections.abc import Iterator
from fractions import Fraction
from typing import get_args

from lowtide_operator import metrics
from lowtide_operator.api import Phase
from lowtide_operator.decide.curves import Picture
from lowtide_operator.decide.workload import Workload
from lowtide_operator.metrics import Labels, Metric, Samples

UNITS = 10**12


class Census:
    """Jobs by phase, what they are expected to save, and which are at risk: kept current, so that a scrape is cheap.

    Not safe for several threads.
    """

    def __init__(self) -> None:
        self._series: dict[tuple[str, Labels], tuple[int, int]] = {}
        """How many add to each series, and their sum in whole units, which leaves no residue when they go."""

    def replace(self, old: Workload | None, new: Workload | None) -> None:
        """Take in a change."""
        for workload, sign in ((old, -1), (new, 1)):
            for metric, labels, amount in _contributions(workload) if workload else ():
                count, units = self._series.pop((metric.name, labels), (0, 0))
                if count + sign:
                    self._series[metric.name, labels] = count + sign, units + sign * int(Fraction(amount) * UNITS)

    def samples(self) -> Samples:
        """A namespace with any job shows every phase."""
        samples: Samples = {}
        for (name, labels), (_, units) in self._series.items():
            samples.setdefault(name, {})[labels] = units / UNITS
        for team in {labels[0] for labels in samples.get(metrics.JOBS.name, ())}:
            for phase in get_args(Phase):
                metrics.JOBS.add(samples, 0, team, phase)
        return samples


def _contributions(workload: Workload) -> Iterator[tuple[Metric, Labels, float]]:
    team, status = workload.ref.namespace, workload.status
    conditions = {condition.type: condition.reason for condition in status.conditions}
    if workload.queued or "Managed" in conditions:
        return
    yield metrics.JOBS, (team, status.phase or "Pending"), 1
    if status.priority:
        at_risk = conditions.get("OnTime") == "Late" or conditions.get("Planned") == "FitsNowhere"
        yield metrics.AT_RISK, (team, status.priority), at_risk and not status.ended
    for task in status.tasks:
        if task.carbon and task.region and not task.ended:
            yield metrics.EXPECTED, (task.region, team), task.carbon.saved_grams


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
