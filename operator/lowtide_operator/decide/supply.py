"""What each region and each team's quotas leave for lowtide's work, once everyone else's pods are taken off."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from lowtide.model.task import TaskKey
from lowtide.model.units import Resources, is_extended
from lowtide_operator.api.kinds import Key
from lowtide_operator.decide.growth import Growth
from lowtide_operator.decide.node_history import BootTime
from lowtide_operator.decide.queue_room import QueueRoom
from lowtide_operator.decide.topology import RegionInfo
from lowtide_operator.state.amounts import PODS, combined, less, total
from lowtide_operator.state.nodes import Node
from lowtide_operator.state.pods import Pod
from lowtide_operator.state.quotas import TeamQuota

_CONTROL_PLANE = "node-role.kubernetes.io/control-plane"


@dataclass(frozen=True)
class RegionSupply:
    """One region's nodes.

    Attributes:
        free: By the name of each open node, its room less the pods that lowtide does not count itself.
        load: What the pods that lowtide does not manage request in all.
        growth: The nodes that could be added.
        boot: How long that has taken, if it has been seen.
    """

    info: RegionInfo
    free: Mapping[str, Resources] = field(default_factory=dict)
    load: Resources = field(default_factory=dict)
    growth: Sequence[Growth] = ()
    boot: BootTime | None = None

    @property
    def capacity(self) -> dict[str, float]:
        """What it can grow to: as configured, with any devices that only the nodes tell of; or else as found."""
        nodes = [node.allocatable for node in self.info.nodes if node.open and _takes_work(node)]
        # Nodes list all that they have, but growth leaves out what it does not limit.
        rooms = [*([total(nodes)] if nodes else []), *(node for growth in self.growth for node in growth.nodes)]
        found = combined(rooms) if rooms else {"cpu": 0.0}
        found.pop(PODS, None)
        if self.info.config.capacity is None:
            return found
        return {name: size for name, size in found.items() if is_extended(name)} | self.info.config.capacity


@dataclass(frozen=True)
class Supply:
    """All the regions and quotas at one moment.

    Attributes:
        quotas: By cluster and then namespace and name, each team quota, with only what is left of it as `hard`.
        nodes_in_use: The nodes that each of lowtide's tasks has pods on.
        queues: By LocalQueue, the room in Kueue's queues.
    """

    regions: Mapping[str, RegionSupply]
    quotas: Mapping[str, Mapping[Key, TeamQuota]] = field(default_factory=dict)
    nodes_in_use: Mapping[TaskKey, set[str]] = field(default_factory=dict)
    queues: Mapping[Key, QueueRoom] = field(default_factory=dict)


def left_on_nodes(nodes: Iterable[Node], pods: Iterable[Pod]) -> dict[str, Resources]:
    """By name, what each open node has left beside those pods."""
    bound: dict[str | None, list[Resources]] = {}
    for pod in pods:
        bound.setdefault(pod.node, []).append(pod.footprint.on_node)
    return {node.name: less(node.allocatable, total(bound.get(node.name, ()))) for node in nodes if node.open}


def load_on(nodes: Iterable[Node], pods: Iterable[Pod]) -> dict[str, float]:
    """What those of the pods request that are on nodes which count towards capacity."""
    counted = {node.name for node in nodes if node.open and _takes_work(node)}
    return total(dict(pod.footprint.requests) for pod in pods if pod.node in counted)


def left_of_quotas(quotas: Mapping[Key, TeamQuota], pods: Iterable[Pod]) -> dict[Key, TeamQuota]:
    """The quotas that limit pods, less what those pods take of them."""
    by_namespace: dict[str, list[Pod]] = {}
    for pod in pods if quotas else ():
        by_namespace.setdefault(pod.namespace, []).append(pod)
    left = {}
    for key, quota in quotas.items():
        counted = (pod.footprint.on_quota for pod in by_namespace.get(key[0], ()) if quota.counts(pod.footprint))
        if quota.hard:
            left[key] = quota._replace(hard=less(quota.hard, total(counted)))
    return left


def _takes_work(node: Node) -> bool:
    return not any(key == _CONTROL_PLANE for key, _, _ in node.taints)
