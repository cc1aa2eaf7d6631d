"""One object of a listing as a job, with the past that its status tells."""

from dataclasses import fields, replace
from typing import NamedTuple

from lowtide.formats.kinds import READERS, Run, job_of, run_of
from lowtide.formats.kinds.base import Json
from lowtide.formats.kinds.whole import NoSizeError
from lowtide.formats.kinds.workflow import mean_requests
from lowtide.formats.manifests import annotations_of, job_from_manifest
from lowtide.formats.objects import Part
from lowtide.formats.traces.source import TracedJob
from lowtide.model.annotations import PREFIX
from lowtide.model.errors import FieldError
from lowtide.model.task import Job

_JOB_GROUPS = {"BatchJob": "lowtide.dev", "Job": "batch", "CronJob": "batch"}
_KNOWN = {name.lower(): name for name in (*_JOB_GROUPS, *READERS)}
_STOPPED = ("DeadlineExceeded", "Evicted")
"""Reasons for a failure that came from outside, so that the work needed longer."""


class Skipped(NamedTuple):
    """What an object is, and why it is no job."""

    noun: str
    why: str


def unread(obj: Part) -> Skipped | None:
    """Why it is not of a kind that is read, if it is not. Raises FieldError for a kind that is missing or misspelt."""
    kind, group = obj.text("kind"), (obj.text("apiVersion") or "").partition("/")[0]
    if not kind:
        if obj.part("metadata").data and obj.part("spec").data:
            raise FieldError("kind", "is missing; add `kind: BatchJob` or `kind: Job`")
        return Skipped("document", "without a `kind`")
    known = _KNOWN.get(kind.lower())
    if known and "." in group and "lowtide" not in group and (known not in READERS or READERS[known].group != group):
        return Skipped("object", f"of kind {kind} in {group}")
    if (known and known != kind) or (group == "lowtide.dev" and kind not in ("BatchJob", "CapacityCurve")):
        raise FieldError("kind", f"unknown kind {kind!r}; did you mean {known or 'BatchJob'!r}?")
    return Skipped("object", f"of kind {kind}") if not known or (kind == "Job" and "." in group) else None


def read_job(obj: Part, now: float, runtime: Json | None = None) -> TracedJob | Skipped:
    """From an object of a kind that is read. `runtime` is a TrainJob's. Raises FieldError."""
    kind = obj.text("kind") or ""
    if kind in READERS:
        return _other_kind(obj, kind, now, runtime)
    status = obj.part("status")
    run = Run(status.time("startTime"), _end(status))
    if failure := _failure(status):
        run = run._replace(outcome="Failed", reason=failure.text("reason"))
    if (run.ended is not None and run.started is None) or _never_had_a_pod(status):
        return Skipped(kind, "that never ran")
    try:
        return _traced(job_from_manifest(obj.data, now=now), obj, run)
    except FieldError as error:
        if error.field.endswith((".resources", ".parallelism", ".completions")) and _is_bystander(obj):
            return Skipped(kind, "without a CPU request, a limit or a GPU, or without pods")
        raise


def _other_kind(obj: Part, kind: str, now: float, runtime: Json | None) -> TracedJob | Skipped:
    if kind == "Pod" and _never_ends(obj):
        return Skipped(kind, "whose `restartPolicy` is Always, as a service's is")
    run = run_of(obj.data)
    if run.outcome and run.started is None:
        return Skipped(kind, "that never ran")
    try:
        size = mean_requests(obj.data) if kind == "Workflow" and not annotations_of(obj).requests else None
        job = job_of(obj.data, now=now, runtime=runtime, size=size)
    except NoSizeError as error:
        if _is_ours(obj):
            raise
        return Skipped(kind, f"of unknown size ({error})")
    return _traced(replace(job, requests=size) if size else job, obj, run)


def _never_ends(pod: Part) -> bool:
    """Always is the default, but whoever opts a pod in and leaves the policy out means it to end."""
    return (pod.part("spec").text("restartPolicy") or ("" if _is_ours(pod) else "Always")) == "Always"


def _traced(stated: Job, obj: Part, run: Run) -> TracedJob:
    job = TracedJob(*(getattr(stated, field.name) for field in fields(Job)))
    job.declared = stated.duration
    job.dated = obj.text("kind") != "CronJob" and bool(obj.part("metadata").text("creationTimestamp"))
    if run.started is not None and job.dated:
        job.waited = max(run.started - job.submit, 0)
    if run.started is not None and run.ended is not None:
        job.runtime = max(run.ended - run.started, 1)
        job.duration = job.duration or job.runtime
        if run.outcome == "Failed":
            job.ending = "killed" if run.reason in _STOPPED else "failed"
    return job


def _never_had_a_pod(status: Part) -> bool:
    """The Job controller sets `startTime` even when no pod can be created, as under a full quota.

    A status that someone has trimmed or typed lacks the counts too, so it must show that the controller wrote it.
    """
    if not status.time("startTime") or status.time("completionTime") or status.text("phase"):
        return False
    counts = (status.count(key) for key in ("active", "failed", "succeeded", "ready", "terminating"))
    if any(counts) or any(status.part("uncountedTerminatedPods").data.values()):
        return False
    if failure := _failure(status):
        if failure.text("reason"):
            return failure.text("reason") == "DeadlineExceeded"
    elif status.parts("conditions"):
        return False  # suspended after it had started
    return "ready" in status.data or "uncountedTerminatedPods" in status.data


def _failure(status: Part) -> Part | None:
    conditions = status.parts("conditions")
    return next((one for one in conditions if one.text("type") == "Failed" and one.text("status") == "True"), None)


def _end(status: Part) -> float | None:
    """When a Job finished. A failed one has no completion time. A BatchJob's status spans all its tasks."""
    if status.text("phase"):
        return None
    failure = _failure(status)
    return status.time("completionTime") or (failure.time("lastTransitionTime") if failure else None)


def _is_ours(obj: Part) -> bool:
    metadata = obj.part("metadata")
    return any(key.startswith(PREFIX) for part in ("labels", "annotations") for key in metadata.part(part).data)


def _is_bystander(obj: Part) -> bool:
    """Whether it was listed from a cluster and never meant for lowtide, so that nobody can be asked to mend it."""
    listed = obj.part("metadata").text("uid") or obj.part("status").data
    return obj.text("kind") != "BatchJob" and not _is_ours(obj) and bool(listed)
