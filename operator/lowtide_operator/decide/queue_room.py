"""A ClusterQueue's quota as room in the plan."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from lowtide.model.snapshot import Quota
from lowtide.model.units import Resources
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Key
from lowtide_operator.state.amounts import TOLERANCE, total
from lowtide_operator.state.queued import Queued
from lowtide_operator.state.queues import Allotment, Queues

_Usage = Mapping[tuple[str | None, str, str], float]
"""By ClusterQueue, flavor and resource."""


class QueueRoom(NamedTuple):
    """One ClusterQueue's limits. Each list has one for all regions, and one for each region that has less than that.

    Attributes:
        whole: All that it has, and could borrow.
        left: What work that lowtide does not plan leaves of that.
    """

    whole: tuple[Quota, ...]
    left: tuple[Quota, ...]

    def closed(self, requests: Resources, regions: Collection[str]) -> dict[str, str]:
        """Why not, for each region that a job should not go to. Where others fill them all, it queues behind those."""
        closed = dict.fromkeys(_too_small(self.whole, requests, regions), "its queue has too little quota there")
        if not self.is_full(requests, regions):
            taken = _too_small(self.left, requests, regions)
            closed = dict.fromkeys(taken, "other work has taken its queue's quota there") | closed
        return closed

    def is_full(self, requests: Resources, regions: Collection[str]) -> bool:
        """Whether a job would have to wait for other work to end, wherever it went."""
        return 0 < len(_too_small(self.left, requests, regions)) == len(regions)

    def quotas_on(self, requests: Resources, regions: Collection[str]) -> tuple[str, ...]:
        """The names of those that count a job."""
        return tuple(one.name for one in (*self.whole, *(() if self.is_full(requests, regions) else self.left)))


NO_QUEUE = QueueRoom((), ())


def queue_rooms(queues: Queues, others: Iterable[Queued], regions: Collection[str]) -> dict[Key, QueueRoom]:
    """By LocalQueue, for those whose ClusterQueue lists our check. `regions` are those that pods are tied to."""
    used: defaultdict[tuple[str | None, str, str], float] = defaultdict(float)
    for workload in (one for one in others if one.pending is None):  # else it may be about to give its quota back
        for flavor, resource, size in workload.usage:
            used[workload.cluster_queue, flavor, resource] += size
    rooms = {
        name: QueueRoom(
            _quotas(f"ClusterQueue {name}", name, queues, {}, regions),
            _quotas(f"ClusterQueue {name}, less other work", name, queues, used, regions),
        )
        for name, queue in queues.cluster.items()
        if names.CHECK in queue.checks
    }
    return {key: rooms[name] for key, name in queues.local.items() if name in rooms}


def _quotas(title: str, name: str, queues: Queues, used: _Usage, regions: Collection[str]) -> tuple[Quota, ...]:
    queue = queues.cluster[name]
    free = {one: _free(name, one, queues, used) for one in queue.allotments}
    everywhere = total({one.resource: size} for one, size in free.items())
    found = [Quota(title, everywhere)]
    for region in sorted(regions):
        usable = (one for group in queue.groups for one in queues.usable_in(group, region))
        there = dict.fromkeys(everywhere, 0.0) | total({one.resource: free[one]} for one in usable)
        if there != everywhere:
            found.append(Quota(f"{title}, in {region}", there, (region,)))
    return tuple(found)


def _free(name: str, own: Allotment, queues: Queues, used: _Usage) -> float:
    """Its own quota and what its cohort could lend it, less what is used."""
    lent = 0.0
    if cohort := queues.cluster[name].cohort:
        root = queues.root_of(cohort)
        peers = [(key, one) for key, one in queues.cluster.items() if key != name]
        lenders = [(key, one) for key, one in peers if one.cohort and queues.root_of(one.cohort) == root]
        lenders += [("", one) for key, one in queues.cohorts.items() if queues.root_of(key) == root]
        lent = sum(
            min(one.lending, one.nominal - used.get((key, *own[:2]), 0))  # less than nothing, if it borrows
            for key, lender in lenders
            for one in lender.allotments
            if one[:2] == own[:2]
        )
    return max(0.0, own.nominal + min(own.borrowing, lent) - used.get((name, *own[:2]), 0))


def _too_small(quotas: Iterable[Quota], requests: Resources, regions: Collection[str]) -> list[str]:
    exceeded = [
        quota for quota in quotas if any(requests.get(name, 0) > size + TOLERANCE for name, size in quota.room.items())
    ]
    return [name for name in regions if any(quota.regions is None or name in quota.regions for quota in exceeded)]
