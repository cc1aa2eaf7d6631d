"""Kueue's Workloads and their owners, cut down to what lowtide's AdmissionCheck needs."""

import json
from collections.abc import Iterator
from typing import Literal, NamedTuple

from lowtide.model.units import parse_quantity
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.state.amounts import PODS
from lowtide_operator.state.suspension import paused_at

Stage = Literal["new", "held", "due", "released", "paused"]
"""How far a Workload has come with lowtide, as its label says. In all but `released`, lowtide has deactivated it.

    new       the admission policy has held it, and the operator has not looked at its owner yet
    held      it waits for its planned start
    due       that has come, and it is to be tied to its region and activated
    released  it is Kueue's again. If it is inactive now, that is someone else's doing
    paused    it has run and may be paused, so it has been evicted until it is `due` again
"""

Setting = tuple[str, str]
"""A key and its value, in a node selector, or among labels or annotations."""

_ELASTIC = "kueue.x-k8s.io/elastic-job"
_MERGED = {
    "nodeSelector": {names.NODE_REGION_LABEL},
    "labels": {names.QUEUED_POD_LABEL},
    "annotations": set(names.NO_EVICTION_ANNOTATIONS),
}
"""All that the check may have Kueue add to pods."""


class Reference(NamedTuple):
    """To an object in the same namespace."""

    api_version: str
    kind: str
    name: str
    uid: str


class QueuedSet(NamedTuple):
    """A pod set's name and node selector."""

    name: str
    selector: Json


class Queued(NamedTuple):
    """A Workload.

    Attributes:
        queue: Its LocalQueue.
        owners: Its controller or, for a group of pods, all of them.
        active: False also if Kueue is about to deactivate it.
        over: Whether it has finished or is being deleted.
        checked: Whether its status lists our check.
        pending: That check's place in the list, while it awaits an answer.
        usage: The flavor, resource and amount of each part of the quota that it has reserved.
        resources: The names of those that its pods request.
        settings: What it says already of the keys that the check may add.
        record: Its owner as lowtide has recorded it, in JSON.
        status: lowtide's, in JSON.
        region: The one that it is to be tied to.
        protect: Whether to ask autoscalers not to evict its pods.
        paused_at: Since when lowtide's pause has held. None once somebody else has activated it.
        lacks: Which of `labels` and `annotations` it has none of. A JSON patch must add the map before a key.
    """

    namespace: str
    name: str
    uid: str
    version: str
    queue: str = ""
    owners: tuple[Reference, ...] = ()
    stage: str | None = None
    active: bool = True
    reserved: bool = False
    admitted: bool = False
    evicted: bool = False
    over: bool = False
    checked: bool = False
    pending: int | None = None
    cluster_queue: str | None = None
    usage: tuple[tuple[str, str, float], ...] = ()
    pod_sets: tuple[QueuedSet, ...] = ()
    resources: frozenset[str] = frozenset()
    settings: frozenset[Setting] = frozenset()
    record: str | None = None
    status: str | None = None
    region: str | None = None
    protect: bool = False
    paused_at: float | None = None
    lacks: tuple[str, ...] = ()


class Owner(NamedTuple):
    """The object that a user wrote, and for which Kueue made a Workload.

    Attributes:
        metadata: As much of it as planning needs, in JSON.
        elastic: Whether it is resized by new Workloads while it runs.
        settings: What it says already of the keys that the check may add.
        status: The copy of lowtide's that it carries.
    """

    kind: Kind
    uid: str
    opted_in: bool
    metadata: str
    elastic: bool = False
    settings: frozenset[Setting] = frozenset()
    status: str | None = None


def queued_of(obj: Json) -> Queued:
    """From the API server's form."""
    metadata, spec, status = obj["metadata"], obj["spec"], obj.get("status", {})
    labels, annotations = metadata.get("labels", {}), metadata.get("annotations", {})
    holds = {one["type"] for one in status.get("conditions", ()) if one["status"] == "True"}
    checks, admission = status.get("admissionChecks", ()), status.get("admission", {})
    ours = next((place for place, one in enumerate(checks) if one["name"] == names.CHECK), None)
    over = "Finished" in holds or "deletionTimestamp" in metadata
    pod_specs = [one["template"].get("spec", {}) for one in spec["podSets"]]
    return Queued(
        namespace=metadata["namespace"],
        name=metadata["name"],
        uid=metadata["uid"],
        version=metadata["resourceVersion"],
        queue=spec.get("queueName", ""),
        owners=owners_of(obj),
        stage=None if names.MULTIKUEUE_COPY_LABEL in labels else labels.get(names.STAGE_LABEL),
        active=spec.get("active", True) and "DeactivationTarget" not in holds,
        reserved="QuotaReserved" in holds,
        admitted="Admitted" in holds,
        evicted="Evicted" in holds,
        over=over,
        checked=ours is not None,
        pending=ours if ours is not None and checks[ours]["state"] == "Pending" else None,
        cluster_queue=admission.get("clusterQueue"),
        usage=() if over else tuple(_usage(admission)),
        pod_sets=tuple(
            QueuedSet(one["name"], pod.get("nodeSelector", {}))
            for one, pod in zip(spec["podSets"], pod_specs, strict=True)
        ),
        resources=frozenset({PODS, *(name for pod in pod_specs for name in _requested(pod))}),
        settings=frozenset(_settings([spec, [one for one in checks if one["name"] != names.CHECK]])),
        record=annotations.get(names.OWNER_ANNOTATION),
        status=annotations.get(names.STATUS_ANNOTATION),
        region=annotations.get(names.REGION_ANNOTATION),
        protect=names.PROTECT_ANNOTATION in annotations,
        paused_at=None if spec.get("active", True) else paused_at(obj, ["active"]),
        lacks=tuple(part for part in ("labels", "annotations") if not metadata.get(part)),
    )


def owners_of(workload: Json) -> tuple[Reference, ...]:
    """Its controller first."""
    given = sorted(workload["metadata"].get("ownerReferences", ()), key=lambda one: not one.get("controller"))
    return tuple(Reference(one["apiVersion"], one["kind"], one["name"], one["uid"]) for one in given)


def owner_of(kind: Kind, obj: Json) -> Owner:
    """From the API server's form. A BatchJob's child has been planned already."""
    metadata = obj["metadata"]
    labels, annotations = metadata.get("labels", {}), metadata.get("annotations", {})
    kept = {key: metadata[key] for key in ("name", "generateName", "uid", "creationTimestamp") if key in metadata}
    kept["annotations"] = {key: text for key, text in annotations.items() if key.lower().startswith(names.GROUP)}
    kept["ownerReferences"] = [
        {key: one.get(key) for key in ("kind", "name", "controller")} for one in metadata.get("ownerReferences", ())
    ]
    return Owner(
        kind=kind,
        uid=metadata["uid"],
        opted_in=labels.get(names.MANAGED_LABEL) == "true" and names.BATCHJOB_LABEL not in labels,
        metadata=json.dumps(kept),
        elastic=annotations.get(_ELASTIC) == "true",
        settings=frozenset(_settings([{"labels": labels, "annotations": annotations}, obj.get("spec")])),
        status=annotations.get(names.STATUS_ANNOTATION),
    )


def _usage(admission: Json) -> Iterator[tuple[str, str, float]]:
    for assignment in admission.get("podSetAssignments", ()):
        for resource, flavor in assignment.get("flavors", {}).items():
            yield flavor, resource, parse_quantity(str(assignment.get("resourceUsage", {}).get(resource, 0)))


def _requested(pod: Json) -> Iterator[str]:
    for container in (*pod.get("initContainers", ()), *pod.get("containers", ())):
        for amounts in ("requests", "limits"):
            yield from container.get("resources", {}).get(amounts, ())


def _settings(value: object) -> Iterator[Setting]:
    """At any depth, so that it need not be known where a kind keeps its pod templates."""
    if isinstance(value, list):
        for one in value:
            yield from _settings(one)
    elif isinstance(value, dict):
        for name, part in value.items():
            if name in _MERGED and isinstance(part, dict):
                yield from ((key, str(part[key])) for key in _MERGED[name] & part.keys())
            else:
                yield from _settings(part)
