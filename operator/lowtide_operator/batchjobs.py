"""Acting on a BatchJob: its status first, and only then the Jobs that the status calls for."""

import time
from collections.abc import Callable
from dataclasses import replace

from lowtide_operator import names
from lowtide_operator.api import BatchJobStatus, TaskStatus
from lowtide_operator.children import Children
from lowtide_operator.cluster import Cluster
from lowtide_operator.decide.manifests import child_job
from lowtide_operator.decide.progress import Facts, obstacle
from lowtide_operator.decide.quotas import mirrors
from lowtide_operator.decide.reading import own_class
from lowtide_operator.decide.status import next_status
from lowtide_operator.decide.workload import LOCAL, Ref, Workload, workload_of
from lowtide_operator.desk import Desk, is_news, recheck
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError
from lowtide_operator.kube.kinds import Json

LOOK_AGAIN_SECONDS = 2.0
"""How often to look at work in another cluster while that is unreachable, or none of its pods has started."""


class BatchJobs:
    """`wrote` takes each BatchJob as it is after a write, so that the cache is never behind our own work."""

    def __init__(self, desk: Desk, wrote: Callable[[Json], None]) -> None:
        self._desk, self._wrote = desk, wrote
        self._client = desk.fleet.local.client

    def reconcile(self, ref: Ref) -> float | None:
        """Bring one BatchJob up to date, and say when to look at it again."""
        stored, children = self._desk.roster.get(ref), Children(ref, self._desk.fleet.usable())
        children.let_strays_go(stored)
        if not stored:
            return None
        workload = self._desk.orders().geography.relinked(stored)
        if workload.deleting:
            return self._finalise(workload, children)
        facts = self._observe(workload, children)
        status = next_status(workload, facts)
        if written := is_news(stored, status):
            workload = self._write(workload, status)
        children.tidy(workload, facts.jobs)
        self._create_jobs(workload, facts, children, confirmed=written)
        remote = (facts.jobs.get(task.index) for task in status.tasks if task.cluster and task.phase == "Running")
        unproven = LOOK_AGAIN_SECONDS if facts.outages or any(job and not job.has_run for job in remote) else None
        return min(filter(None, (recheck(workload, facts), unproven, self._expire(workload))), default=None)

    def _observe(self, workload: Workload, children: Children) -> Facts:
        facts, config = self._desk.facts(workload), self._desk.orders().geography.config
        jobs, stuck = children.of_started_tasks(workload), {}
        for task in workload.status.tasks:
            if task.cluster and (job := jobs.get(task.index)):
                pods, age = children.clusters[task.cluster].pods_of(job), facts.now - (task.start_time or 0)
                if task.has_run or any(pod.started for pod in pods):
                    jobs[task.index] = replace(job, has_run=True)
                elif why := obstacle(job, pods, age, slot=config.slot, timeout=config.operator.start_timeout):
                    stuck[task.index] = why
        return replace(facts, jobs=jobs, stuck=stuck)

    def _write(self, workload: Workload, status: BatchJobStatus) -> Workload:
        """Fails if the BatchJob has changed since it was cached, so nothing is ever decided from a stale status."""
        version = workload.version
        if names.REMOTE_FINALIZER not in workload.finalizers and any(task.cluster for task in status.tasks):
            version = self._set_finalizers(workload, [*workload.finalizers, names.REMOTE_FINALIZER])
        obj = self._client.set_status(kinds.BATCHJOB, *workload.ref[1:], version, status.to_json())
        self._wrote(obj)
        self._desk.announce(workload, status)
        cached = self._desk.roster.get(workload.ref)
        return cached if cached and cached.version == obj["metadata"]["resourceVersion"] else workload_of(obj)

    def _set_finalizers(self, workload: Workload, finalizers: list[str]) -> str:
        patch = {"metadata": {"resourceVersion": workload.version, "finalizers": finalizers}}
        obj = self._client.patch(kinds.BATCHJOB, *workload.ref[1:], patch)
        self._wrote(obj)
        return str(obj["metadata"]["resourceVersion"])

    def _create_jobs(self, workload: Workload, facts: Facts, children: Children, *, confirmed: bool) -> None:
        """`confirmed` says that the status was still current after the Jobs were looked for."""
        starting = [
            task for task in workload.status.tasks if task.phase == "Starting" and not facts.jobs.get(task.index)
        ]
        tasks = {task.index: (task, at) for task in starting if (at := children.clusters.get(task.cluster or LOCAL))}
        if not tasks:
            return
        if not confirmed:
            live = self._client.get(kinds.BATCHJOB, *workload.ref[1:])
            if not live or live["metadata"]["resourceVersion"] != workload.version:
                return
        refused = {index for index, (task, cluster) in tasks.items() if not self._create(workload, task, cluster)}
        if refused:
            self._desk.read(workload, self._desk.orders().geography, max_age=0)
            back = [TaskStatus(index=task.index) if task.index in refused else task for task in workload.status.tasks]
            undone = replace(workload, status=workload.status.model_copy(update={"tasks": back}))
            self._write(workload, next_status(undone, replace(self._desk.facts(undone), grants={}, decisions={})))

    def _create(self, workload: Workload, task: TaskStatus, cluster: Cluster) -> bool:
        """False if the cluster has refused the Job, and is known not to have it."""
        try:
            cluster.client.create(kinds.JOB, self._job(workload, task, cluster))
            self._desk.started(workload, task)
        except ApiError as error:
            if error.reason == "AlreadyExists":  # a clash over a quota is a 409 too, and must be retried
                return True
            if not error.refused or (error.denied and cluster.name == LOCAL):
                raise
            self._desk.admission.refuse(cluster, workload, error)
            name = names.child_name(workload.ref.name, workload.uid, task.index)
            return cluster.client.get(kinds.JOB, workload.ref.namespace, name) is not None
        return True

    def _job(self, workload: Workload, task: TaskStatus, cluster: Cluster) -> Json:
        geography, manifest, region = self._desk.orders().geography, workload.manifest, task.region or ""
        classes = {name: one for (_, name), one in cluster.classes.items().items()}
        ours = mirrors(region, classes, geography.config.operator.priority_classes) if task.under_quota else {}
        try:
            mirror = ours.get(own_class(manifest["spec"]["template"]["spec"]))
            return child_job(
                manifest,
                task.index,
                region=region if workload.status.terms and workload.status.terms.home else None,
                pin=region not in geography.sites or geography.sites[region].pinned,
                priority_class=mirror[0] if mirror else None,
                remote=cluster.name != LOCAL,
            )
        except (KeyError, TypeError, AttributeError):
            raise ApiError(422, "it was edited just now, and no longer describes a Job") from None

    def _finalise(self, workload: Workload, children: Children) -> float | None:
        children.unpin_local(workload)
        if names.REMOTE_FINALIZER not in workload.finalizers:
            return None
        configured = {site.cluster for site in self._desk.orders().geography.sites.values()}
        try:
            waiting = children.delete_remote(workload) & configured
        except ApiError as error:
            if error.denied:
                message = f"Its deletion waits for lowtide's RoleBinding in another cluster to be restored: {error}"
                self._desk.recorder.record(workload.reference, "DeletionDenied", message, warning=True)
            raise
        if waiting:
            message = f"Its deletion waits for {', '.join(sorted(waiting))}, which cannot be reached."
            self._desk.recorder.record(workload.reference, "ClusterUnreachable", message, warning=True)
            return LOOK_AGAIN_SECONDS
        self._set_finalizers(workload, [name for name in workload.finalizers if name != names.REMOTE_FINALIZER])
        return None

    def _expire(self, workload: Workload) -> float | None:
        """Delete a finished BatchJob whose TTL has passed, or else say how long it has left."""
        default = self._desk.orders().geography.config.operator.ttl_after_finished
        ttl, ended = default if workload.ttl is None else workload.ttl, workload.status.completion_time
        if ttl is None or ended is None or not workload.status.ended:
            return None
        if (left := ended + ttl - time.time()) > 0:
            return left
        self._client.delete(kinds.BATCHJOB, *workload.ref[1:], uid=workload.uid)
        return None
