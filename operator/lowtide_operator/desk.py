"""What the workers share, for BatchJobs and plain Jobs alike: reading a job, gathering its facts, and telling of it."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from lowtide_operator import metrics
from lowtide_operator.admission import SURE_SECONDS, Admission
from lowtide_operator.api import BatchJobStatus, TaskStatus
from lowtide_operator.decide.conditions import notices
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.progress import Facts, on_trial
from lowtide_operator.decide.reading import Reading, Verdict, read
from lowtide_operator.decide.workload import Workload
from lowtide_operator.dispatcher import Orders
from lowtide_operator.fleet import Fleet
from lowtide_operator.kube.events import Recorder
from lowtide_operator.metrics import Samples
from lowtide_operator.roster import Read, Roster

log = logging.getLogger(__name__)

SOONEST_RECHECK, LATEST_RECHECK = 3.0, 300.0


@dataclass
class Desk:
    """The workers' view of the operator."""

    fleet: Fleet
    roster: Roster
    admission: Admission
    recorder: Recorder
    orders: Callable[[], Orders]
    samples: Samples = field(default_factory=dict)

    def facts(self, workload: Workload) -> Facts:
        """All that is known of a workload, but for the state of its Jobs."""
        orders, now = self.orders(), time.time() // 1
        tasks = workload.tasks()
        keys = {task.index: (workload.uid, task.index) for task in tasks if task.waits or on_trial(workload)}
        decisions = {index: orders.decisions[key] for index, key in keys.items() if key in orders.decisions}
        grants = {index: orders.grants[key] for index, key in keys.items() if key in orders.grants}
        lost = frozenset(
            {task.cluster for task in tasks if task.cluster and not task.ended} - self.fleet.usable().keys()
        )
        facts = Facts(now, orders.meter, decisions=decisions, grants=grants, outages=lost)
        waits = any(task.waits for task in tasks)
        if workload.settled or (workload.job and not waits):
            return facts
        # A BatchJob that runs is read too, since its pods decide what its namespace's quota may limit.
        reading = self.read(workload, orders.geography, max_age=SURE_SECONDS if grants else float("inf"))
        return facts.given(reading, orders.geography) if waits else facts

    def read(self, workload: Workload, geography: Geography, *, max_age: float) -> Reading:
        """The workload's last reading, or a new one if anything that it rests on may have changed."""
        last, basis = self.roster.last_read(workload.ref), (geography.rules, self.admission.epoch)
        if last and last.basis == basis and self.roster.get(workload.ref) is workload:
            limit = min(max_age, _recheck_after(workload) - 1) if last.reading.doubtful else max_age
            if time.monotonic() - last.time < limit:
                return last.reading
        clusters = self.fleet.usable()

        def ask(name: str) -> Verdict:
            return self.admission.ask(clusters[name], workload) if name in clusters else Verdict()

        reading = read(workload, geography, ask)
        self.roster.record(workload, Read(reading, basis, time.monotonic()))
        return reading

    def announce(self, workload: Workload, status: BatchJobStatus) -> None:
        """Tell of a status that has been written."""
        for notice in notices(workload.status, status):
            self.recorder.record(workload.reference, notice.reason, notice.message, warning=notice.warning)

    def started(self, workload: Workload, task: TaskStatus) -> None:
        """Note that a task's Job has been created or resumed."""
        log.info("started %s %s/%s, task %d, in %s", *workload.ref, task.index, task.region)
        metrics.START_DELAY.add(self.samples, max(0.0, time.time() - (task.planned_start or 0)))


def recheck(workload: Workload, facts: Facts) -> float | None:
    """When to read a workload again though nothing has been seen to change: the longer it has waited, the later."""
    return _recheck_after(workload) if facts.reading.doubtful else None


def is_news(workload: Workload, status: BatchJobStatus) -> bool:
    """Whether a status is worth a write. A new job's first is its plan, which is moments away."""
    waiting = (planned := status.condition("Planned")) and planned.reason == "Waiting"
    return status != workload.status and not (waiting and status.phase == "Pending" and not workload.status.phase)


def _recheck_after(workload: Workload) -> float:
    return min(max((time.time() - workload.created) / 10, SOONEST_RECHECK), LATEST_RECHECK)
