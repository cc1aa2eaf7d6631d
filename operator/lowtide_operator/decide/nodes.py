"""Nodes and pods, and whether a node could ever hold a pod."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from lowtide.formats.pods import pod_requests
from lowtide.model.units import Resources, parse_quantity
from lowtide_operator import names
from lowtide_operator.kube.kinds import Json

_CONTROL_PLANE = "node-role.kubernetes.io/control-plane"
_HOPELESS = {
    *("CreateContainerConfigError", "CreateContainerError", "InvalidImageName"),
    *("ErrImagePull", "ErrImageNeverPull", "ImagePullBackOff"),
}


class Node(NamedTuple):
    """A node. It is `open` if it is ready and takes new pods."""

    name: str
    labels: Mapping[str, str]
    taints: tuple[tuple[str, str, str], ...]
    allocatable: Resources
    open: bool

    @property
    def region(self) -> str | None:
        """Its region label."""
        return self.labels.get(names.NODE_REGION_LABEL) or None


class Pod(NamedTuple):
    """A pod that has not ended. `obstacle` is a reason for not starting that waiting is unlikely to cure."""

    node: str | None
    requests: Resources
    job: str | None
    of_batchjob: bool
    started: bool
    obstacle: str | None


def node_of(node: Json) -> Node:
    """From the API server's form."""
    spec, status = node.get("spec", {}), node.get("status", {})
    taints = tuple(
        (taint["key"], taint.get("value", ""), taint["effect"])
        for taint in spec.get("taints", ())
        if taint["effect"] != "PreferNoSchedule"
    )
    ready = any(one["type"] == "Ready" and one["status"] == "True" for one in status.get("conditions", ()))
    closed = spec.get("unschedulable") or any(key == _CONTROL_PLANE for key, _, _ in taints)
    sizes = {name: parse_quantity(size) for name, size in status.get("allocatable", {}).items() if name != "pods"}
    return Node(node["metadata"]["name"], node["metadata"].get("labels", {}), taints, sizes, ready and not closed)


def pod_of(pod: Json) -> Pod:
    """From the API server's form."""
    metadata, status = pod["metadata"], pod.get("status", {})
    containers = [*status.get("initContainerStatuses", ()), *status.get("containerStatuses", ())]
    states = [container.get(when, {}) for container in containers for when in ("state", "lastState")]
    waits = (state["waiting"].get("reason") for state in states if "waiting" in state)
    return Pod(
        node=pod["spec"].get("nodeName"),
        requests=pod_requests(pod["spec"]),
        job=next((owner["uid"] for owner in metadata.get("ownerReferences", ()) if owner["kind"] == "Job"), None),
        of_batchjob=names.BATCHJOB_LABEL in metadata.get("labels", {}),
        started=status.get("phase") == "Running" or any("running" in one or "terminated" in one for one in states),
        obstacle=next((reason for reason in waits if reason in _HOPELESS), None),
    )


def total(amounts: Iterable[Resources]) -> dict[str, float]:
    """The sum, by resource."""
    summed: dict[str, float] = {}
    for amount in amounts:
        for name, size in amount.items():
            summed[name] = summed.get(name, 0.0) + size
    return summed


def needs_of(pod_spec: Json) -> str:
    """What a pod asks of a node, as text that pods which are alike in this share."""
    affinity = ((pod_spec.get("affinity") or {}).get("nodeAffinity") or {}).get(
        "requiredDuringSchedulingIgnoredDuringExecution"
    )
    needs = {
        "requests": pod_requests(pod_spec),
        "selector": pod_spec.get("nodeSelector") or {},
        "terms": (affinity or {}).get("nodeSelectorTerms") or [],
        "tolerations": pod_spec.get("tolerations") or [],
    }
    return sys.intern(json.dumps(needs, sort_keys=True))


def any_could_hold(nodes: Iterable[Node], needs: str) -> bool:
    """Whether one of the nodes, if it were empty, would take the pod."""
    pod = json.loads(needs)
    return any(
        node.open
        and all(size <= node.allocatable.get(name, 0) for name, size in pod["requests"].items())
        and pod["selector"].items() <= node.labels.items()
        and (not pod["terms"] or any(_matches(node, term) for term in pod["terms"]))
        and all(any(_tolerates(one, *taint) for one in pod["tolerations"]) for taint in node.taints)
        for node in nodes
    )


def _matches(node: Node, term: Json) -> bool:
    tests = [(test, node.labels.get(test["key"])) for test in term.get("matchExpressions") or ()]
    tests += [(test, node.name) for test in term.get("matchFields") or ()]
    return bool(tests) and all(_holds(test["operator"], test.get("values") or [], label) for test, label in tests)


def _holds(operator: str, values: list[str], label: str | None) -> bool:
    if operator in ("In", "NotIn"):
        return (label in values) == (operator == "In")
    if operator in ("Exists", "DoesNotExist"):
        return (label is not None) == (operator == "Exists")
    try:
        return (int(label or "") - int(values[0])) * (1 if operator == "Gt" else -1) > 0
    except (ValueError, IndexError):
        return False


def _tolerates(toleration: Json, key: str, value: str, effect: str) -> bool:
    return (
        toleration.get("key") in (None, "", key)
        and toleration.get("effect") in (None, "", effect)
        and (toleration.get("operator") == "Exists" or toleration.get("value", "") == value)
    )
