"""How a region's curve becomes ResourceQuotas, and the PriorityClasses that bring pods under them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from lowtide.model.task import Task
from lowtide.model.units import Resources, is_extended, parse_quantity
from lowtide_operator import names
from lowtide_operator.decide.nodes import total
from lowtide_operator.kube.kinds import Json

HIGHEST_USER_PRIORITY = 1_000_000_000
SLACK = 1e-6


class Held(NamedTuple):
    """A task that runs, or has leave to."""

    task: Task
    region: str
    start: float
    under_quota: bool


class Quota(NamedTuple):
    """One of our ResourceQuotas as it stands. Admission goes by `enforced`, which follows `spec` after a moment."""

    labels: Mapping[str, str]
    spec: Json
    enforced: Resources
    used: Resources

    @property
    def hard(self) -> Resources:
        """What its spec allows."""
        return _amounts(self.spec.get("hard", {}))


class PriorityClass(NamedTuple):
    """Any PriorityClass. It has a `region` if it is one of ours."""

    value: int
    preemption: str = "PreemptLowerPriority"
    is_default: bool = False
    region: str | None = None


def quota_of(quota: Json) -> Quota:
    """From the API server's form."""
    metadata, status = quota["metadata"], quota.get("status", {})
    amounts = _amounts(status.get("hard", {})), _amounts(status.get("used", {}))
    return Quota(metadata.get("labels", {}), quota.get("spec", {}), *amounts)


def class_of(obj: Json) -> PriorityClass:
    """From the API server's form."""
    labels = obj["metadata"].get("labels", {})
    region = labels.get(names.REGION_LABEL) if labels.get(names.OWNED_LABEL) == names.OWNED_VALUE else None
    return PriorityClass(obj.get("value", 0), obj["preemptionPolicy"], obj.get("globalDefault", False), region)


def mirrors(
    region: str, classes: Mapping[str, PriorityClass], listed: Collection[str]
) -> dict[str | None, tuple[str, PriorityClass]]:
    """Our class in a region, and its name, for each class that a template may name. None is for naming no class."""
    found: dict[str | None, tuple[str, PriorityClass]] = {
        None: (names.class_name(region), PriorityClass(0, region=region))
    }
    for name, one in sorted(classes.items(), key=lambda item: -item[1].value):
        if (name in listed or one.is_default) and one.value <= HIGHEST_USER_PRIORITY:
            found[name] = names.class_name(region, name), one._replace(is_default=False, region=region)
            if one.is_default:
                found[None] = found[name]
    return found


def shares(
    limit: Resources, held: Sequence[Held], coming: Iterable[Task], namespaces: Collection[str]
) -> dict[str, dict[str, float]]:
    """Split a region's limit, less what runs outside the quotas, among namespaces, so that the shares sum to it.

    Each gets what it holds. What is left goes to those with tasks `coming` in this slot, in proportion.
    """
    holds = _by_team(one.task for one in held if one.under_quota)
    outside = total(one.task.requests for one in held if not one.under_quota)
    wants = _by_team(task for task in coming if task.team in namespaces)
    split: dict[str, dict[str, float]] = {namespace: {} for namespace in sorted({*namespaces, *holds})}
    for resource in {"cpu", *(name for name in limit if name == "memory" or is_extended(name))} if split else ():
        per = 1000 if resource == "cpu" else 1
        units = {namespace: round(holds.get(namespace, {}).get(resource, 0) * per) for namespace in split}
        spare = max(0, round((limit.get(resource, 0) - outside.get(resource, 0)) * per) - sum(units.values()))
        weights = {namespace: round(want.get(resource, 0) * per) for namespace, want in wants.items()}
        extra = {namespace: spare * weight // sum(weights.values()) for namespace, weight in weights.items() if weight}
        first = min(extra or holds or split)
        extra[first] = extra.get(first, 0) + spare - sum(extra.values())
        for namespace, share in split.items():
            share[resource] = (units[namespace] + extra.get(namespace, 0)) / per
    return split


def quota_spec(share: Resources, classes: Iterable[str]) -> Json:
    """A quota that sees only pods of those classes."""
    scope = {"scopeName": "PriorityClass", "operator": "In", "values": sorted(set(classes))}
    hard = {f"requests.{name}": format_quantity(size) for name, size in share.items()}
    return {"hard": hard, "scopeSelector": {"matchExpressions": [scope]}}


def same_spec(one: Json, other: Json) -> bool:
    """Whether two specs differ in nothing but the spelling of their quantities."""
    first, second = ({**spec, "hard": _sizes(spec.get("hard", {}))} for spec in (one, other))
    return first == second


def raises(old: Json, new: Json) -> bool:
    """Whether the new spec allows more of anything."""
    was = _sizes(old.get("hard", {}))
    return any(size > was.get(name, size) for name, size in _sizes(new["hard"]).items())


def admits(quota: Quota | None, holds: Resources, requests: Resources, stated: Collection[str]) -> bool:
    """Whether the quota would take a task's pods now, and has room for all that its namespace `holds` with it."""
    if not quota or not quota.enforced or not quota.enforced.keys() <= quota.used.keys():
        return False
    return all(
        (name in stated or is_extended(name))
        and max(holds.get(name, 0), quota.used.get(name, 0) + requests.get(name, 0)) <= size + SLACK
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


def _sizes(hard: Mapping[str, str]) -> dict[str, float]:
    return {name: round(parse_quantity(size), 3) for name, size in hard.items()}


def _amounts(hard: Mapping[str, str]) -> dict[str, float]:
    return {name.removeprefix("requests."): size for name, size in _sizes(hard).items()}
