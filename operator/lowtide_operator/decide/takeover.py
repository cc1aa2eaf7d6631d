"""What a new leader goes by until it has a plan of its own: the statuses, and the curves that were last published."""

import math
from collections.abc import Iterable

import numpy as np
from pydantic import ValidationError

from lowtide.model.annotations import Annotations
from lowtide.model.config import Config
from lowtide.model.errors import FieldError
from lowtide.model.pausing import Stretch
from lowtide.model.schedule import Placement, Plan
from lowtide.model.series import Floats
from lowtide.model.task import Task
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import CapacityCurveSpec, Terms
from lowtide_operator.decide.topology import Topology
from lowtide_operator.state.stretches import resumes_at
from lowtide_operator.state.workload import Workload

SOON = 60.0
"""Workloads that have no plan yet are resolved after those that are planned to start within this many seconds."""


def recorded_plan(now: float, topology: Topology, workloads: Iterable[Workload], published: Iterable[Json]) -> Plan:
    """The places and stretches that the statuses have told the teams, under those CapacityCurves."""
    slot, known = topology.config.slot, {None, *topology.regions}
    start, placements, stretches = now // slot * slot, {}, {}
    for workload in workloads:
        for status in workload.status.tasks:
            if spans := status.planned_stretches:
                stretches[workload.uid, status.index] = tuple(Stretch(one.start, one.end) for one in spans)
            if status.paused_at and status.region and status.region in known and (rest := workload.present(status)):
                placements[rest.task.key] = Placement(rest.task, status.region, resumes_at(status) or now)
            if status.phase != "Planned" or not status.region or not status.planned_start:
                continue
            if task := workload.recorded(status):
                if not known.issuperset((task.home, *task.regions)):  # some have gone since
                    regions = tuple(name for name in task.regions if name in known)
                    task = task._replace(home=task.home if task.home in known else None, regions=regions)
                placements[task.key] = Placement(task, status.region, status.planned_start)
    curves = dict(filter(None, (_curve(one, start, slot) for one in published)))
    return Plan(start, slot, placements, (), curves, 0.0, 0.0, "fallback", stretches=stretches)


def is_unedited(recorded: Task, terms: Terms | None) -> bool:
    """Whether a task of the recorded plan still has the terms on which it was planned."""
    planned_on = recorded.weight, recorded.requests, recorded.deadline, recorded.home
    return terms is not None and planned_on == (terms.weight, terms.requests, terms.deadline, terms.home)


def needed_by(workload: Workload, config: Config, now: float) -> float:
    """When its resolved spec is needed, as far as that can be told without it. A new leader resolves in this order."""
    if workload.settled:
        return math.inf
    tasks = workload.status.tasks
    # What runs comes first, since nothing can be started beside it until its pools and quotas are known.
    if any(not task.waits and not task.ended for task in tasks):
        return -math.inf
    if workload.released:
        return 0.0
    if starts := [task.planned_start for task in tasks if task.waits and task.planned_start]:
        return min(starts)
    return min(_rough_last_start(workload, config) - config.margin, now + SOON)


def _rough_last_start(workload: Workload, config: Config) -> float:
    try:
        said = Annotations.read(workload.manifest["metadata"]["annotations"])
        if (deadline := said.finish_by(workload.created)) is not None:
            return deadline - (said.run_time(cpus=1) or config.defaults.duration)
    except FieldError:
        return math.inf
    priority = config.priorities.get(said.priority or "") or config.priorities[config.default_priority]
    return workload.created + priority.max_delay


def _curve(published: Json, start: float, slot: float) -> tuple[str, dict[str, Floats]] | None:
    """A region and its curves from `start` on, unless they were never enforced or are for other slots."""
    try:
        spec = CapacityCurveSpec.model_validate(published.get("spec"))
    except ValidationError:
        return None
    if published.get("status", {}).get("dryRun") or spec.slot_seconds != slot or spec.start > start:
        return None
    past = int((start - spec.start) // slot)
    return spec.region, {resource: np.array(values[past:], float) for resource, values in spec.curve.items()}
