"""A region's CapacityCurve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lowtide.model.schedule import Plan
from lowtide.model.series import Floats
from lowtide.model.snapshot import Region, Snapshot
from lowtide.model.task import Task
from lowtide.model.units import Resources
from lowtide_operator.api.types import CapacityCurveSpec, CapacityCurveStatus, Condition, CpuSummary
from lowtide_operator.decide.conditions import ConditionDraft, dated
from lowtide_operator.decide.quotas import format_quantity
from lowtide_operator.decide.topology import RegionInfo
from lowtide_operator.state.amounts import total


@dataclass(frozen=True)
class Provenance:
    """Where a region's forecasts came from. `issued` is when its feed last gave data."""

    source: str
    signal: str
    issued: float | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class FleetView:
    """The state of all the regions after a cycle. The mappings are by region, and the snapshot's tasks are not read."""

    snapshot: Snapshot
    plan: Plan
    limits: Mapping[str, Resources]
    provenance: Mapping[str, Provenance]
    regions: Mapping[str, RegionInfo]
    dry_run: bool

    @cached_property
    def runs(self) -> dict[str, list[tuple[Task, float]]]:
        """By region, each task that runs or is planned there, and its start. A stretch stands as a task of its own."""
        started, stretches = {run.task.key for run in self.snapshot.running}, self.plan.stretches
        planned = (one for key, one in self.plan.placements.items() if key not in started)
        runs: dict[str, list[tuple[Task, float]]] = {}
        for task, region, start in [*self.snapshot.running, *planned]:
            if task.pausing and (spans := stretches.get(task.key)):
                runs.setdefault(region, []).extend((task._replace(duration=end - at), at) for at, end in spans)
            else:
                runs.setdefault(region, []).append((task, start))
        return runs

    def used(self, region: str) -> dict[str, float]:
        """What lowtide's tasks hold there, for each resource that has a limit."""
        in_use = total(run.task.requests for run in self.snapshot.running if run.region == region)
        return {name: round(in_use.get(name, 0), 3) for name in self.limits[region]}


def curve_of(
    view: FleetView, region: Region, old: Sequence[Condition]
) -> tuple[CapacityCurveSpec, CapacityCurveStatus]:
    """From the current slot to the horizon. The first value is the limit in force."""
    snapshot, name = view.snapshot, region.name
    slot, limit, origin = snapshot.config.slot, view.limits[name], view.provenance[name]
    edges = snapshot.start + slot * np.arange(snapshot.config.horizon // slot + 1)
    intensity = np.round(region.intensity.mean(edges[:-1], edges[1:]), 1).tolist()
    curve = {resource: [size, *_planned(view, name, resource, edges)[1:]] for resource, size in limit.items()}
    outage = view.regions[name].outage
    reachable = ConditionDraft("Reachable", not outage, "ClusterUnreachable" if outage else "Reachable", outage or "")
    status = CapacityCurveStatus(
        limit={resource: format_quantity(size) for resource, size in limit.items()},
        used={resource: format_quantity(size) for resource, size in view.used(name).items()},
        cpu=CpuSummary(
            room=_listed(region.room["cpu"].least(edges[:2]))[0] if "cpu" in region.room else None,
            used=view.used(name)["cpu"],
            limit=limit["cpu"],
            peak=max(curve["cpu"]),
        ),
        current_intensity=intensity[0],
        intensity=intensity,
        price=_listed(region.price.mean(edges[:-1], edges[1:])) if region.price else None,
        currency=region.currency if region.price else None,
        load=_load(view, name, edges),
        room={key: _listed(series.least(edges)) for key, series in region.room.items() if key in limit},
        elastic=view.regions[name].config.capacity is None,
        cluster=view.regions[name].cluster or None,
        source=origin.source,
        signal=origin.signal,
        source_time=origin.issued,
        warnings=list(origin.warnings),
        dry_run=view.dry_run,
        conditions=dated([reachable], old, snapshot.now),
    )
    return CapacityCurveSpec(region=name, start=snapshot.start, slot_seconds=int(slot), curve=curve), status


def _planned(view: FleetView, region: str, resource: str, edges: Floats) -> list[float]:
    plan = view.plan
    if resource not in plan.curves.get(region, {}):
        return [0.0] * (len(edges) - 1)
    values = np.append(plan.curves[region][resource], 0.0)
    return _listed(values[np.clip((edges[:-1] - plan.start) // plan.slot, 0, len(values) - 1).astype(int)])


def _load(view: FleetView, region: str, edges: Floats) -> dict[str, list[float]]:
    """Each slot's mean, from the area under the load: Σ size × (time since start − time since end), at each edge."""
    runs = view.runs.get(region, [])
    starts = np.array([start for _, start in runs], float) - edges[0]
    times = np.clip(np.concatenate([starts, starts + [task.duration for task, _ in runs]]), 0, None)
    order = np.argsort(times)
    passed = np.searchsorted(times[order], edges - edges[0], "right")
    load = {}
    for resource in view.limits[region]:
        sizes = np.array([task.requests.get(resource, 0) for task, _ in runs], float)
        steps = np.concatenate([sizes, -sizes])[order]
        level, moment = (np.concatenate([[0], np.cumsum(part)])[passed] for part in (steps, steps * times[order]))
        area = level * (edges - edges[0]) - moment
        load[resource] = _listed(np.maximum(np.diff(area) / np.diff(edges), 0))
    return load


def _listed(values: Floats) -> list[float]:
    listed: list[float] = np.round(values, 3).tolist()
    return listed
