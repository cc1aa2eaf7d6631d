"""The interface of a kind of work. The reconciler and the plugin know kinds by nothing else."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from lowtide.model.task import Job
from lowtide.model.units import parse_time
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.state.workload import LOCAL, PodSet, Progress, Ref, Traits, Workload


class ClusterAccess(Protocol):
    """One cluster that can be acted on."""

    @property
    def client(self) -> Client:
        """Its API."""

    def children(self, ref: Ref) -> Sequence[Progress]:
        """The child Jobs under that name, as far as they are cached. They may be stale, or missing."""


class Started(NamedTuple):
    """What came of a start.

    Attributes:
        workload: As it is stored now.
        tasks: The indices of the tasks that this call has handed to Kubernetes.
        refusals: By index, why a cluster refused a task. Such a task is known not to run.
    """

    workload: Workload
    tasks: Sequence[int] = ()
    refusals: Mapping[int, ApiError] = {}


class Cron(NamedTuple):
    """A kind that makes work on a schedule, with the paths at which it has that work's labels and spec."""

    kind: Kind
    labels: tuple[str, ...]
    spec: tuple[str, ...]


CRONJOB = Cron(
    kinds.CRONJOB, labels=("spec", "jobTemplate", "metadata", "labels"), spec=("spec", "jobTemplate", "spec")
)


class Integration(ABC):
    """One kind of work: the class reads its objects, and an instance acts on them.

    Every write names the version of the workload that it was decided from, and raises ApiError if that is stale. This
    is what lets an operator, its successor and the plugin all try the same start, and only one of them make it.
    """

    kind: ClassVar[Kind]
    traits: ClassVar[Traits]
    selector: ClassVar[str] = ""
    """The label selector for the objects that have opted in."""
    switch: ClassVar[str] = ""
    """Its key in the chart's value `kinds`. A kind that has one may be missing from a cluster, forbidden, or off."""
    cron: ClassVar[Cron] = CRONJOB
    """What may have made it on a schedule, whose next run it must not delay."""

    def __init__(
        self, clusters: Mapping[str, ClusterAccess], wrote: Callable[[Workload, Json], Workload] | None = None
    ) -> None:
        """`wrote(before, stored)` is told of each write to a workload at once, and gives it as it now is."""
        self.clusters, self._client = clusters, clusters[LOCAL].client
        self._wrote = wrote or (lambda _, stored: self.read(stored))

    @classmethod
    @abstractmethod
    def read(cls, obj: Json) -> Workload:
        """The object as a workload: whether it is held, and the status that lowtide last gave it."""

    @classmethod
    @abstractmethod
    def pod_sets(cls, manifest: Json) -> list[PodSet]:
        """The pods of one task. Raises FieldError if the manifest does not describe any."""

    @classmethod
    @abstractmethod
    def describe(cls, workload: Workload, admitted: Sequence[Json] | None) -> Job:
        """The job for the planner, sized by each pod set's `admitted` spec if that is known. Raises FieldError."""

    @classmethod
    def completed(cls, client: Client, workload: Workload) -> Workload:
        """The workload, with whatever `pod_sets` and `describe` need from other objects added to its source.

        Raises FieldError if such an object is missing.
        """
        return workload

    @classmethod
    def rehearse(cls, client: Client, workload: Workload, *, remote: bool) -> tuple[Json, list[PodSet]]:
        """The reference to the owner that its pods would have in a cluster, and their templates as completed there.

        It changes nothing. Raises ApiError if that cluster would refuse the owner.
        """
        return workload.reference, cls.pod_sets(workload.manifest)

    @abstractmethod
    def write_status(self, workload: Workload, status: BatchJobStatus) -> Workload:
        """Store the status, and start nothing."""

    @abstractmethod
    def start(self, workload: Workload, status: BatchJobStatus, steering: Mapping[int, Steering]) -> Started:
        """Store the status, and start the tasks in `steering`, which the status has as `Starting`.

        After a crash at any point, either the tasks are still held, or the stored status has them as started. Those
        that it has as `Starting` and that have no `progress` are passed in again, and then run exactly once.
        """

    @classmethod
    def why_unpausable(cls, workload: Workload) -> str | None:
        """Why it has to run unbroken, whatever its annotations say. None if `pause` and `resume` work for it."""
        return f"a {cls.kind.name} cannot be suspended in a way that stops its work gracefully and lets it carry on"

    def pause(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int], now: float) -> Workload:
        """Stop those tasks' pods, gracefully and without spending a retry, and store the status.

        The write that stops a task also marks the pause as lowtide's, so that its `progress` has `paused_at=now`.
        After a crash the status may be behind the progress, but it is never ahead of it.
        """
        raise NotImplementedError

    def resume(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int]) -> Workload:
        """Undo `pause`, in the same way. A suspension that has become somebody else's is left as it is."""
        raise NotImplementedError

    def progress(self, workload: Workload) -> dict[int, Progress | None]:
        """By index, for each task under way; None if it is sure that nothing runs it. Unknown ones are left out."""
        return {task.index: workload.progress for task in workload.status.tasks if not task.waits and not task.ended}

    def clean_up(self, workload: Workload, progress: Mapping[int, Progress | None]) -> None:  # noqa: B027
        """Do what the stored status allows, such as removing what ran a task that is being withdrawn."""

    def finalise(self, workload: Workload, expected: set[str]) -> set[str]:
        """Let the workload's deletion go ahead, or return those of the `expected` clusters that it must wait for."""
        return set()

    def collect_garbage(self, ref: Ref, workload: Workload | None) -> None:  # noqa: B027
        """Remove what earlier workloads of that name have left behind."""

    @classmethod
    def _workload(cls, obj: Json, status: BatchJobStatus, **fields: Any) -> Workload:
        """The part of `read` that is the same for all kinds. `fields` are those that only some kinds set."""
        metadata = obj["metadata"]
        annotations = metadata.get("annotations", {})
        ours = {key: text for key, text in annotations.items() if _is_said(key)}
        # A release is kept out of the source, since it does not change what the job is.
        released = ours.pop(names.RELEASE_ANNOTATION, "").strip().lower() == "true"
        identity = {key: metadata[key] for key in ("namespace", "name", "uid", "creationTimestamp")}
        owners = [
            {key: one.get(key) for key in ("kind", "name", "controller")} for one in metadata.get("ownerReferences", ())
        ]
        identity |= {"ownerReferences": owners, "generateName": metadata.get("generateName")}  # they tell like jobs
        source = {"kind": obj["kind"], "metadata": {**identity, "annotations": ours}, "spec": obj.get("spec", {})}
        cronjobs = (owner["name"] for owner in owners if owner["kind"] == cls.cron.kind.name)
        return Workload(
            ref=Ref(obj["kind"], metadata["namespace"], metadata["name"]),
            api_version=cls.kind.api_version,
            uid=metadata["uid"],
            version=metadata["resourceVersion"],
            created=parse_time(metadata["creationTimestamp"]),
            finalizers=tuple(metadata.get("finalizers", ())),
            deleting="deletionTimestamp" in metadata,
            source=json.dumps(source, separators=(",", ":"), sort_keys=True),
            released=released,
            status=status,
            traits=cls.traits,
            cronjob=next(cronjobs, None),
            **fields,
        )


def _is_said(annotation: str) -> bool:
    """Whether lowtide must know what an object says under that key. A pod's own word on eviction stands."""
    return annotation.lower().startswith(names.GROUP) or annotation in names.NO_EVICTION_ANNOTATIONS
