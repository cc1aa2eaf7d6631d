"""The room that each job can really use, in the planner's terms: pools, quotas, and allowances of time.

Nodes are grouped into pools that no waiting pod can tell apart. Each job is then matched with the pools that admit it,
in one of three ways:

1. Some of today's nodes would take it. Its deadline rests on those, and on the growth that there is evidence for.
2. Only nodes that are yet to be added would. It is started early by the time that they take to boot.
3. Nothing shows that any node would. Only a pending pod makes a pool grow, so it is planned all the same, in an
   assumed pool that is taken to hold one such pod at a time.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from lowtide.model.series import Series
from lowtide.model.snapshot import Pool, Quota, Region
from lowtide.model.task import Needs, Task, TaskKey
from lowtide.model.units import is_extended
from lowtide.plan.problem.waves import widest_wave, with_width
from lowtide_operator.api.names import NODE_REGION_LABEL
from lowtide_operator.decide.allowances import Allowance, allowances, boot_allowed
from lowtide_operator.decide.pools import Fit, PoolInfo, label_tests, pools_of
from lowtide_operator.decide.queue_room import NO_QUEUE
from lowtide_operator.decide.resolve import Shape
from lowtide_operator.decide.supply import Supply
from lowtide_operator.decide.topology import Topology
from lowtide_operator.state.amounts import PODS, fits, largest
from lowtide_operator.state.nodes import Node
from lowtide_operator.state.workload import LOCAL


class Binding(NamedTuple):
    """What the room makes of every waiting task of one shape.

    Attributes:
        open_ended: As in its Fit.
        width: How many of its pods can run at once.
    """

    regions: tuple[str, ...]
    needs: Needs
    open_ended: bool
    allowance: Allowance
    width: int

    def apply(self, task: Task) -> Task:
        """The task with only the regions open to it, with its pools and quotas, and with its allowances of time."""
        margin, steered = task.margin + self.allowance.margin(task), task.steered and not self.open_ended
        whole = task._replace(
            regions=self.regions, needs=self.needs, startup=self.allowance.startup, margin=margin, steered=steered
        )
        waved = with_width(whole, self.width)
        if waved is not whole and task.pausing and not task.pausing.resumes:
            waved = waved._replace(pausing=None)  # time run would not tell how much of its work is done
        ends_before_next_run = task.margin and task.deadline is None  # of its CronJob
        if waved is not whole and ends_before_next_run:
            return waved._replace(margin=margin + waved.duration - whole.duration)
        return waved


class _Bound(NamedTuple):
    """A task, all else that went into binding it, and the result."""

    task: Task
    given: object
    result: Task


class Room:
    """One supply, as it looks to the jobs that there are. Its answers never change, so any thread may ask it.

    Attributes:
        regions: For the snapshot. All are elastic: whatever lowtide believes of room, no job waits for ever.
        quotas: The teams' quotas and those of Kueue's queues, for the snapshot.
        assumes: Whether some job is planned with no evidence that a node will take it.
    """

    def __init__(
        self, topology: Topology, supply: Supply, forecasts: Iterable[Region], shapes: Iterable[Shape]
    ) -> None:
        self.topology, self.supply, self.shapes = topology, supply, frozenset(shapes)
        tests = label_tests({pod.constraints for shape in self.shapes for pod in shape.pods})
        self._pools = {name: pools_of(region, tests) for name, region in supply.regions.items()}
        self._pool_of_node = {
            node: pool.name for pools in self._pools.values() for pool in pools for node in pool.members
        }
        self._fits = {shape: self._fit(shape) for shape in self.shapes}
        self._widths: dict[tuple[Shape, tuple[str, ...]], int] = {}
        self._bound: dict[TaskKey, _Bound] = {}
        self.assumes = any(fit.assumed for fit in self._fits.values())
        self.regions = [self._region(region) for region in forecasts]
        self.quotas = [
            Quota(_quota_name(cluster, *key), quota.hard, tuple(one.name for one in topology.in_cluster(cluster)))
            for cluster, quotas in supply.quotas.items()
            for key, quota in quotas.items()
        ]
        self.quotas += {one.name: one for room in supply.queues.values() for one in (*room.whole, *room.left)}.values()

    def fit(self, shape: Shape) -> Fit:
        """Also for a shape that has come since, for which a pool counts if any one of its nodes admits it."""
        return self._fits.get(shape) or self._fit(shape)

    def waves(self, task: Task, shape: Shape) -> int:
        """In how many waves a waiting task's pods would run."""
        fit = self.fit(shape)
        width = self._width(task._replace(regions=fit.regions, needs=fit.needs), shape)
        return math.ceil(shape.main.replicas / width) if width else 1

    def bindings(self, waiting: Mapping[Shape, tuple[Task, int]]) -> dict[Shape, Binding]:
        """For each shape, given one of its waiting tasks and how many there are."""
        counts = {shape: count for shape, (_, count) in waiting.items()}
        by_shape = allowances(counts, self._fits, self.supply, self.quotas, self.topology.config.margin)
        found = {}
        for shape, (task, _) in waiting.items():
            fit = self._fits[shape]
            width = self._width(task._replace(regions=fit.regions, needs=fit.needs), shape)
            found[shape] = Binding(fit.regions, fit.needs, fit.open_ended, by_shape[shape], width)
        return found

    def waiting(self, tasks: Sequence[tuple[Task, Shape]]) -> list[Task]:
        """A whole queue, each task under its binding."""
        counts = Counter(shape for _, shape in tasks)
        bindings = self.bindings({shape: (task, counts[shape]) for task, shape in tasks})
        fitted = []
        for task, shape in tasks:
            # Each cycle of a dry run asks about the whole queue, of which little has changed since the last.
            binding, known = bindings[shape], self._bound.get(task.key)
            if not known or known.task is not task or known.given != binding:
                known = self._bound[task.key] = _Bound(task, binding, binding.apply(task))
            fitted.append(known.result)
        return fitted

    def running(self, task: Task, shape: Shape | None, region: str) -> Task:
        """A started task, bound to its region, and to the pools that its pods are on once they are on any."""
        known = self._bound.get(task.key)  # each cycle asks about them all
        if not known or known.task != task or known.given != (shape, region):
            known = self._bound[task.key] = _Bound(task, (shape, region), self._running(task, shape, region))
        return known.result

    def _running(self, task: Task, shape: Shape | None, region: str) -> Task:
        bound = task._replace(home=region, regions=(region,), needs=self.fit(shape).needs if shape else Needs())
        # Waves first, by all its pools: that its first pods are on one pool does not confine the others to it.
        bound = with_width(bound, self._width(bound, shape)) if shape else bound
        nodes = self.supply.nodes_in_use.get(task.key, ())
        in_use = frozenset(self._pool_of_node[node] for node in nodes if node in self._pool_of_node)
        return bound._replace(needs=bound.needs._replace(pools=in_use)) if in_use else bound

    def _width(self, task: Task, shape: Shape) -> int:
        """It depends only on the shape and the regions, and is far too dear to work out for each task."""
        if shape.main.replicas <= 1:
            return 1
        if (key := (shape, task.regions)) not in self._widths:
            self._widths[key] = widest_wave(task, self.regions, self.quotas)
        return self._widths[key]

    def _fit(self, shape: Shape) -> Fit:
        closed = {name: why for name in shape.regions if (why := self._why_unusable(name))}
        queue = self.supply.queues.get((shape.team, shape.queue or ""), NO_QUEUE)
        reachable = [name for name in shape.regions if name not in closed]
        closed |= queue.closed(shape.requests, reachable)
        usable = [name for name in reachable if name not in closed]
        pools = {name: self._pools_for(shape, name) for name in usable}
        regions = tuple(name for name in usable if pools[name])
        assumed: tuple[str, ...] = ()
        if not regions:  # a guess is no reason to leave home, or our own cluster
            local = [name for name in usable if self.topology.regions[name].cluster == LOCAL]
            regions = assumed = (shape.home,) if shape.home and shape.home in usable else tuple(local or usable)
        closed |= {name: self._why_no_node(name) for name in usable if name not in regions}
        taking = tuple(pool for name in regions for pool in pools[name])
        names = frozenset([*(pool.name for pool in taking), *(_assumed_name(name, shape) for name in assumed)])
        quotas = self._quotas_on(shape, regions) + queue.quotas_on(shape.requests, regions)
        return Fit(
            regions,
            closed,
            taking,
            Needs(shape.main.replicas, names, quotas, shape.limits if quotas else (), shape.aside),
            assumed,
            crowded=queue.is_full(shape.requests, regions)
            or any(_could_hold(self.topology.regions[name].nodes, shape) for name in assumed),
            unlabelled=bool(assumed) and _could_hold(self.topology.unlabelled, shape),
            too_large=all(self._exceeds_capacity(shape, name) for name in regions),
            open_ended=not shape.home and len(assumed) > 1 and self.topology.regions[assumed[0]].cluster == LOCAL,
        )

    def _pools_for(self, shape: Shape, region: str) -> list[PoolInfo]:
        """Those that take its main pods, provided that each of its other sets has some pool in the region too."""
        pools = self._pools[region]
        has_all = len(shape.pods) <= 1 or all(any(pool.takes(pod) for pool in pools) for pod in shape.pods)
        return [pool for pool in pools if pool.takes(shape.main)] if has_all else []

    def _why_unusable(self, region: str) -> str | None:
        if not (info := self.topology.regions.get(region)) or region not in self._pools:
            return "it is no longer a region"
        return "its cluster cannot be reached" if info.outage else None

    def _why_no_node(self, region: str) -> str:
        return "none of its nodes could hold the pod" if self._pools[region] else "none of its nodes is ready"

    def _exceeds_capacity(self, shape: Shape, region: str) -> bool:
        capacity = self.topology.regions[region].config.capacity or {}
        return any(size > capacity.get(name, size) for pod in shape.pods for name, size in pod.footprint.requests)

    def _quotas_on(self, shape: Shape, regions: Iterable[str]) -> tuple[str, ...]:
        clusters = sorted({self.topology.regions[name].cluster for name in regions})
        return tuple(
            _quota_name(cluster, *key)
            for cluster in clusters
            for key, quota in self.supply.quotas.get(cluster, {}).items()
            if key[0] == shape.team and any(quota.counts(pod.footprint) and not pod.exist for pod in shape.pods)
        )

    def _region(self, region: Region) -> Region:
        supply = self.supply.regions[region.name]
        pools, room = [Pool(pool.name, pool.nodes) for pool in self._pools[region.name]], dict(region.room)
        trying: dict[str, list[Shape]] = {}
        for shape in (shape for shape, fit in self._fits.items() if region.name in fit.assumed):
            trying.setdefault(_assumed_name(region.name, shape), []).append(shape)
        for pool, shapes in sorted(trying.items()):
            node = largest(dict(pod.footprint.requests) for shape in shapes for pod in shape.pods)
            pools.append(Pool(pool, ({**node, PODS: 1},), assumed=True))
            for name in node.keys() - (supply.info.config.capacity or {}).keys():  # what is configured is a ceiling
                if name in room or is_extended(name):
                    series = room.get(name) or Series.constant(0)
                    room[name] = Series(series.times, series.values + node[name])
        return replace(region, room=room, pools=pools, elastic=True, boot=boot_allowed(supply))


def _could_hold(nodes: Sequence[Node], shape: Shape) -> bool:
    """Whether each of the job's pods would have a node among these, if they were empty."""
    return all(
        any(node.open and node.admits(pod.constraints) and fits(size, node.allocatable) for node in nodes)
        for pod in shape.pods
        for size in [pod.footprint.on_node]
    )


def _quota_name(cluster: str, namespace: str, name: str) -> str:
    return f"{namespace}/{name}" + (f" in cluster {cluster}" if cluster else "")


def _assumed_name(region: str, shape: Shape) -> str:
    """Jobs that select other nodes, or need other devices, wait for other pools to grow."""
    wanted = {test.key + "=" + "|".join(test.values) for pod in shape.pods for test in pod.constraints.tests}
    wanted |= {name for name in shape.requests if is_extended(name)}
    words = sorted(word for word in wanted if not word.startswith(NODE_REGION_LABEL))
    return f"{region}/a new node" + (f" ({', '.join(words)})" if words else "")
