"""A plain Pod."""

from dataclasses import replace

from lowtide.formats.kinds.base import Given, PodSet, Reader, Run, with_active_deadline
from lowtide.formats.objects import Part
from lowtide.model.task import Job


def _pod_sets(root: Part, _: Given) -> list[PodSet]:
    metadata = {key: dict(root.part("metadata", key).data) for key in ("labels", "annotations")}
    # In a list from a cluster, the node is the scheduler's choice and no wish of the pod's.
    spec = {key: value for key, value in root.part("spec").data.items() if key != "nodeName"}
    return [PodSet({"metadata": metadata, "spec": spec}, 1, "main", "")]


def _run(root: Part) -> Run:
    status = root.part("status")
    phase, started = status.text("phase"), status.time("startTime")
    if phase not in ("Succeeded", "Failed"):
        return Run(started)
    containers = [*status.parts("initContainerStatuses"), *status.parts("containerStatuses")]
    ends = [one.part("state", "terminated") for one in containers]
    # A pod that was evicted, or whose node was lost, may have no container that is known to have ended.
    times = list(filter(None, (end.time("finishedAt") for end in ends)))
    times = times or list(filter(None, (one.time("lastTransitionTime") for one in status.parts("conditions"))))
    if phase == "Succeeded":
        return Run(started, max(times, default=None), "Succeeded")
    reasons = (end.text("reason") for end in ends if end.text("exitCode") not in (None, "0"))
    return Run(started, max(times, default=None), "Failed", status.text("reason") or next(reasons, None))


def _amend(job: Job, root: Part) -> Job:
    """Whatever made a pod gives up on it within minutes, unless its author has seen to that and set a deadline."""
    return replace(with_active_deadline(job, root), at_once=job.deadline is None)


READER = Reader("", "Pod", _pod_sets, _run, _amend, pausable=False)
