"""The loop that decides, each time from one view of everything, what may start and what the quotas must be."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from lowtide.model.config import Config
from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.plan import Release, due
from lowtide.plan.release import HeldTasks
from lowtide_operator.act.admission_check import CheckController
from lowtide_operator.act.publisher import Publisher
from lowtide_operator.api import names
from lowtide_operator.decide.backlog import Backlog
from lowtide_operator.decide.curves import FleetView
from lowtide_operator.decide.cycle import Cycle, Inventory
from lowtide_operator.decide.decisions import DesiredState
from lowtide_operator.decide.enforcement import enforcement, limits_of, with_readiness
from lowtide_operator.decide.room import Room
from lowtide_operator.decide.takeover import recorded_plan
from lowtide_operator.decide.tasks import WorkloadTasks, regions_in_use
from lowtide_operator.decide.topology import Topology
from lowtide_operator.kube.queue import Urgency, WorkQueue
from lowtide_operator.observe.arrivals import Arrivals
from lowtide_operator.observe.fleet import Fleet
from lowtide_operator.observe.forecasts import Forecasts, RegionForecasts
from lowtide_operator.observe.run_times import RunTimes
from lowtide_operator.observe.supply import Supplier
from lowtide_operator.observe.workloads import WorkloadCache
from lowtide_operator.runtime.planning import Planning
from lowtide_operator.state.workload import LOCAL, Ref

log = logging.getLogger(__name__)

IDLE_SECONDS = 5.0
"""The longest time between two cycles."""
FRESH_SECONDS = 2.0
"""A supply and a forecast younger than this serve for the next plan too."""
MANY_CHANGES = 200
"""When a plan changes more jobs than this, their statuses give way to other work, unless they are new."""


@dataclass(frozen=True)
class Components:
    """What the dispatcher works with."""

    config: Callable[[], Config]
    fleet: Fleet
    workloads: WorkloadCache
    arrivals: Arrivals
    run_times: RunTimes
    supplier: Supplier
    forecasts: Forecasts
    planning: Planning
    publisher: Publisher
    check: CheckController
    queue: WorkQueue[Ref]
    dry_run: bool


class Dispatcher:
    """It writes nothing itself, so no API server can hold it up. Make it once the caches have synced.

    Attributes:
        desired: What the workers go by.
        last_cycle: The monotonic time at which a cycle last succeeded.
    """

    _room: Room
    _forecast: RegionForecasts
    _departures: int

    def __init__(self, parts: Components, room_changed: threading.Event) -> None:
        """`room_changed` is set by whoever sees the nodes, quotas, clusters, feeds or config change."""
        self._parts, self._room_changed = parts, room_changed
        self.last_cycle = time.monotonic()
        room_changed.clear()
        self._backlog, self._held = Backlog(), HeldTasks()
        self._lateness: tuple[Plan, bool] | None = None
        now, active = time.time() // 1, parts.workloads.active()
        self._read_room(now, self._read_topology(active), active)
        workloads = (one.workload for one in active.values())
        parts.planning.plan = recorded_plan(now, self._room.topology, workloads, parts.publisher.curves())
        self.desired = DesiredState(self._room, self._forecast.meter, stretches=parts.planning.plan.stretches)

    def run(self, wake: threading.Event, leads: Callable[[], bool], stop: threading.Event) -> None:
        """A cycle at each `wake`, and whenever something falls due, until `stop`."""
        while not stop.is_set():
            wake.clear()
            began, idle = time.monotonic(), 0.2
            try:
                if leads():
                    idle = self._cycle(time.time() // 1)
                else:  # another leader may have used the room that these admissions were given
                    self.desired = self.desired._replace(admissions={}, pauses={})
                    self._parts.planning.want()
                    stop.wait(idle)
                self.last_cycle = time.monotonic()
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
        # 1. Take one view of the world. The next plan is claimed first, so that no later change is missed.
        changed = planning.adopt(self.desired.admissions)
        self._want_plan_for_freed_room(now)
        solving = planning.claim()
        cycle = self._view(now, solving)
        inventory = cycle.take_inventory(self.desired.admissions, planning.plan)
        if placed := planning.place_interim(cycle, inventory):
            changed, inventory = changed + placed, cycle.take_inventory(inventory.admissions, planning.plan)
        # 2. Release what is due.
        plan, snapshot = planning.plan, cycle.snapshot(cycle.dry_run_inventory() if parts.dry_run else inventory)
        release = due(snapshot, plan)
        if self._held.wants_plan(snapshot, release) and not solving:
            planning.want()
        if release.starts and not parts.dry_run:
            cycle.admit_due(release, plan, planning.decisions, inventory)
            snapshot = cycle.snapshot(inventory)
        # 3. Hand out the work. An admission whose quota has to be raised becomes ready in a later cycle.
        self._enforce(cycle, inventory, snapshot, release)
        desired = DesiredState(
            cycle.room,
            self._forecast.meter,
            planning.decisions,
            admissions=with_readiness(cycle, inventory),
            stretches=plan.stretches,
            pauses={} if parts.dry_run else {one.task.key: one for one in release.pauses},
            run_times=cycle.run_times,
        )
        self._publish(desired, changed, cycle)
        # 4. Ask for the next plan.
        if solving:
            known = {None, *cycle.topology.regions}
            recent = parts.arrivals.since_last_week(now)
            arrivals = [task for task in recent if task.home in known and known.issuperset(task.regions)]
            tasks = snapshot.tasks if parts.dry_run else cycle.whole(inventory).waiting
            planning.submit(replace(snapshot, tasks=tasks, arrivals=arrivals), cycle.workloads)
        next_due = min(release.next or math.inf, self._backlog.next_after(now))
        waits = IDLE_SECONDS, planning.delay(), next_due - time.time()
        return max(0.0, min(wait for wait in waits if wait is not None))

    def _enforce(self, cycle: Cycle, inventory: Inventory, snapshot: Snapshot, release: Release) -> None:
        """Have the quotas written and, once there is a plan of our own, the curves."""
        parts, plan, view = self._parts, self._parts.planning.plan, None
        limits = limits_of(snapshot, release)
        if parts.planning.solved:
            # People are shown the room that there is evidence for, without what the plan merely assumes.
            shown = replace(snapshot, regions=list(self._forecast.meter.regions.values()))
            view = FleetView(shown, plan, limits, self._forecast.provenance, cycle.topology.regions, parts.dry_run)
        parts.publisher.publish(view, {} if parts.dry_run else enforcement(cycle, limits, inventory, plan))

    def _view(self, now: float, solving: bool) -> Cycle:
        parts = self._parts
        if room_changed := self._room_changed.is_set():
            self._room_changed.clear()
        active = parts.workloads.active()
        self._backlog.update(active)
        if room_changed or (solving and now - self._forecast.time >= FRESH_SECONDS):
            self._read_room(now, self._read_topology(active), active)
        elif (shapes := self._backlog.shapes) != self._room.shapes:
            self._room = Room(self._room.topology, self._room.supply, self._forecast.meter.regions.values(), shapes)
        self._backlog.fit(self._room, thorough=solving)
        listed = self._room.topology.config.operator.priority_classes
        clusters = {name: cluster.quota_state(listed) for name, cluster in parts.fleet.usable().items()}
        return Cycle(now, self._room, active, clusters, parts.run_times.running, parts.dry_run, self._backlog)

    def _read_topology(self, active: Mapping[str, WorkloadTasks]) -> Topology:
        config, fleet = self._parts.config(), self._parts.fleet
        nodes = {name: list(cluster.nodes.items().values()) for name, cluster in fleet.usable().items()}
        expected = set() if config.regions else regions_in_use(active.values(), self._parts.supplier.regions_seen())
        for pool in fleet.local.autoscalers.node_pools:
            expected.update(pool.labels.get(names.NODE_REGION_LABEL, ()))
        return Topology(config, nodes, fleet.outages(config), expected)

    def _read_room(self, now: float, topology: Topology, active: Mapping[str, WorkloadTasks]) -> None:
        parts = self._parts
        parts.forecasts.follow(topology)
        self._departures = self._count_departures()
        counted = {one.task.key for tasks in active.values() for one in tasks.allocations if not one.stalled}
        # One that waits may be starting or stopping just now.
        counted.update(task.key for tasks in active.values() for task in tasks.waiting + tasks.paused)
        supply = parts.supplier.read(now, topology, parts.fleet.usable(), parts.workloads.marked(), counted)
        tied = [region.name for region in topology.in_cluster(LOCAL) if region.needs_affinity]
        supply = replace(supply, queues=parts.check.rooms(counted, tied))
        self._forecast = parts.forecasts.forecast(now, topology, supply)
        self._room = Room(topology, supply, self._forecast.meter.regions.values(), self._backlog.shapes)

    def _want_plan_for_freed_room(self, now: float) -> None:
        """Others' pods come and go all the time. That is worth a plan only while some task is short of room."""
        plan = self._parts.planning.plan
        if now - self._forecast.time < IDLE_SECONDS or self._departures == self._count_departures():
            return
        if plan.unplaced or self._room.assumes or self._has_late_tasks(plan):
            self._parts.planning.want(urgent=False)

    def _has_late_tasks(self, plan: Plan) -> bool:
        """Worked out once for each plan: while pods come and go, every cycle asks."""
        if not self._lateness or self._lateness[0] is not plan:
            self._lateness = plan, any(one.late for one in plan.placements.values())
        return self._lateness[1]

    def _count_departures(self) -> int:
        return sum(cluster.pod_index.departures for cluster in self._parts.fleet.usable().values())

    def _publish(self, desired: DesiredState, changed: Sequence[TaskKey], cycle: Cycle) -> None:
        """Put it in force, and only then queue the workloads that it concerns, so that their workers see it."""
        old, self.desired, queue = self.desired, desired, self._parts.queue
        for key, admission in desired.admissions.items():
            if admission.ready and admission != old.admissions.get(key):
                queue.add(cycle.workloads[key[0]].workload.ref, Urgency.START)
        for key in desired.pauses.keys() - old.pauses.keys():
            queue.add(cycle.workloads[key[0]].workload.ref, Urgency.START)
        concerned = {uid: cycle.workloads[uid].workload for uid, _ in changed if uid in cycle.workloads}
        for workload in concerned.values():
            pressing = len(concerned) <= MANY_CHANGES or cycle.now - workload.created < IDLE_SECONDS
            queue.add(workload.ref, Urgency.CHANGE if pressing else Urgency.BULK)
        if desired.room is old.room:
            return
        for one in cycle.workloads.values():
            # No watch tells a stuck task that another region now has a node for it.
            if any(allocation.stalled for allocation in one.allocations):
                queue.add(one.workload.ref, Urgency.BULK)
        if desired.room.topology.rules != old.room.topology.rules:
            log.info("regions: %s", describe(desired.room.topology))
            for ref in self._parts.workloads.refs():
                queue.add(ref, Urgency.BULK)


def describe(topology: Topology) -> str:
    """The regions, for the log."""
    return ", ".join(f"{name} ({one.outage})" if one.outage else name for name, one in topology.regions.items())
