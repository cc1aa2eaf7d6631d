"""Starting a BatchJob's tasks: its status first, and only then the Jobs that the status calls for.

`Starting` is written before the Job is created, and the Job's finalizer stays until its outcome is written. Since the
Job's name is fixed, whoever finds a task `Starting` can create it without fear of a second run.
"""

from collections.abc import Collection, Mapping, Sequence

from lowtide.formats.manifests import job_from_manifest, pods_at_once
from lowtide.model.errors import FieldError
from lowtide.model.task import Job
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import MAX_PAUSABLE_TASKS, BatchJobStatus, TaskStatus, read_status
from lowtide_operator.integrations.base import Integration, Started
from lowtide_operator.integrations.batchjob.children import Children
from lowtide_operator.integrations.batchjob.manifest import MALFORMED, child_job
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.state.workload import LOCAL, PodSet, Progress, Ref, Traits, Workload

_NOT_A_JOB = "does not describe a Job"


class BatchJobIntegration(Integration):
    """Every BatchJob. It is held from the first, since nothing runs until lowtide creates a Job."""

    kind = kinds.BATCHJOB
    traits = Traits(remote=True, quota=True, withdrawable=True, own_status=True, expires=True, runs_unplanned=False)

    @classmethod
    def read(cls, obj: Json) -> Workload:
        spec = obj.get("spec", {})
        return cls._workload(
            obj,
            read_status(obj.get("status")),
            generation=obj["metadata"].get("generation", 1),
            count=spec.get("tasks", 1),
            ttl=spec.get("ttlSecondsAfterFinished"),
        )

    @classmethod
    def pod_sets(cls, manifest: Json) -> list[PodSet]:
        try:
            spec = child_job(manifest, 0, Steering())["spec"]
        except MALFORMED:
            raise FieldError("spec.template", _NOT_A_JOB) from None
        return [PodSet(spec["template"], pods_at_once(spec, path="spec.template.spec"))]

    @classmethod
    def describe(cls, workload: Workload, admitted: Sequence[Json] | None) -> Job:
        return job_from_manifest(workload.manifest, now=workload.created, admitted=admitted[0] if admitted else None)

    @classmethod
    def rehearse(cls, client: Client, workload: Workload, *, remote: bool) -> tuple[Json, list[PodSet]]:
        manifest = _child(workload, 0, Steering(), remote=remote)
        manifest["metadata"]["name"] = names.DRY_RUN_NAME  # task 0's own may be taken
        job = client.create(kinds.JOB, manifest, dry_run=True)
        owner = {"apiVersion": job["apiVersion"], "kind": job["kind"], **job["metadata"]}
        return owner, [PodSet(job["spec"]["template"], pods_at_once(job["spec"], path="spec.template.spec"))]

    def write_status(self, workload: Workload, status: BatchJobStatus) -> Workload:
        # The finalizer comes first: a BatchJob deleted between the two writes would leave a Job in another cluster.
        if names.REMOTE_FINALIZER not in workload.finalizers and any(task.cluster for task in status.tasks):
            workload = self._set_finalizers(workload, [*workload.finalizers, names.REMOTE_FINALIZER])
        stored = self._client.set_status(self.kind, *workload.ref[1:], workload.version, status.to_json())
        return self._wrote(workload, stored)

    def start(self, workload: Workload, status: BatchJobStatus, steering: Mapping[int, Steering]) -> Started:
        # Either branch shows that the status was still current after the Jobs were found missing. With a stale one,
        # a Job could be missing because it has run and gone.
        if status != workload.status:
            workload = self.write_status(workload, status)
        else:
            self._require_current(workload)
        created, refusals = [], {}
        for task in (task for task in status.tasks if task.index in steering):
            try:
                self._create(workload, task, steering[task.index])
                created.append(task.index)
            except ApiError as error:
                if self._is_final(workload, task, error):
                    refusals[task.index] = error
        return Started(workload, created, refusals)

    @classmethod
    def why_unpausable(cls, workload: Workload) -> str | None:
        too_many = workload.count > MAX_PAUSABLE_TASKS
        return f"its status could not hold the stretches of more than {MAX_PAUSABLE_TASKS} tasks" if too_many else None

    def pause(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int], now: float) -> Workload:
        # The Jobs' own versions say nothing of the plan, so an order is carried out only for the current status.
        self._require_current(workload)
        Children(workload.ref, self.clusters).pause(workload, tasks, now)
        return self.write_status(workload, status)

    def resume(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int]) -> Workload:
        Children(workload.ref, self.clusters).resume(workload, tasks)
        return self.write_status(workload, status)

    def progress(self, workload: Workload) -> dict[int, Progress | None]:
        return Children(workload.ref, self.clusters).of_started_tasks(workload)

    def clean_up(self, workload: Workload, progress: Mapping[int, Progress | None]) -> None:
        Children(workload.ref, self.clusters).tidy(workload, progress)

    def finalise(self, workload: Workload, expected: set[str]) -> set[str]:
        children = Children(workload.ref, self.clusters)
        children.let_local_go(workload)
        if names.REMOTE_FINALIZER not in workload.finalizers:
            return set()
        if not (unreachable := children.delete_remote(workload) & expected):
            self._set_finalizers(workload, [name for name in workload.finalizers if name != names.REMOTE_FINALIZER])
        return unreachable

    def collect_garbage(self, ref: Ref, workload: Workload | None) -> None:
        Children(ref, self.clusters).let_strays_go(workload)

    def _set_finalizers(self, workload: Workload, finalizers: list[str]) -> Workload:
        patch = {"metadata": {"resourceVersion": workload.version, "finalizers": finalizers}}
        return self._wrote(workload, self._client.patch(self.kind, *workload.ref[1:], patch))

    def _require_current(self, workload: Workload) -> None:
        live = self._client.get(self.kind, *workload.ref[1:])
        if not live or live["metadata"]["resourceVersion"] != workload.version:
            raise ApiError(409, "it has changed since it was read", "Conflict")

    def _create(self, workload: Workload, task: TaskStatus, steering: Steering) -> None:
        job = _child(workload, task.index, steering, remote=bool(task.cluster))
        self.clusters[task.cluster or LOCAL].client.create(kinds.JOB, job)

    def _is_final(self, workload: Workload, task: TaskStatus, error: ApiError) -> bool:
        """Whether the cluster has refused the Job and does not have it. Raises the error if a retry might succeed."""
        if error.reason == "AlreadyExists":  # not any 409: a clash over a quota is one too, and must be retried
            return False
        if not error.refused or (error.denied and not task.cluster):
            raise error
        # Admission comes before the check of the name, so a refusal does not show that an earlier try failed too.
        name = names.child_name(workload.ref.name, workload.uid, task.index)
        return self.clusters[task.cluster or LOCAL].client.get(kinds.JOB, workload.ref.namespace, name) is None


def _child(workload: Workload, index: int, steering: Steering, *, remote: bool) -> Json:
    try:
        return child_job(workload.manifest, index, steering, remote=remote)
    except MALFORMED:
        raise ApiError(422, f"spec.template {_NOT_A_JOB}") from None
