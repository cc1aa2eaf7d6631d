"""Which regions there are, in which clusters, and with which nodes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from lowtide.model.config import Config, RegionConfig
from lowtide.model.resolve import Resolver
from lowtide.model.task import Task
from lowtide.model.units import is_extended
from lowtide_operator import names
from lowtide_operator.decide.nodes import Node, any_could_hold, total
from lowtide_operator.decide.workload import LOCAL, Workload


@dataclass(frozen=True)
class Site:
    """A region as found.

    Attributes:
        pinned: Whether pods must be tied to it by affinity. If not, it is the whole of its cluster.
        outage: Why its cluster cannot be used at present, if it cannot.
    """

    config: RegionConfig
    nodes: Sequence[Node]
    pinned: bool
    outage: str | None

    @property
    def cluster(self) -> str:
        """The name of its cluster."""
        return self.config.kubeconfig_secret or LOCAL

    @property
    def elastic(self) -> bool:
        """Whether its capacity is only that of today's nodes."""
        return self.config.capacity is None

    @property
    def capacity(self) -> dict[str, float]:
        """As configured, with any devices that only the nodes tell of; or else the open nodes' sum."""
        found = total([{"cpu": 0}, *(node.allocatable for node in self.nodes if node.open)])
        if self.config.capacity is None:
            return found
        return {name: size for name, size in found.items() if is_extended(name)} | self.config.capacity


class Geography:
    """All the regions at one moment."""

    def __init__(
        self,
        config: Config,
        nodes: Mapping[str, Sequence[Node]],
        outages: Mapping[str, str] = {},
        in_use: Collection[str] = (),
    ) -> None:
        """`nodes` and `outages` are by cluster. A region `in_use` is kept even if its last node has gone."""
        regions = config.regions or _discover(nodes.get(LOCAL, ()), in_use)
        self.config = config
        self.outages = outages
        self.sites = {region.name: _site(region, regions, nodes, outages) for region in regions}
        self.resolver = Resolver(config, regions)
        self.rules = (config, tuple(self.sites), frozenset(outages))
        """All that the reading of a job depends on."""
        self._closed: dict[tuple[tuple[str, ...], str | None, str | None], dict[str, str]] = {}

    def closed_to(self, task: Task, needs: str | None) -> dict[str, str]:
        """Those of the task's regions that it cannot be sent to now, and why. `needs` is from `needs_of`."""
        key = task.regions, task.home, needs
        if key not in self._closed:
            reasons = {name: self._why_closed(name, task.home, needs) for name in task.regions}
            self._closed[key] = {name: why for name, why in reasons.items() if why}
        return self._closed[key]

    def narrowed(self, task: Task, needs: str | None) -> Task:
        """The task without the regions that are closed to it."""
        closed = self.closed_to(task, needs)
        return task._replace(regions=tuple(name for name in task.regions if name not in closed)) if closed else task

    def relinked(self, workload: Workload) -> Workload:
        """The workload, with each task whose Secret has left the config under the one that its region now names."""
        secrets = {name: site.cluster for name, site in self.sites.items() if site.cluster != LOCAL}
        tasks = [
            task.model_copy(update={"cluster": secrets[task.region]})
            if task.cluster and task.cluster not in secrets.values() and task.region in secrets
            else task
            for task in workload.status.tasks
        ]
        if tasks == workload.status.tasks:
            return workload
        return replace(workload, status=workload.status.model_copy(update={"tasks": tasks}))

    def _why_closed(self, region: str, home: str | None, needs: str | None) -> str | None:
        if not (site := self.sites.get(region)):
            return "it is no longer a region"
        if site.outage:
            return "its cluster cannot be reached"
        if needs and home not in (None, region) and site.elastic and not any_could_hold(site.nodes, needs):
            return "none of its nodes could hold the pod"
        return None


def _discover(nodes: Sequence[Node], in_use: Collection[str]) -> tuple[RegionConfig, ...]:
    found = {node.region for node in nodes if node.region} | set(in_use) - {names.UNNAMED_REGION}
    return tuple(RegionConfig(name=name) for name in sorted(found or {names.UNNAMED_REGION}))


def _site(
    region: RegionConfig,
    regions: Sequence[RegionConfig],
    nodes: Mapping[str, Sequence[Node]],
    outages: Mapping[str, str],
) -> Site:
    cluster = region.kubeconfig_secret or LOCAL
    everywhere = nodes.get(cluster, ())
    labelled = [node for node in everywhere if node.region == region.name]
    alone = sum(other.kubeconfig_secret == region.kubeconfig_secret for other in regions) == 1
    unlabelled = not any(node.region for node in everywhere) and (everywhere or region.name == names.UNNAMED_REGION)
    whole = alone and not labelled and bool(unlabelled or cluster != LOCAL)
    return Site(region, everywhere if whole else labelled, not whole, outages.get(cluster))
