"""Kubeflow's PyTorchJob: a master and workers."""

from dataclasses import replace

from lowtide.formats.kinds.base import Given, PodSet, Reader, Run, condition, count, ended_by_condition
from lowtide.formats.manifests import time_limit
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError
from lowtide.model.task import Job


def _pod_sets(root: Part, _: Given) -> list[PodSet]:
    roles = root.part("spec", "pytorchReplicaSpecs")
    if not roles.data:
        raise FieldError(roles.path, "is missing; the Master and the Worker go there")
    return [
        PodSet.of(roles.part(role, "template"), count(roles.part(role), "replicas", 1), role)
        for role in sorted(roles.data)
    ]


def _run(root: Part) -> Run:
    status = root.part("status")
    started = None if condition(root, "Suspended") else status.time("startTime")
    run = ended_by_condition(root, started, success="Succeeded")
    return run._replace(ended=status.time("completionTime") or run.ended) if run.outcome else run


def _amend(job: Job, root: Part) -> Job:
    return replace(job, limit=time_limit(root.part("spec", "runPolicy")))


READER = Reader("kubeflow.org", "PyTorchJob", _pod_sets, _run, _amend)
