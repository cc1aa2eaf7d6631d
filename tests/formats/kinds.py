"""Objects of the kinds that other controllers run, with only the fields that are read."""

CREATED, STARTED, ENDED = "2023-06-01T07:00:00Z", "2023-06-01T08:00:00Z", "2023-06-01T08:20:00Z"
GPU = "nvidia.com/gpu"
VERSIONS = {
    "JobSet": "jobset.x-k8s.io/v1alpha2",
    "RayJob": "ray.io/v1",
    "TrainJob": "trainer.kubeflow.org/v1alpha1",
    "ClusterTrainingRuntime": "trainer.kubeflow.org/v1alpha1",
    "TrainingRuntime": "trainer.kubeflow.org/v1alpha1",
    "PyTorchJob": "kubeflow.org/v1",
    "SparkApplication": "sparkoperator.k8s.io/v1beta2",
    "Workflow": "argoproj.io/v1alpha1",
    "Workload": "kueue.x-k8s.io/v1beta2",
    "Job": "batch/v1",
    "Pod": "v1",
}


def made(kind, spec, name="work", *, status=None, notes=None, **metadata):
    annotations = {f"lowtide.dev/{key}": value for key, value in (notes or {}).items()}
    metadata = {"name": name, "annotations": annotations, **metadata}
    return {"apiVersion": VERSIONS[kind], "kind": kind, "metadata": metadata, "spec": spec, "status": status}


def template(cpu, gpus=0, **spec):
    resources = {"requests": {"cpu": cpu}, "limits": {GPU: gpus} if gpus else {}}
    return {"spec": {"containers": [{"name": "node", "image": f"image-{cpu}", "resources": resources}], **spec}}


def group(name, pods, replicas=None, labels=None, **job):
    body = {"metadata": {"labels": labels}, "spec": {"template": pods, **job}}
    return {"name": name, "replicas": replicas, "template": body}


def conditions(**times):
    """A name that starts with `Not` is that condition, with the status False."""
    statuses = {name: (name.removeprefix("Not"), str(not name.startswith("Not"))) for name in times}
    return [
        {"type": kind, "status": status, "reason": kind, "lastTransitionTime": times[name]}
        for name, (kind, status) in statuses.items()
    ]


def jobset(*groups, **more):
    groups = groups or [group("leader", template(2)), group("workers", template(4), 3, parallelism=2)]
    return made("JobSet", {"replicatedJobs": list(groups)}, **more)


def rayjob(workers=None, spec=None, **more):
    workers = {"groupName": "gpu", "template": template(8, 1), **({"replicas": 2} if workers is None else workers)}
    cluster = {"headGroupSpec": {"template": template(2)}, "workerGroupSpecs": [workers]}
    return made("RayJob", {"rayClusterSpec": cluster, **(spec or {})}, **more)


def trainjob(trainer=None, spec=None, **more):
    trainer = {"numNodes": 3, "resourcesPerNode": {"requests": {"cpu": 4}}} if trainer is None else trainer
    return made("TrainJob", {"runtimeRef": {"name": "torch"}, "trainer": trainer, **(spec or {})}, **more)


def runtime(policy=None, groups=None, kind="ClusterTrainingRuntime", **more):
    trains = {"trainer.kubeflow.org/trainjob-ancestor-step": "trainer"}
    groups = groups or [group("dataset", template(1)), group("node", template(2, nodeSelector={"a": "b"}), 1, trains)]
    spec = {"mlPolicy": policy or {"numNodes": 2, "torch": {}}, "template": {"spec": {"replicatedJobs": groups}}}
    return made(kind, spec, "torch", **more)


def pytorchjob(**more):
    roles = {"Worker": {"replicas": 3, "template": template(4, 1)}, "Master": {"template": template(4, 1)}}
    return made("PyTorchJob", {"pytorchReplicaSpecs": roles, "runPolicy": {"activeDeadlineSeconds": 600}}, **more)


def spark(executor=None, spec=None, **more):
    return made("SparkApplication", {"type": "Scala", "driver": {}, "executor": executor or {}, **(spec or {})}, **more)


def workflow(requests="cpu=8,memory=32Gi", spec=None, **more):
    steps = [{"name": "step", "container": {"image": "tool"}}]
    return made("Workflow", {"templates": steps, **(spec or {})}, notes=requests and {"requests": requests}, **more)


def workload(**more):
    sets = [{"name": "head", "template": template(1)}, {"name": "rest", "count": 5, "template": template(2)}]
    return made("Workload", {"podSets": sets, "maximumExecutionTimeSeconds": 90}, **more)


def pod(cpu=3, spec=None, **more):
    return made("Pod", template(cpu, **(spec or {}))["spec"], **more)


def job(**more):
    return made("Job", {"template": template(5)}, **more)
