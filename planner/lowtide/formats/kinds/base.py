"""What the reader of a kind gives, and the parts that several kinds have in common."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from lowtide.formats.manifests import time_limit
from lowtide.formats.objects import Part
from lowtide.model.task import Job
from lowtide.model.units import Resources

Json = Mapping[str, Any]
Outcome = Literal["Succeeded", "Failed"]


class PodSet(NamedTuple):
    """Pods from one template.

    Attributes:
        template: With `metadata` and `spec`. Where the kind has no templates, it is made up from what it does have.
        replicas: How many run at once.
        name: What its kind calls it.
        path: Where it is described in its object.
    """

    template: dict[str, Any]
    replicas: int
    name: str
    path: str

    @classmethod
    def of(cls, template: Part, replicas: int, name: str | None) -> "PodSet":
        """From a pod template that the object has."""
        parts = {key: dict(template.part(key).data) for key in ("metadata", "spec")}
        return cls(parts, replicas, name or "", template.path)

    @property
    def spec(self) -> Part:
        """Its pods' spec."""
        return Part(self.template, self.path).part("spec")


class Run(NamedTuple):
    """What has happened to a piece of work. `started` is its latest start, if it was suspended in between."""

    started: float | None = None
    ended: float | None = None
    outcome: Outcome | None = None
    reason: str | None = None


class Given(NamedTuple):
    """What some kinds need to know besides their own object."""

    runtime: Json | None = None
    size: Resources | None = None


def with_active_deadline(job: Job, root: Part) -> Job:
    """The job with the limit that most kinds keep in `spec.activeDeadlineSeconds`."""
    return replace(job, limit=time_limit(root.part("spec")))


class Reader(NamedTuple):
    """How to read one kind.

    Attributes:
        amend: Adds to its job what neither its pods nor its metadata say.
        pausable: Whether it has a way to stop its pods and go on later.
    """

    group: str
    kind: str
    pod_sets: Callable[[Part, Given], list[PodSet]]
    run: Callable[[Part], Run]
    amend: Callable[[Job, Part], Job] = with_active_deadline
    pausable: bool = True


def count(part: Part, key: str, default: int) -> int:
    """The whole number there, which may be 0, or else the default."""
    given = part.count(key)
    return default if given is None else given


def condition(root: Part, kind: str, status: str = "True") -> Part | None:
    """The object's condition of that type, if it has that status."""
    conditions = root.part("status").parts("conditions")
    return next((one for one in conditions if one.text("type") == kind and one.text("status") == status), None)


def ended_by_condition(root: Part, started: float | None, *, success: str) -> Run:
    """The run of an object that ends with the condition `success` or `Failed`."""
    endings: dict[str, Outcome] = {"Failed": "Failed", success: "Succeeded"}
    for kind, outcome in endings.items():
        if found := condition(root, kind):
            return Run(started, found.time("lastTransitionTime"), outcome, found.text("reason"))
    return Run(started)


def resumed_or_created(root: Part) -> float | None:
    """The start of an object that records none: its last resumption, or its creation if it was never suspended."""
    if resumed := condition(root, "Suspended", "False"):
        return resumed.time("lastTransitionTime")
    if root.part("spec").flag("suspend") or condition(root, "Suspended") or not root.part("status").data:
        return None
    return root.part("metadata").time("creationTimestamp")
