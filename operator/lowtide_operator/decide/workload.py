"""BatchJobs and Jobs, cut down to what decisions need."""

import json
from dataclasses import dataclass
from typing import Literal, NamedTuple

from lowtide.model.task import Task
from lowtide.model.units import parse_time
from lowtide_operator import names
from lowtide_operator.api import BatchJobStatus, TaskStatus, status_of
from lowtide_operator.kube import kinds
from lowtide_operator.kube.kinds import Json

LOCAL = ""
"""The name of the operator's own cluster. Another goes by the name of its Secret."""

_OUTCOMES: dict[str, Literal["Succeeded", "Failed"]] = {"Complete": "Succeeded", "Failed": "Failed"}


class Ref(NamedTuple):
    """Which BatchJob or plain Job."""

    kind: str
    namespace: str
    name: str


class Parent(NamedTuple):
    """The task that a child Job runs."""

    ref: Ref
    uid: str
    number: int


@dataclass(frozen=True, slots=True)
class JobState:
    """How far a Kubernetes Job has come.

    Attributes:
        parent: For a child Job, its task.
        owned: Whether it has an owner reference, which `kubectl delete --cascade=orphan` removes.
        pinned: Whether it carries our finalizer.
        has_run: Whether any of its pods is known to have started.
    """

    namespace: str
    name: str
    uid: str
    parent: Parent | None = None
    owned: bool = False
    pinned: bool = False
    suspended: bool = False
    deleting: bool = False
    has_run: bool = False
    outcome: Literal["Succeeded", "Failed"] | None = None
    reason: str | None = None
    ended: float | None = None


def job_state(job: Json) -> JobState:
    """Of a child Job or a plain one."""
    metadata, status = job["metadata"], job.get("status", {})
    verdicts = [one for one in status.get("conditions", ()) if one["type"] in _OUTCOMES and one["status"] == "True"]
    verdict = verdicts[0] if verdicts else {}
    ended = status.get("completionTime") or verdict.get("lastTransitionTime")
    uncounted = status.get("uncountedTerminatedPods") or {}  # a pod that ends is listed here before it is counted
    return JobState(
        namespace=metadata["namespace"],
        name=metadata["name"],
        uid=metadata["uid"],
        parent=_parent(metadata),
        owned=bool(metadata.get("ownerReferences")),
        pinned=names.OUTCOME_FINALIZER in metadata.get("finalizers", ()),
        suspended=job["spec"].get("suspend", False),
        deleting="deletionTimestamp" in metadata,
        has_run=any(status.get(count) for count in ("ready", "succeeded", "failed")) or any(uncounted.values()),
        outcome=_OUTCOMES.get(verdict.get("type", "")),
        reason=verdict.get("reason"),
        ended=parse_time(ended) if ended else None,
    )


def _parent(metadata: Json) -> Parent | None:
    """The name is checked too, since a copy of a child Job carries its annotation along."""
    match metadata.get("annotations", {}).get(names.TASK_ANNOTATION, "").split("/"):
        case [name, uid, index] if index.isdecimal() and metadata["name"] == names.child_name(name, uid, int(index)):
            return Parent(Ref(kinds.BATCHJOB.name, metadata["namespace"], name), uid, int(index))
    return None


@dataclass(frozen=True, slots=True)
class Workload:
    """A BatchJob, or a plain Job that has opted in.

    Attributes:
        wishes: What its owner wrote, as JSON text, which is a fraction of the size of the same in dicts.
        job: For a plain Job, its own state.
        queued: Whether Kueue or another controller decides when it starts.
    """

    ref: Ref
    uid: str
    version: str
    generation: int
    created: float
    finalizers: tuple[str, ...]
    deleting: bool
    released: bool
    count: int
    ttl: float | None
    wishes: str
    status: BatchJobStatus
    job: JobState | None
    queued: bool

    @property
    def manifest(self) -> Json:
        """The object, less its status and bookkeeping."""
        manifest: Json = json.loads(self.wishes)
        return manifest

    @property
    def reference(self) -> Json:
        """How an Event or an owner reference points at it."""
        kind = kinds.JOB if self.job else kinds.BATCHJOB
        return {"apiVersion": kind.api_version, **self.ref._asdict(), "uid": self.uid}

    @property
    def settled(self) -> bool:
        """Whether lowtide will never start anything more for it."""
        return self.deleting or self.status.ended or self.status.condition("Managed") is not None

    def tasks(self) -> list[TaskStatus]:
        """All that it asks for, and any beyond that number which have already started."""
        known = {task.index: task for task in self.status.tasks if task.index < self.count or not task.waits}
        return [known.get(index) or TaskStatus(index=index) for index in sorted({*range(self.count), *known})]

    def recorded(self, task: TaskStatus) -> Task | None:
        """One of its tasks as the status records it, which holds whatever has become of the template or config."""
        if not (terms := self.status.terms):
            return None
        return Task(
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
        )


def workload_of(obj: Json) -> Workload:
    """From a BatchJob or a Job, as the API server sends it."""
    metadata, spec, plain = obj["metadata"], obj.get("spec", {}), obj["kind"] == kinds.JOB.name
    ours = {key: text for key, text in metadata.get("annotations", {}).items() if key.lower().startswith(names.GROUP)}
    released = ours.pop(names.RELEASE_ANNOTATION, "").strip().lower() == "true"
    identity = {key: metadata[key] for key in ("namespace", "name", "uid", "creationTimestamp")}
    wishes = {"kind": obj["kind"], "metadata": {**identity, "annotations": ours}, "spec": spec}
    foreign = spec.get("managedBy", "kubernetes.io/job-controller") != "kubernetes.io/job-controller"
    return Workload(
        ref=Ref(obj["kind"], metadata["namespace"], metadata["name"]),
        uid=metadata["uid"],
        version=metadata["resourceVersion"],
        generation=metadata.get("generation", 1),
        created=parse_time(metadata["creationTimestamp"]),
        finalizers=tuple(metadata.get("finalizers", ())),
        deleting="deletionTimestamp" in metadata,
        released=released,
        count=spec.get("tasks", 1),
        ttl=None if plain else spec.get("ttlSecondsAfterFinished"),
        wishes=json.dumps(wishes, separators=(",", ":"), sort_keys=True),
        status=status_of(obj),
        job=job_state(obj) if plain else None,
        queued=plain and (foreign or names.KUEUE_LABEL in metadata.get("labels", {})),
    )
