"""JobSet: groups of equal Jobs."""

from lowtide.formats.kinds.base import Given, PodSet, Reader, Run, count, ended_by_condition, resumed_or_created
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError


def replicated_jobs(spec: Part) -> list[Part]:
    """Those of a JobSet's spec, which must have some."""
    if not (groups := spec.parts("replicatedJobs")):
        raise FieldError(spec.field("replicatedJobs"), "is missing; the Jobs go there")
    return groups


def pod_set(group: Part) -> PodSet:
    """The pods of one of the `replicatedJobs`."""
    job = group.part("template", "spec")
    parallelism = count(job, "parallelism", 1)
    each = min(parallelism, count(job, "completions", parallelism))
    return PodSet.of(job.part("template"), count(group, "replicas", 1) * each, group.text("name"))


def _pod_sets(root: Part, _: Given) -> list[PodSet]:
    return [pod_set(group) for group in replicated_jobs(root.part("spec"))]


def _run(root: Part) -> Run:
    run = ended_by_condition(root, resumed_or_created(root), success="Completed")
    state = root.part("status").text("terminalState")
    return run if run.outcome or not state else run._replace(outcome="Succeeded" if state == "Completed" else "Failed")


READER = Reader("jobset.x-k8s.io", "JobSet", _pod_sets, _run)
