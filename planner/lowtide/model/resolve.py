"""From a job as written to its tasks."""

import math
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from lowtide.model.config import Config, RegionConfig
from lowtide.model.errors import FieldError, suggest
from lowtide.model.network import shortest_paths
from lowtide.model.pausing import Pausing
from lowtide.model.stated import pool_name
from lowtide.model.task import Job, Needs, Task


class _Whereabouts(NamedTuple):
    home: str | None
    regions: tuple[str, ...]
    steered: bool


def _pausing(shortest: float, restart: float) -> Pausing:
    if not 0 < shortest < math.inf:
        raise FieldError("pausable", f"must be a positive span, not {shortest:g} seconds")
    if not 0 <= restart < math.inf:
        raise FieldError("restart", f"must be a span of 0 or more, not {restart:g} seconds")
    return Pausing(float(math.ceil(shortest)), float(math.ceil(restart)))


class Resolver:
    """Applies the config's defaults, priorities and regions to jobs. Make one for many jobs: it remembers answers."""

    def __init__(self, config: Config, regions: Sequence[RegionConfig] | None = None) -> None:
        """`regions` stands in for the config's own, where they were found from a cluster's nodes."""
        self._config = config
        self._regions = {region.name: region for region in (config.regions if regions is None else regions)}
        self._local = [name for name, region in self._regions.items() if not region.kubeconfig_secret]
        self._priorities: dict[str | None, tuple[str, float]] = {}
        self._pools = [(region, pool) for region in self._regions.values() for pool in region.pools]
        self._known_needs: dict[tuple[object, ...], Needs] = {}
        self._places: dict[tuple[str | None, str | None, str], _Whereabouts] = {}

    def tasks(self, job: Job) -> list[Task]:
        """The job's tasks. Raises FieldError for a priority, region or pool that the config does not know."""
        if job.priority not in self._priorities:
            self._priorities[job.priority] = self._priority(job.priority)
        priority, weight = self._priorities[job.priority]
        if job.selects or not job.steerable:
            home, regions, steered = self._place(job)
        else:
            key = job.home, job.regions, job.team
            home, regions, steered = self._places.get(key) or self._places.setdefault(key, self._place(job))
        duration = float(max(1, math.ceil(round(job.duration or self._config.defaults.duration, 3))))
        if job.deadline is None:
            start_by = job.submit + self._config.priorities[priority].max_delay
        else:
            start_by = job.deadline - duration
        shared = job.team, job.submit, duration, job.requests, priority, weight, start_by, job.deadline, home, regions
        needs = self._needs(job)
        pausing = None if job.pausable is None else _pausing(job.pausable, job.restart)
        margin = start_by - job.submit if job.at_once else 0.0  # it does not wait, but is no sooner late than others
        return [Task(job.name, n, *shared, needs, 0.0, margin, steered, pausing=pausing) for n in range(job.tasks)]

    def _priority(self, given: str | None) -> tuple[str, float]:
        named = self._config.priorities
        text = given or self._config.default_priority
        if name := text if text in named else next((name for name in named if name.lower() == text.lower()), None):
            return name, named[name].weight
        try:
            weight = float(text)
        except ValueError:
            raise FieldError("priority", f"unknown priority {text!r}; {suggest(text, named)}") from None
        if not 0 < weight < math.inf:
            raise FieldError("priority", f"{text!r} is not a positive number; use one, or one of {', '.join(named)}")
        weight = min(weight, max(priority.weight for priority in named.values()))
        return min(named, key=lambda name: (abs(named[name].weight - weight), named[name].weight)), weight

    def _needs(self, job: Job) -> Needs:
        quotas = (job.team,) if job.team in self._config.quotas else ()
        key = job.pods, job.pools, job.node_filter if self._pools else None, quotas, job.aside
        if key not in self._known_needs:
            self._known_needs[key] = Needs(job.pods, self._usable_pools(job), quotas, aside=job.aside)
        return self._known_needs[key]

    def _usable_pools(self, job: Job) -> frozenset[str] | None:
        """A name that a job gives must exist, if the config has any pools: without, they set no limit."""
        if not self._pools:
            return None
        patterns = list(filter(None, map(str.strip, (job.pools or "").split(","))))
        names = dict.fromkeys(pool.name for _, pool in self._pools)
        for pattern in patterns:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise FieldError("pools", f"unknown pool {pattern!r}; {suggest(pattern, names)}")
        return frozenset(
            pool_name(region, pool)
            for region, pool in self._pools
            if any(fnmatchcase(pool.name, pattern) for pattern in patterns)
            or (not patterns and pool.admits(job.node_filter, region.name))
        )

    def _place(self, job: Job) -> _Whereabouts:
        selected = [name for name in self._regions if not job.selects or job.selects(name)]
        if not selected and job.selects:
            raise FieldError("template", f"its selector allows no known region; {suggest('', self._regions)}")
        wanted = self._wanted(job.regions) if job.steerable else set()
        home = self._home(job, selected)
        steered = False
        if home is None:
            # With no data to stay near, `regions` is all that says where it may be sent.
            local = {name for name in self._local if name in selected and self._regions[name].admits(job.team)}
            reachable, steered = local & wanted or local, bool(local & wanted)
        else:
            names = tuple(self._regions)
            cost = shortest_paths(names, self._config.links).cost[names.index(home)]
            reachable = {home} | {name for i, name in enumerate(names) if name in wanted and cost[i] < math.inf}
        allowed = tuple(name for name in selected if name in reachable and self._regions[name].admits(job.team))
        if not allowed:
            fix = "choose another home, or add the namespace to a region's `namespaces`"
            raise FieldError("home", f"namespace {job.team!r} may not run in {home or 'any local region'}; {fix}")
        return _Whereabouts(home, allowed, steered)

    def _home(self, job: Job, selected: list[str]) -> str | None:
        if job.home and job.steerable:
            home = self._known("home", job.home)
            if home not in selected:
                raise FieldError("home", f"the template's own selector rules out {home!r}; change one of them")
            return home
        if job.selects and len(selected) == 1:
            return selected[0]
        if job.steerable and self._config.defaults.home in selected:
            return self._config.defaults.home
        local = [name for name in self._local if name in selected]
        return local[0] if len(local) == 1 else None

    def _wanted(self, given: str | None) -> set[str]:
        """A name that a job gives must exist. A glob, or a default, may match nothing."""
        wanted = set()
        text = self._config.defaults.regions if given is None else given
        for pattern in filter(None, map(str.strip, text.split(","))):
            if given is None or any(mark in pattern for mark in "*?["):
                wanted |= {name for name in self._regions if fnmatchcase(name.lower(), pattern.lower())}
            else:
                wanted.add(self._known("regions", pattern))
        return wanted

    def _known(self, field: str, given: str) -> str:
        for name in sorted(self._regions, key=lambda name: name != given):
            if name.lower() == given.lower():
                return name
        raise FieldError(field, f"unknown region {given!r}; {suggest(given, self._regions)}")
