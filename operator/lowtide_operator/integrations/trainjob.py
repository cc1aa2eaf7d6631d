"""Kubeflow's TrainJob. It runs as a JobSet of its own name, made from the runtime that it names."""

from collections.abc import Iterator, Mapping

from lowtide.formats.kinds import pod_sets_of
from lowtide.formats.kinds.trainjob import runtime_named
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.integrations.annotated import GIVEN
from lowtide_operator.integrations.custom import CustomIntegration, counts_any
from lowtide_operator.integrations.jobset import POD_TEMPLATE, RUN_COUNTS
from lowtide_operator.integrations.patches import setting
from lowtide_operator.integrations.steering import Steering, selector_patch
from lowtide_operator.kube.client import Client
from lowtide_operator.state.workload import Traits, Workload

_VERSION = "trainer.kubeflow.org/v1alpha1"
_CLUSTER_RUNTIME = Kind(_VERSION, "ClusterTrainingRuntime", "clustertrainingruntimes")
_RUNTIME = Kind(_VERSION, "TrainingRuntime", "trainingruntimes")
_MANAGER = "lowtide.dev/planner"


class TrainJobIntegration(CustomIntegration):
    """Trainer's webhook refuses a write that both patches the runtime and resumes the job."""

    kind = Kind(_VERSION, "TrainJob", "trainjobs")
    switch = "trainjob"
    traits = Traits(exact_pods=False)
    controller = "trainer.kubeflow.org/trainjob-controller"
    steers_first = True
    pausable = True

    @classmethod
    def has_run(cls, status: Json) -> bool:
        return counts_any(status.get("jobsStatus"), *RUN_COUNTS)

    @classmethod
    def pod_labels(cls, obj: Json) -> Mapping[str, str]:
        return {names.JOBSET_LABEL: obj["metadata"]["name"]}

    @classmethod
    def given(cls, client: Client, manifest: Json) -> Json:
        kind, name = runtime_named(Part(manifest))
        where, namespace = (
            (_RUNTIME, manifest["metadata"]["namespace"]) if kind == _RUNTIME.name else (_CLUSTER_RUNTIME, "")
        )
        if not name or not (runtime := client.get(where, namespace, name)):
            raise FieldError("spec.runtimeRef", f"there is no {kind} {name!r}")
        return {"runtime": {"spec": runtime.get("spec")}}

    @classmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        groups = [{"name": name, **setting(patch, *POD_TEMPLATE)} for name, patch in _patches(manifest, steering)]
        ours = {"manager": _MANAGER, **setting(groups, "trainingRuntimeSpec", "template", "spec", "replicatedJobs")}
        others = [one for one in manifest["spec"].get("runtimePatches", ()) if one["manager"] != _MANAGER]
        return {"runtimePatches": [*others, ours]} if groups else {}

    def _steerings(self, workload: Workload, steering: Steering) -> Iterator[Json]:
        """For Trainer 2.2, 2.1 and 2.0, which all serve the same version of the API."""
        manifest = self.completed(self._client, workload).manifest
        yield self.steer(manifest, steering)
        patches = [({"targetJobs": [{"name": name}]}, patch) for name, patch in _patches(manifest, steering)]
        overrides = {
            "podTemplateOverrides": [target | patch for target, patch in patches],
            "podSpecOverrides": [target | patch["spec"] for target, patch in patches if "spec" in patch],
        }
        yield from ({key: [*manifest["spec"].get(key, ()), *ours]} for key, ours in overrides.items() if ours)


def _patches(manifest: Json, steering: Steering) -> list[tuple[str, Json]]:
    """Of the pod templates that need one, by their Jobs' names. As in any JobSet, affinity cannot change."""
    pod_sets = pod_sets_of(manifest, **manifest[GIVEN])
    return [(one.name, patch) for one in pod_sets if (patch := selector_patch(one.template, steering))]
