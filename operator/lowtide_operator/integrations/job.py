"""Kubernetes' own Job."""

from collections.abc import Collection, Mapping, Sequence

from lowtide.formats.manifests import job_from_manifest, pods_at_once
from lowtide.model.task import Job
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.integrations.job_pause import check_may_clear_start_time, clear_start_time
from lowtide_operator.integrations.steering import Steering, template_patch
from lowtide_operator.integrations.suspended import SuspendedIntegration
from lowtide_operator.state.jobs import job_progress
from lowtide_operator.state.workload import PodSet, Progress, Workload

_JOB_CONTROLLER = "kubernetes.io/job-controller"


class JobIntegration(SuspendedIntegration):
    """A Job with the label that opts in."""

    kind = kinds.JOB
    selector = f"{names.MANAGED_LABEL}=true,!{names.BATCHJOB_LABEL}"
    pausable = True

    @classmethod
    def progress_of(cls, obj: Json) -> Progress:
        return job_progress(obj)

    @classmethod
    def is_foreign(cls, obj: Json) -> bool:
        return super().is_foreign(obj) or obj["spec"].get("managedBy", _JOB_CONTROLLER) != _JOB_CONTROLLER

    @classmethod
    def pod_sets(cls, manifest: Json) -> list[PodSet]:
        return [PodSet(manifest["spec"]["template"], pods_at_once(manifest["spec"]))]

    @classmethod
    def describe(cls, workload: Workload, admitted: Sequence[Json] | None) -> Job:
        return job_from_manifest(workload.manifest, now=workload.created, admitted=admitted[0] if admitted else None)

    @classmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        changes = template_patch(manifest["spec"]["template"], steering)
        return {"template": changes} if changes else {}

    def pause(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int], now: float) -> Workload:
        check_may_clear_start_time(self._client, *workload.ref[1:])
        return super().pause(workload, status, tasks, now)

    def resume(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int]) -> Workload:
        return super().resume(self._without_start_time(workload), status, tasks)

    def clean_up(self, workload: Workload, progress: Mapping[int, Progress | None]) -> None:
        if workload.progress and workload.progress.paused_at and workload.progress.resumed:
            self._without_start_time(workload)

    def _without_start_time(self, workload: Workload) -> Workload:
        if not workload.progress or not workload.progress.resumed:
            return workload
        return self._wrote(workload, clear_start_time(self._client, *workload.ref[1:], workload.version))
