"""Argo's Workflow. Its steps come and go, so its size is stated, and divided among small stand-in pods."""

import math
from dataclasses import replace
from typing import Any

from lowtide.formats.kinds.base import Given, Json, Outcome, PodSet, Reader, Run, with_active_deadline
from lowtide.formats.kinds.whole import NoSizeError
from lowtide.formats.manifests import annotations_of
from lowtide.formats.objects import Part
from lowtide.model.annotations import PREFIX
from lowtide.model.errors import FieldError
from lowtide.model.task import Job
from lowtide.model.units import Resources

SIZE_ANNOTATION = PREFIX + "requests"
_MEMORY_UNIT = 100 * 2**20
"""`resourcesDuration` counts the seconds for which this much was held."""
_OUTCOMES: dict[str | None, Outcome] = {"Succeeded": "Succeeded", "Failed": "Failed", "Error": "Failed"}
_POD_FIELDS = ("nodeSelector", "affinity", "serviceAccountName", "securityContext")


def mean_requests(obj: Json) -> dict[str, float] | None:
    """What a finished Workflow's pods requested on average, as Argo has estimated it. None if it has not."""
    root = Part(obj)
    run, used = _run(root), root.part("status", "resourcesDuration")
    if run.started is None or run.ended is None:
        return None
    seconds = max(run.ended - run.started, 1)
    known = (name for name in used.data if name in ("cpu", "memory") or "/" in name)
    mean = {name: _seconds(used, name) * (_MEMORY_UNIT if name == "memory" else 1) / seconds for name in known}
    sizes = {name: math.ceil(amount * 1000) / 1000 for name, amount in mean.items() if amount}
    return sizes if sizes.keys() - {"memory"} else None


def _seconds(used: Part, name: str) -> int:
    text = used.text(name) or "0"
    if not (text.isascii() and text.isdecimal()):
        raise FieldError(used.field(name), "must be a whole number of seconds")
    return int(text)


def _size(root: Part, fallback: Resources | None) -> Resources:
    if stated := annotations_of(root).requests:
        pairs = {name.strip(): amount for name, amount in (pair.split("=") for pair in stated.split(","))}
        try:
            return Part({"requests": pairs}).quantities("requests")
        except FieldError as error:
            raise FieldError(SIZE_ANNOTATION, error.problem) from None
    if not fallback:
        fix = 'say what its pods request together at their peak, like "cpu=8,memory=32Gi"'
        raise NoSizeError(SIZE_ANNOTATION, f"is missing, and a Workflow has no fixed size; {fix}")
    return fallback


def _pod_sets(root: Part, given: Given) -> list[PodSet]:
    """Pods of at most one CPU and one device, so that the size of nodes never rules the Workflow out."""
    spec, size = root.part("spec"), _size(root, given.size)
    devices = {name: math.ceil(amount) for name, amount in sorted(size.items()) if "/" in name and amount}
    if not size.get("cpu") and not devices:
        raise NoSizeError(SIZE_ANNOTATION, "has neither CPUs nor GPUs; add some, like cpu=8")
    pods = max(math.ceil(size.get("cpu", 0)), sum(devices.values()))
    share = {"cpu": f"{math.ceil(round(size.get('cpu', 0) * 1000 / pods, 6))}m"}
    share |= {"memory": str(math.ceil(size["memory"] / pods))} if size.get("memory") else {}
    pod_sets = [PodSet(_template(spec, share | {name: "1"}), count, name, "spec") for name, count in devices.items()]
    if rest := pods - sum(devices.values()):
        pod_sets.append(PodSet(_template(spec, share), rest, "steps", "spec"))
    # A template's own selector or affinity replaces the Workflow's, and may rule regions out.
    for step in spec.parts("templates"):
        if own := {key: step.part(key).data for key in ("nodeSelector", "affinity") if step.part(key).data}:
            pod_sets.append(PodSet(_template(spec, share, own), 0, step.text("name") or "", step.path))
    return pod_sets


def _template(spec: Part, requests: dict[str, str], own: Json | None = None) -> dict[str, Any]:
    steps = spec.parts("templates")
    images = (step.part(key).text("image") for step in steps for key in ("container", "script"))
    resources = {"requests": requests, "limits": requests}
    container = {"name": "main", "image": next(filter(None, images), "workflow"), "resources": resources}
    pod = {key: spec.data[key] for key in _POD_FIELDS if spec.data.get(key)}
    if tolerations := [one.data for part in (spec, *steps) for one in part.parts("tolerations")]:
        pod["tolerations"] = tolerations
    if priority := spec.text("podPriorityClassName"):
        pod["priorityClassName"] = priority
    return {"metadata": {}, "spec": {**pod, **(own or {}), "containers": [container]}}


def _run(root: Part) -> Run:
    status = root.part("status")
    outcome = _OUTCOMES.get(status.text("phase"))
    # `startedAt` is set while it is still suspended, but its first node is made only once it runs.
    nodes = status.part("nodes")
    starts = [time for key in nodes.data if (time := nodes.part(key).time("startedAt")) is not None]
    waits = root.part("spec").flag("suspend") and not outcome
    started = min(starts, default=None if waits else status.time("startedAt"))
    return Run(started, status.time("finishedAt") if outcome else None, outcome)


def _amend(job: Job, root: Part) -> Job:
    template = root.part("spec", "workflowTemplateRef").text("name")
    owner = job.owner or (f"WorkflowTemplate/{template}" if template else "")
    job = with_active_deadline(job, root)
    # Argo counts the limit down while a Workflow waits, and can be set to fail one that overrides its template.
    return replace(job, owner=owner, at_once=job.limit is not None, steerable=not template)


READER = Reader("argoproj.io", "Workflow", _pod_sets, _run, _amend, pausable=False)
