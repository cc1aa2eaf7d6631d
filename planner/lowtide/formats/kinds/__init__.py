"""Work that another controller runs, and plain pods: the pods of each kind, its job for the planner, and its past.

All of it reads objects as plain dicts, tells kinds apart by `kind` alone, and raises FieldError.
"""

from collections.abc import Mapping, Sequence

from lowtide.formats.kinds import jobset, kueue, pod, pytorch, ray, spark, trainjob, workflow
from lowtide.formats.kinds.base import Given, Json, PodSet, Reader, Run
from lowtide.formats.kinds.whole import job_from_pod_sets
from lowtide.formats.objects import Part
from lowtide.model.task import Job
from lowtide.model.units import Resources

__all__ = ["READERS", "PodSet", "Run", "job_of", "pod_sets_of", "run_of"]

READERS: Mapping[str, Reader] = {
    module.READER.kind: module.READER for module in (jobset, ray, trainjob, pytorch, spark, workflow, kueue, pod)
}
"""By the name of the kind."""


def pod_sets_of(obj: Json, *, runtime: Json | None = None, size: Resources | None = None) -> list[PodSet]:
    """The pods that it starts with, and as sets of none, the templates from which it may make others later.

    Args:
        obj: The object.
        runtime: The TrainingRuntime or ClusterTrainingRuntime that a TrainJob names.
        size: What a Workflow requests, if it has no annotation that says so.
    """
    return READERS[obj["kind"]].pod_sets(Part(obj), Given(runtime, size))


def job_of(
    obj: Json,
    *,
    now: float,
    admitted: Sequence[Json] | None = None,
    runtime: Json | None = None,
    size: Resources | None = None,
) -> Job:
    """One task that holds all its pod sets, in one region.

    Args:
        obj: The object.
        now: Its submission time, if it has not been created yet.
        admitted: Each pod set's pod spec as the API server would admit it, if known.
        runtime: As for `pod_sets_of`.
        size: As for `pod_sets_of`.
    """
    pod_sets = pod_sets_of(obj, runtime=runtime, size=size)
    if admitted is not None:
        pod_sets = [one._replace(template={"spec": spec}) for one, spec in zip(pod_sets, admitted, strict=True)]
    reader, root = READERS[obj["kind"]], Part(obj)
    return reader.amend(job_from_pod_sets(root, pod_sets, now, pausable=reader.pausable), root)


def run_of(obj: Json) -> Run:
    """What its status says has happened."""
    return READERS[obj["kind"]].run(Part(obj))
