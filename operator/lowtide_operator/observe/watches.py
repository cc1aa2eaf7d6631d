"""A watch on each kind of work, for as long as the cluster serves that kind."""

import logging
import threading
from collections.abc import Callable, Collection
from contextlib import suppress

from lowtide_operator.api.kinds import Json
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.discovery import served
from lowtide_operator.kube.informer import Informer
from lowtide_operator.kube.threads import spawn
from lowtide_operator.state.workload import Workload

log = logging.getLogger(__name__)

DISCOVERY_SECONDS = 5.0


class WorkloadWatches:
    """Calls `changed(old, new)` for the workloads of every kind but those whose switch is in `without`."""

    def __init__(
        self, client: Client, without: Collection[str], changed: Callable[[Workload | None, Workload | None], None]
    ) -> None:
        self._client = client
        wanted = [one for one in INTEGRATIONS.values() if one.switch not in without]
        self._informers = {
            one.kind.name: Informer(client, one.kind, one.read, changed, labelSelector=one.selector) for one in wanted
        }
        self._optional = {one.kind for one in wanted if one.switch}
        self._threads: dict[str, threading.Thread] = {}
        self._discovered = threading.Event()

    def start(self, stop: threading.Event) -> None:
        """Watch in the background, until `stop`."""
        for informer in self._informers.values():
            if informer.kind not in self._optional:
                spawn(f"watch {informer.kind.plural}", informer.run, stop)
        spawn("discover", self._discover, stop)

    @property
    def synced(self) -> bool:
        """Whether the kinds that lowtide cannot do without have been listed."""
        return all(one.synced.is_set() for one in self._informers.values() if one.kind not in self._optional)

    @property
    def tried_all(self) -> bool:
        """Whether each other kind that is served has been listed too, or has failed to be."""
        informers = [self._informers[name] for name in list(self._threads)]
        return self._discovered.is_set() and all(one.synced.is_set() or one.error for one in informers)

    def watched(self) -> list[str]:
        """The names of the kinds whose objects are being seen."""
        return [name for name, one in self._informers.items() if one.synced.is_set() and not one.error]

    def wrote(self, stored: Json) -> None:
        """Take in the answer to a write at once."""
        self._informers[stored["kind"]].wrote(stored)

    def _discover(self, stop: threading.Event) -> None:
        while not stop.is_set():
            idle = [kind for kind in self._optional if not self._is_running(kind.name)]
            with suppress(ApiError):  # the other watches report a server that does not answer
                for kind in served(self._client, idle) if idle else ():
                    self._threads[kind.name] = spawn(f"watch {kind.plural}", self._watch, kind.name, stop)
                self._discovered.set()
            stop.wait(DISCOVERY_SECONDS if self._discovered.is_set() else 0.5)

    def _is_running(self, name: str) -> bool:
        return name in self._threads and self._threads[name].is_alive()

    def _watch(self, name: str, stop: threading.Event) -> None:
        informer = self._informers[name]
        log.info("found %s, in %s", name, informer.kind.api_version)
        informer.run(stop, while_served=True)
        if not stop.is_set():
            log.info("%s is no longer served", name)
