"""A task's next state.

    Pending ⇄ Planned → Starting → Running → Succeeded | Failed
       ↑                   │          ↓
       └──── refused ──────┴──── Withdrawing

`Starting` is written before the Job is created, and the Job's finalizer stays until its outcome is written. Since the
Job's name is fixed, whoever finds a task `Starting` can create it without fear of a second run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lowtide.model.schedule import Placement
from lowtide.model.task import Task
from lowtide.plan import Explanation
from lowtide_operator.api import TaskStatus, Trial
from lowtide_operator.decide.carbon import Meter, carbon_of, rounded
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.nodes import Pod
from lowtide_operator.decide.reading import Reading
from lowtide_operator.decide.workload import JobState, Workload

UNSHIFTED_SECONDS = 60
"""A task that was never held, and starts at home this soon after its submission, was not shifted."""


class Decision(NamedTuple):
    """What the planner said of a task: a place and why, or why it has none."""

    task: Task
    placement: Placement | None = None
    explanation: Explanation | None = None
    unplaced: str | None = None


class Grant(NamedTuple):
    """Leave to start a task, whose room is booked from then on.

    Attributes:
        planned: When it was due.
        since: When it was granted.
        cause: Why it starts outside the plan, if it does: Released, DryRun or LatestStart.
        under_quota: Whether its pods are to count against our quota.
        ready: Whether the quota, if any, would now admit them.
    """

    task: Task
    region: str
    cluster: str
    planned: float
    since: float
    cause: str | None = None
    under_quota: bool = False
    ready: bool = False


@dataclass(frozen=True)
class Facts:
    """All that is known about one workload. The mappings of tasks are by index.

    Attributes:
        jobs: A started task's Job, or None if it is confirmed not to exist. Left out where that is unknown.
        stuck: Why a task's pods cannot start in another cluster.
        closed: Why not, for each region that it asks for and cannot go to.
        outages: The clusters that cannot be reached.
    """

    now: float
    meter: Meter
    reading: Reading = field(default_factory=Reading)
    jobs: Mapping[int, JobState | None] = field(default_factory=dict)
    decisions: Mapping[int, Decision] = field(default_factory=dict)
    grants: Mapping[int, Grant] = field(default_factory=dict)
    stuck: Mapping[int, str] = field(default_factory=dict)
    closed: Mapping[str, str] = field(default_factory=dict)
    outages: frozenset[str] = frozenset()

    def given(self, reading: Reading, geography: Geography) -> "Facts":
        """With this reading, and without the decisions and grants that it or the regions' state have overtaken."""
        task = reading.task
        closed = {**reading.refusals, **(geography.closed_to(task, reading.needs) if task else {})}
        regions = tuple(name for name in task.regions if name not in closed) if task else ()
        decisions = {
            index: one
            for index, one in self.decisions.items()
            if reading.describes(one.task)
            and (one.placement.region in regions if one.placement else one.task.regions == regions)
        }
        grants = {
            index: one for index, one in self.grants.items() if reading.describes(one.task) and one.region in regions
        }
        return replace(self, reading=reading, closed=closed, decisions=decisions, grants=grants)


def advance(workload: Workload, task: TaskStatus, facts: Facts) -> TaskStatus:
    """The task after what is now known."""
    if task.waits:
        return _schedule(workload, task, facts)
    if not task.trial and on_trial(workload) and (decision := facts.decisions.get(task.index)):
        task = _changed(task, trial=_trial(decision, facts.now))
    if task.ended or task.index not in facts.jobs:
        return task
    return _follow(workload, task, facts.jobs[task.index], facts)


def on_trial(workload: Workload) -> bool:
    """Whether it was started by --dry-run."""
    return workload.status.explanation is not None and workload.status.explanation.reason == "DryRun"


def obstacle(job: JobState, pods: Sequence[Pod], age: float, *, slot: float, timeout: float) -> str | None:
    """Why to give up on a Job that has existed for `age`, if nothing of it has run and there is reason to."""
    if job.has_run or job.outcome or job.suspended or any(pod.started for pod in pods):
        return None
    named = next((pod.obstacle for pod in pods if pod.obstacle), None)
    if named and age >= min(timeout, max(10, min(slot, 120))):
        return named
    return "StartTimeout" if age >= timeout else None


def _schedule(workload: Workload, task: TaskStatus, facts: Facts) -> TaskStatus:
    if not facts.reading.task:
        return TaskStatus(index=task.index)
    if grant := facts.grants.get(task.index):
        return _start(task, grant, facts) if grant.ready else task
    same_terms = workload.status.terms == facts.reading.terms
    if not (decision := facts.decisions.get(task.index)):
        return task if same_terms else TaskStatus(index=task.index)
    place, why = decision.placement, decision.explanation
    if not place or not why:
        return TaskStatus(index=task.index)
    overdue = task.planned_start is not None and max(task.planned_start, place.start) <= facts.now
    if same_terms and task.region == place.region and (task.planned_start == place.start or overdue):
        return task
    carbon = carbon_of(why.kwh, why.grams, why.baseline_grams)
    return TaskStatus(index=task.index, phase="Planned", region=place.region, planned_start=place.start, carbon=carbon)


def _start(task: TaskStatus, grant: Grant, facts: Facts) -> TaskStatus:
    now, moved = facts.now, grant.task.home not in (None, grant.region)
    held = task.planned_start is not None or now - grant.task.submit > UNSHIFTED_SECONDS
    shifted = moved or held
    return TaskStatus(
        index=task.index,
        phase="Starting",
        region=grant.region,
        cluster=grant.cluster or None,
        planned_start=grant.planned,
        start_time=now,
        requests=dict(grant.task.requests),
        under_quota=grant.under_quota,
        shifted=shifted,
        carbon=facts.meter.carbon(grant.task, grant.region, now, now + grant.task.duration, shifted=shifted),
    )


def _follow(workload: Workload, task: TaskStatus, job: JobState | None, facts: Facts) -> TaskStatus:
    withdrawn = task.phase == "Withdrawing" and job and job.deleting  # the loss of its pods may then fail it
    if job and job.outcome and not (withdrawn and job.outcome == "Failed"):
        reason = job.reason if job.outcome == "Failed" else None
        return _end(workload, _changed(task, phase=job.outcome, reason=reason), job.ended or facts.now, facts)
    if task.cluster and job and job.has_run and not job.deleting:
        task = _changed(task, has_run=True)
    stuck = None if task.has_run else facts.stuck.get(task.index)
    if task.phase == "Withdrawing":
        if not job:
            return TaskStatus(index=task.index)
        return task if job.deleting or stuck else _changed(task, phase="Running", reason=None)
    if not job and task.phase == "Starting":
        return task
    if not job or job.deleting:
        return _end(workload, _changed(task, phase="Failed", reason="JobDeleted"), facts.now, facts)
    if stuck and _has_alternative(workload, task):
        return _changed(task, phase="Withdrawing", reason=stuck)
    return task if task.phase == "Running" else _changed(task, phase="Running")


def _end(workload: Workload, task: TaskStatus, end: float, facts: Facts) -> TaskStatus:
    recorded, carbon = workload.recorded(task), None
    if recorded and task.region and task.start_time:
        carbon = facts.meter.carbon(recorded, task.region, task.start_time, end, shifted=bool(task.shifted))
    final = {"completion_time": end, "recorded_at": facts.now, "carbon": carbon or task.carbon}
    return _changed(task, **final, requests=None, under_quota=None, has_run=None)


def _has_alternative(workload: Workload, task: TaskStatus) -> bool:
    status = workload.status
    return bool(status.terms and set(status.terms.regions) - {task.region, *(status.withdrawn_from or ())})


def _trial(decision: Decision, now: float) -> Trial | None:
    place, why = decision.placement, decision.explanation
    if not place or not why:
        return None
    saved = 0 if why.reason == "StartsNow" else rounded(why.baseline_grams - why.grams)
    return Trial(region=place.region, start=place.start, grams=rounded(why.grams), saved_grams=saved, recorded_at=now)


def _changed(task: TaskStatus, **changes: Any) -> TaskStatus:
    return task.model_copy(update=changes)
