"""What the operator keeps in clusters: quotas, finalizers, PriorityClasses and curves."""

from collections.abc import Iterator
from functools import partial

from lowtide_operator import names
from lowtide_operator.api import status_of
from lowtide_operator.decide.workload import LOCAL, job_state
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import Client
from lowtide_operator.kube.kinds import Json, Kind, key_of
from lowtide_operator.plugin.uninstall.fleet import Fleet, listed
from lowtide_operator.plugin.uninstall.report import Report, described

_OURS = f"{names.OWNED_LABEL}={names.OWNED_VALUE}"


def delete_quotas(fleet: Fleet, report: Report) -> None:
    """In every namespace of every cluster."""
    for cluster, client, quota in _everywhere(fleet, report, kinds.QUOTA, _OURS):
        _delete(client, kinds.QUOTA, quota, cluster, report)


def drop_finalizers(fleet: Fleet, report: Report) -> None:
    """A finalizer stays while it is the only proof that a task ran, or the only link to a cluster out of reach."""
    batchjobs = {job["metadata"]["uid"]: job for job in listed(fleet.local, kinds.BATCHJOB)}
    for cluster, client, job in _everywhere(fleet, report, kinds.JOB, names.BATCHJOB_LABEL):
        state = job_state(job)
        parent = batchjobs.get(state.parent.uid) if state.parent else None
        going = parent is not None and "deletionTimestamp" in parent["metadata"]
        if going and cluster != LOCAL and "orphan" not in (parent or {})["metadata"].get("finalizers", ()):
            _delete(client, kinds.JOB, job, cluster, report)
        if state.pinned and (going or not _is_unrecorded(job, parent)):
            with report.attempt(described(job, cluster)):
                client.drop_finalizer(kinds.JOB, state.namespace, state.name, state.uid, names.OUTCOME_FINALIZER)
    for job in batchjobs.values():
        if names.REMOTE_FINALIZER in job["metadata"].get("finalizers", ()) and not report.failures:
            report.persist(described(job), partial(_drop_remote_finalizer, fleet.local, *key_of(job)))


def delete_classes(fleet: Fleet, report: Report) -> None:
    """A Job cannot make another pod once its PriorityClass has gone, so one that is still named stays."""
    needed = {
        (cluster, job["spec"]["template"]["spec"].get("priorityClassName"))
        for cluster, _, job in _everywhere(fleet, report, kinds.JOB, names.BATCHJOB_LABEL)
        if not job_state(job).outcome and "deletionTimestamp" not in job["metadata"]
    }
    if report.failures:
        return
    for cluster, client, found in _everywhere(fleet, report, kinds.PRIORITY_CLASS, _OURS):
        if (cluster, found["metadata"]["name"]) in needed:
            report.leave(f"kept {described(found, cluster)} for Jobs that still run; delete it when they have ended")
        else:
            _delete(client, kinds.PRIORITY_CLASS, found, cluster, report)


def delete_curves(fleet: Fleet, report: Report) -> None:
    """All of them."""
    for curve in listed(fleet.local, kinds.CURVE):
        _delete(fleet.local, kinds.CURVE, curve, LOCAL, report)


def _everywhere(fleet: Fleet, report: Report, kind: Kind, labels: str) -> Iterator[tuple[str, Client, Json]]:
    for cluster, client in fleet.clients.items():
        found = []
        with report.attempt(f"listing {kind.plural}" + (f" of cluster {cluster}" if cluster else "")):
            found = listed(client, kind, labelSelector=labels)
        yield from ((cluster, client, obj) for obj in found)


def _delete(client: Client, kind: Kind, obj: Json, cluster: str, report: Report) -> None:
    with report.attempt(described(obj, cluster)):
        client.delete(kind, *key_of(obj), uid=obj["metadata"]["uid"])
        report.did(f"{described(obj, cluster)} deleted")


def _is_unrecorded(job: Json, batchjob: Json | None) -> bool:
    task = job_state(job).parent
    tasks = status_of(batchjob).tasks if batchjob else ()
    return task is not None and any(one.index == task.number and one.phase == "Starting" for one in tasks)


def _drop_remote_finalizer(client: Client, namespace: str, name: str) -> None:
    if job := client.get(kinds.BATCHJOB, namespace, name):
        others = [one for one in job["metadata"].get("finalizers", ()) if one != names.REMOTE_FINALIZER]
        change = {"finalizers": others, "resourceVersion": job["metadata"]["resourceVersion"]}
        client.patch(kinds.BATCHJOB, namespace, name, {"metadata": change})
