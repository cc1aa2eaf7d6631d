"""All the limits of pools and quotas, and which of them each task meets."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lowtide.model.series import Bools, Floats, Ints
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task
from lowtide.plan.problem.arrays import kinds, samples
from lowtide.plan.problem.limit import Limit
from lowtide.plan.problem.nodes import Nodes, need_on_nodes, pod_sizes
from lowtide.plan.problem.pools import PodSets, pool_limits, usable_pools
from lowtide.plan.problem.quotas import quota_limits

Claim = tuple[int, Floats]
"""A limit's index, and the (C,) that a task takes of it."""


class Limits:
    """The limits that could bind. One that all its tasks together would keep is left out, and costs no time.

    Attributes:
        all: The limits.
        usable: (N, R) whether a region's pools and quotas could hold a waiting task, with nothing else in them.
    """

    def __init__(self, limits: Sequence[Limit], usable: Bools) -> None:
        self.all, self.usable = limits, usable

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        tasks: Sequence[Task],
        need: Floats,
        allowed: Bools,
        nodes: dict[int, Nodes],
        most_room: Floats,
    ) -> "Limits":
        """The limits of a snapshot.

        Args:
            snapshot: Has the quotas, and the N waiting tasks.
            tasks: Those, and then the running ones.
            need: (len(tasks), K) their needs.
            allowed: (len(tasks), R) where each may run, or does.
            nodes: Of each region that has pools.
            most_room: (R, K) the most room that each region ever has.
        """
        waiting, names = len(snapshot.tasks), [region.name for region in snapshot.regions]
        limits, usable = list(quota_limits(snapshot.quotas, tasks, names)), allowed.copy()
        # Quotas first: a task that they keep out of a region should not count towards its pools' limits.
        for limit in limits:
            too_large = limit.rows[(limit.need > limit.room).any(axis=1) & (limit.rows < waiting)]
            usable[too_large] &= ~limit.regions
        if nodes:
            pods = _pod_sets(tasks, need, next(iter(nodes.values())).resources)
            for region, its_nodes in nodes.items():
                pools, fits = usable_pools(its_nodes, pods)
                # A running task counts where it is, even if it would no longer fit there.
                usable[:waiting, region] &= fits[pods.kind[:waiting]]
                rows, here = np.flatnonzero(usable[:, region]), np.arange(len(names)) == region
                limits += pool_limits(its_nodes, pods, pools, rows, here, most_room[region])
        return cls(limits, usable[:waiting])

    @cached_property
    def kind(self) -> Ints:
        """(N,) equal for waiting tasks that take the same of the same limits, which can stand in for each other."""
        kind, count = np.zeros(len(self.usable), np.int64), 1
        for limit in self.all:
            rows, need = self.waiting_in(limit)
            if len(rows):
                # Each limit splits the kinds so far, by giving its own tasks numbers that are not yet in use.
                kind[rows] = count + kinds(kind[rows], *need.T)
                count += len(rows)
        return kind

    def waiting_in(self, limit: Limit) -> tuple[Ints, Floats]:
        """A limit's waiting tasks, and what each takes."""
        count = limit.rows.searchsorted(len(self.usable))
        return limit.rows[:count], limit.need[:count]

    def running_in(self, limit: Limit, region: Ints) -> tuple[Ints, Floats]:
        """The running tasks that a limit counts, by their own numbers, given where all run; and what each takes."""
        count = limit.rows.searchsorted(len(self.usable))
        rows = limit.rows[count:] - len(self.usable)
        counted = limit.regions[region[rows]]
        return rows[counted], limit.need[count:][counted]

    def claims(self, task: int, region: int) -> Sequence[Claim]:
        """What a waiting task takes of each limit while it is in a region."""
        if not self.all:
            return ()
        first, claims = self._claims
        key = task * self.usable.shape[1] + region
        return claims[first[key] : first[key + 1]]

    @cached_property
    def _claims(self) -> tuple[list[int], list[Claim]]:
        """Every claim, sorted by task and then region; and where those of each (task, region) begin."""
        regions, keys, claims = self.usable.shape[1], [], []
        for index, limit in enumerate(self.all):
            rows, need = self.waiting_in(limit)
            member, region = np.nonzero(limit.regions & self.usable[rows])
            # Tasks that take the same share one claim, which keeps the objects few.
            kind = kinds(*need.T)
            keys.append(rows[member] * regions + region)
            of_kind = [(index, one) for one in need[samples(kind)]]
            claims += [of_kind[i] for i in kind[member].tolist()]
        key = np.concatenate(keys)
        order = key.argsort(kind="stable")
        return key[order].searchsorted(np.arange(self.usable.size + 1)).tolist(), [claims[i] for i in order.tolist()]


def _pod_sets(tasks: Sequence[Task], need: Floats, resources: Sequence[str]) -> PodSets:
    need = need.copy()
    for row in (row for row, task in enumerate(tasks) if task.needs.aside):
        need[row] = need_on_nodes(tasks[row], resources)[0]
    numbers: dict[frozenset[str] | None, int] = {}
    selector = np.array([numbers.setdefault(task.needs.pools, len(numbers)) for task in tasks])
    count = np.array([task.needs.pods for task in tasks], float)
    kind = kinds(selector, count, *need.T)
    rows = samples(kind)
    return PodSets(kind, pod_sizes(need[rows], count[rows]), count[rows], [tasks[i].needs.pools for i in rows.tolist()])
