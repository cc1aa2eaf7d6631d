"""A BatchJob's Jobs, in every cluster: finding them, pausing them, letting them go, and deleting them."""

from collections.abc import Collection, Mapping

from lowtide.model.units import format_time
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import TaskStatus
from lowtide_operator.integrations.base import ClusterAccess
from lowtide_operator.integrations.job_pause import check_may_clear_start_time, clear_start_time
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.state.jobs import job_progress
from lowtide_operator.state.stretches import is_between_stretches
from lowtide_operator.state.workload import LOCAL, Progress, Ref, Workload


class Children:
    """The Jobs under one BatchJob's name, as cached at one moment. An unfinished task's absent Job is asked for."""

    def __init__(self, ref: Ref, clusters: Mapping[str, ClusterAccess]) -> None:
        self.clusters = clusters
        self._ref = ref
        self._jobs = {
            (name, job.parent.uid, job.parent.number): job
            for name, cluster in clusters.items()
            for job in cluster.children(ref)
            if job.parent
        }

    def of_started_tasks(self, workload: Workload) -> dict[int, Progress | None]:
        """By index, the Job of each task under way, or None if there is none. Unreachable clusters are left out."""
        return {
            task.index: self._cached(name, workload, task) or self._fetch(name, workload, task)
            for task in workload.status.tasks
            if not task.waits and not task.ended and (name := task.cluster or LOCAL) in self.clusters
        }

    def pause(self, workload: Workload, tasks: Collection[int], now: float) -> None:
        """Suspend those tasks' Jobs, and mark each in the same write."""
        for client, name in self._places(workload, tasks):
            job = client.get(kinds.JOB, workload.ref.namespace, name)
            if not job or (progress := job_progress(job)).suspended or progress.outcome:
                raise ApiError(409, "its Job has changed since it was read", "Conflict")
            check_may_clear_start_time(client, workload.ref.namespace, name)
            _suspend(client, job, format_time(now))

    def resume(self, workload: Workload, tasks: Collection[int]) -> None:
        """Resume those tasks' Jobs."""
        for client, name in self._places(workload, tasks):
            if not (job := _ready_to_resume(client, workload.ref.namespace, name)):
                raise ApiError(409, "its Job has changed since it was read", "Conflict")
            _suspend(client, job, None)

    def tidy(self, workload: Workload, jobs: Mapping[int, Progress | None]) -> None:
        """Let go of the Jobs whose outcome the stored status holds, and delete those that it withdraws."""
        for task in workload.status.tasks:
            name = task.cluster or LOCAL
            if not (job := jobs.get(task.index) or self._jobs.get((name, workload.uid, task.index))):
                continue
            if task.phase == "Withdrawing" and not job.deleting:
                # In the foreground, so that once the Job has gone, its pods have too.
                self.clusters[name].client.delete(
                    kinds.JOB, job.namespace, job.name, uid=job.uid, propagation="Foreground"
                )
            # A task that has only just ended waits for the next pass, which sees its outcome in the stored status.
            elif task.phase == "Withdrawing" or (task.ended and task.index not in jobs):
                self._drop_finalizer(name, job)
            elif job.paused_at and job.resumed:
                _ready_to_resume(self.clusters[name].client, job.namespace, job.name)

    def let_local_go(self, workload: Workload) -> None:
        """Let the garbage collector have the Jobs of a BatchJob that is being deleted."""
        for (name, uid, _), job in self._jobs.items():
            if (name, uid) == (LOCAL, workload.uid):
                self._drop_finalizer(name, job)

    def delete_remote(self, workload: Workload) -> set[str]:
        """Delete its Jobs in other clusters, and return the clusters that could not be asked."""
        remote = [(task.cluster, task) for task in workload.status.tasks if task.cluster]
        for name, task in remote:
            # Our right to ask goes with the namespace, so for a task that has ended the cache is believed.
            gone = task.ended and (name, workload.uid, task.index) not in self._jobs
            if name in self.clusters and not gone and (job := self._fetch(name, workload, task)):
                self._drop_finalizer(name, job)
                self.clusters[name].client.delete(kinds.JOB, job.namespace, job.name, uid=job.uid)
        return {name for name, _ in remote} - self.clusters.keys()

    def let_strays_go(self, workload: Workload | None) -> None:
        """Let go of the Jobs whose BatchJob has gone, delete those that it still owns, and resume orphans.

        In another cluster such a Job may be another lowtide's, so there it only loses our finalizer, once it has ended.
        """
        strays = [
            (name, uid, job)
            for (name, uid, _), job in self._jobs.items()
            if not (workload and workload.uid == uid) and _needs_letting_go(job, local=name == LOCAL)
        ]
        # Two caches are not in step, so the API server must confirm that the BatchJob has gone.
        parent = self.clusters[LOCAL].client.get(kinds.BATCHJOB, *self._ref[1:]) if strays else None
        for name, uid, job in strays:
            if parent and parent["metadata"]["uid"] == uid:
                continue
            self._drop_finalizer(name, job)
            client = self.clusters[name].client
            live = client.get(kinds.JOB, job.namespace, job.name) if name == LOCAL and job.owned else None
            if live and any(owner["uid"] == uid for owner in live["metadata"].get("ownerReferences", ())):
                client.delete(kinds.JOB, job.namespace, job.name, uid=job.uid)
            elif name == LOCAL and job.paused_at and (paused := _ready_to_resume(client, job.namespace, job.name)):
                _suspend(client, paused, None)

    def _cached(self, cluster: str, workload: Workload, task: TaskStatus) -> Progress | None:
        """None if the Job and the status differ about a pause, since the cache may lag behind our own write."""
        job = self._jobs.get((cluster, workload.uid, task.index))
        if not job or not task.pausing:
            return job
        agrees = (job.suspended, bool(job.paused_at)) == (is_between_stretches(task), bool(task.paused_at))
        return job if agrees else None

    def _places(self, workload: Workload, tasks: Collection[int]) -> list[tuple[Client, str]]:
        """Each one's cluster, and its Job's name."""
        return [
            (self.clusters[task.cluster or LOCAL].client, names.child_name(workload.ref.name, workload.uid, task.index))
            for task in workload.status.tasks
            if task.index in tasks
        ]

    def _fetch(self, cluster: str, workload: Workload, task: TaskStatus) -> Progress | None:
        name = names.child_name(workload.ref.name, workload.uid, task.index)
        job = self.clusters[cluster].client.get(kinds.JOB, workload.ref.namespace, name)
        return job_progress(job) if job else None

    def _drop_finalizer(self, cluster: str, job: Progress) -> None:
        if job.has_finalizer:
            client = self.clusters[cluster].client
            client.drop_finalizer(kinds.JOB, job.namespace, job.name, job.uid, names.OUTCOME_FINALIZER)


def _ready_to_resume(client: Client, namespace: str, name: str) -> Json | None:
    """The Job without its start time, if lowtide's pause of it holds."""
    job = client.get(kinds.JOB, namespace, name)
    if not job or not (progress := job_progress(job)).paused_at:
        return None
    version = job["metadata"]["resourceVersion"]
    return clear_start_time(client, namespace, name, version) if progress.resumed else job


def _suspend(client: Client, job: Json, since: str | None) -> None:
    """Pause that version of the Job or, without `since`, resume it."""
    metadata = {"resourceVersion": job["metadata"]["resourceVersion"], "annotations": {names.PAUSED_ANNOTATION: since}}
    client.patch(kinds.JOB, *kinds.key_of(job), {"metadata": metadata, "spec": {"suspend": since is not None}})


def _needs_letting_go(job: Progress, *, local: bool) -> bool:
    if local:
        return job.has_finalizer or ((job.owned or job.paused_at is not None) and not job.deleting)
    return job.has_finalizer and (job.deleting or job.outcome is not None)
