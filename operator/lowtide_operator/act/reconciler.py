"""Bringing one workload up to date, whatever its kind: observe it, decide its status, write that, and act on it."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from lowtide_operator.api import metrics, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.metrics import Samples
from lowtide_operator.api.types import BatchJobStatus, TaskStatus
from lowtide_operator.decide import deadlines
from lowtide_operator.decide.decisions import DesiredState, Observed
from lowtide_operator.decide.events import events_of
from lowtide_operator.decide.pausing import Switch, after_switch, next_switch, until_overdue
from lowtide_operator.decide.status import FOREIGN, is_worth_writing, next_status, unmanaged_status, why_unplannable
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.integrations.base import Integration
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube.client import ApiError
from lowtide_operator.kube.events import Recorder
from lowtide_operator.observe.fleet import Fleet
from lowtide_operator.observe.observer import Observer
from lowtide_operator.observe.specs import recheck_after
from lowtide_operator.observe.workloads import WorkloadCache
from lowtide_operator.state.workload import LOCAL, Ref, Workload

log = logging.getLogger(__name__)

UNREACHABLE_SECONDS = 2.0
"""How often to look at work in another cluster while that is unreachable."""
AT_ONCE, REFUSED_SECONDS = 0.01, 10.0
"""How soon to look again after a pause or a resumption: one that was made, and one that was refused."""
STEERING_PATIENCE = 30
"""Seconds after which a workload whose pods the API server will not let lowtide steer is let go as it is."""

_NOT_HELD = "It was started without lowtide, so it is left alone. To have work planned, create it with `suspend: true`."
_NOT_GATED = (
    "It was not held, so it is left alone. "
    f"To have a pod planned, create it with the scheduling gate {names.SCHEDULING_GATE}."
)


@dataclass
class Reconciler:
    """Shared by the workers. The queue sees to it that only one of them has a workload at a time.

    Attributes:
        desired: Gives what the dispatcher has last decided.
        write_through: Puts an object into its informer after a write, so that the cache is never behind our own work.
    """

    fleet: Fleet
    workloads: WorkloadCache
    observer: Observer
    recorder: Recorder
    desired: Callable[[], DesiredState]
    write_through: Callable[[Json], None]
    samples: Samples = field(default_factory=dict)

    def reconcile(self, ref: Ref) -> float | None:
        """Returns the seconds after which to do so again, even if nothing is seen to change."""
        stored, desired = self.workloads.get(ref), self.desired()
        integration = INTEGRATIONS[ref.kind](self.fleet.usable(), self._wrote)
        integration.collect_garbage(ref, stored)
        if not stored or stored.unmanaged:
            return None
        workload = desired.room.topology.relinked(stored)
        if workload.deleting:
            return self._finalise(integration, workload, desired)
        if why := workload.exempt or self._planned_parent(workload):
            self._leave_to_parent(integration, workload, why)
            return None
        if workload.hold != "Held" and all(task.waits for task in workload.tasks()):
            self._leave_alone(integration, workload)
            return None

        # The Jobs are looked for before the status is written, which is what makes it safe to create a missing one.
        observed, look_again = self.observer.observe(workload, desired, integration.progress(workload))
        switch = next_switch(workload, observed)
        if switch and self._switch(integration, workload, observed, switch):
            return AT_ONCE  # for whatever else is due
        status = next_status(workload, observed)
        starting = [
            task
            for task in status.tasks
            if task.phase == "Starting"
            and not observed.progress.get(task.index)
            and (task.cluster or LOCAL) in integration.clusters
        ]
        if why := why_unplannable(workload, observed):
            self._let_go(integration, workload, why)
            return None
        if starting:
            workload = self._start(integration, workload, status, starting, observed)
        elif is_worth_writing(stored.status, status):
            workload = integration.write_status(workload, status)
        integration.clean_up(workload, observed.progress)

        waits = [
            look_again,
            REFUSED_SECONDS if switch else None,
            until_overdue(status.tasks, time.time()),
            UNREACHABLE_SECONDS if observed.outages else None,
            recheck_after(workload) if observed.spec.doubtful and workload.is_held else None,
            deadlines.next_change(status.tasks, status.terms, time.time()) if status.terms else None,
            self._expire(integration, workload, desired),
        ]
        return min(filter(None, waits), default=None)

    def _start(
        self,
        integration: Integration,
        workload: Workload,
        status: BatchJobStatus,
        starting: list[TaskStatus],
        observed: Observed,
    ) -> Workload:
        desired = self.desired()
        steering = {task.index: self.observer.steering(workload, status, task, observed, desired) for task in starting}
        try:
            started = integration.start(workload, _with_quota_as_steered(status, steering), steering)
        except ApiError as error:
            waited = max((observed.now - one.since for one in observed.admissions.values()), default=0)
            if not (error.refused and workload.traits.runs_unplanned and waited >= STEERING_PATIENCE):
                raise
            self._let_go(integration, workload, f"its pods cannot be steered: {error}")
            return workload
        for task in (task for task in starting if task.index in started.tasks):
            log.info("started %s %s/%s, task %d, in %s", *workload.ref, task.index, task.region)
            metrics.START_DELAY.add(self.samples, max(0.0, time.time() - (task.planned_start or 0)))
        if not started.refusals:
            return started.workload
        for task in (task for task in starting if task.index in started.refusals):
            self.observer.note_refusal(task.cluster or LOCAL, workload, started.refusals[task.index])
        return self._take_back(integration, started.workload, set(started.refusals), desired)

    def _switch(self, integration: Integration, workload: Workload, observed: Observed, switch: Switch) -> bool:
        """Pause or resume some tasks. False if a cluster refuses, which must not hold up the status or other tasks."""
        status, verb = next_status(workload, after_switch(observed, switch)), "pause" if switch.pause else "resume"
        try:
            if switch.pause:
                integration.pause(workload, status, switch.tasks, observed.now)
            else:
                integration.resume(workload, status, switch.tasks)
        except ApiError as error:
            if not error.refused:
                raise
            message = f"The API server will not let lowtide {verb} it: {error}"
            self.recorder.record(workload.reference, f"Cannot{verb.title()}", message, warning=True)
            return False
        for index in switch.tasks:
            log.info("%sd %s %s/%s, task %d", verb, *workload.ref, index)
        return True

    def _take_back(
        self, integration: Integration, workload: Workload, refused: set[int], desired: DesiredState
    ) -> Workload:
        """Have the tasks that a cluster refused wait again, with a spec that tells why."""
        tasks = [TaskStatus(index=task.index) if task.index in refused else task for task in workload.status.tasks]
        undone = replace(workload, status=workload.status.model_copy(update={"tasks": tasks}))
        self.observer.resolve_again(workload, desired)
        observed, _ = self.observer.observe(undone, desired._replace(decisions={}, admissions={}), {})
        return integration.write_status(workload, next_status(undone, observed))

    def _planned_parent(self, workload: Workload) -> str | None:
        """A parent is planned before it has any child, so the cache has it by now."""
        parent = self.workloads.get(workload.parent) if workload.parent and not workload.status.phase else None
        if not parent or parent.unmanaged or (parent.hold == "NotHeld" and not parent.status.phase):
            return None
        return f"It is part of {parent.ref.kind} {parent.ref.name}, which is planned as a whole."

    def _leave_to_parent(self, integration: Integration, workload: Workload, why: str) -> None:
        status = unmanaged_status("ParentPlanned", why, time.time())
        if workload.hold == "Held":
            integration.start(workload, status, {0: Steering()})
            self.recorder.record(workload.reference, "NotPlanned", f"Released at once. {why}")
        elif workload.hold == "NotHeld":
            integration.write_status(workload, status)

    def _leave_alone(self, integration: Integration, workload: Workload) -> None:
        if workload.hold == "Foreign":
            self.recorder.record(workload.reference, "ManagedByKueue", FOREIGN)
        elif workload.status.phase or not (workload.progress and workload.progress.outcome):
            # It is recorded as not ours, so that it stays so if its owner pauses it later.
            why = _NOT_GATED if workload.traits.pods_exist else _NOT_HELD
            integration.write_status(workload, unmanaged_status("AlreadyRunning", why, time.time()))

    def _let_go(self, integration: Integration, workload: Workload, why: str) -> None:
        status = unmanaged_status("CannotPlan", f"Released, since lowtide cannot plan it: {why}", time.time())
        integration.start(workload, status, {task.index: Steering() for task in workload.tasks()})

    def _finalise(self, integration: Integration, workload: Workload, desired: DesiredState) -> float | None:
        configured = {region.cluster for region in desired.room.topology.regions.values()}
        try:
            unreachable = integration.finalise(workload, configured)
        except ApiError as error:
            if error.denied:
                message = f"Its deletion waits for lowtide's RoleBinding in another cluster to be restored: {error}"
                self.recorder.record(workload.reference, "DeletionDenied", message, warning=True)
            raise
        if not unreachable:
            return None
        message = f"Its deletion waits for {', '.join(sorted(unreachable))}, which cannot be reached."
        self.recorder.record(workload.reference, "ClusterUnreachable", message, warning=True)
        return UNREACHABLE_SECONDS

    def _expire(self, integration: Integration, workload: Workload, desired: DesiredState) -> float | None:
        """Delete a finished workload of our own kind whose TTL has passed, or else say how long it has left."""
        ttl = desired.room.topology.config.operator.ttl_after_finished if workload.ttl is None else workload.ttl
        ended = workload.status.completion_time if workload.status.ended else None
        if ttl is None or ended is None or not workload.traits.expires:
            return None
        if (left := ended + ttl - time.time()) > 0:
            return left
        self.fleet.local.client.delete(integration.kind, *workload.ref[1:], uid=workload.uid)
        return None

    def _wrote(self, before: Workload, stored: Json) -> Workload:
        self.write_through(stored)
        cached = self.workloads.get(before.ref)
        # The cache may be further on already. The next write must name the version that we have seen, not that one.
        same = cached is not None and cached.version == stored["metadata"]["resourceVersion"]
        after = cached if cached and same else INTEGRATIONS[before.ref.kind].read(stored)
        for event in events_of(before.status, after.status) if after.status != before.status else ():
            self.recorder.record(before.reference, event.reason, event.message, warning=event.warning)
        return after


def _with_quota_as_steered(status: BatchJobStatus, steering: Mapping[int, Steering]) -> BatchJobStatus:
    """A task whose pods may not have our class runs outside our quota."""
    outside = {index for index, one in steering.items() if not one.priority_class}
    tasks = [
        task.model_copy(update={"under_quota": False}) if task.index in outside and task.under_quota else task
        for task in status.tasks
    ]
    return status.model_copy(update={"tasks": tasks})
