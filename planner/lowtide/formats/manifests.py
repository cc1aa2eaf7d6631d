"""One BatchJob, Job or CronJob as a job."""

from collections.abc import Mapping
from typing import Any

from lowtide.formats.limits import MAX_TASKS_PER_JOB
from lowtide.formats.objects import Part
from lowtide.formats.pods import pod_requests, region_selector
from lowtide.formats.scheduling import constraints_of
from lowtide.model.annotations import PREFIX, RULES, Annotations
from lowtide.model.devices import gpu_share
from lowtide.model.errors import FieldError
from lowtide.model.task import Job
from lowtide.model.units import MAX_SPAN


def job_from_manifest(obj: Mapping[str, Any], *, now: float, admitted: Mapping[str, Any] | None = None) -> Job:
    """The job that a BatchJob or Job describes, or one run of a CronJob. Raises FieldError.

    Args:
        obj: The object as a plain dict. Without a `kind`, it is taken for a Job.
        now: Its submission time, if it has not been created yet.
        admitted: Its pod's spec as the API server would admit it (LimitRange defaults, sidecars, overhead), if known.
    """
    root = Part(obj)
    metadata, template = root.part("metadata"), job_template(root)
    said = annotations_of(root)
    name = metadata.text("name") or metadata.text("generateName")
    if not name:
        raise FieldError("metadata.name", "is missing; add it")
    pod = template.part("spec").part("template").part("spec")
    requests = _requests(template.part("spec"), pod if admitted is None else Part(admitted, pod.path))
    tasks = _tasks(root)
    created = None if root.text("kind") == "CronJob" else metadata.time("creationTimestamp")
    submit = now if created is None else created
    return Job(
        name=name,
        requests=requests,
        submit=submit,
        duration=said.run_time(tasks * requests.get("cpu", 0.0)),
        tasks=tasks,
        team=metadata.text("namespace") or "default",
        priority=said.priority,
        deadline=said.finish_by(submit),
        home=said.home,
        regions=said.regions,
        pausable=said.shortest_stretch,
        restart=said.restart_time,
        selects=region_selector(pod.data if admitted is None else admitted, path=pod.path),
        limit=time_limit(template.part("spec")),
        owner=owner_of(root),
        pods=pods_at_once(template.part("spec").data, path=template.part("spec").path),
        node_filter=constraints_of(pod.data if admitted is None else admitted, path=pod.path),
        title=metadata.text("generateName") or name,
        image=next((container.text("image") for container in pod.parts("containers")), None) or "",
    )


def annotations_of(root: Part) -> Annotations:
    """The object's own, over those of its Job template."""
    inner, own = (part.part("metadata").part("annotations").data for part in (job_template(root), root))
    return Annotations.read({**inner, **own})


def as_annotation(error: FieldError) -> FieldError:
    """The resolver's error about a field such as `home`, under its annotation's name."""
    return FieldError(PREFIX + error.field, error.problem) if error.field in RULES else error


def job_template(root: Part) -> Part:
    """The part that has a Job's `metadata` and `spec`."""
    key = {"BatchJob": "template", "CronJob": "jobTemplate"}.get(root.text("kind") or "")
    return root.part("spec").part(key) if key else root


def pods_at_once(job_spec: Mapping[str, Any], *, path: str = "spec") -> int:
    """How many pods a Job runs together: its parallelism, but no more than its completions."""
    spec = Part(job_spec, path)
    counts = {key: spec.count(key) for key in ("parallelism", "completions")}
    for key, count in counts.items():
        if count == 0:
            raise FieldError(spec.field(key), "is 0, so no pod would run; make it 1 or more")
    parallelism = counts["parallelism"] or 1
    return min(parallelism, counts["completions"] or parallelism)


def _requests(job_spec: Part, pod: Part) -> dict[str, float]:
    if not pod.parts("containers"):
        raise FieldError(pod.field("containers"), "is missing; the pod's containers go there")
    one = pod_requests(pod.data, path=pod.path)
    if "cpu" not in one and not any(map(gpu_share, one)):
        problem = "has neither a CPU request nor a limit, so its size is unknown; add `requests: {cpu: 1}`"
        raise FieldError(pod.field("containers[0].resources"), problem)
    pods = pods_at_once(job_spec.data, path=job_spec.path)
    return {name: round(size * pods, 3) for name, size in one.items()}


def time_limit(job_spec: Part, key: str = "activeDeadlineSeconds") -> float | None:
    """The limit on the whole job. That of its template bounds only one pod, which may be followed by others."""
    given = job_spec.text(key) or ""
    return float(given) if given.isdecimal() and 1 <= float(given) <= MAX_SPAN else None


def owner_of(root: Part) -> str:
    """The object that controls it, as `Kind/name`. A CronJob stands for its own runs."""
    metadata = root.part("metadata")
    if root.text("kind") == "CronJob":
        return f"CronJob/{metadata.text('name')}"
    owners = sorted(metadata.parts("ownerReferences"), key=lambda owner: not owner.data.get("controller"))
    return f"{owners[0].text('kind')}/{owners[0].text('name')}" if owners else ""


def _tasks(root: Part) -> int:
    tasks = root.part("spec").count("tasks") if root.text("kind") == "BatchJob" else None
    if tasks is not None and not 1 <= tasks <= MAX_TASKS_PER_JOB:
        raise FieldError("spec.tasks", f"must be from 1 to the limit of {MAX_TASKS_PER_JOB:,}, not {tasks}")
    return tasks or 1
