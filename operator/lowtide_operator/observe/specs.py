"""Keeps each workload's resolved spec current."""

import time

from lowtide.model.errors import FieldError
from lowtide_operator.decide.resolve import ResolvedSpec, Validation, resolve
from lowtide_operator.decide.run_times import recorded_estimate, revised
from lowtide_operator.decide.topology import Topology
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.kube.client import ApiError
from lowtide_operator.observe.fleet import Fleet
from lowtide_operator.observe.run_times import RunTimes
from lowtide_operator.observe.validation import Validator
from lowtide_operator.observe.workloads import Resolution, WorkloadCache
from lowtide_operator.state.cronjobs import NextRun, next_run
from lowtide_operator.state.workload import Workload

SOONEST_RECHECK, LATEST_RECHECK = 3.0, 300.0


class Specs:
    """Called by the workers, since it may have to ask a cluster. The dispatcher finds the results in the cache."""

    def __init__(self, fleet: Fleet, workloads: WorkloadCache, validator: Validator, run_times: RunTimes) -> None:
        self._fleet, self._workloads, self._validator, self._run_times = fleet, workloads, validator, run_times

    def current(self, workload: Workload, topology: Topology, *, max_age: float = float("inf")) -> ResolvedSpec:
        """The workload's last resolved spec, or a new one if anything that it rests on may have changed."""
        last = self._workloads.resolution(workload.ref)
        basis = topology.rules, self._validator.epoch(workload.ref.namespace)
        if last and last.basis == basis and self._is_fresh(workload, last, max_age):
            resolution = last
        else:
            resolution = Resolution(self._resolve(workload, topology), basis, time.monotonic())
        spec = resolution.spec
        if spec.fingerprint and any(task.waits for task in workload.tasks()):
            same_job = last is not None and last.spec.fingerprint == spec.fingerprint
            earlier = (
                last.spec.estimate if last and same_job else recorded_estimate(workload.status.terms, spec.fingerprint)
            )
            new = revised(
                spec, earlier, self._run_times.estimate(spec.fingerprint, earlier, workload.ref.kind), topology.config
            )
            resolution = resolution if new is spec else resolution._replace(spec=new)
        if resolution is not last:
            self._workloads.record(workload, resolution)
        return resolution.spec

    def _is_fresh(self, workload: Workload, last: Resolution, max_age: float) -> bool:
        limit = min(max_age, recheck_after(workload) - 1) if last.spec.doubtful else max_age
        return self._workloads.get(workload.ref) is workload and time.monotonic() - last.time < limit

    def _resolve(self, workload: Workload, topology: Topology) -> ResolvedSpec:
        clusters, integration = self._fleet.usable(), INTEGRATIONS[workload.ref.kind]
        try:
            workload = integration.completed(self._fleet.local.client, workload)
        except FieldError as error:
            return ResolvedSpec(problem=str(error), doubtful=True)

        def validate(name: str) -> Validation:
            return self._validator.validate(clusters[name], workload) if name in clusters else Validation()

        next_run, unpausable = self._next_run(workload), integration.why_unpausable(workload)
        return resolve(workload, topology, integration.describe, validate, next_run, unpausable)

    def _next_run(self, workload: Workload) -> NextRun | None:
        if not workload.cronjob:
            return None
        try:
            cronjob = self._fleet.local.client.get(
                INTEGRATIONS[workload.ref.kind].cron.kind, workload.ref.namespace, workload.cronjob
            )
        except ApiError as error:
            if not error.refused:
                raise
            return NextRun(workload.created, exclusive=True)  # not knowing when it is due, do not make it wait
        return next_run(cronjob, workload.created) if cronjob else None


def recheck_after(workload: Workload) -> float:
    """When to resolve a doubtful spec again though nothing has been seen to change: the older the job, the later."""
    return min(max((time.time() - workload.created) / 10, SOONEST_RECHECK), LATEST_RECHECK)
