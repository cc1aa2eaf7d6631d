"""Kueue's Workload, which stands for a job of any kind."""

from dataclasses import replace

from lowtide.formats.kinds.base import Given, PodSet, Reader, Run, condition, count
from lowtide.formats.manifests import time_limit
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError
from lowtide.model.task import Job


def _pod_sets(root: Part, _: Given) -> list[PodSet]:
    if not (given := root.part("spec").parts("podSets")):
        raise FieldError("spec.podSets", "is missing; the pods go there")
    return [PodSet.of(one.part("template"), count(one, "count", 1), one.text("name") or "main") for one in given]


def _run(root: Part) -> Run:
    admitted, finished = condition(root, "Admitted"), condition(root, "Finished")
    started = admitted.time("lastTransitionTime") if admitted else None
    if not finished:
        return Run(started)
    reason = finished.text("reason")
    return Run(started, finished.time("lastTransitionTime"), "Succeeded" if reason == "Succeeded" else "Failed", reason)


def _amend(job: Job, root: Part) -> Job:
    """Its own name ends in a hash. That of its owner is the one that tells like jobs."""
    limit = time_limit(root.part("spec"), "maximumExecutionTimeSeconds")
    return replace(job, limit=limit, title=job.owner.partition("/")[2] or job.title)


READER = Reader("kueue.x-k8s.io", "Workload", _pod_sets, _run, _amend)
