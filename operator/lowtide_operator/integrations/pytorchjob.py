"""Kubeflow's PyTorchJob, of the first Training Operator."""

from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.integrations.custom import CustomIntegration, counts_any
from lowtide_operator.integrations.steering import Steering, template_patch


class PyTorchJobIntegration(CustomIntegration):
    """It owns its pods itself."""

    kind = Kind("kubeflow.org/v1", "PyTorchJob", "pytorchjobs")
    switch = "pytorchjob"
    controller = "kubeflow.org/training-operator"
    suspend_field = ("runPolicy", "suspend")
    pausable = True

    @classmethod
    def has_run(cls, status: Json) -> bool:
        return counts_any(status.get("replicaStatuses"), "active", "succeeded", "failed")

    @classmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        roles = manifest["spec"]["pytorchReplicaSpecs"]
        patches = {name: {"template": template_patch(role["template"], steering)} for name, role in roles.items()}
        return {"pytorchReplicaSpecs": patches}
