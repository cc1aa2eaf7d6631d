"""One term as the leader. Everything is built afresh from the API server, and thrown away when the lease is lost."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from kubernetes.client import Configuration

from lowtide.model.config import Config
from lowtide_operator import metrics, names
from lowtide_operator.admission import Admission
from lowtide_operator.archive import Archive
from lowtide_operator.batchjobs import BatchJobs
from lowtide_operator.cluster import Listeners
from lowtide_operator.decide import gauges
from lowtide_operator.decide.status import next_status
from lowtide_operator.decide.workload import Ref, Workload, workload_of
from lowtide_operator.desk import Desk
from lowtide_operator.dispatcher import Dispatcher, Parts, describe
from lowtide_operator.fleet import CONNECTING, Fleet
from lowtide_operator.forecasts import Forecasts
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.events import Recorder
from lowtide_operator.kube.informer import Informer
from lowtide_operator.kube.queue import Lane, WorkQueue
from lowtide_operator.metrics import Samples, copy_samples
from lowtide_operator.plainjobs import PlainJobs
from lowtide_operator.planning import Planning
from lowtide_operator.publisher import Publisher
from lowtide_operator.roster import Roster
from lowtide_operator.threads import spawn

log = logging.getLogger(__name__)

WORKERS = 8
ARCHIVE_TRIES = 10
CONNECT_PATIENCE = 10
READ_PATIENCE = 30
STALLED_SECONDS = 300


@dataclass(frozen=True)
class Setup:
    """What stays the same from one term to the next."""

    configuration: Configuration
    namespace: str
    config: Callable[[], Config]
    dry_run: bool


class Leader:
    """The parts, and their wiring.

    watches → roster → dispatcher ⇄ planning
                ↑          ├→ publisher → quotas, classes, curves
             workers ←─────┘
                └→ statuses, Jobs, Events
    """

    def __init__(self, setup: Setup, leads: Callable[[], bool]) -> None:
        self.ready = False
        self._setup, self._leads = setup, leads
        self._stop, self._wake, self._moved = threading.Event(), threading.Event(), threading.Event()
        self._dispatcher: Dispatcher | None = None
        self._desk: Desk | None = None
        self._queue: WorkQueue[Ref] = WorkQueue()
        self._planning = Planning(self._wake.set)
        self._roster = Roster(self._planning.want)
        self._admission = Admission()
        self._timers = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        client = Client(setup.configuration, fence=leads)
        tell = Listeners(self._queue.add, self._regions_changed, self._wake.set, self._admission_changed)
        self._fleet = Fleet(client, setup.namespace, tell, leads)
        self._forecasts = Forecasts(client, setup.namespace, setup.config().horizon, self._feed_changed)
        self._archive = Archive(client, setup.namespace, self._forecasts)
        self._publisher = Publisher(self._fleet, self._stop)
        self._batchjobs = Informer(client, kinds.BATCHJOB, workload_of, self._workload_changed)
        opted_in = f"{names.MANAGED_LABEL}=true"
        self._plainjobs = Informer(client, kinds.JOB, workload_of, self._workload_changed, labelSelector=opted_in)

    def start(self) -> None:
        """Begin, in the background."""
        self._timers.start()
        self.config_changed()
        spawn("plan", self._planning.run, self._stop)
        spawn("dispatch", self._run)

    def stop(self) -> None:
        """End the term. What is not yet saved is saved, if the lease still holds."""
        self._stop.set()
        self._wake.set()
        self._timers.shutdown(wait=False)
        if self._dispatcher:
            self._archive.save(history=True)
        self._forecasts.close()
        self._fleet.local.close()

    def config_changed(self) -> None:
        """Replan now, and from now on every `replan` and at each slot's start."""
        config, epoch = self._setup.config(), datetime.fromtimestamp(0, UTC)
        for name, seconds in (("replan", config.replan), ("slot", config.slot)):
            job = {"id": name, "seconds": seconds, "start_date": epoch, "replace_existing": True}
            self._timers.add_job(self._regions_changed, "interval", **job)
        self._regions_changed()

    @property
    def stalled(self) -> bool:
        """Whether no cycle has succeeded for so long that a restart is the best hope."""
        return (
            self.ready and self._dispatcher is not None and time.monotonic() - self._dispatcher.beat > STALLED_SECONDS
        )

    def samples(self) -> Samples:
        """The leader's metrics. None until it has read everything, since part of a total would look like a fall."""
        if not self._desk:
            return {}
        samples = self._archive.samples() | copy_samples(self._planning.samples) | copy_samples(self._desk.samples)
        samples |= self._roster.samples()
        gauges.add_zero_totals(samples)
        if picture := self._publisher.picture:
            gauges.add_regions(samples, picture, time.time())
        metrics.QUEUE.add(samples, len(self._queue))
        return samples

    def _run(self) -> None:
        if not self._sync():
            return
        parts = self._fleet, self._roster, self._queue, self._forecasts, self._planning, self._publisher
        dispatcher = self._dispatcher = Dispatcher(Parts(self._setup.config, *parts, self._setup.dry_run), self._moved)
        if self._stop.is_set():
            self._forecasts.close()
            return
        self._start_workers(dispatcher)
        # A plan for some of the jobs would break the promises made to the rest.
        self._wait(lambda: not self._queue.has(Lane.BULK), READ_PATIENCE)
        log.info(
            "leading, with %d jobs; regions: %s", len(self._roster.active()), describe(dispatcher.orders.geography)
        )
        self.ready = True
        dispatcher.run(self._wake, self._leads, self._stop)

    def _sync(self) -> bool:
        """Load the archive and fill the caches. False if the term has ended meanwhile."""
        self._load_archive()
        if self._stop.is_set():
            return False
        self._fleet.local.start()
        self._publisher.start()
        spawn("connect", self._fleet.run, self._setup.config, self._stop)
        informers = self._batchjobs, self._plainjobs
        for informer in informers:
            spawn(f"watch {informer.kind.plural}", informer.run, self._stop)
        self._wait(lambda: self._fleet.local.synced and all(informer.synced.is_set() for informer in informers))
        self._wait(lambda: CONNECTING not in self._fleet.outages(self._setup.config()).values(), CONNECT_PATIENCE)
        return not self._stop.is_set()

    def _start_workers(self, dispatcher: Dispatcher) -> None:
        recorder = Recorder(self._fleet.local.client)
        desk = self._desk = Desk(self._fleet, self._roster, self._admission, recorder, lambda: dispatcher.orders)
        batchjobs, plainjobs = BatchJobs(desk, self._batchjobs.wrote), PlainJobs(desk, self._plainjobs.wrote)

        def reconcile(ref: Ref) -> float | None:
            return plainjobs.reconcile(ref) if ref.kind == kinds.JOB.name else batchjobs.reconcile(ref)

        for _ in range(WORKERS):
            spawn("work", self._queue.work, reconcile, self._stop)
        spawn("events", recorder.run, self._stop)
        spawn("archive", self._archive.run, self._stop)

    def _load_archive(self) -> None:
        """Even a refusal is tried again, since an API server that has just started refuses everything."""
        refusals = 0
        while refusals < ARCHIVE_TRIES:
            try:
                return self._archive.load()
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

    def _workload_changed(self, old: Workload | None, new: Workload | None) -> None:
        self._roster.replace(old, new)
        if new:
            self._archive.observe(new)
        elif old and old.job and old.job.outcome and old.status.start_time and self._desk:
            # A plain Job has no finalizer of ours, so its TTL may take it before its outcome has been written.
            facts = replace(self._desk.facts(old), jobs={0: old.job})
            self._archive.observe(replace(old, status=next_status(old, facts)))
        for workload in filter(None, [new or old]):
            self._queue.add(workload.ref, Lane.CHANGE if self._desk else Lane.BULK)

    def _regions_changed(self) -> None:
        self._moved.set()
        self._planning.want()

    def _feed_changed(self) -> None:
        self._archive.note_new_history()
        self._regions_changed()

    def _admission_changed(self) -> None:
        self._admission.forget()
        for entry in self._roster.active().values():
            self._queue.add(entry.workload.ref, Lane.BULK)
