"""Reading the clusters' caches into a Supply, and learning from how their nodes change."""

import logging
import threading
from collections.abc import Callable, Collection, Mapping, Sequence

from lowtide.model.errors import InputError
from lowtide.model.task import TaskKey
from lowtide_operator.decide.growth import growth_of
from lowtide_operator.decide.node_history import NodeHistory
from lowtide_operator.decide.supply import RegionSupply, Supply, left_of_quotas, left_on_nodes, load_on
from lowtide_operator.decide.topology import RegionInfo, Topology
from lowtide_operator.observe.cluster import Cluster
from lowtide_operator.state.packing import packed, unpacked
from lowtide_operator.state.pods import Pod

log = logging.getLogger(__name__)

HISTORY_KEY = "nodes"


class Supplier:
    """Only the dispatcher reads, but any thread may dump. `learnt` is called when there is something new to save."""

    def __init__(self, learnt: Callable[[], None]) -> None:
        self._learnt = learnt
        self._history = NodeHistory()
        self._lock = threading.Lock()

    def dump(self) -> dict[str, str]:
        """What has been learnt."""
        with self._lock:
            return {HISTORY_KEY: packed(self._history.dump())}

    def load(self, saved: Mapping[str, str]) -> None:
        """Take up an earlier leader's dump, if it can be read."""
        try:
            self._history = NodeHistory.load(unpacked(saved[HISTORY_KEY])) if HISTORY_KEY in saved else NodeHistory()
        except InputError as error:
            log.warning("starting without the nodes' history: %s", error)

    def regions_seen(self) -> set[str]:
        """Those that have had a node in the last two weeks."""
        with self._lock:
            return {region for region, records in self._history.groups.items() if records}

    def read(
        self,
        now: float,
        topology: Topology,
        clusters: Mapping[str, Cluster],
        marked: Mapping[str, str],
        counted: Collection[TaskKey],
    ) -> Supply:
        """`marked` has the active workloads' uids by their pods' marks, and `counted` the tasks that the planner has.

        Any other pod of lowtide's, such as that of a task which has stalled, takes room but is no inflexible load.
        """
        regions = {name: RegionSupply(info) for name, info in topology.regions.items()}
        quotas = {}
        nodes_in_use: dict[TaskKey, set[str]] = {}
        for name, cluster in clusters.items():
            ours, others, uncounted, plain = [], [], [], []
            for pod in cluster.pods.items().values():
                if not (task := cluster.task_of(pod, marked)):
                    others.append(pod)
                    continue
                ours.append(pod)
                if task not in counted and cluster.knows_owner(pod):
                    uncounted.append(pod)
                    continue
                if pod.node:
                    nodes_in_use.setdefault(task, set()).add(pod.node)
                if pod.uid == task[0]:  # a plain pod holds its quota from its creation, whatever the plan says
                    plain.append(pod)
            state = cluster.quota_state()
            quotas[name] = left_of_quotas(state.teams, [*others, *uncounted, *plain])
            # A pod below the default priority is a placeholder, which ours would preempt.
            usual = min([0, *(one.value for one in state.classes.values() if one.is_default)])
            fixed = [pod for pod in others if pod.priority >= usual]
            siblings = topology.in_cluster(name)
            with self._lock:
                self._learn(now, topology, cluster, others, ours)
                published = self._history.proven(cluster.autoscalers, now)
                for info in siblings:
                    regions[info.name] = RegionSupply(
                        info,
                        free=left_on_nodes(info.nodes, [*fixed, *uncounted]),
                        load=load_on(info.nodes, fixed),
                        growth=growth_of(info, siblings, published, self._history.groups[info.name]),
                        boot=self._history.boot_time(info.name),
                    )
        return Supply(regions, quotas, nodes_in_use)

    def _learn(
        self, now: float, topology: Topology, cluster: Cluster, others: Sequence[Pod], ours: Sequence[Pod]
    ) -> None:
        regions = topology.in_cluster(cluster.name)
        daemons = [pod for pod in others if pod.owner and pod.owner.kind == "DaemonSet"]
        for info in regions:
            self._history.observe(info.name, info.nodes, left_on_nodes(info.nodes, daemons), now)
        self._learn_scale_ups(now, regions, cluster)
        for pod in ours:
            if pod.constraints is not None and now - pod.created > topology.config.operator.start_timeout:
                for info in regions:
                    self._history.failed_to_grow(info.name, pod.constraints, pod.footprint.on_node)

    def _learn_scale_ups(self, now: float, regions: Sequence[RegionInfo], cluster: Cluster) -> None:
        pending = cluster.pod_index.scale_ups
        nodes = {node.name: (info, node) for info in regions for node in info.nodes} if pending else {}
        while pending:
            scale_up = pending.popleft()
            info, node = nodes.get(scale_up.node, (None, None))
            if info and node and node.created >= scale_up.pod_created:
                self._history.grew(info.name, info.nodes, node, scale_up.bound - scale_up.pod_created, now)
                self._learnt()
