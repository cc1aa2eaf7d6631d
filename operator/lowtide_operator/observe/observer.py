"""Gathering all that is known about one workload, for a worker that is about to decide its status."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from lowtide.model.task import TaskKey
from lowtide_operator.api.types import BatchJobStatus, TaskStatus
from lowtide_operator.decide.decisions import DesiredState, Observed
from lowtide_operator.decide.lifecycle import gives_up_at, in_dry_run
from lowtide_operator.decide.pools import Fit
from lowtide_operator.decide.topology import Topology
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube.client import ApiError
from lowtide_operator.observe.cluster import Cluster
from lowtide_operator.observe.fleet import Fleet
from lowtide_operator.observe.specs import Specs
from lowtide_operator.observe.validation import SURE_SECONDS, Validator
from lowtide_operator.state.pods import Obstacle, PodSummary
from lowtide_operator.state.stretches import is_between_stretches
from lowtide_operator.state.workload import LOCAL, Progress, Workload

T = TypeVar("T")

NO_POD_SECONDS = 3.0
"""A Job that has had no pod for this long may be being refused one, and the API server is asked why."""
LONGEST_PAUSE = 60.0
"""Between two such questions."""
BETWEEN_PODS = Obstacle("BetweenPods", "Its last pod has gone, and no other has been made yet.")


class Observer:
    """It reads caches, and asks a cluster only by dry runs."""

    def __init__(self, fleet: Fleet, specs: Specs, validator: Validator) -> None:
        self._fleet, self._specs, self._validator = fleet, specs, validator

    def observe(
        self, workload: Workload, desired: DesiredState, progress: Mapping[int, Progress | None]
    ) -> tuple[Observed, float | None]:
        """What is known, and the seconds after which to look at its pods again though no watch has told of a change."""
        tasks, clusters = workload.tasks(), self._fleet.usable()
        keys = [(workload.uid, task.index) for task in tasks if task.waits or in_dry_run(workload.status)]
        pausable = {(workload.uid, task.index): task for task in tasks if task.pausing}
        observed = Observed(
            now=time.time() // 1,
            meter=desired.meter,
            progress=progress,
            decisions=_by_index(desired.decisions, keys),
            admissions=_by_index(desired.admissions, keys),
            resumptions=_by_index(desired.admissions, (key for key, task in pausable.items() if task.paused_at)),
            stretches=_by_index(desired.stretches, [*keys, *pausable]),
            pauses=_by_index(desired.pauses, pausable),
            run_times=_by_index(desired.run_times, pausable),
            outages=frozenset({task.cluster for task in tasks if task.cluster and not task.ended} - clusters.keys()),
        )
        if workload.settled:
            return observed, None
        # One that runs is resolved too, since its pods decide which pools and quotas it takes room from.
        max_age = SURE_SECONDS if observed.admissions else float("inf")
        spec = self._specs.current(workload, desired.room.topology, max_age=max_age)
        fit = desired.room.fit(spec.shape) if spec.shape else None
        if spec.task and spec.shape and spec.terms and (waves := desired.room.waves(spec.task, spec.shape)) > 1:
            spec = replace(spec, terms=spec.terms.model_copy(update={"waves": waves}))
        is_waiting = any(task.waits for task in tasks)
        observed = observed.given(spec, fit) if is_waiting else replace(observed, spec=spec, fit=fit)
        return self._with_pods(workload, observed, desired, clusters)

    def resolve_again(self, workload: Workload, desired: DesiredState) -> None:
        """Replace its resolved spec, however new that is."""
        self._specs.current(workload, desired.room.topology, max_age=0)

    def note_refusal(self, cluster: str, workload: Workload, error: ApiError) -> None:
        """A cluster has refused to start one of its tasks."""
        if refusing := self._fleet.usable().get(cluster):
            self._validator.note_refusal(refusing, workload, error)

    def steering(
        self, workload: Workload, status: BatchJobStatus, task: TaskStatus, observed: Observed, desired: DesiredState
    ) -> Steering:
        """How to start a task that the status has as `Starting`, as far as its cluster's policies allow."""
        if not (cluster := self._fleet.usable().get(task.cluster or LOCAL)):
            raise ApiError(0, "its cluster has just become unreachable")
        return self._validator.acceptable(cluster, workload, _wanted(status, task, observed, desired, cluster))

    def _with_pods(
        self, workload: Workload, observed: Observed, desired: DesiredState, clusters: Mapping[str, Cluster]
    ) -> tuple[Observed, float | None]:
        config = desired.room.topology.config
        pods: dict[int, PodSummary] = {}
        stuck, pauses = set(), []
        for task in workload.status.tasks:
            progress, cluster = observed.progress.get(task.index), clusters.get(task.cluster or LOCAL)
            if not progress or not cluster:
                continue
            summary = pods[task.index] = cluster.pod_index.summary(progress)
            if progress.outcome or progress.suspended:
                continue
            if limit := gives_up_at(task, progress, summary, slot=config.slot, timeout=config.operator.start_timeout):
                if observed.now >= limit:
                    stuck.add(task.index)
                else:
                    pauses.append(limit - observed.now)
            if not summary.existing and not workload.traits.pods_exist:
                # A task that is being resumed has had no pod since its pause, which is no fault.
                resumed = _resumed_at(task, observed.now)
                without = observed.now - max(summary.empty_since or task.start_time or 0, resumed)
                pauses.append(min(max(NO_POD_SECONDS, without / 4), LONGEST_PAUSE))
                if without >= NO_POD_SECONDS:
                    why = self._validator.why_no_pod(
                        cluster, workload, _wanted(workload.status, task, observed, desired, cluster)
                    )
                    obstacle = Obstacle("FailedCreate", why) if why else BETWEEN_PODS if task.has_run else None
                    pods[task.index] = summary._replace(obstacle=obstacle)
        return replace(observed, pods=pods, stuck=frozenset(stuck)), min(pauses, default=None)


def _by_index(known: Mapping[TaskKey, T], keys: Iterable[TaskKey]) -> dict[int, T]:
    return {key[1]: known[key] for key in keys if key in known}


def _resumed_at(task: TaskStatus, now: float) -> float:
    """When a task that is not suspended was last resumed. If its status has yet to say so, that is now."""
    if not task.stretches:
        return 0.0
    return now if is_between_stretches(task) else task.stretches[-1].start


def _wanted(
    status: BatchJobStatus, task: TaskStatus, observed: Observed, desired: DesiredState, cluster: Cluster
) -> Steering:
    """It follows from the status, so a new leader that finds a task `Starting` steers it as the old one would have."""
    topology, terms, region = desired.room.topology, status.terms, task.region or ""
    # A dry run changes nothing about where a job without a home would have run.
    is_placed = terms is not None and bool(terms.home or (terms.steered and not in_dry_run(status)))
    avoid = _regions_to_avoid(region, observed.fit, topology, cluster)
    shadow = None
    if task.under_quota and observed.spec.shape:
        quotas = cluster.quota_state(topology.config.operator.priority_classes)
        shadow = quotas.shadow_for(observed.spec.shape, region)
    return Steering(
        region=region if is_placed else None,
        affinity=avoid != () and (region not in topology.regions or topology.regions[region].needs_affinity),
        avoid=avoid or (),
        priority_class=shadow[0] if shadow else None,
        protect=bool(task.shifted),
    )


def _regions_to_avoid(region: str, fit: Fit | None, topology: Topology, cluster: Cluster) -> tuple[str, ...] | None:
    """What to rule out where to require the region's label could strand the job. None where that is safe."""
    if not fit or not (fit.unlabelled or fit.open_ended):
        return None
    known = {node.region for node in cluster.nodes.items().values()} | {*topology.regions}
    allowed = fit.regions if fit.open_ended else (region,)
    return tuple(sorted(name for name in known if name and name not in allowed))
