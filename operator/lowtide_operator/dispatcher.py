"""The loop that decides, each time from one view of everything, what may start and what the quotas must be."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lowtide.model.config import Config
from lowtide.model.snapshot import Running, Snapshot
from lowtide.model.task import Task, TaskKey
from lowtide.plan import Release, due
from lowtide_operator.decide.carbon import Meter
from lowtide_operator.decide.curves import Picture
from lowtide_operator.decide.dispatch import Cycle, limits_of
from lowtide_operator.decide.entry import Entry, homes_in_use
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.progress import Decision, Grant
from lowtide_operator.decide.quotas import Held
from lowtide_operator.decide.workload import Ref
from lowtide_operator.fleet import Fleet
from lowtide_operator.forecasts import Forecast, Forecasts
from lowtide_operator.kube.queue import Lane, WorkQueue
from lowtide_operator.planning import Planning
from lowtide_operator.publisher import Publisher
from lowtide_operator.roster import Roster

log = logging.getLogger(__name__)

IDLE_SECONDS = 5.0
FORECAST_SECONDS = 2.0
"""A forecast younger than this serves for the next plan too."""
FEW = 200
"""When a plan changes more jobs than this, their statuses give way to other work, unless they are new."""


class Orders(NamedTuple):
    """What the workers go by. It is replaced as a whole at the end of each cycle."""

    geography: Geography
    meter: Meter
    decisions: Mapping[TaskKey, Decision]
    grants: Mapping[TaskKey, Grant]


@dataclass(frozen=True)
class Parts:
    """What the dispatcher works with."""

    config: Callable[[], Config]
    fleet: Fleet
    roster: Roster
    queue: WorkQueue[Ref]
    forecasts: Forecasts
    planning: Planning
    publisher: Publisher
    dry_run: bool


class Dispatcher:
    """It writes nothing itself, so no API server can hold it up. Make it once the caches have synced."""

    def __init__(self, parts: Parts, moved: threading.Event) -> None:
        """`moved` is set by whoever sees the nodes, the clusters, the feeds or the config change."""
        self._parts, self._moved = parts, moved
        self.beat = time.monotonic()
        moved.clear()
        geography = self._survey()
        parts.forecasts.follow(geography)
        self._forecast = self._look_ahead(time.time() // 1, geography)
        self.orders = Orders(geography, self._forecast.meter, {}, {})

    def run(self, wake: threading.Event, leads: Callable[[], bool], stop: threading.Event) -> None:
        """A cycle at each `wake`, and whenever something falls due, until `stop`."""
        while not stop.is_set():
            wake.clear()
            began, idle = time.monotonic(), 0.2
            try:
                if leads():
                    idle = self._cycle(time.time() // 1)
                else:
                    self.orders = self.orders._replace(grants={})
                    self._parts.planning.want()
                    stop.wait(idle)
                self.beat = time.monotonic()
            except Exception:
                log.exception("a cycle has failed")
                self._parts.planning.want()
                stop.wait(1)
            rest = min(max(0.02, 4 * (time.monotonic() - began)), 0.4, idle)  # lets changes gather, and workers work
            stop.wait(rest)
            wake.wait(idle - rest)

    def _cycle(self, now: float) -> float:
        """Returns the seconds until the next cycle is due."""
        parts, planning = self._parts, self._parts.planning
        # 1. Take one view of the world.
        changed = planning.adopt(self.orders.grants)
        solving = planning.claim()
        cycle = self._view(now, solving)
        stock = cycle.take_stock(self.orders.grants)
        # 2. Release what is due.
        snapshot = self._snapshot(cycle, *(cycle.trial_tasks() if parts.dry_run else (stock.waiting, stock.held)))
        changed += planning.tide_over(snapshot)
        release = due(snapshot, planning.plan) if planning.plan else Release([], {}, None)
        if planning.plan and release.starts and not parts.dry_run:
            cycle.grant_due(release.starts, planning.plan, stock)
            snapshot = self._snapshot(cycle, stock.waiting, stock.held)
        # 3. Hand out the work.
        if planning.plan:
            limits = limits_of(snapshot, release)
            wanted = {} if parts.dry_run else cycle.enforcement(limits, stock, planning.plan)
            regions = self._forecast.provenance, cycle.geography.sites
            parts.publisher.publish(Picture(snapshot, planning.plan, limits, *regions, parts.dry_run), wanted)
        self._give(
            Orders(cycle.geography, self._forecast.meter, planning.decisions, cycle.opened(stock)), changed, cycle
        )
        # 4. Ask for the next plan.
        if solving:
            known = cycle.geography.sites.keys()
            arrivals = [task for task in parts.roster.arrivals(now) if known >= {*task.regions, task.home} - {None}]
            planning.submit(replace(snapshot, arrivals=arrivals), cycle.entries.values())
        waits = IDLE_SECONDS, planning.delay(), release.next and release.next - time.time()
        return max(0.0, min(wait for wait in waits if wait is not None))

    def _view(self, now: float, solving: bool) -> Cycle:
        geography, usable = self.orders.geography, self._parts.fleet.usable()
        if moved := self._moved.is_set():
            self._moved.clear()
            geography = self._survey()
            self._parts.forecasts.follow(geography)
        if moved or (solving and now - self._forecast.time >= FORECAST_SECONDS):
            self._forecast = self._look_ahead(now, geography)
        classes = {name: {key[1]: one for key, one in at.classes.items().items()} for name, at in usable.items()}
        quotas = {name: {key: one for key, one in at.quotas.items().items() if one} for name, at in usable.items()}
        return Cycle(now, geography, self._parts.roster.active(), classes, quotas, self._parts.dry_run)

    def _survey(self) -> Geography:
        config, fleet = self._parts.config(), self._parts.fleet
        nodes = {name: list(cluster.nodes.items().values()) for name, cluster in fleet.usable().items()}
        in_use = () if config.regions else homes_in_use(list(self._parts.roster.active().values()))
        return Geography(config, nodes, fleet.outages(config), in_use)

    def _look_ahead(self, now: float, geography: Geography) -> Forecast:
        ours = {uid for uid, entry in self._parts.roster.active().items() if entry.held}
        return self._parts.forecasts.forecast(now, geography, self._parts.fleet.usable(), ours)

    def _snapshot(self, cycle: Cycle, waiting: Sequence[Task], held: Sequence[Held]) -> Snapshot:
        regions = self._forecast.meter.regions
        running = [
            Running(one.task._replace(home=one.region, regions=(one.region,)), one.region, one.start)
            for one in held
            if one.region in regions
        ]
        return Snapshot(cycle.now, cycle.geography.config, list(regions.values()), waiting, running)

    def _give(self, orders: Orders, changed: Sequence[TaskKey], cycle: Cycle) -> None:
        """Put the orders in force, and queue the workloads that they concern."""
        old, self.orders, queue = self.orders, orders, self._parts.queue
        for key, grant in orders.grants.items():
            if grant.ready and grant != old.grants.get(key):
                queue.add(cycle.entries[key[0]].workload.ref, Lane.START)
        concerned: dict[str, Entry] = {uid: cycle.entries[uid] for uid, _ in changed if uid in cycle.entries}
        for entry in concerned.values():
            pressing = len(concerned) <= FEW or cycle.now - entry.workload.created < IDLE_SECONDS
            queue.add(entry.workload.ref, Lane.CHANGE if pressing else Lane.BULK)
        if orders.geography.rules != old.geography.rules:
            log.info("regions: %s", describe(orders.geography))
            for workload in self._parts.roster.workloads():
                queue.add(workload.ref, Lane.BULK)


def describe(geography: Geography) -> str:
    """The regions, for the log."""
    return ", ".join(f"{name} ({site.outage})" if site.outage else name for name, site in geography.sites.items())
