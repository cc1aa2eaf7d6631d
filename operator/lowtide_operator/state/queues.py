"""Kueue's queues: which of them list lowtide's check, and what quota they have in each region."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lowtide.model.units import parse_quantity
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Key

_MULTIKUEUE = "kueue.x-k8s.io/multikueue"


class Flavor(NamedTuple):
    """A ResourceFlavor: the region that its node labels name, if they do, and the tolerations that it gives pods."""

    region: str | None = None
    tolerations: tuple[Json, ...] = ()


class Allotment(NamedTuple):
    """The quota of one resource in one flavor, and how much may be borrowed on top of it, or lent out of it."""

    flavor: str
    resource: str
    nominal: float
    borrowing: float = math.inf
    lending: float = math.inf


class Queue(NamedTuple):
    """A ClusterQueue, or a Cohort that has quota of its own.

    Attributes:
        groups: The allotments of each resource group. A pod set gets one flavor in each group that it draws on.
        cohort: The Cohort above it.
        checks: The names of its AdmissionChecks.
    """

    groups: tuple[tuple[Allotment, ...], ...] = ()
    cohort: str | None = None
    checks: tuple[str, ...] = ()

    @property
    def allotments(self) -> Iterator[Allotment]:
        """Those of all its groups."""
        return (one for group in self.groups for one in group)


class Check(NamedTuple):
    """An AdmissionCheck."""

    controller: str
    active: bool = False


@dataclass(frozen=True)
class Queues:
    """All of them at one moment, by name. `local` has the ClusterQueue of each LocalQueue."""

    local: Mapping[Key, str] = field(default_factory=dict)
    cluster: Mapping[str, Queue] = field(default_factory=dict)
    cohorts: Mapping[str, Queue] = field(default_factory=dict)
    flavors: Mapping[str, Flavor] = field(default_factory=dict)
    checks: Mapping[str, Check] = field(default_factory=dict)

    def behind(self, namespace: str, local_queue: str) -> Queue | None:
        """The ClusterQueue of a LocalQueue, if both exist."""
        return self.cluster.get(self.local.get((namespace, local_queue), ""))

    def region_of(self, flavor: str) -> str | None:
        """The one that a flavor carries."""
        return self.flavors.get(flavor, Flavor()).region

    def usable_in(self, group: Collection[Allotment], region: str) -> list[Allotment]:
        """What Kueue may give a pod set that selects the region. It heeds the label only if some flavor has it."""
        is_divided = any(self.region_of(one.flavor) for one in group)
        return [one for one in group if not is_divided or self.region_of(one.flavor) == region]

    def offers(self, queue: Queue, region: str, resources: Collection[str]) -> bool:
        """Whether pods that request those resources have flavors in the region."""
        needed = (group for group in queue.groups if any(one.resource in resources for one in group))
        return all(self.usable_in(group, region) for group in needed)

    def tolerations(self, queue: Queue) -> list[Json]:
        """All that its flavors may give a pod."""
        flavors = dict.fromkeys(one.flavor for one in queue.allotments)
        given = [one for name in flavors for one in self.flavors.get(name, Flavor()).tolerations]
        return [one for place, one in enumerate(given) if one not in given[:place]]

    def dispatches(self, queue: Queue) -> bool:
        """Whether MultiKueue sends its work to other clusters."""
        return any(self.checks[name].controller == _MULTIKUEUE for name in queue.checks if name in self.checks)

    def root_of(self, cohort: str) -> str:
        """The top of a Cohort's tree. Kueue refuses to use one that is a cycle, but it can be stored."""
        seen = {cohort}
        while (parent := self.cohorts.get(cohort, Queue()).cohort) and parent not in seen:
            seen.add(cohort := parent)
        return cohort


def queue_of(obj: Json) -> Queue:
    """From a ClusterQueue or a Cohort."""
    spec = obj.get("spec", {})
    groups = tuple(tuple(_allotments(group["flavors"])) for group in spec.get("resourceGroups", ()))
    checks = tuple(one["name"] for one in spec.get("admissionChecksStrategy", {}).get("admissionChecks", ()))
    return Queue(groups, spec.get("cohortName") or spec.get("parentName"), checks)


def local_queue_of(obj: Json) -> str:
    """The name of its ClusterQueue."""
    return str(obj.get("spec", {}).get("clusterQueue", ""))


def flavor_of(obj: Json) -> Flavor:
    """From the API server's form."""
    spec = obj.get("spec", {})
    return Flavor(spec.get("nodeLabels", {}).get(names.NODE_REGION_LABEL), tuple(spec.get("tolerations", ())))


def check_of(obj: Json) -> Check:
    """From the API server's form."""
    conditions = obj.get("status", {}).get("conditions", ())
    active = any(one["type"] == "Active" and one["status"] == "True" for one in conditions)
    return Check(obj.get("spec", {}).get("controllerName", ""), active)


def _allotments(flavors: Iterable[Json]) -> Iterator[Allotment]:
    for flavor in flavors:
        for quota in flavor["resources"]:
            keys = "nominalQuota", "borrowingLimit", "lendingLimit"
            sizes = (parse_quantity(str(quota[key])) if key in quota else math.inf for key in keys)
            yield Allotment(flavor["name"], quota["name"], *sizes)
