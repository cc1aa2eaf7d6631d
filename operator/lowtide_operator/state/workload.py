"""A workload of any kind, cut down to what decisions need."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from lowtide.model.task import Task
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.api.types import MAX_STRETCHES, MAX_TASKS, BatchJobStatus, TaskStatus
from lowtide_operator.state.stretches import idle_in_present, last_pause, spans_run, stretches_of

LOCAL = ""
"""The name of the operator's own cluster. Another goes by the name of its Secret."""

Hold = Literal["Held", "Foreign", "NotHeld"]
"""Who starts the tasks that lowtide has not: lowtide, another controller such as Kueue, or nobody, as they have run."""


class Ref(NamedTuple):
    """Which workload."""

    kind: str
    namespace: str
    name: str


class Parent(NamedTuple):
    """The task that a child Job runs."""

    ref: Ref
    uid: str
    number: int


class Subject(NamedTuple):
    """The object that a user wrote, where lowtide plans another in its place."""

    kind: Kind
    name: str
    uid: str


class PodSet(NamedTuple):
    """Pods from one template, and how many of them a task runs at once."""

    template: Json
    replicas: int = 1


class Present(NamedTuple):
    """A started task, as the planner is to see it now.

    Attributes:
        task: The whole task, or after a pause what was left of it then.
        start: When its present stretch began or, between two, when the last one did.
        spent: The run time that `task` leaves out: its earlier stretches' work, less the restart that it includes.
    """

    task: Task
    start: float
    spent: float = 0.0


class Traits(NamedTuple):
    """What lowtide can do with a kind of work.

    Attributes:
        remote: It can run in another cluster.
        quota: Its pods can be given our PriorityClass, and so be brought under our quota.
        withdrawable: A start can be taken back, as long as no pod has run.
        own_status: Only lowtide may write its status.
        expires: lowtide deletes it once it has finished and its TTL has passed.
        runs_unplanned: It is complete without lowtide, so one that cannot be planned is let go as it is.
        pods_exist: Its pods have been admitted before it starts, and so already count against quotas.
        exact_pods: Its pod sets are the pods that it will have, and not lowtide's stand-ins for them.
    """

    remote: bool = False
    quota: bool = False
    withdrawable: bool = False
    own_status: bool = False
    expires: bool = False
    runs_unplanned: bool = True
    pods_exist: bool = False
    exact_pods: bool = True


@dataclass(frozen=True, slots=True)
class Progress:
    """How far the object that owns a task's pods has come. That is a child Job, or the workload itself.

    Attributes:
        parent: For a child Job, its task.
        owned: Whether it has an owner reference, which `kubectl delete --cascade=orphan` removes.
        has_finalizer: Whether it carries ours.
        paused_at: Since when it has been suspended by lowtide, to pause it. None for any other suspension.
        has_run: Whether any of its pods is known to have started.
        started: When the first did, if the object itself tells.
        resumed: When its controller last set it going, whether or not a pod then ran.
        marks: What tells its pods, besides their having it as their owner. See `Pod.marks`.
        since: Pods that were made before this are not its own, but those of an earlier object of its name.
        held_up: The reason and the message, if a queue does not let it run though lowtide has started it.
    """

    namespace: str
    name: str
    uid: str
    parent: Parent | None = None
    owned: bool = False
    has_finalizer: bool = False
    suspended: bool = False
    paused_at: float | None = None
    deleting: bool = False
    has_run: bool = False
    started: float | None = None
    outcome: Literal["Succeeded", "Failed"] | None = None
    reason: str | None = None
    resumed: float | None = None
    ended: float | None = None
    marks: tuple[str, ...] = ()
    since: float = 0.0
    held_up: tuple[str, str] | None = None

    @property
    def all_marks(self) -> tuple[str, ...]:
        """A pod that has any of these is its own."""
        return self.uid, *self.marks


@dataclass(frozen=True, slots=True)
class Workload:
    """An object that lowtide plans, as its integration has read it.

    Attributes:
        version: Its resourceVersion. Every write names it, and so fails if it was decided from stale data.
        source: What its owner wrote, as JSON text, which is a fraction of the size of the same in dicts.
        released: Whether its owner has asked for it to start now.
        generation: Set only for a kind whose generation rises with its owner's edits and not with ours.
        count: How many tasks it asks for.
        exempt: Why it is never planned though it has the label, which it may only have inherited.
        parent: Its owner, if it is to be planned only where that is not.
        at_once: Whether it is steered but never delayed.
        cronjob: The name of the CronJob that made it, or of what its kind has in place of one.
        ttl: How long it is kept once it has finished, if it says.
        progress: Its own, if it owns its pods itself.
        queue: Its LocalQueue, if it is Kueue's Workload.
        subject: What it stands for, if it is.
    """

    ref: Ref
    api_version: str
    uid: str
    version: str
    created: float
    finalizers: tuple[str, ...]
    deleting: bool
    source: str
    released: bool
    status: BatchJobStatus
    traits: Traits
    hold: Hold = "Held"
    generation: int | None = None
    count: int = 1
    exempt: str = ""
    parent: Ref | None = None
    at_once: bool = False
    cronjob: str | None = None
    ttl: float | None = None
    progress: Progress | None = None
    queue: str | None = None
    subject: Subject | None = None

    @property
    def manifest(self) -> Json:
        """The object, less its status and bookkeeping."""
        manifest: Json = json.loads(self.source)
        return manifest

    @property
    def reference(self) -> Json:
        """How an Event or an owner reference points at it, or at the object that it stands for."""
        own = {"apiVersion": self.api_version, **self.ref._asdict(), "uid": self.uid}
        if not self.subject:
            return own
        kind, name, uid = self.subject
        return own | {"apiVersion": kind.api_version, "kind": kind.name, "name": name, "uid": uid}

    @property
    def unmanaged(self) -> bool:
        """Whether lowtide has left it alone for good."""
        return self.status.condition("Managed") is not None

    @property
    def settled(self) -> bool:
        """Whether lowtide will never start anything more for it."""
        return self.deleting or self.status.ended or self.unmanaged

    @property
    def is_held(self) -> bool:
        """Whether some task of it will not run unless lowtide starts or resumes it."""
        unstarted = any(task.waits or task.phase in ("Starting", "Withdrawing") for task in self.tasks())
        return (self.is_paused or (unstarted and self.hold == "Held")) and not self.settled

    @property
    def is_paused(self) -> bool:
        """Whether its status says that lowtide has some task of it paused."""
        return any(task.paused_at for task in self.status.tasks)

    def tasks(self) -> list[TaskStatus]:
        """All that it asks for, and any beyond that number which have already started."""
        known = {task.index: task for task in self.status.tasks if task.index < self.count or not task.waits}
        return [known.get(index) or _pending(index) for index in sorted({*range(self.count), *known})]

    def recorded(self, task: TaskStatus) -> Task | None:
        """One of its tasks as the status records it, which holds whatever has become of the template or config."""
        if not (terms := self.status.terms):
            return None
        whole = Task(
            job=self.uid,
            number=task.index,
            team=self.ref.namespace,
            submit=self.created,
            duration=terms.duration_seconds,
            requests=task.requests or terms.requests,
            priority=self.status.priority or "",
            weight=terms.weight,
            start_by=terms.start_by,
            deadline=terms.deadline,
            home=terms.home,
            regions=tuple(terms.regions),
            margin=terms.start_by - self.created if self.at_once else 0.0,
            steered=bool(terms.steered),
        )
        if not (own := task.pausing):
            return whole
        return whole._replace(
            duration=own.run_seconds,
            start_by=terms.start_by if terms.deadline is None else terms.deadline - own.run_seconds,
            margin=own.margin_seconds,
            pausing=own.terms,
        )

    def present(self, task: TaskStatus) -> Present | None:
        """One of its started tasks, as far as it has come. It has `pausing` while it is paused or may be again."""
        if not (whole := self.recorded(task)):
            return None
        if not whole.pausing or not task.region or not (stretches := stretches_of(task)):
            return Present(whole, task.start_time or 0)
        paused = last_pause(task)
        rest = whole.rest(whole.pausing.work(spans_run(task)), task.region, paused) if paused else whole
        if not task.paused_at and (self.released or len(stretches) >= MAX_STRETCHES):
            rest = rest._replace(pausing=None)
        return Present(rest, stretches[-1].start + idle_in_present(task), whole.duration - rest.duration)


@lru_cache(maxsize=MAX_TASKS)
def _pending(index: int) -> TaskStatus:
    return TaskStatus(index=index)
