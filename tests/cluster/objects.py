"""Manifests for tests. Keywords that a builder does not name become `lowtide.dev/` annotations."""

from collections.abc import Mapping

from tests.cluster.api import Object

REGION_LABEL = "topology.kubernetes.io/region"


def node(region: str | None, capacity: Mapping[str, object] | None = None) -> Object:
    room = {name: str(size) for name, size in {"cpu": 32, "memory": "128Gi", "pods": 1000, **(capacity or {})}.items()}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {
            "generateName": f"{(region or 'node').lower()}-",
            "labels": {REGION_LABEL: region} if region else {},
        },
        "status": {"capacity": room, "allocatable": room, "conditions": [{"type": "Ready", "status": "True"}]},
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


def _metadata(name: str, namespace: str, annotations: Mapping[str, str]) -> Object:
    prefixed = {f"lowtide.dev/{key}": text for key, text in annotations.items()}
    return {"name": name, "namespace": namespace, "annotations": prefixed}
