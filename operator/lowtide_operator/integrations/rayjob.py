"""KubeRay's RayJob."""

from collections.abc import Mapping

from lowtide.model.errors import FieldError
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.integrations.custom import CustomIntegration
from lowtide_operator.integrations.patches import merged, value_at
from lowtide_operator.integrations.steering import Steering, template_patch


class RayJobIntegration(CustomIntegration):
    """Each start makes a RayCluster with a new name, and a Job that submits the work to it."""

    kind = Kind("ray.io/v1", "RayJob", "rayjobs")
    switch = "rayjob"
    controller = "ray.io/kuberay-operator"

    @classmethod
    def has_run(cls, status: Json) -> bool:
        return status.get("jobDeploymentStatus") == "Running" or bool(status.get("jobStatus"))

    @classmethod
    def pod_labels(cls, obj: Json) -> Mapping[str, str]:
        cluster = value_at(obj, "status", "rayClusterName")
        return {names.RAY_CLUSTER_LABEL: cluster, names.JOB_NAME_LABEL: obj["metadata"]["name"]} if cluster else {}

    @classmethod
    def check(cls, spec: Json) -> None:
        if not spec.get("shutdownAfterJobFinishes"):
            raise FieldError("spec.shutdownAfterJobFinishes", "KubeRay fails a suspended RayJob without it; set it")

    @classmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        groups = manifest["spec"]["rayClusterSpec"].get("workerGroupSpecs") or []
        head, *others = (merged(one.template, template_patch(one.template, steering)) for one in cls.pod_sets(manifest))
        cluster: Json = {"headGroupSpec": {"template": head}}
        if groups:
            cluster["workerGroupSpecs"] = [
                {**group, "template": one} for group, one in zip(groups, others, strict=False)
            ]
        # A submitter that has no template gets KubeRay's default written out, since nothing else would steer it.
        submitter = others[len(groups) :]
        return {"rayClusterSpec": cluster} | ({"submitterPodTemplate": submitter[0]} if submitter else {})
