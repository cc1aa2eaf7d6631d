"""What the operator knows of one cluster."""

import logging
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from lowtide_operator import names
from lowtide_operator.decide.nodes import Pod, node_of, pod_of
from lowtide_operator.decide.quotas import Quota, class_of, quota_of
from lowtide_operator.decide.workload import LOCAL, JobState, Ref, job_state
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.informer import Informer
from lowtide_operator.kube.kinds import Json
from lowtide_operator.threads import spawn

log = logging.getLogger(__name__)

PROBE_SECONDS = 1.0
UNFINISHED = "status.phase!=Succeeded,status.phase!=Failed"


class Listeners(NamedTuple):
    """Whom a cluster tells of a change. They are called on its watches' threads, and must not block."""

    child: Callable[[Ref], None]
    geography: Callable[[], None]
    quota: Callable[[], None]
    admission: Callable[[], None]


class Cluster:
    """A client, and caches of the cluster's nodes, pods, child Jobs, quotas and classes."""

    def __init__(self, name: str, client: Client, tell: Listeners) -> None:
        self.name, self.client, self._tell = name, client, tell
        self._stop = threading.Event()
        self._silence: str | None = None
        self._children: dict[Ref, dict[str, JobState]] = {}
        self._job_pods: dict[str, list[Pod]] = {}
        self.nodes = Informer(client, kinds.NODE, node_of, lambda *_: tell.geography())
        self.pods = Informer(client, kinds.POD, pod_of, self._index_pod, fieldSelector=UNFINISHED)
        self.jobs = Informer(client, kinds.JOB, job_state, self._index_job, labelSelector=names.BATCHJOB_LABEL)
        self.quotas = Informer(client, kinds.QUOTA, _our_quota, lambda *_: tell.quota())
        self.classes = Informer(client, kinds.PRIORITY_CLASS, class_of, lambda *_: tell.quota())
        limits = Informer(client, kinds.LIMIT_RANGE, lambda obj: obj.get("spec"), lambda *_: tell.admission())
        self._informers: list[Informer[Any]] = [self.nodes, self.pods, self.jobs, self.quotas, self.classes, limits]

    def start(self) -> None:
        """Begin to watch."""
        for informer in self._informers:
            spawn(f"watch {informer.kind.plural}", informer.run, self._stop)
        if self.name != LOCAL:
            spawn(f"probe {self.name}", self._probe)

    def close(self) -> None:
        """Stop watching."""
        self._stop.set()
        self.client.close()

    @property
    def synced(self) -> bool:
        """Whether everything has been listed once."""
        return all(informer.synced.is_set() for informer in self._informers)

    @property
    def failure(self) -> str | None:
        """Why its caches cannot be kept fresh, if they cannot."""
        return self._silence or next((str(informer.error) for informer in self._informers if informer.error), None)

    def children(self, ref: Ref) -> list[JobState]:
        """The Jobs of any BatchJob that has or had that name."""
        return list(self._children.get(ref, {}).values())

    def pods_of(self, job: JobState) -> list[Pod]:
        """A child Job's pods that have not ended."""
        return list(self._job_pods.get(job.uid, ()))

    def _index_job(self, old: JobState | None, new: JobState | None) -> None:
        if new and new.parent:
            self._children.setdefault(new.parent.ref, {})[new.name] = new
            self._tell.child(new.parent.ref)
        if old and old.parent and not (new and new.parent == old.parent):
            del self._children[old.parent.ref][old.name]
            if not self._children[old.parent.ref]:
                del self._children[old.parent.ref]
            self._tell.child(old.parent.ref)

    def _index_pod(self, old: Pod | None, new: Pod | None) -> None:
        if new and new.job and new.of_batchjob:
            self._job_pods.setdefault(new.job, []).append(new)
        if old and old.job and old.of_batchjob:
            self._job_pods[old.job].remove(old)
            if not self._job_pods[old.job]:
                del self._job_pods[old.job]

    def _probe(self) -> None:
        """A watch cannot tell a quiet cluster from a lost one, so ask. One missed answer is forgiven."""
        misses, known = 0, (False, self.failure)
        while not self._stop.wait(PROBE_SECONDS if self.synced else 0.1):
            try:
                self.client.request("GET", "/version")
                if self._silence:
                    self.client.close()  # the old watches may be dead without knowing it
                misses, self._silence = 0, None
            except ApiError as error:
                misses += 1
                self._silence = str(error) if misses > 1 else None
                self._stop.wait(0 if self.synced else PROBE_SECONDS)
            if known != (known := (self.synced, self.failure)):
                self._tell.geography()


def _our_quota(quota: Json) -> Quota | None:
    """By name, not by label, so that one whose labels were edited is still seen and repaired."""
    return quota_of(quota) if quota["metadata"]["name"].startswith("lowtide-") else None
