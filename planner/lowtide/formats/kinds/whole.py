"""Several pod sets as the one task that the planner places."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lowtide.formats.kinds.base import PodSet
from lowtide.formats.manifests import annotations_of, owner_of
from lowtide.formats.objects import Part
from lowtide.formats.pods import pod_requests, region_selector
from lowtide.formats.scheduling import NodeConstraints, constraints_of
from lowtide.model.devices import gpu_share
from lowtide.model.errors import FieldError
from lowtide.model.task import Job


class NoSizeError(FieldError):
    """The object is valid, but does not say how much work it is."""


class _Sized(NamedTuple):
    """A pod set, with what each of its pods requests, and asks of a node."""

    pods: PodSet
    each: dict[str, float]
    constraints: NodeConstraints

    @property
    def requests(self) -> dict[str, float]:
        return {name: amount * self.pods.replicas for name, amount in self.each.items()}

    @property
    def cpus(self) -> float:
        return self.requests.get("cpu", 0.0)

    @property
    def gpus(self) -> float:
        return sum(gpu_share(name) * amount for name, amount in self.requests.items())


@dataclass(frozen=True)
class _AllOf:
    selectors: tuple[Callable[[str], bool], ...]

    def __call__(self, region: str) -> bool:
        return all(selects(region) for selects in self.selectors)


def job_from_pod_sets(root: Part, pod_sets: Sequence[PodSet], now: float, *, pausable: bool) -> Job:
    """The requests are those of all the sets, and so are the regions. Only the largest set is fitted to nodes."""
    metadata, said = root.part("metadata"), annotations_of(root)
    name = metadata.text("name") or metadata.text("generateName")
    if not name:
        raise FieldError("metadata.name", "is missing; add it")
    sized = [one for one in map(_sized, pod_sets) if one.pods.replicas]
    if not sized:
        raise NoSizeError("spec", "asks for no pods, so nothing would run; make some count 1 or more")
    main = max(sized, key=lambda one: (one.gpus, one.cpus))
    if not main.cpus and not main.gpus:
        problem = "has neither a CPU request nor a limit, so its size is unknown; add `requests: {cpu: 1}`"
        raise NoSizeError(main.pods.spec.field("containers[0].resources"), problem)
    requests = _total(sized)
    lesser = [one for one in sized if (one.each, one.constraints) != (main.each, main.constraints)]
    selectors = tuple(filter(None, (region_selector(one.spec.data, path=one.spec.path) for one in pod_sets)))
    created = metadata.time("creationTimestamp")
    submit = now if created is None else created
    return Job(
        name=name,
        requests=requests,
        submit=submit,
        duration=said.run_time(requests.get("cpu", 0.0)),
        team=metadata.text("namespace") or "default",
        priority=said.priority,
        deadline=said.finish_by(submit),
        home=said.home,
        regions=said.regions,
        pausable=said.shortest_stretch if pausable else None,
        restart=said.restart_time,
        selects=_AllOf(selectors) if selectors else None,
        owner=owner_of(root),
        pods=sum(one.pods.replicas for one in sized) - sum(one.pods.replicas for one in lesser),
        aside=tuple(sorted(_total(lesser).items())),
        node_filter=main.constraints,
        title=metadata.text("generateName") or name,
        image=main.pods.spec.parts("containers")[0].text("image") or "",
    )


def _sized(pods: PodSet) -> _Sized:
    if not pods.spec.parts("containers"):
        raise FieldError(pods.spec.field("containers"), "is missing; the pod's containers go there")
    spec = pods.spec
    return _Sized(pods, pod_requests(spec.data, path=spec.path), constraints_of(spec.data, path=spec.path))


def _total(sized: Sequence[_Sized]) -> dict[str, float]:
    total: Counter[str] = Counter()
    for one in sized:
        total.update(one.requests)
    return {name: round(amount, 3) for name, amount in total.items()}
