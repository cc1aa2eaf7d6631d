"""Shortest paths between regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lowtide.model.config import Link
from lowtide.model.series import Floats
from lowtide.model.units import HOUR


@dataclass(frozen=True)
class Paths:
    """The cheapest path for every pair of regions: (R, R) seconds, infinite where there is none."""

    cost: Floats
    delay: Floats


@lru_cache(maxsize=16)
def shortest_paths(regions: tuple[str, ...], links: Sequence[Link] | None) -> Paths:
    """Floyd-Warshall by cost, then by delay. A path may pass through a region that is not in `regions`."""
    count = len(regions)
    if links is None:
        return Paths(HOUR * (1 - np.eye(count)), np.zeros((count, count)))
    nodes = list(dict.fromkeys([*regions, *(end for link in links for end in link.between)]))
    cost = np.where(np.eye(len(nodes)), 0.0, np.inf)
    delay = cost.copy()
    for link in links:
        a, b = map(nodes.index, link.between)
        if (link.cost, link.delay) < (cost[a, b], delay[a, b]):
            cost[a, b] = cost[b, a] = link.cost
            delay[a, b] = delay[b, a] = link.delay
    for via in range(len(nodes)):
        new_cost, new_delay = cost[:, [via]] + cost[via], delay[:, [via]] + delay[via]
        better = (new_cost < cost) | ((new_cost == cost) & (new_delay < delay))
        cost, delay = np.where(better, new_cost, cost), np.where(better, new_delay, delay)
    return Paths(cost[:count, :count], delay[:count, :count])
