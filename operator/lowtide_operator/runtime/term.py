"""One term as the leader. Everything is built afresh from the API server, and thrown away when the lease is lost."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from apscheduler.schedulers.background import BackgroundScheduler
from kubernetes.client import Configuration

from lowtide.model.config import Config
from lowtide_operator.act import heartbeat
from lowtide_operator.act.admission_check import CheckController
from lowtide_operator.act.publisher import Publisher
from lowtide_operator.act.reconciler import Reconciler
from lowtide_operator.api import metrics
from lowtide_operator.api.metrics import Samples, copy_samples
from lowtide_operator.decide.takeover import needed_by
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.events import Recorder
from lowtide_operator.kube.queue import Urgency, WorkQueue
from lowtide_operator.kube.threads import spawn
from lowtide_operator.observe.arrivals import Arrivals
from lowtide_operator.observe.cluster import Listeners
from lowtide_operator.observe.fleet import CONNECTING, Fleet
from lowtide_operator.observe.forecasts import Forecasts
from lowtide_operator.observe.observer import Observer
from lowtide_operator.observe.run_times import RunTimes
from lowtide_operator.observe.specs import Specs
from lowtide_operator.observe.supply import Supplier
from lowtide_operator.observe.validation import Validator, estimated_requests
from lowtide_operator.observe.watches import WorkloadWatches
from lowtide_operator.observe.workloads import WorkloadCache
from lowtide_operator.report import gauges
from lowtide_operator.report.accounts import Accounts
from lowtide_operator.report.store import Saved, StateStore
from lowtide_operator.runtime.dispatcher import Components, Dispatcher, describe
from lowtide_operator.runtime.planning import Planning
from lowtide_operator.state.workload import Ref, Workload

log = logging.getLogger(__name__)

WORKERS = 8
LOAD_TRIES = 10
CONNECT_PATIENCE = 10
RUNNING_PATIENCE, RESOLVE_PATIENCE = 10, 30
ESTIMATE_SECONDS, ESTIMATE_SHARE = 1.0, 0.05
"""Estimates are revised at most this often, and with at most this share of the CPU."""
WORKING_SECONDS = 60
"""The heartbeat stops once no cycle has succeeded for this long."""
STALLED_SECONDS = 300
"""And after this long, the process asks to be restarted."""


@dataclass(frozen=True)
class Setup:
    """What stays the same from one term to the next."""

    configuration: Configuration
    namespace: str
    config: Callable[[], Config]
    dry_run: bool
    without: Collection[str] = ()


class Term:
    """The parts, and their wiring. docs/architecture.md has a picture."""

    def __init__(self, setup: Setup, leads: Callable[[], bool]) -> None:
        self.ready = False
        self._setup, self._leads = setup, leads
        self._stop, self._wake, self._room_stale = threading.Event(), threading.Event(), threading.Event()
        self._dispatcher: Dispatcher | None = None
        self._reconciler: Reconciler | None = None
        self._queue: WorkQueue[Ref] = WorkQueue()
        self._planning = Planning(self._wake.set)
        self._arrivals = Arrivals()
        self._workloads = WorkloadCache(self._planning.want, self._arrivals)
        self._validator = Validator()
        self._timers = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        client = Client(setup.configuration, fence=leads)
        tell = Listeners(
            self._child_changed, self._pod_changed, self._room_changed, self._wake.set, self._admission_changed
        )
        self._fleet = Fleet(client, setup.namespace, tell, leads)
        self._forecasts = Forecasts(client, setup.namespace, setup.config().horizon, self._feed_changed)
        self._supplier = Supplier(lambda: self._store.note_new_history())
        self._run_times = RunTimes(client, setup.config, lambda: self._store.note_new_history())
        histories: list[Saved] = [self._forecasts, self._supplier, self._run_times, self._arrivals]
        self._store: StateStore = StateStore(client, setup.namespace, histories)
        size = partial(estimated_requests, self._fleet.local)
        self._accounts = Accounts(self._store, self._run_times, setup.config, size, dry_run=setup.dry_run)
        self._publisher = Publisher(self._fleet, self._stop)
        self._watches = WorkloadWatches(client, setup.without, self._workload_changed)
        self._recorder = Recorder(client)
        self._check = CheckController(client, setup.without, self._recorder, self._room_changed)

    def start(self) -> None:
        """Begin, in the background."""
        self._timers.start()
        self.config_changed()
        spawn("plan", self._planning.run, self._stop)
        spawn("events", self._recorder.run, self._stop)
        spawn("admission check", self._check.run, self._stop)
        spawn("take over", self._run)

    def stop(self) -> None:
        """End the term. What is not yet saved is saved, if the lease still holds."""
        self._stop.set()
        self._wake.set()
        self._timers.shutdown(wait=False)
        if self._reconciler:  # by then every status has been counted
            self._store.save(history=True)
        self._forecasts.close()
        self._fleet.local.close()

    def config_changed(self) -> None:
        """Replan now, and from now on every `replan` and at each slot's start."""
        config, epoch = self._setup.config(), datetime.fromtimestamp(0, UTC)
        for name, seconds in (("replan", config.replan), ("slot", config.slot)):
            job = {"id": name, "seconds": seconds, "start_date": epoch, "replace_existing": True}
            self._timers.add_job(self._room_changed, "interval", **job)
        self._room_changed()

    @property
    def stalled(self) -> bool:
        """Whether no cycle has succeeded for so long that a restart is the best hope."""
        return self._since_last_cycle() > STALLED_SECONDS

    def samples(self) -> Samples:
        """The leader's metrics. None until it has read everything, since part of a total would look like a fall."""
        if not self._reconciler:
            return {}
        samples = self._store.samples() | copy_samples(self._planning.samples) | copy_samples(self._reconciler.samples)
        samples |= self._accounts.gauges.samples()
        gauges.add_zero_totals(samples)
        if view := self._publisher.view:
            gauges.add_regions(samples, view, time.time())
        metrics.QUEUE.add(samples, len(self._queue))
        return samples

    def _run(self) -> None:
        if not self._sync():
            return
        parts = Components(
            config=self._setup.config,
            fleet=self._fleet,
            workloads=self._workloads,
            arrivals=self._arrivals,
            run_times=self._run_times,
            supplier=self._supplier,
            forecasts=self._forecasts,
            planning=self._planning,
            publisher=self._publisher,
            check=self._check,
            queue=self._queue,
            dry_run=self._setup.dry_run,
        )
        dispatcher = self._dispatcher = Dispatcher(parts, self._room_stale)
        if self._stop.is_set():
            self._forecasts.close()
            return
        self._accounts.open(lambda: dispatcher.desired.meter)
        # What is due is resolved first, and starts on the last leader's plan while the others are being resolved.
        self._queue.sort(Urgency.BULK, partial(self._needed_by, self._setup.config(), time.time()))
        self._start_workers(dispatcher)
        self._wait(self._knows_what_runs, RUNNING_PATIENCE)
        spawn("dispatch", dispatcher.run, self._wake, self._leads, self._stop)
        self._queue.drain(Urgency.BULK, partial(self._wait, patience=RESOLVE_PATIENCE))
        self._planning.open()
        regions = describe(dispatcher.desired.room.topology)
        log.info("leading, with %d jobs; regions: %s", len(self._workloads.active()), regions)
        self.ready = True

    def _needed_by(self, config: Config, now: float, ref: Ref) -> float:
        workload = self._workloads.get(ref)
        return needed_by(workload, config, now) if workload else math.inf

    def _knows_what_runs(self) -> bool:
        """Whether the running workloads are resolved, which tells what pools and quotas they take their room from."""
        started = (one for one in self._workloads.active().values() if one.allocations or one.paused)
        return all(one.spec or one.workload.settled for one in started)

    def _sync(self) -> bool:
        """Load the saved state and fill the caches. False if the term has ended meanwhile."""
        self._load_state()  # before any status is seen, since the ledger says which have been counted
        if self._stop.is_set():
            return False
        self._fleet.local.start()
        self._publisher.start()
        spawn("connect", self._fleet.run, self._setup.config, self._stop)
        self._watches.start(self._stop)
        self._wait(lambda: self._fleet.local.synced and self._watches.synced)
        self._wait(lambda: self._watches.tried_all and self._check.tried, CONNECT_PATIENCE)
        self._wait(lambda: self._publisher.synced, CONNECT_PATIENCE)
        self._wait(lambda: CONNECTING not in self._fleet.outages(self._setup.config()).values(), CONNECT_PATIENCE)
        return not self._stop.is_set()

    def _start_workers(self, dispatcher: Dispatcher) -> None:
        client = self._fleet.local.client
        specs = Specs(self._fleet, self._workloads, self._validator, self._run_times)
        observer = Observer(self._fleet, specs, self._validator)
        self._reconciler = Reconciler(
            self._fleet, self._workloads, observer, self._recorder, lambda: dispatcher.desired, self._watches.wrote
        )
        for _ in range(WORKERS):
            spawn("work", self._queue.work, self._reconciler.reconcile, self._stop)
        spawn("estimate", self._revise_estimates)
        spawn("save", self._store.run, self._stop)
        spawn(
            "heartbeat", heartbeat.beat, client, self._setup.config, self._is_working, self._watches.watched, self._stop
        )

    def _revise_estimates(self) -> None:
        """Soon after a run has ended, and otherwise every `replan`, since runs that go on are evidence too."""
        revision, revised, pause = -1, 0.0, ESTIMATE_SECONDS
        while not self._stop.wait(pause):
            began = time.monotonic()
            if self._run_times.revision == revision and began - revised < self._setup.config().replan:
                continue
            revision, revised, running = self._run_times.revision, began, self._run_times.running
            try:
                for ref in self._run_times.revise(self._workloads.active().values(), time.time()):
                    self._queue.add(ref, Urgency.BULK)
            except Exception:
                log.exception("the run times could not be revised; keeping the last estimates")
            if self._run_times.running != running:
                self._planning.want(urgent=False)
            pause = max(ESTIMATE_SECONDS, (time.monotonic() - began) / ESTIMATE_SHARE)

    def _load_state(self) -> None:
        """Even a refusal is tried again, since an API server that has just started refuses everything."""
        refusals = 0
        while refusals < LOAD_TRIES:
            try:
                return self._store.load()
            except ApiError as error:
                log.warning("cannot read the saved totals and history: %s", error)
                refusals += error.refused
                if self._stop.wait(1):
                    return None
        return None

    def _wait(self, condition: Callable[[], bool], patience: float = float("inf")) -> None:
        limit = time.monotonic() + patience
        while not condition() and time.monotonic() < limit and not self._stop.wait(0.05):
            pass

    def _is_working(self) -> bool:
        return self._since_last_cycle() < WORKING_SECONDS

    def _since_last_cycle(self) -> float:
        return time.monotonic() - self._dispatcher.last_cycle if self.ready and self._dispatcher else 0.0

    def _workload_changed(self, old: Workload | None, new: Workload | None) -> None:
        resolution = self._workloads.resolution(old.ref) if old else None  # it goes once the workload has ended
        self._workloads.replace(old, new)
        self._accounts.replace(old, new, resolution)
        for workload in filter(None, [new or old]):
            self._queue.add(workload.ref, Urgency.CHANGE if self._reconciler else Urgency.BULK)

    def _child_changed(self, ref: Ref) -> None:
        self._queue.add(ref)  # even for a BatchJob that has gone, which may have left Jobs to clean up

    def _pod_changed(self, marks: tuple[str, ...]) -> None:
        if ref := self._workloads.owning(marks):
            self._queue.add(ref)

    def _room_changed(self) -> None:
        self._room_stale.set()
        self._planning.want()

    def _feed_changed(self) -> None:
        self._store.note_new_history()
        self._room_changed()

    def _admission_changed(self, namespace: str) -> None:
        self._validator.forget(namespace)
        for one in self._workloads.active().values():
            if namespace in ("", one.workload.ref.namespace):
                self._queue.add(one.workload.ref, Urgency.BULK)
