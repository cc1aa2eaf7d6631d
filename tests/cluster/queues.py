"""Manifests of Kueue's objects, and of work that waits in its queues."""

from collections.abc import Mapping

from tests.cluster.api import Object
from tests.cluster.objects import REGION_LABEL, job, job_spec

API = "kueue.x-k8s.io/v1beta2"
QUEUE_LABEL = "kueue.x-k8s.io/queue-name"


def flavor(name: str, region: str | None = None, **spec: object) -> Object:
    labels = {"nodeLabels": {REGION_LABEL: region}} if region else {}
    return {"apiVersion": API, "kind": "ResourceFlavor", "metadata": {"name": name}, "spec": labels | spec}


def cluster_queue(
    name: str, cpu: Mapping[str, float], checks: tuple[str, ...] = ("lowtide",), **spec: object
) -> Object:
    """`cpu` is the quota of each flavor."""
    flavors = [{"name": key, "resources": [{"name": "cpu", "nominalQuota": str(size)}]} for key, size in cpu.items()]
    spec |= {"namespaceSelector": {}, "resourceGroups": [{"coveredResources": ["cpu"], "flavors": flavors}]}
    if checks:
        spec["admissionChecksStrategy"] = {"admissionChecks": [{"name": check} for check in checks]}
    return {"apiVersion": API, "kind": "ClusterQueue", "metadata": {"name": name}, "spec": spec}


def local_queue(name: str, namespace: str = "default") -> Object:
    """For the ClusterQueue of the same name."""
    metadata = {"name": name, "namespace": namespace}
    return {"apiVersion": API, "kind": "LocalQueue", "metadata": metadata, "spec": {"clusterQueue": name}}


def priority_class(name: str, value: int) -> Object:
    return {"apiVersion": API, "kind": "WorkloadPriorityClass", "metadata": {"name": name}, "value": value}


def queued_job(
    name: str, spec: Object | None = None, *, queue: str = "main", managed: bool = True, **annotations: str
) -> Object:
    """It is not suspended: Kueue's webhook sees to that."""
    made = job(name, spec, managed=managed, **annotations)
    made["metadata"]["labels"][QUEUE_LABEL] = queue
    del made["spec"]["suspend"]
    return made


def queued_pod(name: str, spec: Object | None = None, **options: str) -> Object:
    """The pod of that Job's spec."""
    made = queued_job(name, spec, **options)
    metadata, template = made["metadata"], made["spec"]["template"]
    metadata["annotations"] |= template["metadata"]["annotations"]
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]}


def queued_jobset(name: str, *, runtime: str = "2s", **options: str) -> Object:
    """A leader of 1 CPU, and two workers of 2 each."""
    jobs = [
        {"name": role, "replicas": replicas, "template": {"spec": job_spec(cpu, runtime=runtime)}}
        for role, replicas, cpu in (("leader", 1, 1), ("workers", 2, 2))
    ]
    metadata = queued_job(name, **options)["metadata"]
    return {
        "apiVersion": "jobset.x-k8s.io/v1alpha2",
        "kind": "JobSet",
        "metadata": metadata,
        "spec": {"replicatedJobs": jobs},
    }
