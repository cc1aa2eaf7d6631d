"""Pods: what they take, and how far they have come."""

from typing import NamedTuple

from lowtide.formats.pods import pod_requests
from lowtide.formats.scheduling import NodeConstraints, constraints_of
from lowtide.model.units import Resources, parse_time
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json
from lowtide_operator.state.amounts import PODS

UNSCHEDULABLE = "Unschedulable"
DELETED, EVICTED = "PodDeleted", "Evicted"
"""Why a plain pod has ended. CI runners end every pod by deleting it."""
MEMBER_LABELS = (
    names.JOBSET_LABEL,
    names.RAY_CLUSTER_LABEL,
    names.SPARK_LABEL,
    names.JOB_NAME_LABEL,
    names.QUEUED_POD_LABEL,
)
"""By these, controllers tell the pods of a workload that is not the pods' direct owner."""
_GATED = "SchedulingGated"
_SERVICES = ("ReplicaSet", "DaemonSet", "StatefulSet", "Node")
_CONTAINER_FAULTS = {
    *("CreateContainerConfigError", "CreateContainerError", "InvalidImageName"),
    *("ErrImagePull", "ErrImageNeverPull", "ImagePullBackOff"),
}


class Obstacle(NamedTuple):
    """Why a pod does not run, in the words of the scheduler, the kubelet or the API server."""

    reason: str
    message: str = ""

    @property
    def is_lasting(self) -> bool:
        """Whether waiting is unlikely to cure it."""
        return self.reason in _CONTAINER_FAULTS


class Footprint(NamedTuple):
    """One pod, as nodes and ResourceQuotas count it. It is hashable, so that pods which are alike share their answers.

    Attributes:
        limits: Under the names that a quota gives them, such as `limits.cpu`.
        terminating: Whether it has `activeDeadlineSeconds`, which a quota's scope may ask for.
    """

    requests: tuple[tuple[str, float], ...] = ()
    limits: tuple[tuple[str, float], ...] = ()
    priority_class: str | None = None
    terminating: bool = False

    @property
    def on_node(self) -> Resources:
        """What it takes of a node."""
        return {**dict(self.requests), PODS: 1}

    @property
    def on_quota(self) -> Resources:
        """What it takes of a quota."""
        return {**self.on_node, **dict(self.limits)}


class Owner(NamedTuple):
    """A pod's controller."""

    kind: str
    name: str
    uid: str


class Pod(NamedTuple):
    """A pod that has not ended.

    Attributes:
        of_batchjob: Whether it carries the label of a BatchJob's pods.
        stopping: Whether it has been deleted, and is using its grace period.
        started: When its first container did.
        constraints: Kept only while it is unschedulable, when they tell which pool it waits for.
        marks: What a workload may know it by: its own uid if it has opted in, its owner's, and each `label_mark`.
        uid: Kept only if it has opted in.
    """

    namespace: str
    created: float
    footprint: Footprint
    priority: int = 0
    owner: Owner | None = None
    of_batchjob: bool = False
    node: str | None = None
    stopping: bool = False
    started: float | None = None
    obstacle: Obstacle | None = None
    constraints: NodeConstraints | None = None
    marks: tuple[str, ...] = ()
    uid: str = ""


class PodSummary(NamedTuple):
    """The pods of one task.

    Attributes:
        first_start: When the first of them began to run, though it may have ended since.
        region: The region label of the node that this one ran on.
        existing: How many there are now, less those that are stopping.
        empty_since: When the last of them went, if there is none now and that was seen.
        running: How many of those have started.
        obstacle: Why the others have not.
        stopping: How many more are in their grace period.
    """

    first_start: float | None = None
    region: str | None = None
    existing: int = 0
    running: int = 0
    obstacle: Obstacle | None = None
    empty_since: float | None = None
    stopping: int = 0


def footprint_of(pod_spec: Json) -> Footprint:
    """Raises FieldError if the spec is not a pod's."""
    limits = pod_requests(_limits_only(pod_spec))
    return Footprint(
        requests=tuple(sorted(pod_requests(pod_spec).items())),
        limits=tuple(sorted((f"limits.{name}", size) for name, size in limits.items())),
        priority_class=pod_spec.get("priorityClassName") or None,
        terminating=pod_spec.get("activeDeadlineSeconds") is not None,
    )


def pod_of(pod: Json) -> Pod:
    """From the API server's form."""
    metadata, spec, status = pod["metadata"], pod["spec"], pod.get("status", {})
    containers = [*status.get("initContainerStatuses", ()), *status.get("containerStatuses", ())]
    states = [container.get(when, {}) for container in containers for when in ("state", "lastState")]
    owner = next((Owner(one["kind"], one["name"], one["uid"]) for one in metadata.get("ownerReferences", ())), None)
    created, obstacle = parse_time(metadata["creationTimestamp"]), _obstacle(spec, status, states)
    return Pod(
        namespace=metadata["namespace"],
        created=created,
        footprint=footprint_of(spec),
        priority=spec.get("priority", 0),
        owner=owner,
        of_batchjob=names.BATCHJOB_LABEL in metadata.get("labels", {}),
        node=spec.get("nodeName"),
        stopping="deletionTimestamp" in metadata,
        started=_started(status, states, created),
        obstacle=obstacle,
        constraints=constraints_of(spec) if obstacle and obstacle.reason == UNSCHEDULABLE else None,
        marks=(marks := _marks(metadata, owner)),
        uid=metadata["uid"] if marks and marks[0] == metadata.get("uid") else "",
    )


def is_our_gate(gate: Json) -> bool:
    """Any name under our prefix counts, since a pod would wait for ever at one that is misspelt."""
    return bool(gate["name"].startswith(f"{names.GROUP}/"))


def label_mark(namespace: str, key: str, value: str) -> str:
    """The mark of the pods that have this value for one of the `MEMBER_LABELS`."""
    return f"{namespace}/{key}={value}"


def _marks(metadata: Json, owner: Owner | None) -> tuple[str, ...]:
    labels = metadata.get("labels", {})
    own = (metadata["uid"],) if labels.get(names.MANAGED_LABEL) == "true" else ()
    if owner and owner.kind in _SERVICES:
        return own
    if owner and names.BATCHJOB_LABEL in labels:
        return (owner.uid,)
    labelled = (label_mark(metadata["namespace"], key, labels[key]) for key in MEMBER_LABELS if key in labels)
    return *own, *([owner.uid] if owner else ()), *labelled


def _limits_only(pod_spec: Json) -> Json:
    """Limits add up over containers by the same rule as requests, and stand in for requests that are missing."""

    def stripped(part: Json) -> Json:
        return {**part, "resources": {"limits": (part.get("resources") or {}).get("limits")}}

    lists = {key: [stripped(one) for one in pod_spec.get(key) or ()] for key in ("initContainers", "containers")}
    return {**stripped(pod_spec), **lists}


def _started(status: Json, states: list[Json], created: float) -> float | None:
    runs = [state[phase] for state in states for phase in ("running", "terminated") if phase in state]
    if not runs and status.get("phase") != "Running":
        return None
    stamps = [run["startedAt"] for run in runs if run.get("startedAt")] or [status.get("startTime")]
    return parse_time(min(stamps)) if stamps[0] else created


def _obstacle(spec: Json, status: Json, states: list[Json]) -> Obstacle | None:
    if gates := [gate["name"] for gate in spec.get("schedulingGates", ()) if not is_our_gate(gate)]:
        return Obstacle(_GATED, f"It waits for the scheduling gate {', '.join(gates)}.")
    for condition in status.get("conditions", ()):
        if condition.get("reason") == _GATED:  # this outlasts the last gate, until the scheduler has had its turn
            continue
        if condition["type"] == "PodScheduled" and condition["status"] == "False":
            return Obstacle(condition.get("reason") or UNSCHEDULABLE, condition.get("message", ""))
    waits = (
        Obstacle(one["waiting"].get("reason", ""), one["waiting"].get("message", ""))
        for one in states
        if "waiting" in one
    )
    return next((wait for wait in waits if wait.is_lasting), None)
