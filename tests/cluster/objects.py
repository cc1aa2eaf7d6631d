"""Manifests for tests. Keywords that a builder does not name become `lowtide.dev/` annotations."""

from collections.abc import Mapping, Sequence

from tests.cluster.api import Object

REGION_LABEL = "topology.kubernetes.io/region"
GATE = "lowtide.dev/hold"


def node(
    region: str | None,
    capacity: Mapping[str, object] | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    taints: Sequence[str] = (),
) -> Object:
    """A ready node. Each of the `taints` is a key, with the effect NoSchedule."""
    room = {name: str(size) for name, size in {"cpu": 32, "memory": "128Gi", "pods": 1000, **(capacity or {})}.items()}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {
            "generateName": f"{(region or 'node').lower()}-",
            "labels": ({REGION_LABEL: region} if region else {}) | dict(labels or {}),
        },
        "spec": {"taints": [{"key": key, "effect": "NoSchedule"} for key in taints]},
        "status": {"capacity": room, "allocatable": room, "conditions": [{"type": "Ready", "status": "True"}]},
    }


def quota(name: str, hard: Mapping[str, str], *, namespace: str = "default", **spec: object) -> Object:
    metadata = {"name": name, "namespace": namespace}
    return {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": metadata, "spec": {"hard": hard, **spec}}


def heartbeat(valid_until: str = "2999-01-01T00:00:00Z", kinds: Sequence[str] = ()) -> Object:
    """What the operator renews, for tests of the admission policy that run without one."""
    metadata = {"name": "lowtide"}
    return {
        "apiVersion": "lowtide.dev/v1alpha1",
        "kind": "Heartbeat",
        "metadata": metadata,
        "spec": {"validUntil": valid_until, "kinds": list(kinds)},
    }


def job_spec(cpu: float | str = 1, *, runtime: str = "2s", fail: bool = False, waiting: str = "") -> Object:
    """A Job's spec. Its one pod runs for `runtime` and may then fail, or never starts, for the reason `waiting`."""
    steering = {"runtime": runtime, "fail": "true" if fail else "", "waiting": waiting}
    container = {"name": "main", "image": "example/work", "resources": {"requests": {"cpu": str(cpu)}}}
    return {
        "backoffLimit": 0,
        "template": {
            "metadata": {"annotations": {f"test.lowtide.dev/{key}": text for key, text in steering.items() if text}},
            "spec": {"restartPolicy": "Never", "containers": [container]},
        },
    }


def batchjob(
    name: str, spec: Object | None = None, *, namespace: str = "default", tasks: int | None = None, **annotations: str
) -> Object:
    return {
        "apiVersion": "lowtide.dev/v1alpha1",
        "kind": "BatchJob",
        "metadata": _metadata(name, namespace, annotations),
        "spec": {"template": {"spec": spec or job_spec()}} | ({} if tasks is None else {"tasks": tasks}),
    }


def job(
    name: str, spec: Object | None = None, *, namespace: str = "default", managed: bool = True, **annotations: str
) -> Object:
    """A plain Job, by default opted in and suspended."""
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": _metadata(name, namespace, annotations)
        | {"labels": {"lowtide.dev/managed": "true"} if managed else {}},
        "spec": {"suspend": managed, **(spec or job_spec())},
    }


def pod(name: str, spec: Object | None = None, *, gates: Sequence[str] = (GATE,), **annotations: str) -> Object:
    """The pod of a Job's spec on its own, opted in and by default gated."""
    template = (spec or job_spec())["template"]
    metadata = _metadata(name, "default", annotations) | {"labels": {"lowtide.dev/managed": "true"}}
    metadata["annotations"] |= template["metadata"]["annotations"]
    held = {"schedulingGates": [{"name": gate} for gate in gates]} if gates else {}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"] | held}


def _metadata(name: str, namespace: str, annotations: Mapping[str, str]) -> Object:
    prefixed = {f"lowtide.dev/{key}": text for key, text in annotations.items() if text is not None}
    return {"name": name, "namespace": namespace, "annotations": prefixed}
