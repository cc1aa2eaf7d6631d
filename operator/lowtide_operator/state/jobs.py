"""A Kubernetes Job's progress, be it a BatchJob's child or a workload itself."""

from typing import Literal

from lowtide.model.units import parse_time
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.state.suspension import paused_at
from lowtide_operator.state.workload import Parent, Progress, Ref

_OUTCOMES: dict[str, Literal["Succeeded", "Failed"]] = {"Complete": "Succeeded", "Failed": "Failed"}


def job_progress(job: Json) -> Progress:
    """From the API server's form."""
    metadata, status = job["metadata"], job.get("status", {})
    finals = (one for one in status.get("conditions", ()) if one["type"] in _OUTCOMES and one["status"] == "True")
    final: Json = next(finals, {})
    ended = status.get("completionTime") or final.get("lastTransitionTime")
    uncounted = status.get("uncountedTerminatedPods") or {}  # a pod that ends is listed here before it is counted
    return Progress(
        namespace=metadata["namespace"],
        name=metadata["name"],
        uid=metadata["uid"],
        parent=_parent(metadata),
        owned=bool(metadata.get("ownerReferences")),
        has_finalizer=names.OUTCOME_FINALIZER in metadata.get("finalizers", ()),
        suspended=job["spec"].get("suspend", False),
        paused_at=paused_at(job, ["suspend"]) if job["spec"].get("suspend") else None,
        deleting="deletionTimestamp" in metadata,
        has_run=any(status.get(count) for count in ("ready", "succeeded", "failed")) or any(uncounted.values()),
        outcome=_OUTCOMES.get(final.get("type", "")),
        reason=final.get("reason"),
        resumed=parse_time(status["startTime"]) if status.get("startTime") else None,
        ended=parse_time(ended) if ended else None,
    )


def _parent(metadata: Json) -> Parent | None:
    """The name is checked too, since a copy of a child Job carries its annotation along."""
    match metadata.get("annotations", {}).get(names.TASK_ANNOTATION, "").split("/"):
        case [name, uid, index] if index.isdecimal() and metadata["name"] == names.child_name(name, uid, int(index)):
            return Parent(Ref(kinds.BATCHJOB.name, metadata["namespace"], name), uid, int(index))
    return None
