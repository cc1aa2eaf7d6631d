"""What the operator knows of one cluster."""

import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from lowtide.model.task import TaskKey
from lowtide.model.units import Resources
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Key
from lowtide_operator.decide.quotas import ClusterQuotas
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.informer import Informer
from lowtide_operator.kube.threads import spawn
from lowtide_operator.observe.autoscalers import read_autoscalers
from lowtide_operator.observe.pods import PodIndex
from lowtide_operator.state.amounts import total
from lowtide_operator.state.autoscalers import Autoscalers
from lowtide_operator.state.jobs import job_progress
from lowtide_operator.state.limit_ranges import LimitRange, limit_range_of
from lowtide_operator.state.nodes import node_of
from lowtide_operator.state.pods import Pod, pod_of
from lowtide_operator.state.quotas import CurveQuota, PriorityClass, TeamQuota, class_of, quota_of
from lowtide_operator.state.workload import LOCAL, Progress, Ref

PROBE_SECONDS = 1.0
AUTOSCALER_SECONDS = 5.0
UNFINISHED = "status.phase!=Succeeded,status.phase!=Failed"


class Listeners(NamedTuple):
    """Whom a cluster tells of a change. They are called on its watches' threads, and must not block.

    Attributes:
        workload: Something has changed about the child Jobs or their pods under that name, which may be no workload's.
        pod: Another pod of our own cluster has changed, which has those marks.
        room: The nodes, the autoscalers, a team's quota or the cluster's reachability has changed.
        enforcement: One of our quotas, a PriorityClass, or what is stopping under our quotas has.
        admission: Something has on which dry runs depend, in that namespace or, without one, in all.
    """

    workload: Callable[[Ref], None]
    pod: Callable[[tuple[str, ...]], None]
    room: Callable[[], None]
    enforcement: Callable[[], None]
    admission: Callable[[str], None]


class Cluster:
    """A client, and caches of the cluster's nodes, pods, child Jobs, quotas, classes and autoscalers."""

    def __init__(self, name: str, client: Client, tell: Listeners) -> None:
        self.name, self.client, self._tell = name, client, tell
        self.autoscalers = Autoscalers()
        self._stop, self._polled = threading.Event(), threading.Event()
        self._silence: str | None = None
        self._children: dict[Ref, dict[str, Progress]] = {}
        self.nodes = Informer(client, kinds.NODE, node_of, lambda *_: tell.room())
        self.pod_index = PodIndex(lambda name: self.nodes.get(("", name)), time.time)
        self.pods = Informer(client, kinds.POD, pod_of, self._pod_changed, fieldSelector=UNFINISHED)
        self.jobs = Informer(client, kinds.JOB, job_progress, self._job_changed, labelSelector=names.BATCHJOB_LABEL)
        self.quotas = Informer(client, kinds.QUOTA, quota_of, self._quota_changed)
        self.classes = Informer(client, kinds.PRIORITY_CLASS, class_of, self._class_changed)
        self.limit_ranges = Informer(client, kinds.LIMIT_RANGE, limit_range_of, self._limit_range_changed)
        self._informers: list[Informer[Any]] = [self.nodes, self.pods, self.jobs, self.quotas, self.classes]
        self._informers.append(self.limit_ranges)

    def start(self) -> None:
        """Begin to watch."""
        for informer in self._informers:
            # Pods come after nodes, since a pod's region is looked up when it is first seen to run.
            spawn(
                f"watch {informer.kind.plural}", self._watch_pods if informer is self.pods else informer.run, self._stop
            )
        spawn("poll autoscalers", self._poll_autoscalers)
        if self.name != LOCAL:
            spawn(f"probe {self.name}", self._probe)

    def close(self) -> None:
        """Stop watching."""
        self._stop.set()
        self.client.close()

    @property
    def synced(self) -> bool:
        """Whether everything has been listed once."""
        return self._polled.is_set() and all(informer.synced.is_set() for informer in self._informers)

    @property
    def failure(self) -> str | None:
        """Why its caches cannot be kept fresh, if they cannot."""
        return self._silence or next((str(informer.error) for informer in self._informers if informer.error), None)

    def children(self, ref: Ref) -> list[Progress]:
        """The Jobs of any BatchJob that has or had that name."""
        return list(self._children.get(ref, {}).values())

    def task_of(self, pod: Pod, marked: Mapping[str, str]) -> TaskKey | None:
        """The task that a pod runs, if it is ours. `marked` has the workloads' uids, by their pods' marks."""
        if pod.of_batchjob and pod.owner:
            job = self.jobs.get((pod.namespace, pod.owner.name))
            return (job.parent.uid, job.parent.number) if job and job.parent else (pod.owner.uid, 0)
        return next(((marked[mark], 0) for mark in pod.marks if mark in marked), None) if self.name == LOCAL else None

    def knows_owner(self, pod: Pod) -> bool:
        """False for the moment in which a child Job's pod has been seen, and the Job has not."""
        return not pod.of_batchjob or (
            pod.owner is not None and self.jobs.get((pod.namespace, pod.owner.name)) is not None
        )

    def quota_state(self, listed: Collection[str] = ()) -> ClusterQuotas:
        """Its quotas and classes as they are now. `listed` are the classes that the config lets lowtide shadow."""
        quotas, classes = self.quotas.items(), {name: one for (_, name), one in self.classes.items().items()}
        stopping: dict[Key, list[Resources]] = {}
        for pod in self.pod_index.stopping():
            if (one := classes.get(pod.footprint.priority_class or "")) and one.region:
                stopping.setdefault((pod.namespace, one.region), []).append(dict(pod.footprint.requests))
        return ClusterQuotas(
            classes=classes,
            ours={key: one for key, one in quotas.items() if isinstance(one, CurveQuota)},
            teams={key: one for key, one in quotas.items() if isinstance(one, TeamQuota)},
            listed=listed,
            stopping={key: total(requests) for key, requests in stopping.items()},
        )

    def _watch_pods(self, stop: threading.Event) -> None:
        while not self.nodes.synced.wait(0.2):
            if stop.is_set():
                return
        self.pods.run(stop)

    def _job_changed(self, old: Progress | None, new: Progress | None) -> None:
        if new and new.parent:
            self._children.setdefault(new.parent.ref, {})[new.name] = new
            self._tell.workload(new.parent.ref)
        if old and old.parent and not (new and new.parent == old.parent):
            del self._children[old.parent.ref][old.name]
            if not self._children[old.parent.ref]:
                del self._children[old.parent.ref]
            self._tell.workload(old.parent.ref)

    def _pod_changed(self, old: Pod | None, new: Pod | None) -> None:
        self.pod_index.replace(old, new)
        if not (pod := new or old) or not pod.marks:
            return
        if not pod.of_batchjob or not pod.owner:
            if self.name == LOCAL:
                self._tell.pod(pod.marks)
            return
        if (job := self.jobs.get((pod.namespace, pod.owner.name))) and job.parent:  # else the Job's own news will come
            self._tell.workload(job.parent.ref)
        if pod.stopping:
            self._tell.enforcement()

    def _quota_changed(self, old: CurveQuota | TeamQuota | None, new: CurveQuota | TeamQuota | None) -> None:
        self._tell.enforcement()
        if isinstance(quota := new or old, TeamQuota):
            self._tell.room()
            self._tell.admission(quota.namespace)

    def _limit_range_changed(self, old: LimitRange | None, new: LimitRange | None) -> None:
        if changed := new or old:
            self._tell.admission(changed.namespace)

    def _class_changed(self, old: PriorityClass | None, new: PriorityClass | None) -> None:
        self._tell.enforcement()
        if any(one and one.is_default for one in (old, new)):  # it is filled into pods that name none
            self._tell.admission("")

    def _poll_autoscalers(self) -> None:
        """Polled and not watched: their APIs may come and go, and one ConfigMap is all that lowtide may read."""
        while not self._stop.is_set():
            with suppress(ApiError):
                found = read_autoscalers(self.client)
                if found != self.autoscalers:
                    self.autoscalers = found
                    self._tell.room()
            self._polled.set()
            self._stop.wait(AUTOSCALER_SECONDS)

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
                self._tell.room()
