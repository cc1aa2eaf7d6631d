"""A region's nodes, grouped into pools that no pod can tell apart."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lowtide.formats.scheduling import NODE_NAME, NodeConstraints, Requirement
from lowtide.model.task import Needs
from lowtide.model.units import Resources
from lowtide_operator.api import names
from lowtide_operator.decide.growth import Growth
from lowtide_operator.decide.resolve import PodShape
from lowtide_operator.decide.supply import RegionSupply
from lowtide_operator.state.amounts import combined, fits
from lowtide_operator.state.nodes import SPOT_LABELS, Node


@dataclass(frozen=True, eq=False)
class PoolInfo:
    """Today's nodes of one kind, or nodes that could be added.

    Attributes:
        nodes: The room on each.
        members: The nodes that exist, by name.
        growth: What is known of those that do not.
    """

    name: str
    nodes: tuple[Resources, ...]
    members: dict[str, Node] = field(default_factory=dict)
    growth: Growth | None = None
    _admitted: dict[NodeConstraints, bool] = field(default_factory=dict)

    @property
    def is_published(self) -> bool:
        """Whether it is the work of an autoscaler that has been seen, and not just a figure in the config."""
        return self.growth is not None and self.growth.labels is not None

    @cached_property
    def is_spot(self) -> bool:
        """Whether its nodes may be taken away at any time."""
        if self.growth:  # one that may choose prefers spot nodes, which are cheaper
            return any(value in (self.growth.labels or {}).get(key, ()) for key, value in SPOT_LABELS)
        return any(node.is_spot for node in self.members.values())

    @cached_property
    def room(self) -> Resources:
        """That of all its nodes."""
        return combined(self.nodes)

    def takes(self, pod: PodShape) -> bool:
        """Whether such a pod is allowed on its nodes, and is no larger than one of them."""
        size = pod.footprint.on_node
        return self._admits(pod.constraints) and any(fits(size, node) for node in self._sizes)

    @cached_property
    def _sizes(self) -> list[Resources]:
        """Its distinct nodes, the largest first, since the first that fits ends a search."""
        distinct = {tuple(sorted(node.items())): node for node in self.nodes}
        return sorted(distinct.values(), key=lambda node: -node.get("cpu", 0))

    def _admits(self, constraints: NodeConstraints) -> bool:
        if constraints not in self._admitted:
            candidates: list[Node | Growth] = [self.growth] if self.growth else list(self.members.values())
            self._admitted[constraints] = any(one.admits(constraints) for one in candidates)
        return self._admitted[constraints]


def label_tests(constraints: Iterable[NodeConstraints]) -> dict[str, set[Requirement]]:
    """All that some pod asks of each label, but for the region's, on which the nodes of one region agree."""
    found: dict[str, set[Requirement]] = {}
    for test in (test for one in constraints for test in one.tests if test.key != names.NODE_REGION_LABEL):
        found.setdefault(test.key, set()).add(test)
    return dict(sorted(found.items()))


def pools_of(supply: RegionSupply, tests: Mapping[str, set[Requirement]]) -> list[PoolInfo]:
    """Nodes share a pool if they agree in their taints, in being spot nodes, and on all the `tests`.

    A pool's name does not depend on which nodes it has, so that its tasks stay the same while nodes come and go.
    """
    region = supply.info.name
    groups: dict[str, list[Node]] = {}
    for node in (node for node in supply.info.nodes if node.name in supply.free):
        labels = {**node.labels, NODE_NAME: node.name}
        words = [word for key in tests if key in labels and (word := _telling(key, labels[key], tests[key]))]
        words += [f"tainted {key}{value and '='}{value}:{effect}" for key, value, effect in node.taints]
        words += ["spot"] if node.is_spot else []
        name = f"{region}/{node.pool or 'nodes'}" + (f" ({', '.join(words)})" if words else "")
        groups.setdefault(name, []).append(node)
    pools = [
        PoolInfo(name, tuple(supply.free[node.name] for node in nodes), {node.name: node for node in nodes})
        for name, nodes in sorted(groups.items())
    ]
    return pools + [PoolInfo(f"{region}/{growth.name}", growth.nodes, growth=growth) for growth in supply.growth]


def _telling(key: str, value: str, tests: Iterable[Requirement]) -> str | None:
    """As much of a label as the tests can tell apart. One job that names a host must not make each node a pool."""
    if any(value in test.values or test.operator in ("Gt", "Lt") for test in tests):
        return f"{key}={value}"
    return key if any(test.operator in ("Exists", "DoesNotExist") for test in tests) else None


class Fit(NamedTuple):
    """How one shape of job fits the cluster.

    Attributes:
        regions: Those that it can be sent to now.
        closed: Why not, for each of the others that it asks for.
        pools: Those that would take it.
        assumed: The regions in which it is planned with no evidence that a node will take it.
        crowded: Whether, there, a node would take it but for other people's pods, or its queue but for their work.
        unlabelled: Whether, failing those regions' nodes, one with no region label would take it.
        too_large: Whether no region is left to it, or a pod of it is larger than the `capacity` of each.
        open_ended: Whether it has no home, and nothing shows which of its regions could grow a node for it. To pick one
            could strand it, so that is left to the autoscaler.
    """

    regions: tuple[str, ...]
    closed: Mapping[str, str]
    pools: tuple[PoolInfo, ...]
    needs: Needs
    assumed: tuple[str, ...] = ()
    crowded: bool = False
    unlabelled: bool = False
    too_large: bool = False
    open_ended: bool = False
