"""One cycle's decisions: what waits and what runs, what may start, and what the quotas must be."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task, TaskKey
from lowtide.model.units import Resources
from lowtide.plan import Release
from lowtide_operator import names
from lowtide_operator.decide.entry import Entry
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.nodes import total
from lowtide_operator.decide.progress import Grant
from lowtide_operator.decide.quotas import Held, PriorityClass, Quota, admits, mirrors, quota_spec, shares
from lowtide_operator.decide.reading import Reading
from lowtide_operator.kube.kinds import Json, Key

QUOTA_PATIENCE = 15
"""Seconds after which a task whose quota has not opened starts outside it."""
RUSH, RUSH_SECONDS = 10, 10
"""A quota is not lowered while this many of its tasks are this new: each write would conflict with admitting them."""


@dataclass
class Stock:
    """The tasks of all the workloads, at one moment.

    Attributes:
        waiting: Those for the planner, with only the regions that are open to them.
        held: Those that run or have a grant.
        grants: Those that may start and have not yet.
        users: For each region, the namespaces that need a quota there.
        bare: The namespaces with a pod that requests no memory, which a quota on memory would refuse.
    """

    waiting: list[Task] = field(default_factory=list)
    held: list[Held] = field(default_factory=list)
    grants: dict[TaskKey, Grant] = field(default_factory=dict)
    users: dict[str, set[str]] = field(default_factory=dict)
    bare: set[str] = field(default_factory=set)

    def add_grant(self, grant: Grant) -> None:
        """Book its room."""
        self.grants[grant.task.key] = grant
        self.held.append(Held(grant.task, grant.region, grant.since, grant.under_quota))


class Enforcement(NamedTuple):
    """The objects that one cluster should have."""

    classes: dict[str, PriorityClass]
    quotas: dict[Key, tuple[str, Json]]
    """By namespace and name, the region and the spec."""
    busy: set[str]
    """The regions in which something runs, whose old classes its Jobs may still need."""


@dataclass(frozen=True)
class Cycle:
    """What one cycle decides from. `entries` are by uid, and `classes` and `quotas` by cluster."""

    now: float
    geography: Geography
    entries: Mapping[str, Entry]
    classes: Mapping[str, Mapping[str, PriorityClass]]
    quotas: Mapping[str, Mapping[Key, Quota]]
    dry_run: bool = False

    def take_stock(self, grants: Mapping[TaskKey, Grant]) -> Stock:
        """Sort the tasks. Earlier grants are kept while they still apply, and released tasks are granted at once."""
        stock, routes = Stock(), set()
        for entry in self.entries.values():
            stock.held += entry.held
            if entry.waiting and entry.reading:
                self._sort_waiting(entry, entry.reading, grants, stock)
            if not entry.workload.job and (entry.waiting or entry.held):
                team = entry.workload.ref.namespace
                routes.add((team, entry.waiting[0].regions if entry.waiting else ()))
                if not entry.reading or "memory" not in entry.reading.stated:
                    stock.bare.add(team)
        for team, regions in routes:
            for region in regions:
                stock.users.setdefault(region, set()).add(team)
        return stock

    def trial_tasks(self) -> tuple[list[Task], list[Held]]:
        """What would be waiting and running without --dry-run."""
        waiting, held = [], []
        for entry in self.entries.values():
            for task, trial in entry.trials:
                if not trial or self.now < trial.start:
                    waiting.append(self.geography.narrowed(task, entry.reading.needs if entry.reading else None))
                elif self.now < trial.start + task.duration:
                    held.append(Held(task, trial.region, trial.start, False))
        return [task for task in waiting if task.home in (None, *self.geography.sites)], held

    def grant_due(self, starts: Iterable[Placement], plan: Plan, stock: Stock) -> None:
        """Grant the tasks that the release rule has let go, unless they were edited after they were planned."""
        for task, region, _ in starts:
            entry, planned = self.entries[task.job], plan.placements.get(task.key)
            if planned and entry.reading and not entry.reading.describes(planned.task):
                continue
            if planned and planned.region == region and planned.start <= self.now:
                stock.add_grant(self._grant(entry, task, region, planned.start, None))
            else:
                stock.add_grant(self._grant(entry, task, region, self.now, "LatestStart"))
        stock.waiting = (
            [task for task in stock.waiting if task.key not in stock.grants] if stock.grants else stock.waiting
        )

    def enforcement(self, limits: Mapping[str, Resources], stock: Stock, plan: Plan | None) -> dict[str, Enforcement]:
        """By cluster, the classes and quotas that hold lowtide's pods to these limits."""
        slot = self.geography.config.slot
        slot_end = (self.now // slot + 1) * slot
        soon = [one for one in plan.placements.values() if one.start < slot_end] if plan else []
        waits = {task.key for task in stock.waiting} if soon else set()
        wanted = {cluster: Enforcement({}, {}, {one.region for one in stock.held}) for cluster in self.classes}
        for region, site in self.geography.sites.items():
            if site.cluster not in wanted:
                continue
            classes, name = dict(self._mirrors(region).values()), names.quota_name(region)
            wanted[site.cluster].classes.update(classes)
            users = stock.users.get(region, set()) | {team for team, at in self.quotas[site.cluster] if at == name}
            held = [one for one in stock.held if one.region == region]
            coming = [one.task for one in soon if one.region == region and one.task.key in waits]
            starts = Counter(one.task.team for one in held if one.under_quota and self.now - one.start < RUSH_SECONDS)
            for team, share in shares(limits[region], held, coming, users).items():
                if starts[team] >= RUSH and (quota := self.quotas[site.cluster].get((team, name))):
                    share = {key: max(size, quota.hard.get(key, 0)) for key, size in share.items()}
                if team in stock.bare:
                    share.pop("memory", None)
                wanted[site.cluster].quotas[team, name] = region, quota_spec(share, classes)
        return wanted

    def opened(self, stock: Stock) -> dict[TaskKey, Grant]:
        """The grants, each ready once its quota would admit it: a Job that is refused backs off for up to a minute."""
        holds: dict[tuple[str, str], list[Resources]] = {}
        for one in stock.held if stock.grants else ():
            if one.under_quota:
                holds.setdefault((one.task.team, one.region), []).append(one.task.requests)
        sums = {key: total(requests) for key, requests in holds.items()}
        return {key: self._opened(one, sums.get((one.task.team, one.region), {})) for key, one in stock.grants.items()}

    def _sort_waiting(self, entry: Entry, reading: Reading, grants: Mapping[TaskKey, Grant], stock: Stock) -> None:
        for given in entry.waiting:
            task = self.geography.narrowed(given, reading.needs)
            old = grants.get(task.key) if grants else None
            if old and old.region in task.regions and reading.describes(old.task):
                stock.add_grant(old)
            elif task.home and task.home not in self.geography.sites:
                continue
            elif (self.dry_run or entry.workload.released) and task.regions:
                region = task.home if task.home in task.regions else task.regions[0]
                stock.add_grant(self._grant(entry, task, region, self.now, "DryRun" if self.dry_run else "Released"))
            else:
                stock.waiting.append(task)

    def _grant(self, entry: Entry, task: Task, region: str, planned: float, cause: str | None) -> Grant:
        reading = entry.reading or Reading()
        coverable = "cpu" in reading.stated and reading.priority_class in self._mirrors(region)
        under_quota = coverable and not entry.workload.job and not self.dry_run
        cluster = self.geography.sites[region].cluster
        return Grant(task, region, cluster, planned, self.now, cause, under_quota, ready=not under_quota)

    def _opened(self, grant: Grant, holds: Resources) -> Grant:
        if grant.ready:
            return grant
        reading = self.entries[grant.task.job].reading or Reading()
        name, mirror = self._mirrors(grant.region).get(reading.priority_class, ("", None))
        quota = self.quotas.get(grant.cluster, {}).get((grant.task.team, names.quota_name(grant.region)))
        has_class = mirror is not None and self.classes.get(grant.cluster, {}).get(name) == mirror
        if has_class and admits(quota, holds, grant.task.requests, reading.stated):
            return grant._replace(ready=True)
        return grant._replace(ready=True, under_quota=False) if self.now - grant.since > QUOTA_PATIENCE else grant

    def _mirrors(self, region: str) -> dict[str | None, tuple[str, PriorityClass]]:
        classes = self.classes.get(self.geography.sites[region].cluster, {})
        return mirrors(region, classes, self.geography.config.operator.priority_classes)


def limits_of(snapshot: Snapshot, release: Release) -> dict[str, dict[str, float]]:
    """Each region's current limit. It always has cpu, and is never below what the snapshot has running."""
    limits = {}
    for region in snapshot.regions:
        limit = {"cpu": 0.0, **release.limits.get(region.name, {})}
        used = total(run.task.requests for run in snapshot.running if run.region == region.name)
        limits[region.name] = {name: round(max(limit.get(name, 0), used.get(name, 0)), 3) for name in limit | used}
    return limits
