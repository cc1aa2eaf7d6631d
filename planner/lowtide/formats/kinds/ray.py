"""KubeRay's RayJob: a head, groups of workers, and a pod that submits the job."""

from lowtide.formats.kinds.base import Given, PodSet, Reader, Run, count
from lowtide.formats.kinds.whole import NoSizeError
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError

SUBMITTER_RESOURCES = {"requests": {"cpu": "500m", "memory": "200Mi"}, "limits": {"cpu": "1", "memory": "1Gi"}}
"""What KubeRay gives a submitter that has no template."""
_ENDED = ("Complete", "Failed", "ValidationFailed")
_NOT_STARTED = ("Suspended", "ValidationFailed")


def _pod_sets(root: Part, _: Given) -> list[PodSet]:
    spec = root.part("spec")
    if spec.part("clusterSelector").data:
        raise NoSizeError("spec.clusterSelector", "runs it on a cluster that is already up; give a `rayClusterSpec`")
    cluster = spec.part("rayClusterSpec")
    if not cluster.data:
        raise FieldError(cluster.path, "is missing; the head and the workers go there")
    head = PodSet.of(cluster.part("headGroupSpec", "template"), 1, "head")
    pod_sets = [head, *map(_workers, cluster.parts("workerGroupSpecs"))]
    if (spec.text("submissionMode") or "K8sJobMode") == "K8sJobMode":
        pod_sets.append(_submitter(spec.part("submitterPodTemplate"), head))
    return pod_sets


def _workers(group: Part) -> PodSet:
    """As many as it starts with. The autoscaler may add more."""
    replicas = max(count(group, "replicas", 0), count(group, "minReplicas", 0))
    replicas = 0 if group.flag("suspend") else min(replicas, count(group, "maxReplicas", replicas))
    return PodSet.of(group.part("template"), replicas * count(group, "numOfHosts", 1), group.text("groupName"))


def _submitter(template: Part, head: PodSet) -> PodSet:
    if not template.data:
        image = next((container.text("image") for container in head.spec.parts("containers")), None)
        container = {"name": "ray-job-submitter", "image": image, "resources": SUBMITTER_RESOURCES}
        template = Part({"spec": {"restartPolicy": "Never", "containers": [container]}}, template.path)
    return PodSet.of(template, 1, "submitter")


def _run(root: Part) -> Run:
    status = root.part("status")
    state = status.text("jobDeploymentStatus")
    started = None if state in _NOT_STARTED else status.time("startTime")
    if state not in _ENDED:
        return Run(started)
    # A job that was stopped is `Complete` too.
    succeeded = state == "Complete" and status.text("jobStatus") not in ("FAILED", "STOPPED")
    return Run(started, status.time("endTime"), "Succeeded" if succeeded else "Failed", status.text("reason"))


READER = Reader("ray.io", "RayJob", _pod_sets, _run)
