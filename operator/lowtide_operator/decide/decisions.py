"""What the dispatcher tells the reconciler, and all that the reconciler knows when it decides a status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lowtide.model.pausing import Stretch
from lowtide.model.schedule import Placement
from lowtide.model.task import Task, TaskKey
from lowtide.plan import Explanation, Pause
from lowtide_operator.decide.carbon import CarbonMeter
from lowtide_operator.decide.pools import Fit
from lowtide_operator.decide.resolve import ResolvedSpec
from lowtide_operator.decide.room import Room
from lowtide_operator.state.pods import PodSummary
from lowtide_operator.state.workload import Progress


class Decision(NamedTuple):
    """What the planner said of a task: a place and why, or why it has none.

    Attributes:
        task: As the planner had it.
        basis: The resolved spec's task that it was made from, by which an edit since then is noticed.
    """

    task: Task
    basis: Task | None
    placement: Placement | None = None
    explanation: Explanation | None = None
    unplaced: str | None = None


class Admission(NamedTuple):
    """Leave to start or resume a task, whose room is booked from then on.

    Attributes:
        task: As the planner had it.
        basis: As in a Decision. It has the task's full size, even if the plan has it run in waves.
        planned: When it was due.
        since: When it was admitted.
        cause: Why it starts outside the plan, if it does: Released, DryRun, CannotWait or LatestStart.
        under_quota: Whether its pods are to count against our quota.
        ready: Whether that quota, if any, would now let them in.
        above_curve: Why it may take its region above the curve, if it does.
    """

    task: Task
    basis: Task
    region: str
    cluster: str
    planned: float
    since: float
    cause: str | None = None
    under_quota: bool = False
    ready: bool = False
    above_curve: str | None = None


class RevisedRun(NamedTuple):
    """How long a running task is now expected to take in all, and whether it has outrun its first estimate."""

    seconds: float
    has_outrun: bool = False


class DesiredState(NamedTuple):
    """What the workers go by. The dispatcher replaces it as a whole, so a worker never sees half of a cycle.

    Attributes:
        stretches: As in the plan.
        pauses: The running tasks that are to pause now.
        run_times: How long each running task is now expected to take in all.
    """

    room: Room
    meter: CarbonMeter
    decisions: Mapping[TaskKey, Decision] = {}
    admissions: Mapping[TaskKey, Admission] = {}
    stretches: Mapping[TaskKey, Sequence[Stretch]] = {}
    pauses: Mapping[TaskKey, Pause] = {}
    run_times: Mapping[TaskKey, RevisedRun] = {}


@dataclass(frozen=True)
class Observed:
    """All that is known about one workload. The mappings of tasks are by index.

    Attributes:
        progress: That of a started task, or None if it is confirmed that nothing runs it. Left out if unknown.
        pods: Those of each task that has progress.
        stuck: The tasks that have waited so long for a first pod to run that lowtide gives up on them there.
        resumptions: The admissions of its paused tasks. `admissions` has those of the tasks that have not started.
        closed: Why not, for each region that it asks for and cannot go to.
        outages: The clusters that cannot be reached.
    """

    now: float
    meter: CarbonMeter
    spec: ResolvedSpec = field(default_factory=ResolvedSpec)
    fit: Fit | None = None
    progress: Mapping[int, Progress | None] = field(default_factory=dict)
    pods: Mapping[int, PodSummary] = field(default_factory=dict)
    stuck: frozenset[int] = frozenset()
    decisions: Mapping[int, Decision] = field(default_factory=dict)
    admissions: Mapping[int, Admission] = field(default_factory=dict)
    resumptions: Mapping[int, Admission] = field(default_factory=dict)
    stretches: Mapping[int, Sequence[Stretch]] = field(default_factory=dict)
    pauses: Mapping[int, Pause] = field(default_factory=dict)
    run_times: Mapping[int, RevisedRun] = field(default_factory=dict)
    closed: Mapping[str, str] = field(default_factory=dict)
    outages: frozenset[str] = frozenset()

    def given(self, spec: ResolvedSpec, fit: Fit | None) -> "Observed":
        """With this spec, and without the decisions and admissions that it or the regions' state have overtaken."""
        regions = fit.regions if fit else ()
        decisions = {
            index: one
            for index, one in self.decisions.items()
            if spec.describes(one.basis)
            and (one.placement.region in regions if one.placement else one.task.regions == regions)
        }
        admissions = {
            index: one
            for index, one in self.admissions.items()
            if spec.may_start_as(one.basis) and one.region in regions
        }
        closed = {**spec.refusals, **(fit.closed if fit else {})}
        return replace(self, spec=spec, fit=fit, closed=closed, decisions=decisions, admissions=admissions)
