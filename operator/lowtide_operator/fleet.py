"""The operator's own cluster and the others, whose kubeconfigs it rereads so that they can be rotated."""

import base64
import logging
import threading
from collections.abc import Callable

from lowtide.model.config import Config
from lowtide.model.errors import InputError
from lowtide_operator import names
from lowtide_operator.cluster import Cluster, Listeners
from lowtide_operator.decide.workload import LOCAL
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.connect import connect_remote

log = logging.getLogger(__name__)

REMOTE_TIMEOUT = 5
REREAD_SECONDS = 5
"""Secrets are fetched rather than watched, which would need the right to read them all."""
CONNECTING = "connecting"


def read_secret(client: Client, namespace: str, name: str) -> dict[str, str]:
    """A Secret's decoded values."""
    if not (secret := client.get(kinds.SECRET, namespace, name)):
        raise ApiError(404, f"there is no Secret {name} in {namespace}")
    return {key: base64.b64decode(value).decode(errors="replace") for key, value in secret.get("data", {}).items()}


class Fleet:
    """All the clusters, by name."""

    def __init__(self, client: Client, namespace: str, tell: Listeners, fence: Callable[[], bool]) -> None:
        self.local = Cluster(LOCAL, client, tell)
        self._namespace, self._tell, self._fence = namespace, tell, fence
        self._remotes: dict[str, Cluster] = {}
        self._successors: dict[str, Cluster] = {}
        self._kubeconfigs: dict[str, tuple[str, bool]] = {}
        self._problems: dict[str, str] = {}

    def usable(self) -> dict[str, Cluster]:
        """The clusters that can be acted on now."""
        remotes = {name: one for name, one in dict(self._remotes).items() if one.synced and not one.failure}
        return {LOCAL: self.local, **remotes}

    def outages(self, config: Config) -> dict[str, str]:
        """Why not, for each of the config's clusters that cannot."""
        usable, remotes = self.usable(), dict(self._remotes)
        return {
            name: self._problems.get(name) or (remotes[name].failure if name in remotes else None) or CONNECTING
            for name in _secrets(config)
            if name not in usable
        }

    def run(self, config: Callable[[], Config], stop: threading.Event) -> None:
        """Follow the config and the Secrets until `stop`."""
        while not stop.is_set():
            current = config()
            for name in self._kubeconfigs.keys() - _secrets(current):
                self._forget(name)
            for name in _secrets(current):
                self._refresh(name, trusted=current.operator.trust_kubeconfigs)
            for _ in range(REREAD_SECONDS * 4):
                if stop.wait(0.25) or config() is not current:
                    break
                self._hand_over()
        for name in list(self._kubeconfigs):
            self._forget(name)

    def _refresh(self, name: str, *, trusted: bool) -> None:
        try:
            text = read_secret(self.local.client, self._namespace, name).get(names.KUBECONFIG_KEY)
            if not text:
                raise InputError(f"it has no key `{names.KUBECONFIG_KEY}`")
            if self._kubeconfigs.get(name) != (text, trusted):
                client = Client(connect_remote(text, trusted=trusted), timeout=REMOTE_TIMEOUT, fence=self._fence)
                self._connect(Cluster(name, client, self._tell))
                self._kubeconfigs[name] = text, trusted
            self._problems.pop(name, None)
        except (ApiError, InputError) as error:
            problem = f"Secret {name}: {error}"
            if self._problems.get(name) != problem:
                log.warning("%s", problem)
                self._problems[name] = problem
                self._tell.geography()

    def _connect(self, cluster: Cluster) -> None:
        if old := self._successors.get(cluster.name):
            old.close()
        self._successors[cluster.name] = cluster
        cluster.start()
        self._hand_over()

    def _hand_over(self) -> None:
        """New credentials replace old ones that work only when they are seen to work too."""
        for name, new in list(self._successors.items()):
            if new.synced or name not in self.usable():
                old, self._remotes[name] = self._remotes.get(name), self._successors.pop(name)
                if old:
                    old.close()
                self._tell.geography()

    def _forget(self, name: str) -> None:
        del self._kubeconfigs[name]
        for clusters in (self._remotes, self._successors):
            if old := clusters.pop(name, None):
                old.close()


def _secrets(config: Config) -> set[str]:
    return {region.kubeconfig_secret for region in config.regions if region.kubeconfig_secret}
