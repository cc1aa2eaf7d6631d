"""The Jobs that lowtide creates, and the change that resumes a plain one."""

from copy import deepcopy

from lowtide_operator import names
from lowtide_operator.kube.kinds import Json

_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def child_job(
    batchjob: Json,
    index: int,
    *,
    region: str | None = None,
    pin: bool = True,
    priority_class: str | None = None,
    remote: bool = False,
) -> Json:
    """The Job of one task. Of the template's metadata it takes labels and annotations alone, so never a namespace.

    Args:
        batchjob: With its name, namespace, uid and spec.
        index: Which task.
        region: Where it runs, if that is decided.
        pin: Whether to require nodes that carry the region's label.
        priority_class: In place of the template's own, to bring it under a quota.
        remote: Whether it is for another cluster, where an owner reference would get it collected as garbage.
    """
    parent, template = batchjob["metadata"], deepcopy(batchjob["spec"]["template"])
    ours = {names.BATCHJOB_LABEL: names.label_value(parent["name"])} | ({names.REGION_LABEL: region} if region else {})
    spec, given = template["spec"], template.get("metadata") or {}
    spec.pop("suspend", None)
    _prepare_pod(spec["template"], index, ours, region if pin else None, priority_class)
    labels = {key: text for key, text in (given.get("labels") or {}).items() if key != names.MANAGED_LABEL}
    owner = {"apiVersion": names.API_VERSION, "kind": "BatchJob", "name": parent["name"], "uid": parent["uid"]}
    task = f"{parent['name']}/{parent['uid']}/{index}"
    metadata = {
        "namespace": parent["namespace"],
        "name": names.child_name(parent["name"], parent["uid"], index),
        "labels": labels | ours,
        "annotations": {**(given.get("annotations") or {}), names.TASK_ANNOTATION: task},
        "finalizers": [names.OUTCOME_FINALIZER],
        "ownerReferences": [] if remote else [{**owner, "controller": True, "blockOwnerDeletion": True}],
    }
    return {"apiVersion": "batch/v1", "kind": "Job", "metadata": metadata, "spec": spec}


def resumed_spec(job: Json, region: str | None) -> Json:
    """A merge patch for a suspended Job's spec that starts it, in the region if one is given."""
    if not region:
        return {"suspend": False}
    affinity = with_region(job["spec"]["template"]["spec"].get("affinity"), region)
    return {"suspend": False, "template": {"spec": {"affinity": affinity}}}


def with_region(affinity: Json | None, region: str) -> Json:
    """Narrowed to a region. Terms are alternatives, so each gets the test, unless it is empty and matches nothing."""
    test = {"key": names.NODE_REGION_LABEL, "operator": "In", "values": [region]}
    nodes = (affinity or {}).get("nodeAffinity") or {}
    terms = [
        {**term, "matchExpressions": [*(term.get("matchExpressions") or ()), test]} if any(term.values()) else term
        for term in (nodes.get(_REQUIRED) or {}).get("nodeSelectorTerms") or ()
    ]
    required = {"nodeSelectorTerms": terms or [{"matchExpressions": [test]}]}
    return {**(affinity or {}), "nodeAffinity": {**nodes, _REQUIRED: required}}


def _prepare_pod(template: Json, index: int, labels: Json, region: str | None, priority_class: str | None) -> None:
    """The task's index is the first variable, so that others can refer to it."""
    metadata, pod = template.get("metadata") or {}, template["spec"]
    template["metadata"] = {**metadata, "labels": {**(metadata.get("labels") or {}), **labels}}
    if region:
        pod["affinity"] = with_region(pod.get("affinity"), region)
    if priority_class:
        pod["priorityClassName"] = priority_class
    for container in [*(pod.get("initContainers") or ()), *pod["containers"]]:
        others = [one for one in container.get("env") or () if one.get("name") != names.TASK_INDEX_VARIABLE]
        container["env"] = [{"name": names.TASK_INDEX_VARIABLE, "value": str(index)}, *others]
