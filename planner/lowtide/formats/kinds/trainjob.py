"""Kubeflow's TrainJob: the JobSet of a runtime, with the job's own size and patches."""

from collections.abc import Iterator
from typing import Any

from lowtide.formats.kinds import jobset
from lowtide.formats.kinds.base import Given, PodSet, Reader, Run, count, ended_by_condition, resumed_or_created
from lowtide.formats.kinds.whole import NoSizeError
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError

RUNTIME_KINDS = ("ClusterTrainingRuntime", "TrainingRuntime")
_STEP_LABEL = "trainer.kubeflow.org/trainjob-ancestor-step"
_NODE = "node"
"""The name of the container that trains, and of the Job that runs it."""


def runtime_named(root: Part) -> tuple[str, str]:
    """The kind and name of a TrainJob's runtime."""
    reference = root.part("spec", "runtimeRef")
    return reference.text("kind") or RUNTIME_KINDS[0], reference.text("name") or ""


def _pod_sets(root: Part, given: Given) -> list[PodSet]:
    spec = root.part("spec")
    trainer = spec.part("trainer")
    for key in ("requests", "limits"):  # so that an error names this place, and not the runtime
        trainer.part("resourcesPerNode").quantities(key)
    if given.runtime is None:
        pod_sets = [_without_runtime(root, trainer)]
    else:
        try:
            pod_sets = list(_from_runtime(Part(given.runtime).part("spec"), trainer))
        except FieldError as error:
            if error.field.startswith(trainer.path):
                raise
            raise FieldError("spec.runtimeRef", f"in {' '.join(runtime_named(root))}, {error}") from None
    return [_patched(one, spec) for one in pod_sets]


def _without_runtime(root: Part, trainer: Part) -> PodSet:
    if not trainer.part("resourcesPerNode").data:
        fix = f"add it, or give its {' '.join(runtime_named(root))} too"
        raise NoSizeError(trainer.field("resourcesPerNode"), f"is missing, so its size is unknown; {fix}")
    bare = {"metadata": {}, "spec": {"containers": [{"name": _NODE, "image": runtime_named(root)[1]}]}}
    return _as_trainer(PodSet(bare, count(trainer, "numNodes", 1), _NODE, trainer.path), trainer)


def _from_runtime(runtime: Part, trainer: Part) -> Iterator[PodSet]:
    policy = runtime.part("mlPolicy")
    nodes = count(trainer, "numNodes", count(policy, "numNodes", 1))
    launcher_trains = policy.part("mpi").flag("runLauncherAsNode")
    uses_mpi = policy.data.get("mpi") is not None
    for group in jobset.replicated_jobs(runtime.part("template", "spec")):
        pods = jobset.pod_set(group)
        trains = group.part("template", "metadata", "labels").text(_STEP_LABEL) == "trainer"
        if uses_mpi and pods.name == _NODE:
            pods = pods._replace(replicas=max(nodes - 1, 1) if launcher_trains else nodes)
            trains = trains or launcher_trains
        elif trains and not uses_mpi:
            pods = pods._replace(replicas=nodes)
        yield _as_trainer(pods, trainer) if trains else pods


def _as_trainer(pods: PodSet, trainer: Part) -> PodSet:
    own = {"image": trainer.text("image"), "resources": dict(trainer.part("resourcesPerNode").data)}
    stated = {key: value for key, value in own.items() if value}
    containers = [
        {**one.data, **(stated if one.text("name") == _NODE else {})} for one in pods.spec.parts("containers")
    ]
    return _with(pods, {"containers": containers})


def _patched(pods: PodSet, spec: Part) -> PodSet:
    """With what the job says of its pods' nodes. Selectors merge, and the rest replaces the runtime's."""
    for patch in _patches(pods.name, spec):
        changes: dict[str, Any] = {key: patch.data[key] for key in ("affinity", "tolerations") if patch.data.get(key)}
        if selector := patch.part("nodeSelector").data:
            changes["nodeSelector"] = {**pods.spec.part("nodeSelector").data, **selector}
        if account := patch.text("serviceAccountName"):
            changes["serviceAccountName"] = account
        pods = _with(pods, changes)
    return pods


def _patches(name: str, spec: Part) -> Iterator[Part]:
    """Parts of a pod spec for one Job. Trainer 2.0, 2.1 and 2.2 each have a field of their own for them."""
    for override in [*spec.parts("podSpecOverrides"), *spec.parts("podTemplateOverrides")]:
        if any(target.text("name") == name for target in override.parts("targetJobs")):
            yield override.part("spec") if "spec" in override.data else override
    for patch in spec.parts("runtimePatches"):
        for group in patch.part("trainingRuntimeSpec", "template", "spec").parts("replicatedJobs"):
            if group.text("name") == name:
                yield group.part("template", "spec", "template", "spec")


def _with(pods: PodSet, changes: dict[str, Any]) -> PodSet:
    return pods._replace(template={**pods.template, "spec": {**pods.spec.data, **changes}})


def _run(root: Part) -> Run:
    return ended_by_condition(root, resumed_or_created(root), success="Complete")


READER = Reader("trainer.kubeflow.org", "TrainJob", _pod_sets, _run)
