"""From what a workload's owner wrote, and what each cluster makes of it, to a task that can be planned."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from lowtide.forecast.durations import Estimate
from lowtide.formats.manifests import as_annotation
from lowtide.formats.scheduling import NodeConstraints, constraints_of
from lowtide.model.devices import gpu_share
from lowtide.model.errors import FieldError
from lowtide.model.fingerprint import Fingerprint
from lowtide.model.task import Job, Task
from lowtide.model.units import Resources
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import Terms
from lowtide_operator.decide.topology import Topology
from lowtide_operator.state.amounts import largest, times, total
from lowtide_operator.state.cronjobs import NextRun
from lowtide_operator.state.pods import Footprint, footprint_of
from lowtide_operator.state.workload import LOCAL, PodSet, Workload


class Validation(NamedTuple):
    """A cluster's answer to a dry run.

    Attributes:
        pod_sets: As they would be admitted. Empty if the cluster refused them or could not be asked.
        refusal: Why it would not take the job.
        quota_full: Whether that is only because a quota is full for now.
        estimated: Whether the pods were not admitted, but completed by lowtide from the namespace's defaults.
        exist: Whether they are real pods, and no dry run was needed.
    """

    pod_sets: Sequence[PodSet] = ()
    refusal: str | None = None
    quota_full: bool = False
    estimated: bool = False
    exist: bool = False

    @property
    def sure(self) -> bool:
        """Whether the pods are the API server's own answer."""
        return bool(self.pod_sets) and not self.estimated


class PodShape(NamedTuple):
    """One pod set, as nodes and quotas see it. Pods that `exist` have their share of the quotas already."""

    footprint: Footprint
    constraints: NodeConstraints
    replicas: int
    exist: bool = False


@dataclass(frozen=True, eq=False)
class Shape:
    """All that decides where a job fits. Jobs that are alike in this share one object, which `shape_of` sees to.

    Attributes:
        replicas: The pods of one task.
        requests: Their sum.
        limits: The sum of their limits.
        main: The largest pod set, with any that are just like it. The planner fits only these pods to nodes.
        aside: What the other sets request.
        queue: Its LocalQueue, if it waits in one of Kueue's.
    """

    team: str
    home: str | None
    regions: tuple[str, ...]
    pods: tuple[PodShape, ...]
    replicas: int
    requests: Resources
    limits: tuple[tuple[str, float], ...]
    main: PodShape
    aside: tuple[tuple[str, float], ...]
    queue: str | None = None

    def bound_to(self, region: str) -> "Shape":
        """That of the same pods once they have run there, and may run nowhere else."""
        return shape_of(self.team, region, (region,), self.pods, self.queue)


@lru_cache(maxsize=4096)
def shape_of(
    team: str, home: str | None, regions: tuple[str, ...], pods: tuple[PodShape, ...], queue: str | None = None
) -> Shape:
    """Shapes compare by identity, which is far cheaper than by value. Two that are equal but apart do no harm."""
    requests = total(times(pod.footprint.on_node, pod.replicas) for pod in pods)
    limits = total(times(dict(pod.footprint.limits), pod.replicas) for pod in pods)
    main = max(pods, key=_bulk, default=PodShape(Footprint(), NodeConstraints(), 0))
    others = [
        pod for pod in pods if (pod.footprint.requests, pod.constraints) != (main.footprint.requests, main.constraints)
    ]
    aside = total(times(dict(pod.footprint.requests), pod.replicas) for pod in others)
    replicas = sum(pod.replicas for pod in pods)
    main = main._replace(replicas=replicas - sum(pod.replicas for pod in others))
    return Shape(team, home, regions, pods, replicas, requests, _pairs(limits), main, _pairs(aside), queue)


def _bulk(pods: PodShape) -> tuple[float, float]:
    requests = times(dict(pods.footprint.requests), pods.replicas)
    return sum(gpu_share(name) * size for name, size in requests.items()), requests.get("cpu", 0.0)


def _pairs(amounts: Resources) -> tuple[tuple[str, float], ...]:
    return tuple(sorted(amounts.items()))


@dataclass(frozen=True, slots=True)
class ResolvedSpec:
    """A workload as understood, or the problem with it.

    Attributes:
        task: Its first task, with only the regions whose clusters would take it.
        submitted: The same before any estimate of its run time, from which each new estimate starts.
        terms: The same for its status, with all the regions that it asks for.
        problem: Why it is invalid, with the field and the fix.
        blocked: Why it cannot be started for now, though it is valid.
        refusals: Why not, for each region that it asks for but is not to go to.
        stated: Which of cpu and memory every container requests. A quota refuses a pod that leaves one of its own out.
        unpausable: Why it runs unbroken, though it says that it may be paused.
        doubtful: Whether it rests on an answer that may change by itself, such as a missing ServiceAccount.
    """

    task: Task | None = None
    submitted: Task | None = None
    fingerprint: Fingerprint | None = None
    estimate: Estimate | None = None
    next_run: NextRun | None = None
    shape: Shape | None = None
    terms: Terms | None = None
    problem: str | None = None
    blocked: str | None = None
    refusals: Mapping[str, str] = field(default_factory=dict)
    stated: tuple[str, ...] = ()
    doubtful: bool = False
    unpausable: str | None = None

    def describes(self, basis: Task | None) -> bool:
        """Whether an earlier `task`, from which something was decided, is still this one in all but its regions."""
        return self.task is not None and basis is not None and self.task._replace(regions=basis.regions) == basis

    def may_start_as(self, basis: Task | None) -> bool:
        """The same, but for its run time. While like jobs keep ending, no plan ever has the latest estimate."""
        if not self.task or not basis:
            return False
        return self.describes(
            basis._replace(duration=self.task.duration, start_by=self.task.start_by, margin=self.task.margin)
        )


def resolve(
    workload: Workload,
    topology: Topology,
    describe: Callable[[Workload, Sequence[Json] | None], Job],
    validate: Callable[[str], Validation],
    next_run: NextRun | None = None,
    unpausable: str | None = None,
) -> ResolvedSpec:
    """Resolve a workload.

    Args:
        workload: Which.
        topology: The regions.
        describe: Its integration's.
        validate: Gives the answer of a cluster, by name. It is called only for those that the job might run in.
        next_run: That of the CronJob which made it.
        unpausable: Why its integration could not pause it.
    """
    local = validate(LOCAL)
    try:
        job = describe(workload, [pod_set.template["spec"] for pod_set in local.pod_sets] or None)
        job, vanished = _without_vanished(job, workload.status.terms, topology)
        task = topology.resolver.tasks(replace(job, name=workload.uid, tasks=1))[0]
    except FieldError as error:
        return ResolvedSpec(problem=str(as_annotation(error)), doubtful=not local.sure)

    # Which clusters would take it?
    clusters = {name: topology.regions[name].cluster for name in task.regions}
    if not workload.traits.remote:
        if task.home and clusters.get(task.home) != LOCAL:
            fix = f"a plain {workload.ref.kind} cannot run in another cluster; use a BatchJob"
            return ResolvedSpec(problem=f"lowtide.dev/home: {fix}")
        clusters = {name: cluster for name, cluster in clusters.items() if cluster == LOCAL}
    asked = set(clusters.values()) - topology.outages.keys()
    answers = {cluster: local if cluster == LOCAL else validate(cluster) for cluster in sorted(asked)}
    refusals = {name: why for name, at in clusters.items() if at in answers and (why := answers[at].refusal)}
    blocked = None
    if task.home in refusals or len(refusals) == len(clusters):
        region = task.home if task.home in refusals else min(refusals)
        if not answers[clusters[region]].quota_full:
            return ResolvedSpec(problem=refusals[region], doubtful=True)
        blocked, refusals = refusals[region], {}

    withdrawn = dict.fromkeys(workload.status.withdrawn_from or (), "its pods could not start there")
    reachable = {name for name, cluster in clusters.items() if cluster not in topology.outages}
    if reachable - refusals.keys() - withdrawn.keys():  # else it would have nowhere left to try
        refusals |= withdrawn
    refusals |= dict.fromkeys(vanished, "it is no longer a region")
    try:
        spec = _sized(
            task._replace(regions=(*clusters, *vanished)),
            list(answers.values()),
            local,
            refusals,
            next_run,
            workload.queue,
        )
    except FieldError as error:  # in pods that no API server has checked
        return ResolvedSpec(problem=str(error), doubtful=True)
    spec = _as_pausable_as_it_can_be(workload, spec, unpausable)
    return replace(spec, submitted=spec.task, fingerprint=Fingerprint.of(job), next_run=next_run, blocked=blocked)


def _as_pausable_as_it_can_be(workload: Workload, spec: ResolvedSpec, why_not: str | None) -> ResolvedSpec:
    assert spec.task
    if spec.task.pausing and spec.task.unsteered and len(spec.task.regions) > 1:
        why_not = why_not or "it might resume in another region; give it lowtide.dev/home or lowtide.dev/regions"
    # The readers of kinds that can never be paused leave the annotation out of their jobs.
    if why_not and (spec.task.pausing or names.PAUSABLE_ANNOTATION in workload.manifest["metadata"]["annotations"]):
        return replace(spec, task=spec.task._replace(pausing=None), unpausable=why_not)
    return spec


def _without_vanished(job: Job, terms: Terms | None, topology: Topology) -> tuple[Job, list[str]]:
    """The job less the regions that it names and that have gone since it was accepted, and those regions."""
    vanished = {name.lower(): name for name in terms.regions if name not in topology.regions} if terms else {}
    if not vanished or not job.regions:
        return job, []
    named = [name.strip() for name in job.regions.split(",")]
    kept = ",".join(name for name in named if name.lower() not in vanished)
    return replace(job, regions=kept), sorted({vanished[name.lower()] for name in named if name.lower() in vanished})


def _sized(
    task: Task,
    answers: Sequence[Validation],
    local: Validation,
    refusals: Mapping[str, str],
    next_run: NextRun | None,
    queue: str | None,
) -> ResolvedSpec:
    """Where clusters differ on the pods' size, the largest counts."""
    variants = [answer.pod_sets for answer in answers if answer.pod_sets] or [local.pod_sets]
    shapes = [tuple(_pod_shape(one, local.exist) for one in pod_sets if one.replicas) for pod_sets in variants]
    sizes = [total(times(dict(pod.footprint.requests), pod.replicas) for pod in pods) for pods in shapes]
    requests = largest([task.requests, *sizes])
    specs = [pod_set.template["spec"] for pod_sets in variants for pod_set in pod_sets]
    sure = all(answer.sure or answer.refusal for answer in answers)
    regions = tuple(name for name in task.regions if name not in refusals)
    terms = Terms(
        weight=task.weight,
        requests=requests,
        duration_seconds=task.duration,
        start_by=task.start_by // 1,
        deadline=task.deadline,
        next_run=next_run.time if next_run else None,
        home=task.home,
        steered=task.steered or None,
        regions=list(task.regions),
    )
    return ResolvedSpec(
        task=task._replace(requests=requests, regions=regions),
        shape=shape_of(task.team, task.home, regions, shapes[0], queue),
        terms=terms,
        refusals=refusals,
        stated=tuple(name for name in ("cpu", "memory") if sure and all(_states(spec, name) for spec in specs)),
        doubtful=not all(answer.sure for answer in answers),
    )


def _pod_shape(pod_set: PodSet, exist: bool) -> PodShape:
    spec = pod_set.template["spec"]
    return PodShape(footprint_of(spec), constraints_of(spec), pod_set.replicas, exist)


def _states(pod: Json, resource: str) -> bool:
    containers = [*pod.get("initContainers", ()), *pod["containers"]]
    return all(resource in container.get("resources", {}).get("requests", {}) for container in containers)
