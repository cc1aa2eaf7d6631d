"""How a region's curve becomes ResourceQuotas, and the PriorityClasses that bring pods under them.

A quota cannot select pods by region, but it can by PriorityClass. So each region has classes of ours that shadow the
cluster's own: the same value and preemption policy under another name.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lowtide.model.task import Task
from lowtide.model.units import Resources, is_extended
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Key
from lowtide_operator.decide.resolve import Shape
from lowtide_operator.state.amounts import TOLERANCE, amounts_of, total
from lowtide_operator.state.quotas import CurveQuota, PriorityClass, TeamQuota, limits_in

HIGHEST_USER_PRIORITY = 1_000_000_000


class Allocation(NamedTuple):
    """A task that has been started or admitted. One that has `stalled` holds no room, but its pods still hold quota.

    After a pause, `task`, `start` and `spent` are those of its present stretch, as in `Present`.
    """

    task: Task
    region: str
    start: float
    under_quota: bool
    stalled: bool = False
    has_run: bool = False
    spent: float = 0.0


@dataclass(frozen=True)
class ClusterQuotas:
    """One cluster's quotas and classes.

    Attributes:
        listed: The classes that the administrator lets lowtide shadow, besides the default one.
        stopping: By namespace and region, the requests of the pods under our quota that are in their grace period.
    """

    classes: Mapping[str, PriorityClass] = field(default_factory=dict)
    ours: Mapping[Key, CurveQuota] = field(default_factory=dict)
    teams: Mapping[Key, TeamQuota] = field(default_factory=dict)
    listed: Collection[str] = ()
    stopping: Mapping[Key, Resources] = field(default_factory=dict)

    def shadow_classes(self, region: str) -> dict[str | None, tuple[str, PriorityClass]]:
        """Our class in a region, and its name, for each class that a pod may have. None is for having no class."""
        found: dict[str | None, tuple[str, PriorityClass]] = {
            None: (names.class_name(region), PriorityClass(0, region=region))
        }
        # Of several default classes, Kubernetes takes the lowest, so that one must come last.
        for name, one in sorted(self.classes.items(), key=lambda item: -item[1].value):
            if (name in self.listed or one.is_default) and one.value <= HIGHEST_USER_PRIORITY:
                found[name] = names.class_name(region, name), one._replace(is_default=False, region=region)
                if one.is_default:
                    found[None] = found[name]
        return found

    def shadow_for(self, shape: Shape, region: str) -> tuple[str, PriorityClass] | None:
        """The class to give a job's pods. None if there is none, or it would change which team quotas apply."""
        own = {pod.footprint.priority_class for pod in shape.pods}
        if len(own) != 1 or not (shadow := self.shadow_classes(region).get(own.pop())):
            return None
        for (namespace, _), quota in self.teams.items():
            for pod in shape.pods if namespace == shape.team else ():
                if quota.counts(pod.footprint) != quota.counts(pod.footprint._replace(priority_class=shadow[0])):
                    return None
        return shadow


def shares(
    limit: Resources, allocations: Sequence[Allocation], coming: Iterable[Task], namespaces: Collection[str]
) -> dict[str, dict[str, float]]:
    """Split a region's limit, less what runs outside the quotas, among namespaces, so that the shares sum to it.

    Each gets what it has been allocated. What is left goes to those with tasks `coming` in this slot, in proportion.
    """
    allocated = _by_team(one.task for one in allocations if one.under_quota)
    outside = total(one.task.requests for one in allocations if not one.under_quota and not one.stalled)
    wanted = _by_team(task for task in coming if task.team in namespaces)
    split: dict[str, dict[str, float]] = {namespace: {} for namespace in sorted({*namespaces, *allocated})}
    limited = {"cpu", *(name for name in limit if name == "memory" or is_extended(name))}
    for resource in limited if split else ():
        per = 1000 if resource == "cpu" else 1  # in whole units, so that the sum is exact
        base = {namespace: round(allocated.get(namespace, {}).get(resource, 0) * per) for namespace in split}
        spare = max(0, round((limit.get(resource, 0) - outside.get(resource, 0)) * per) - sum(base.values()))
        weights = {namespace: round(want.get(resource, 0) * per) for namespace, want in wanted.items()}
        extra = {namespace: spare * weight // sum(weights.values()) for namespace, weight in weights.items() if weight}
        remainder_to = min(extra or allocated or split)
        extra[remainder_to] = extra.get(remainder_to, 0) + spare - sum(extra.values())
        for namespace, share in split.items():
            share[resource] = (base[namespace] + extra.get(namespace, 0)) / per
    return split


def quota_spec(share: Resources, classes: Iterable[str]) -> Json:
    """A quota that sees only pods of those classes."""
    scope = {"scopeName": "PriorityClass", "operator": "In", "values": sorted(set(classes))}
    hard = {f"requests.{name}": format_quantity(size) for name, size in share.items()}
    return {"hard": hard, "scopeSelector": {"matchExpressions": [scope]}}


def same_spec(one: Json, other: Json) -> bool:
    """Whether two specs differ in nothing but the spelling of their quantities."""
    first, second = ({**spec, "hard": amounts_of(spec.get("hard"))} for spec in (one, other))
    return first == second


def raises(old: Json, new: Json) -> bool:
    """Whether the new spec allows more of anything."""
    was = limits_in(old.get("hard"))
    return any(size > was.get(name, size) for name, size in limits_in(new["hard"]).items())


def lets_in(quota: CurveQuota | None, allocated: Resources, requests: Resources, stated: Collection[str]) -> bool:
    """Whether the quota would take a task's pods now, and has room for all that its namespace is allocated with it."""
    if not quota or not quota.enforced or not quota.enforced.keys() <= quota.used.keys():
        return False
    # Both limits count: the one in force now, and the one that is about to be.
    return all(
        (name in stated or is_extended(name))
        and max(allocated.get(name, 0), quota.used.get(name, 0) + requests.get(name, 0)) <= size + TOLERANCE
        for hard in (quota.enforced, quota.hard)
        for name, size in hard.items()
    )


def format_quantity(size: float) -> str:
    """Exact to a thousandth, in the unit that people would choose."""
    if size != int(size):
        return f"{round(size * 1000)}m"
    for unit, power in (("Ti", 40), ("Gi", 30), ("Mi", 20)):
        if size and size % 2**power == 0:
            return f"{int(size) >> power}{unit}"
    return str(int(size))


def _by_team(tasks: Iterable[Task]) -> dict[str, dict[str, float]]:
    requests: dict[str, list[Resources]] = {}
    for task in tasks:
        requests.setdefault(task.team, []).append(task.requests)
    return {team: total(amounts) for team, amounts in requests.items()}
