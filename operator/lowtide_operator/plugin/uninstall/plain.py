"""Resuming the plain Jobs that lowtide holds, and making sure that no later one is born suspended."""

import json
import time
from functools import partial

from lowtide.model.errors import FieldError
from lowtide_operator import names
from lowtide_operator.api import TaskStatus
from lowtide_operator.decide.manifests import resumed_spec
from lowtide_operator.decide.workload import LOCAL, Workload, workload_of
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.kinds import Kind, key_of
from lowtide_operator.plugin.jobs import OPTED_IN
from lowtide_operator.plugin.uninstall.fleet import Fleet, listed
from lowtide_operator.plugin.uninstall.handover import handed_over, home_of
from lowtide_operator.plugin.uninstall.report import Report, described

_CRONJOB = Kind("batch/v1", "CronJob", "cronjobs")
_BINDING = Kind("admissionregistration.k8s.io/v1", "MutatingAdmissionPolicyBinding", "mutatingadmissionpolicybindings")
_SUSPENDER = "lowtide-suspend"
_ADMISSION_LAG_SECONDS = 2


def stop_suspending(client: Client, report: Report) -> None:
    """Unbind the chart's admission policy, and take `suspend: true` out of the CronJob templates that opt in."""
    with report.attempt(f"the admission policy {_SUSPENDER}"):
        if _unbind(client):
            report.did(f"{_BINDING.name.lower()}/{_SUSPENDER} deleted")
            time.sleep(_ADMISSION_LAG_SECONDS)
    with report.attempt("CronJobs"):
        for cron in listed(client, _CRONJOB):
            template = cron["spec"]["jobTemplate"]
            labels = template.get("metadata", {}).get("labels", {})
            ours = labels.get(names.MANAGED_LABEL) == "true" and names.KUEUE_LABEL not in labels
            if ours and template["spec"].get("suspend"):
                with report.attempt(described(cron)):
                    client.patch(_CRONJOB, *key_of(cron), {"spec": {"jobTemplate": {"spec": {"suspend": False}}}})
                    report.did(f"{described(cron)} no longer suspends its Jobs; change its source to match")


def _unbind(client: Client) -> bool:
    """Whether there was a binding to delete."""
    try:
        client.request("DELETE", _BINDING.path(name=_SUSPENDER))
    except ApiError as error:
        if error.code != 404:
            raise
        return False
    return True


def release_plain_jobs(fleet: Fleet, report: Report) -> None:
    """One that Kueue manages, or that its owner has paused, stays as it is."""
    held = (obj for obj in listed(fleet.local, kinds.JOB, labelSelector=OPTED_IN) if _is_held(workload_of(obj)))
    report.run_all({described(obj): partial(_resume, fleet, report, *key_of(obj)) for obj in held})


def _is_held(workload: Workload) -> bool:
    job = workload.job
    fresh = job is not None and job.suspended and not job.outcome and not job.has_run
    return fresh and not workload.queued and not workload.settled and all(task.waits for task in workload.tasks())


def _resume(fleet: Fleet, report: Report, namespace: str, name: str) -> None:
    obj = fleet.local.get(kinds.JOB, namespace, name)
    if not obj or not _is_held(workload := workload_of(obj)):
        return
    region = _local_home(workload, fleet)
    status = handed_over(workload, [TaskStatus(index=0, phase="Running", region=region, start_time=time.time())])
    annotations = {names.STATUS_ANNOTATION: json.dumps(status.to_json(), separators=(",", ":"))}
    spec = resumed_spec(obj, region if region and fleet.pins(region) else None)
    change = {"metadata": {"resourceVersion": workload.version, "annotations": annotations}, "spec": spec}
    fleet.local.patch(kinds.JOB, namespace, name, change)
    report.did(f"{described(obj)} released")


def _local_home(workload: Workload, fleet: Fleet) -> str | None:
    """A Job that cannot be read is released as it stands."""
    try:
        home = home_of(workload, fleet)
    except FieldError:
        return None
    return home if fleet.regions.get(home or "", LOCAL) == LOCAL else None
