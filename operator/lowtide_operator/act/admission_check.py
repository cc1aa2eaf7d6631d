"""The controller of the AdmissionCheck `lowtide`.

It has its own watches and workers. Every Workload in a queue that lists it waits for its answer, opted in or not,
so that must never wait for a plan.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

from lowtide.model.task import TaskKey
from lowtide.model.units import format_time
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Key, Kind
from lowtide_operator.decide.admission_check import concerns_us, next_step
from lowtide_operator.decide.queue_room import QueueRoom, queue_rooms
from lowtide_operator.integrations.kueue.access import QUEUE_READERS, Owners, queues_from, read_owner, take
from lowtide_operator.integrations.kueue.integration import KueueIntegration
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.discovery import served
from lowtide_operator.kube.events import Recorder
from lowtide_operator.kube.informer import Informer
from lowtide_operator.kube.queue import Urgency, WorkQueue
from lowtide_operator.kube.threads import spawn
from lowtide_operator.observe.watches import DISCOVERY_SECONDS
from lowtide_operator.state.queued import Owner, Queued, queued_of
from lowtide_operator.state.queues import Queues

log = logging.getLogger(__name__)

WORKERS = 4
_CHECK: Key = "", names.CHECK
"""In the queue of work, it stands for the AdmissionCheck. A Workload's key has a namespace."""
_QUEUED_AND_OPTED_IN = f"{names.MANAGED_LABEL}=true,{names.KUEUE_LABEL}"


class CheckController:
    """It works for as long as the cluster serves Kueue's API, also if that begins later, unless it is switched off."""

    def __init__(
        self, client: Client, without: Collection[str], recorder: Recorder, room_changed: Callable[[], None]
    ) -> None:
        self._client, self._recorder, self._room_changed = client, recorder, room_changed
        self._is_off = KueueIntegration.switch in without
        self._work: WorkQueue[Key] = WorkQueue()
        self._owners = Owners(client)
        self._workloads = Informer(client, kinds.WORKLOAD, queued_of, self._workload_changed)
        self._settings: dict[Kind, Informer[Any]] = {
            kind: Informer(client, kind, read, self._queues_changed) for kind, read in QUEUE_READERS.items()
        }
        self._queues: tuple[int, Queues] | None = None
        self._revisions, self._revision = count(1), 0
        self._watched_owners: dict[Kind, Informer[Owner]] = {}
        self._owned: dict[str, Key] = {}
        self._threads: dict[Kind, threading.Thread] = {}
        self._stop, self._discovered = threading.Event(), threading.Event()
        self._lock = threading.Lock()

    def run(self, stop: threading.Event) -> None:
        """Until `stop`."""
        if self._is_off:
            self._discovered.set()
            return
        self._stop = stop
        informers = {kinds.WORKLOAD: self._workloads, **self._settings}
        for _ in range(WORKERS):
            spawn("check", self._work.work, self._reconcile, stop)
        while not stop.is_set():
            idle = [kind for kind in informers if not self._is_watched(kind)]
            with suppress(ApiError):  # the other watches report a server that does not answer
                for kind in served(self._client, idle) if idle else ():
                    self._watch(informers[kind])
                    self._work.add(_CHECK)
                self._discovered.set()
            stop.wait(DISCOVERY_SECONDS if self._discovered.is_set() else 0.5)

    @property
    def tried(self) -> bool:
        """Whether Kueue's objects have been listed, have failed to be, or are not served."""
        watched = (one for one in (self._workloads, *self._settings.values()) if one.kind in self._threads)
        return self._discovered.is_set() and all(one.synced.is_set() or one.error for one in watched)

    def rooms(self, counted: Collection[TaskKey], regions: Collection[str]) -> dict[Key, QueueRoom]:
        """By LocalQueue, less the quota of all Workloads but those that the planner has `counted`."""
        others = (one for one in self._workloads.items().values() if (one.uid, 0) not in counted)
        return queue_rooms(self._current_queues(), others, regions)

    def _reconcile(self, key: Key) -> float | None:
        if not self.tried:
            return 0.2
        if key == _CHECK:
            self._keep_check()
            return None
        if not (workload := self._workloads.get(key)) or not concerns_us(workload):
            return None
        owner = self._owner(workload)
        if step := next_step(workload, owner, self._current_queues(), time.time(), plans=True):
            self._workloads.wrote(take(self._client, workload, step))
            if step.unplanned and owner:
                about = {"apiVersion": owner.kind.api_version, "kind": owner.kind.name, "uid": owner.uid}
                about |= {"namespace": workload.namespace, "name": workload.owners[0].name}
                self._recorder.record(about, "NotPlanned", f"It is not planned: {step.unplanned}.", warning=True)
        elif owner and workload.status != owner.status and (stored := self._owners.copy_status(workload, owner)):
            self._owners_of(owner.kind).wrote(stored)
        return None

    def _keep_check(self) -> None:
        """A ClusterQueue admits nothing while a check that it lists is missing or inactive."""
        if not self._is_watched(kinds.ADMISSION_CHECK):
            return
        check = self._settings[kinds.ADMISSION_CHECK].get(_CHECK)
        if not check:
            metadata = {"name": names.CHECK, "labels": {names.OWNED_LABEL: names.OWNED_VALUE}}
            body = {"metadata": metadata, "spec": {"controllerName": names.CHECK_CONTROLLER}}
            self._client.create(kinds.ADMISSION_CHECK, body)
        elif check.controller != names.CHECK_CONTROLLER:
            log.warning("the AdmissionCheck %s names the controller %s; delete it", names.CHECK, check.controller)
        elif not check.active:
            active = {"type": "Active", "status": "True", "reason": "Active", "message": "lowtide answers this check."}
            status = {"conditions": [{**active, "lastTransitionTime": format_time(time.time())}]}
            path = kinds.ADMISSION_CHECK.path(*_CHECK, "status")
            self._client.request("PATCH", path, {"status": status}, content="merge-patch+json")

    def _owner(self, workload: Queued) -> Owner | None:
        """From a watch where that will do. An answer to the check rests on the owner as it is now."""
        is_answering = workload.pending is not None and workload.reserved and workload.stage != "held"
        if workload.record and workload.owners and (kind := self._owners.kind_of(workload.owners[0])):
            cached = self._owners_of(kind).get((workload.namespace, workload.owners[0].name))
            if cached and cached.uid == workload.owners[0].uid and not is_answering:
                return cached
        return self._owners.get(workload)

    def _owners_of(self, kind: Kind) -> Informer[Owner]:
        """A kind is watched from when one of its objects is first planned."""
        with self._lock:
            if kind not in self._watched_owners:
                self._watched_owners[kind] = Informer(
                    self._client,
                    kind,
                    partial(read_owner, kind),
                    self._owner_changed,
                    labelSelector=_QUEUED_AND_OPTED_IN,
                )
            if not self._is_watched(kind):
                self._watch(self._watched_owners[kind])
            return self._watched_owners[kind]

    def _current_queues(self) -> Queues:
        """Made again only after a change, since each Workload's turn asks."""
        revision = self._revision
        if not (made := self._queues) or made[0] != revision:
            made = self._queues = revision, queues_from(lambda kind: self._settings[kind].items())
        return made[1]

    def _watch(self, informer: Informer[Any]) -> None:
        run = partial(informer.run, self._stop, while_served=True)
        self._threads[informer.kind] = spawn(f"watch {informer.kind.plural}", run)

    def _is_watched(self, kind: Kind) -> bool:
        return kind in self._threads and self._threads[kind].is_alive()

    def _workload_changed(self, old: Queued | None, new: Queued | None) -> None:
        if old and old.owners and self._owned.get(old.owners[0].uid) == (old.namespace, old.name):
            del self._owned[old.owners[0].uid]
        if new and new.record and new.owners:
            self._owned[new.owners[0].uid] = new.namespace, new.name
        if new and concerns_us(new):
            # One that has quota keeps it from others until it is answered.
            self._work.add((new.namespace, new.name), Urgency.START if new.pending is not None else Urgency.CHANGE)

    def _owner_changed(self, old: Owner | None, new: Owner | None) -> None:
        if (owner := new or old) and (key := self._owned.get(owner.uid)):
            self._work.add(key)

    def _queues_changed(self, *_: object) -> None:
        self._revision = next(self._revisions)
        self._room_changed()
        self._work.add(_CHECK)
        for key, workload in self._workloads.items().items():
            if concerns_us(workload) and not workload.over:
                self._work.add(key, Urgency.BULK)
