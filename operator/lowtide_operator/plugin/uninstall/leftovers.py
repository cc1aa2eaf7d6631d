"""What the operator keeps in clusters: quotas, finalizers, PriorityClasses and curves."""

from collections.abc import Iterator
from functools import partial

from lowtide_operator import names
from lowtide_operator.decide.workload import LOCAL, JobState, Workload, job_state, workload_of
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
    parents = {job["metadata"]["uid"]: workload_of(job) for job in listed(fleet.local, kinds.BATCHJOB)}
    steps = {}
    for cluster, client, obj in _everywhere(fleet, report, kinds.JOB, names.BATCHJOB_LABEL):
        job = job_state(obj)
        parent = parents.get(job.parent.uid) if job.parent else None
        steps[described(obj, cluster)] = partial(_let_go, client, job, parent, remote=cluster != LOCAL)
    report.run_all(steps)
    if not report.failures:
        pinned = (job.ref for job in parents.values() if names.REMOTE_FINALIZER in job.finalizers)
        report.run_all({"/".join(ref): partial(_drop_remote_finalizer, fleet.local, *ref[1:]) for ref in pinned})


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


def _let_go(client: Client, job: JobState, parent: Workload | None, *, remote: bool) -> None:
    """Unpin a child Job, and follow its BatchJob's deletion into another cluster."""
    if parent is None:
        done_with = not remote or job.deleting or job.outcome is not None  # or it may be another lowtide's
    else:
        starting = (task.index for task in parent.status.tasks if task.phase == "Starting")
        done_with = parent.deleting or job.parent is None or job.parent.number not in starting
    if job.pinned and done_with:
        client.drop_finalizer(kinds.JOB, job.namespace, job.name, job.uid, names.OUTCOME_FINALIZER)
    if remote and parent and parent.deleting and "orphan" not in parent.finalizers:
        client.delete(kinds.JOB, job.namespace, job.name, uid=job.uid)


def _drop_remote_finalizer(client: Client, namespace: str, name: str) -> None:
    if job := client.get(kinds.BATCHJOB, namespace, name):
        others = [one for one in job["metadata"].get("finalizers", ()) if one != names.REMOTE_FINALIZER]
        change = {"finalizers": others, "resourceVersion": job["metadata"]["resourceVersion"]}
        client.patch(kinds.BATCHJOB, namespace, name, {"metadata": change})
