"""A cluster's pods, by the marks that tell whose they are."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from cachetools import LRUCache

from lowtide_operator.state.nodes import Node
from lowtide_operator.state.pods import Pod, PodSummary
from lowtide_operator.state.workload import Progress

REMEMBERED = 20_000
"""First runs are kept for this many marks, since a short pod may have ended before a worker looks for it."""


class ScaleUp(NamedTuple):
    """A pod that was unschedulable has been bound. That is a scale-up if the node is younger than the pod."""

    node: str
    pod_created: float
    bound: float


class _Run(NamedTuple):
    """When and where a pod began to run, and when it was made."""

    start: float
    region: str | None
    created: float


class PodIndex:
    """Fed by the pods' informer.

    Attributes:
        scale_ups: Those that nobody has taken yet.
        departures: How many pods have ended, each leaving room behind.
    """

    def __init__(self, node: Callable[[str], Node | None], clock: Callable[[], float]) -> None:
        self.scale_ups: deque[ScaleUp] = deque(maxlen=1000)
        self.departures = 0
        self._node, self._clock = node, clock
        self._by_mark: dict[str, list[Pod]] = {}
        self._stopping: list[Pod] = []
        self._first_runs: LRUCache[str, _Run] = LRUCache(REMEMBERED)
        self._last_changes: LRUCache[str, float] = LRUCache(REMEMBERED)
        self._lock = threading.Lock()

    def replace(self, old: Pod | None, new: Pod | None) -> None:
        """Take in a change."""
        with self._lock:
            if old:
                self._remove(old)
            if new:
                self._add(new)
        if old and not new:
            self.departures += 1
        if old and old.constraints is not None and new and new.node:
            self.scale_ups.append(ScaleUp(new.node, new.created, self._clock()))

    def summary(self, owner: Progress) -> PodSummary:
        """Of the pods of that object."""
        marks = owner.all_marks
        with self._lock:
            # A pod that has several of the marks counts under the first.
            found = (
                pod
                for place, mark in enumerate(marks)
                for pod in self._by_mark.get(mark, ())
                if not place or set(marks[:place]).isdisjoint(pod.marks)
            )
            own = [pod for pod in found if pod.created >= owner.since]
            runs = filter(None, (self._first_run(mark, owner.since) for mark in marks))
            first = min(runs, key=lambda run: run.start, default=None)
            changes = [at for mark in marks if (at := self._last_changes.get(mark)) and at >= owner.since]
        pods = [pod for pod in own if not pod.stopping]
        first_start, region = (first.start, first.region) if first else (None, None)
        empty_since = None if pods else max(changes, default=None)
        waiting = [pod for pod in pods if not pod.started]
        obstacle = next((pod.obstacle for pod in waiting if pod.obstacle), None)
        running, stopping = len(pods) - len(waiting), len(own) - len(pods)
        return PodSummary(first_start, region, len(pods), running, obstacle, empty_since, stopping)

    def stopping(self) -> list[Pod]:
        """The BatchJobs' pods that are in their grace period."""
        with self._lock:
            return list(self._stopping)

    def _first_run(self, mark: str, since: float) -> _Run | None:
        if (run := self._first_runs.get(mark)) and run.created < since:  # that of an earlier object of the same name
            del self._first_runs[mark]
            for pod in self._by_mark.get(mark, ()):
                if pod.created >= since:
                    self._note_run(mark, pod)
        return self._first_runs.get(mark)

    def _note_run(self, mark: str, pod: Pod) -> None:
        if pod.started and mark not in self._first_runs:
            node = self._node(pod.node or "")
            self._first_runs[mark] = _Run(pod.started, node.region if node else None, pod.created)

    def _add(self, pod: Pod) -> None:
        for mark in pod.marks:
            self._by_mark.setdefault(mark, []).append(pod)
            self._note_run(mark, pod)
        if pod.marks and pod.stopping and pod.of_batchjob:
            self._stopping.append(pod)

    def _remove(self, pod: Pod) -> None:
        for mark in pod.marks:
            self._by_mark[mark].remove(pod)
            self._last_changes[mark] = self._clock()
            if not self._by_mark[mark]:
                del self._by_mark[mark]
        if pod.marks and pod.stopping and pod.of_batchjob:
            self._stopping.remove(pod)
