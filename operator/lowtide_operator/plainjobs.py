"""Acting on a plain Job. One patch records its start and resumes it, and after that its spec is its owner's again."""

import json
import time
from collections.abc import Callable
from dataclasses import replace

from lowtide_operator import names
from lowtide_operator.api import BatchJobStatus
from lowtide_operator.decide.conditions import Finding, dated
from lowtide_operator.decide.manifests import resumed_spec
from lowtide_operator.decide.progress import Facts
from lowtide_operator.decide.status import next_status
from lowtide_operator.decide.workload import JobState, Ref, Workload
from lowtide_operator.desk import Desk, is_news, recheck
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError
from lowtide_operator.kube.kinds import Json

AFFINITY_PATIENCE = 30
"""Seconds after which a Job whose affinity the API server will not change is resumed as it is."""
DOUBT_PATIENCE = 10
"""Seconds for which a new Job may lack something, such as a ServiceAccount that is being applied along with it."""

_QUEUED = "Kueue, or the controller in spec.managedBy, decides when this Job starts, so lowtide leaves it alone."
_RUNNING = "It was started without lowtide, so it is left alone. To have a Job planned, create it with `suspend: true`."


class PlainJobs:
    """`wrote` takes each Job as it is after a write, so that the cache is never behind our own work."""

    def __init__(self, desk: Desk, wrote: Callable[[Json], None]) -> None:
        self._desk, self._wrote = desk, wrote

    def reconcile(self, ref: Ref) -> float | None:
        """Bring one Job up to date, and say when to look at it again."""
        workload = self._desk.roster.get(ref)
        if not workload or not workload.job or workload.status.condition("Managed"):
            return None
        if not workload.tasks()[0].waits:
            self._record(workload, next_status(workload, replace(self._desk.facts(workload), jobs={0: workload.job})))
        elif workload.queued:
            self._desk.recorder.record(workload.reference, "ManagedByKueue", _QUEUED)
        elif not workload.deleting:
            return self._hold(workload, workload.job)
        return None

    def _hold(self, workload: Workload, job: JobState) -> float | None:
        if not job.suspended or job.has_run:
            if not job.outcome or workload.status.phase:
                self._leave(workload, Finding("Managed", False, "AlreadyRunning", _RUNNING))
            return None
        facts = self._desk.facts(workload)
        status, decision = next_status(workload, facts), facts.decisions.get(0)
        if status.start_time:
            self._resume(workload, status, facts)
        elif problem := facts.reading.problem or (decision and not facts.grants and decision.unplaced):
            if not facts.reading.doubtful or facts.now - workload.created > DOUBT_PATIENCE:
                self._release(workload, problem)
        else:
            self._record(workload, status)
        return recheck(workload, facts)

    def _resume(self, workload: Workload, status: BatchJobStatus, facts: Facts) -> None:
        grant, sites = facts.grants[0], self._desk.orders().geography.sites
        pinned = grant.task.home and grant.region in sites and sites[grant.region].pinned
        try:
            self._patch(workload, status, resumed_spec(workload.manifest, grant.region if pinned else None))
        except ApiError as error:
            if not error.refused or facts.now - grant.since < AFFINITY_PATIENCE:
                raise
            self._release(workload, f"its affinity cannot be changed: {error}")
        else:
            self._desk.started(workload, status.tasks[0])

    def _release(self, workload: Workload, problem: str) -> None:
        finding = Finding("Managed", False, "CannotPlan", f"Released, since lowtide cannot plan it: {problem}")
        self._leave(workload, finding, resumed_spec(workload.manifest, None))

    def _leave(self, workload: Workload, why: Finding, spec: Json | None = None) -> None:
        """Record that the Job is not ours, so that it stays so if its owner pauses it later."""
        conditions = dated([why], (), time.time())
        self._patch(workload, BatchJobStatus(uid=workload.uid, conditions=conditions), spec)

    def _record(self, workload: Workload, status: BatchJobStatus) -> None:
        if is_news(workload, status):
            self._patch(workload, status, None)

    def _patch(self, workload: Workload, status: BatchJobStatus, spec: Json | None) -> None:
        annotations = {names.STATUS_ANNOTATION: json.dumps(status.to_json(), separators=(",", ":"))}
        patch = {"metadata": {"resourceVersion": workload.version, "annotations": annotations}, "spec": spec or {}}
        self._wrote(self._desk.fleet.local.client.patch(kinds.JOB, *workload.ref[1:], patch))
        self._desk.announce(workload, status)
