"""A region's nodes as arrays, and how many pods they hold.

Nodes and pods are rows over K + 1 columns: the resources, and then the count of pods.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lowtide.model.series import Bools, Floats
from lowtide.model.snapshot import Pool
from lowtide.model.task import Task
from lowtide.model.units import Resources
from lowtide.plan.problem.amounts import PODS, UNLIMITED, scale, scaled_need, scaled_room, unstated


class Nodes:
    """M distinct nodes in P pools. A pool with no node is left out.

    Attributes:
        pools: The pools.
        resources: The K resources.
        size: (M, K + 1) each node's room, in planner units.
        pool: (M,) its pool's index, in rising order.
    """

    def __init__(self, pools: Sequence[Pool], resources: Sequence[str]) -> None:
        self.pools = [pool for pool in pools if pool.nodes]
        self.resources = resources
        defaults = [(name, unstated(name)) for name in (*resources, PODS)]
        # A pool's nodes are mostly alike, so thousands of them make a few rows.
        alike = Counter(
            (index, *[node.get(name, default) for name, default in defaults])
            for index, pool in enumerate(self.pools)
            for node in pool.nodes
        )
        table = np.array(list(alike), float).reshape(-1, 1 + len(defaults))
        self.pool, self.size = table[:, 0].astype(np.int64), scaled_room(table[:, 1:], [*resources, PODS])
        self._copies = (self.pool[:, None] == np.arange(len(self.pools))) * np.array([*alike.values()], float)[:, None]

    @cached_property
    def room(self) -> Floats:
        """(P, K + 1) each pool's summed room."""
        return self.by_pool(self.size.T).T

    def by_pool(self, by_node: Floats) -> Floats:
        """(..., P) sums over all of each pool's nodes, from (..., M)."""
        sums: Floats = by_node @ self._copies
        return sums

    def admitting(self, names: frozenset[str] | None) -> Bools:
        """(P,) which pools a task's `needs.pools` names."""
        return np.array([names is None or pool.name in names for pool in self.pools], bool)

    def holds(self, pods: Floats) -> Floats:
        """(G, P) how many pods of each of (G, K + 1) sizes each pool holds, with nothing else in it."""
        return self.by_pool(times_into(pods, self.size))

    def holds_of(self, task: Task, resources: Sequence[str]) -> Floats:
        """(P,) the same for one task's pods, and 0 for a pool that does not admit them."""
        count: Floats = self.holds(pod_of(task, resources)[None])[0] * self.admitting(task.needs.pools)
        return count


def pod_sizes(need: Floats, pods: Floats) -> Floats:
    """(N, K + 1) one pod of each task, from the tasks' (N, K) needs and their numbers of pods."""
    return np.column_stack([need / pods[:, None], np.full(len(need), scale(PODS))])


def on_nodes(task: Task) -> Resources:
    """What a task's equal pods request together."""
    if not (aside := dict(task.needs.aside)):
        return task.requests
    return {name: max(0.0, round(amount - aside.get(name, 0.0), 6)) for name, amount in task.requests.items()}


def need_on_nodes(task: Task, resources: Sequence[str]) -> Floats:
    """(1, K) the same, in planner units."""
    requests = on_nodes(task)
    return scaled_need(np.array([[requests.get(name, 0.0) for name in resources]]), resources)


def pod_of(task: Task, resources: Sequence[str]) -> Floats:
    """(K + 1,) one of a task's pods."""
    pod: Floats = pod_sizes(need_on_nodes(task, resources), np.array([task.needs.pods], float))[0]
    return pod


def times_into(small: Floats, large: Floats) -> Floats:
    """times[i, j] = min over the k with small[i, k] > 0 of ⌊large[j, k] / small[i, k]⌋."""
    times = np.full((len(small), len(large)), UNLIMITED)
    for part, whole in zip(small.T, large.T, strict=True):
        asks = part > 0
        times[asks] = np.minimum(times[asks], whole_times(part[asks, None], whole))
    return times


def whole_times(part: Floats, whole: Floats) -> Floats:
    """⌊whole / part⌋, where a pod's size may carry the rounding error of a division."""
    return np.floor(whole / part + 1e-9)
