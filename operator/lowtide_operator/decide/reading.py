"""From what a job's owner wrote, and what each cluster makes of it, to a task that can be planned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lowtide.formats.manifests import as_annotation, job_from_manifest, pods_at_once
from lowtide.formats.pods import pod_requests
from lowtide.model.errors import FieldError
from lowtide.model.task import Job, Task
from lowtide_operator.api import Terms
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.nodes import needs_of
from lowtide_operator.decide.workload import LOCAL, Workload
from lowtide_operator.kube.kinds import Json


class Verdict(NamedTuple):
    """A cluster's answer to a dry run: the pod's spec as admitted, or why not, or neither if it could not say."""

    pod: Json | None = None
    refusal: str | None = None


@dataclass(frozen=True, slots=True)
class Reading:
    """A job as understood, or the problem with it.

    Attributes:
        task: Its first task, with only the regions whose clusters would take it.
        terms: The same for its status, with all the regions that it asks for.
        problem: Why it is invalid, with the field and the fix.
        refusals: Why not, for each region that it asks for but is not to go to.
        needs: What its pod asks of a node.
        priority_class: The class that its template names.
        stated: Which of cpu and memory every container requests. A quota refuses a pod that leaves one of its own out.
        doubtful: Whether it rests on an answer that may change by itself, such as a missing ServiceAccount.
    """

    task: Task | None = None
    terms: Terms | None = None
    problem: str | None = None
    refusals: Mapping[str, str] = field(default_factory=dict)
    needs: str | None = None
    priority_class: str | None = None
    stated: tuple[str, ...] = ()
    doubtful: bool = False

    def describes(self, task: Task) -> bool:
        """Whether a task that was planned earlier is still this job's, in all but the regions open to it."""
        return self.task is not None and self.task._replace(number=task.number, regions=task.regions) == task


def job_template(manifest: Json) -> Json:
    """The part of a BatchJob or Job that has a Job's `spec`."""
    template: Json = manifest if manifest["kind"] == "Job" else manifest["spec"].get("template", {})
    return template


def own_class(job_spec: Json) -> str | None:
    """The PriorityClass that a Job's template names."""
    return job_spec["template"]["spec"].get("priorityClassName") or None


def read(workload: Workload, geography: Geography, ask: Callable[[str], Verdict]) -> Reading:
    """Read a job. `ask` gives the verdict of a cluster, by name, and is called only for those that it might run in."""
    manifest, verdicts = workload.manifest, {LOCAL: ask(LOCAL)}
    try:
        job = job_from_manifest(manifest, now=workload.created, admitted=verdicts[LOCAL].pod)
        job, gone = _without_vanished(job, workload.status.terms, geography)
        task = geography.resolver.tasks(replace(job, name=workload.uid, tasks=1))[0]
    except FieldError as error:
        return Reading(problem=str(as_annotation(error)), doubtful=not verdicts[LOCAL].pod)
    clusters = {name: geography.sites[name].cluster for name in task.regions}
    if workload.job:
        if task.home and clusters.get(task.home) != LOCAL:
            return Reading(problem="lowtide.dev/home: a plain Job cannot run in another cluster; use a BatchJob")
        clusters = {name: cluster for name, cluster in clusters.items() if cluster == LOCAL}
    verdicts |= {cluster: ask(cluster) for cluster in set(clusters.values()) - {LOCAL, *geography.outages}}
    refusals = {name: why for name, at in clusters.items() if (why := verdicts.get(at, Verdict()).refusal)}
    if refusal := refusals.get(task.home or "") or (len(refusals) == len(clusters) and min(refusals.values())):
        return Reading(problem=refusal, doubtful=True)
    withdrawn = dict.fromkeys(workload.status.withdrawn_from or (), "its pods could not start there")
    if clusters.keys() - refusals.keys() - withdrawn.keys():  # else it would have nowhere left to try
        refusals |= withdrawn
    used = {cluster: verdicts[cluster] for name, cluster in clusters.items() if cluster in verdicts}
    refusals |= dict.fromkeys(gone, "it is no longer a region")
    return _sized(task._replace(regions=(*clusters, *gone)), job_template(manifest)["spec"], used, refusals)


def _without_vanished(job: Job, terms: Terms | None, geography: Geography) -> tuple[Job, list[str]]:
    """The job less the regions that it names and that have gone since it was accepted, and those regions."""
    vanished = {name.lower(): name for name in terms.regions if name not in geography.sites} if terms else {}
    if not vanished or not job.regions:
        return job, []
    named = [name.strip() for name in job.regions.split(",")]
    kept = ",".join(name for name in named if name.lower() not in vanished)
    return replace(job, regions=kept), sorted({vanished[name.lower()] for name in named if name.lower() in vanished})


def _sized(task: Task, job_spec: Json, verdicts: Mapping[str, Verdict], refusals: Mapping[str, str]) -> Reading:
    """Where clusters differ on the pod's size, the largest counts."""
    pods = [verdict.pod for verdict in verdicts.values() if verdict.pod]
    requests = dict(task.requests)
    for pod in pods:
        for name, size in pod_requests(pod).items():
            requests[name] = max(requests.get(name, 0), round(size * pods_at_once(job_spec), 3))
    sure = all(verdict.pod or verdict.refusal for verdict in verdicts.values())
    terms = Terms(
        weight=task.weight,
        requests=requests,
        duration_seconds=task.duration,
        start_by=task.start_by // 1,
        deadline=task.deadline,
        home=task.home,
        regions=list(task.regions),
    )
    return Reading(
        task=task._replace(requests=requests, regions=tuple(name for name in task.regions if name not in refusals)),
        terms=terms,
        refusals=refusals,
        needs=needs_of(pods[0]) if pods else None,
        priority_class=own_class(job_spec),
        stated=tuple(name for name in ("cpu", "memory") if sure and all(_states(pod, name) for pod in pods)),
        doubtful=len(pods) < len(verdicts),
    )


def _states(pod: Json, resource: str) -> bool:
    containers = [*pod.get("initContainers", ()), *pod["containers"]]
    return all(resource in container.get("resources", {}).get("requests", {}) for container in containers)
