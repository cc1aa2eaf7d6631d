"""Where tasks may go, and what the way there costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lowtide.model.comparable import origins, surcharge
from lowtide.model.config import Config, Link
from lowtide.model.grouping import first_of_each
from lowtide.model.network import shortest_paths
from lowtide.model.series import Bools, Floats, Ints
from lowtide.model.snapshot import Region
from lowtide.model.task import Task, whereabouts
from lowtide.model.units import HOUR
from lowtide.plan.problem.arrays import kinds, samples


@dataclass(frozen=True)
class Route:
    """Where a task may go from its home.

    Attributes:
        fleet: How many regions there are in all.
        regions: (A,) indices of the allowed regions, home first so that it wins ties.
        hours: (A,) the path cost to each.
        delay: (A,) seconds from submission until it can start in each.
        unsteered: Whether Kubernetes picks among the regions, so that the task is costed at their mean.
        doubt: (A,) the g/kWh added to each one's intensity, by which its source and home's could differ.
    """

    fleet: int
    regions: Ints
    hours: Floats
    delay: Floats
    unsteered: bool
    doubt: Floats

    @cached_property
    def ways(self) -> dict[int, tuple[float, float, float]]:
        """Each region's hours, delay and doubt, in the order of `regions`."""
        columns = self.hours.tolist(), self.delay.tolist(), self.doubt.tolist()
        return dict(zip(self.regions.tolist(), zip(*columns, strict=True), strict=True))

    @cached_property
    def rows(self) -> Floats:
        """(3, R) its rows of the RouteTable's `hours`, `delay` and `doubt`."""
        rows = np.array([np.inf, np.inf, 0.0])[:, None].repeat(self.fleet, axis=1)
        rows[:, self.regions] = self.hours, self.delay, self.doubt
        return rows

    @cached_property
    def least_delay(self) -> float:
        """That of the nearest region."""
        return min(self.delay.tolist(), default=0.0)


class RouteTable(NamedTuple):
    """All routes at once: `hours` and `delay` are (routes, R), and infinite where a route does not go."""

    hours: Floats
    delay: Floats
    unsteered: Bools
    reach: Ints
    """How many regions each has."""
    doubt: Floats
    """(routes, R), and 0 where a route does not go."""


class Routes:
    """Numbers the distinct routes of one planning problem."""

    def __init__(self, regions: Sequence[Region], config: Config, carbon_share: float = 1.0) -> None:
        """A doubt is about carbon, so it counts by `carbon_share` where cost counts too."""
        self.all: list[Route] = []
        self._carbon_share = carbon_share
        self._regions, self._links = tuple(region.name for region in regions), config.links
        self._by_name = {region.name: region for region in regions}
        bases = {region.basis for region in regions}
        self._has_doubts = len(bases) > 1 or any(basis.assumed for basis in bases)
        self._table: RouteTable | None = None
        self._numbers: dict[tuple[str | None, tuple[str, ...], bool], int] = {}

    def number(self, task: Task) -> int:
        """The number of the task's route."""
        key = whereabouts(task)
        if key not in self._numbers:
            self._numbers[key] = len(self.all)
            route = _route(*key, self._regions, self._links)
            self.all.append(self._doubted(route, origins(task)) if self._has_doubts else route)
        return self._numbers[key]

    def numbers(self, tasks: Sequence[Task]) -> Ints:
        """`number` for many tasks, most of which share their route with another."""
        firsts, which = first_of_each(map(whereabouts, tasks))
        return np.array([self.number(tasks[row]) for row in firsts], np.int64)[which]

    def of(self, task: Task) -> Route:
        """The task's route."""
        return self.all[self.number(task)]

    def restricted(self, routes: Ints, usable: Bools) -> Ints:
        """For N tasks' routes, the numbers of the same with only the (N, R) usable regions."""
        allowed = np.isfinite(self.table.hours)[routes]
        rows = np.flatnonzero((allowed & ~usable).any(axis=1))
        if not len(rows):
            return routes
        # Tasks that lose the same regions share a new route, so that they can still be merged and batched.
        kind = kinds(routes[rows], *(allowed & usable)[rows].T)
        numbers = routes.copy()
        numbers[rows] = len(self.all) + kind
        for row in rows[samples(kind)].tolist():
            route = self.all[routes[row]]
            keep = usable[row, route.regions]
            ways = route.regions[keep], route.hours[keep], route.delay[keep]
            self.all.append(Route(route.fleet, *ways, route.unsteered, route.doubt[keep]))
        return numbers

    @property
    def table(self) -> RouteTable:
        """The routes that have been numbered so far."""
        if self._table is None or len(self._table.hours) != len(self.all):
            rows = np.array([route.rows for route in self.all]).reshape(len(self.all), 3, len(self._regions))
            hours, delay, doubt = rows.swapaxes(0, 1).copy()
            unsteered = np.array([route.unsteered for route in self.all], bool)
            self._table = RouteTable(hours, delay, unsteered, np.isfinite(hours).sum(axis=1), doubt)
        return self._table

    def _doubted(self, route: Route, homes: tuple[str, ...]) -> Route:
        """With several homes, a region has to be proved cleaner than each."""
        known = [self._by_name[home] for home in homes if home in self._by_name]
        aways = (self._by_name[self._regions[index]] for index in route.regions.tolist())
        doubt = [max((surcharge(home, away) for home in known), default=0.0) for away in aways]
        return replace(route, doubt=self._carbon_share * np.array(doubt)) if any(doubt) else route


@lru_cache(maxsize=4096)
def _route(
    home: str | None, allowed: tuple[str, ...], steered: bool, names: tuple[str, ...], links: tuple[Link, ...] | None
) -> Route:
    known = sorted((name for name in allowed if name in names), key=lambda name: name != home)
    regions = np.array([names.index(name) for name in known], np.int64)
    if home not in names:
        # With no data to move, every region is as near as any other.
        zeros = np.zeros(len(regions))
        return Route(len(names), regions, zeros, zeros, unsteered=home is None and not steered, doubt=zeros)
    paths = shortest_paths(names, links)
    cost, delay = paths.cost[names.index(home)], paths.delay[names.index(home)]
    regions = regions[np.isfinite(cost[regions])]
    ways = regions, cost[regions] / HOUR, delay[regions]
    return Route(len(names), *ways, unsteered=False, doubt=np.zeros(len(regions)))
