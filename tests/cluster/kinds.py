"""Work of other projects' kinds, and stand-ins for the controllers that the tests do not run.

Each builder gives a held object with two pods of three CPUs. A stand-in makes the pods that the kind's controller would
make of the stored object, with that controller's labels, and writes the status that it would.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from lowtide.model.units import format_time
from tests.cluster.api import Object
from tests.cluster.cluster import Cluster
from tests.cluster.controllers import install_crds
from tests.cluster.fixtures import remove_all
from tests.cluster.objects import job, job_spec
from tests.cluster.processes import wait_for

VERSIONS = {
    "JobSet": "jobset.x-k8s.io/v1alpha2",
    "RayJob": "ray.io/v1",
    "TrainJob": "trainer.kubeflow.org/v1alpha1",
    "PyTorchJob": "kubeflow.org/v1",
    "SparkApplication": "sparkoperator.k8s.io/v1beta2",
    "Workflow": "argoproj.io/v1alpha1",
}
_JOBSET_LABEL = "jobset.sigs.k8s.io/jobset-name"


def template(cpu: float = 3, container: str = "main", **spec: object) -> Object:
    pod = job_spec(cpu)["template"]
    pod["spec"]["containers"][0]["name"] = container
    return {**pod, "spec": pod["spec"] | spec}


def group(name: str, pods: Object, replicas: int = 1) -> Object:
    """One of a JobSet's `replicatedJobs`."""
    return {"name": name, "replicas": replicas, "template": {"spec": {"backoffLimit": 0, "template": pods}}}


def jobset(name: str, *groups: Object, **annotations: str) -> Object:
    groups = groups or (group("leader", template()), group("workers", template()))
    return _held("JobSet", name, {"suspend": True, "replicatedJobs": list(groups)}, annotations)


def rayjob(name: str, **annotations: str) -> Object:
    """Its submitter takes half a CPU of the six."""
    workers = {"groupName": "workers", "replicas": 1, "minReplicas": 1, "maxReplicas": 4, "template": template()}
    cluster = {"headGroupSpec": {"template": template(2.5)}, "workerGroupSpecs": [workers]}
    spec = {"suspend": True, "shutdownAfterJobFinishes": True, "entrypoint": "true", "rayClusterSpec": cluster}
    return _held("RayJob", name, spec, annotations)


def trainjob(name: str, **annotations: str) -> Object:
    """Its pods' size is known only to its `runtime`."""
    spec = {"suspend": True, "runtimeRef": {"name": "torch"}, "trainer": {"numNodes": 2}}
    return _held("TrainJob", name, spec, annotations)


def runtime() -> Object:
    nodes = group("node", template(container="node"))
    nodes["template"]["metadata"] = {"labels": {"trainer.kubeflow.org/trainjob-ancestor-step": "trainer"}}
    spec = {"mlPolicy": {"numNodes": 1}, "template": {"spec": {"replicatedJobs": [nodes]}}}
    kind = {"apiVersion": VERSIONS["TrainJob"], "kind": "ClusterTrainingRuntime"}
    return {**kind, "metadata": {"name": "torch"}, "spec": spec}


def pytorchjob(name: str, **annotations: str) -> Object:
    roles = {role: {"replicas": 1, "template": template(container="pytorch")} for role in ("Master", "Worker")}
    return _held("PyTorchJob", name, {"runPolicy": {"suspend": True}, "pytorchReplicaSpecs": roles}, annotations)


def spark(name: str, **annotations: str) -> Object:
    program = {"type": "Scala", "sparkVersion": "4.0.0", "image": "example/spark", "mainApplicationFile": "local:///a"}
    spec = {**program, "suspend": True, "driver": {"cores": 3}, "executor": {"cores": 3, "instances": 1}}
    return _held("SparkApplication", name, spec, annotations)


def workflow(name: str, **annotations: str) -> Object:
    """One of its steps has a selector of its own."""
    container = template()["spec"]["containers"][0]
    steps = [
        {"name": "all", "steps": [[{"name": "a", "template": "plain"}, {"name": "b", "template": "picky"}]]},
        {"name": "plain", "container": container},
        {"name": "picky", "container": container, "nodeSelector": {"disk": "ssd"}},
    ]
    spec = {"suspend": True, "entrypoint": "all", "templates": steps}
    return _held("Workflow", name, spec, {"requests": "cpu=6", **annotations})


BUILDERS = {
    "JobSet": jobset,
    "RayJob": rayjob,
    "TrainJob": trainjob,
    "PyTorchJob": pytorchjob,
    "SparkApplication": spark,
    "Workflow": workflow,
}
SSD = {"disk": "ssd"}
"""The label that a node needs in order to run all of them."""


@contextmanager
def serving(cluster: Cluster, *kinds: str) -> Iterator[None]:
    """Their objects go at the end. The CRDs stay for later tests, since they take seconds to install."""
    install_crds(cluster, *kinds)
    if "TrainJob" in kinds:
        cluster.api.apply(runtime())
    try:
        yield
    finally:
        cluster.recover()
        wait_for(lambda: not sum(remove_all(cluster.api, kind) for kind in kinds), "the other kinds' objects to go")


def is_suspended(obj: Object) -> bool:
    return bool(obj["spec"].get("runPolicy", obj["spec"]).get("suspend"))


def play_start(cluster: Cluster, kind: str, name: str) -> list[Object]:
    """Once it is resumed, make its pods. They are returned when they all run."""
    obj = wait_for(lambda: not is_suspended(live := cluster.api.get(kind, name)) and live, f"{name} to be resumed")
    if kind == "RayJob":
        _write_status(cluster, obj, {"rayClusterName": f"{name}-x7k2p", "jobDeploymentStatus": "Initializing"})
    names = []
    for labels, pod in _pods(obj):
        metadata = {**pod.get("metadata", {}), "generateName": f"{name}-", "labels": labels}
        if not labels:
            owner = {"apiVersion": obj["apiVersion"], "kind": kind, "name": name, "uid": obj["metadata"]["uid"]}
            metadata["ownerReferences"] = [owner]
        names.append(cluster.api.create({**pod, "kind": "Pod", "metadata": metadata})["metadata"]["name"])
    wait_for(lambda: all(cluster.api.get("Pod", one)["status"]["phase"] == "Running" for one in names), "its pods")
    return [cluster.api.get("Pod", one) for one in names]


def play_end(cluster: Cluster, kind: str, name: str, pods: list[Object], *, fails: bool = False) -> None:
    now = format_time(time.time() // 1)

    def condition(success: str) -> Object:
        ending = "Failed" if fails else success
        one = {"type": ending, "status": "True", "reason": ending, "message": "", "lastTransitionTime": now}
        return {"conditions": [one]}

    statuses = {
        "JobSet": condition("Completed") | {"terminalState": "Failed" if fails else "Completed"},
        "RayJob": {"jobDeploymentStatus": "Failed" if fails else "Complete", "endTime": now},
        "TrainJob": condition("Complete"),
        "PyTorchJob": condition("Succeeded") | {"completionTime": now},
        "SparkApplication": {
            "applicationState": {"state": "FAILED" if fails else "COMPLETED"},
            "driverInfo": {},
            "terminationTime": now,
        },
        "Workflow": {"phase": "Error" if fails else "Succeeded", "finishedAt": now},
    }
    _write_status(cluster, cluster.api.get(kind, name), statuses[kind])
    for pod in pods:
        cluster.api.delete("Pod", pod["metadata"]["name"])


def _held(kind: str, name: str, spec: Object, annotations: dict[str, str]) -> Object:
    return {"apiVersion": VERSIONS[kind], "kind": kind, "metadata": job(name, **annotations)["metadata"], "spec": spec}


def _write_status(cluster: Cluster, obj: Object, status: Object) -> None:
    subresource = "" if obj["kind"] == "Workflow" else "/status"
    cluster.api.patch(obj["kind"], obj["metadata"]["name"] + subresource, {"status": status})


def _pods(obj: Object) -> list[tuple[Object, Object]]:
    """Each pod's labels and template. One without labels is the object's own."""
    spec, name = obj["spec"], obj["metadata"]["name"]
    match obj["kind"]:
        case "JobSet":
            return [({_JOBSET_LABEL: name}, one["template"]["spec"]["template"]) for one in spec["replicatedJobs"]]
        case "RayJob":
            groups = spec["rayClusterSpec"]["headGroupSpec"], *spec["rayClusterSpec"]["workerGroupSpecs"]
            submitter = {"batch.kubernetes.io/job-name": name}, spec.get("submitterPodTemplate", template(0.5))
            return [*(({"ray.io/cluster": f"{name}-x7k2p"}, one["template"]) for one in groups), submitter]
        case "TrainJob":
            patches = (one["trainingRuntimeSpec"]["template"]["spec"] for one in spec.get("runtimePatches", ()))
            own = next((one["replicatedJobs"][0]["template"]["spec"]["template"] for one in patches), {})
            pod = _pod(own.get("metadata", {}), own.get("spec", {}).get("nodeSelector"))
            return [({_JOBSET_LABEL: name}, pod)] * spec["trainer"]["numNodes"]
        case "PyTorchJob":
            return [({}, role["template"]) for role in spec["pytorchReplicaSpecs"].values()]
        case "SparkApplication":
            labels, roles = {"sparkoperator.k8s.io/app-name": name}, (spec["driver"], spec["executor"])
            return [(labels, _pod(one, one.get("nodeSelector") or spec.get("nodeSelector"))) for one in roles]
        case _:
            steps = (one for one in spec["templates"] if "container" in one)
            metadata = spec.get("podMetadata", {})
            return [({}, _pod(metadata, one.get("nodeSelector") or spec.get("nodeSelector"))) for one in steps]


def _pod(metadata: Object, selector: Object | None) -> Object:
    return template(nodeSelector=selector) | {"metadata": {"annotations": metadata.get("annotations")}}
