"""One operator process: it stands for election, and leads while it holds the lease."""

import logging
import threading
import time
from functools import partial
from importlib.metadata import version

from kubernetes.client import Configuration

from lowtide_operator.api import metrics
from lowtide_operator.api.metrics import Samples
from lowtide_operator.kube.client import REQUESTS, ApiError, Client
from lowtide_operator.kube.lease import Election
from lowtide_operator.kube.threads import spawn
from lowtide_operator.runtime.settings import Settings
from lowtide_operator.runtime.term import STALLED_SECONDS, Setup, Term

log = logging.getLogger(__name__)

RELOAD_SECONDS = 1.0


class Replica:
    """It never exits for a lost lease or a lost API server: it stops acting, and stands again."""

    def __init__(
        self,
        settings: Settings,
        configuration: Configuration,
        namespace: str,
        *,
        dry_run: bool,
        without: tuple[str, ...],
    ) -> None:
        seconds = settings.config.operator.lease_duration
        self._settings = settings
        self._setup = Setup(configuration, namespace, lambda: settings.config, dry_run, without)
        self._election = Election(Client(configuration, timeout=max(2, seconds // 2)), namespace, seconds)
        self._current: Term | None = None
        self._term = 0
        self._beat = time.monotonic()
        self._changing = threading.Lock()
        self._version = version("lowtide")

    def run(self, stop: threading.Event) -> None:
        """Until `stop`, and then hand the lease on."""
        spawn("reload", self._reload, stop)
        complaint = None
        while not stop.is_set():
            try:
                self._election.step()
                complaint = None
            except ApiError as error:
                if error.code != 409 and str(error) != complaint:
                    log.warning("cannot take or renew the lease: %s", complaint := str(error))
            self._follow(self._election.term)
            self._beat = time.monotonic()
            stop.wait(self._election.seconds / 5 if self._term and not complaint else 0.5)
        self._follow(0)
        self._election.resign()

    def healthy(self) -> bool:
        """Whether its loops still turn. An API server that is down is no reason for a restart."""
        current = self._current
        return time.monotonic() - self._beat < STALLED_SECONDS and not (current and current.stalled)

    def ready(self) -> bool:
        """Whether it is at work, or stands by for another that leads."""
        current = self._current
        return current.ready if current else self._election.standing_by

    def samples(self) -> Samples:
        """This replica's metrics."""
        current = self._current if self._election.leads(self._term) else None
        samples = current.samples() if current else {}
        metrics.LEADER.add(samples, current is not None)
        metrics.CONFIG_VALID.add(samples, self._settings.refusal is None)
        metrics.BUILD.add(samples, 1, self._version, str(self._setup.dry_run).lower())
        for labels, count in dict(REQUESTS).items() if current else ():
            metrics.API_REQUESTS.add(samples, count, *labels)
        return samples

    def _follow(self, term: int) -> None:
        if term == self._term:
            return
        with self._changing:
            old, self._current, self._term = self._current, None, term
            if old:
                log.info("no longer the leader")
                old.stop()
            if term:
                log.info("elected as %s", self._election.identity)
                self._current = Term(self._setup, partial(self._election.leads, term))
                self._current.start()

    def _reload(self, stop: threading.Event) -> None:
        while not stop.wait(RELOAD_SECONDS):
            if self._settings.reload():
                self._election.seconds = self._settings.config.operator.lease_duration
                with self._changing:
                    if self._current:
                        self._current.config_changed()
