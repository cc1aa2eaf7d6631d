"""A workload as the tasks that the planner knows."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from lowtide.model.task import Task
from lowtide.plan.pausing.rules import resumes
from lowtide_operator.api.types import DryRunPlan, TaskStatus
from lowtide_operator.decide.lifecycle import in_dry_run
from lowtide_operator.decide.quotas import Allocation
from lowtide_operator.decide.resolve import ResolvedSpec, Shape
from lowtide_operator.state.amounts import largest
from lowtide_operator.state.workload import Present, Workload


class WorkloadTasks(NamedTuple):
    """A workload's part in the plan.

    Attributes:
        spec: None until a worker has resolved it.
        paused: What is left of each task that lowtide has paused. It waits again, in the region that it ran in.
        dry_runs: Its tasks that --dry-run started, each with what would have become of it, once that is known.
    """

    workload: Workload
    spec: ResolvedSpec | None = None
    waiting: tuple[Task, ...] = ()
    allocations: tuple[Allocation, ...] = ()
    dry_runs: tuple[tuple[Task, DryRunPlan | None], ...] = ()
    paused: tuple[Task, ...] = ()

    def queued(self) -> dict[Shape, tuple[Task, ...]]:
        """The tasks that wait to start or to resume, by what decides where they fit."""
        if not self.spec or not (shape := self.spec.shape):
            return {}
        groups = {shape: self.waiting} if self.waiting else {}
        for task in self.paused:
            bound = shape.bound_to(task.regions[0])
            groups[bound] = (*groups.get(bound, ()), task)
        return groups


def tasks_of(workload: Workload, spec: ResolvedSpec | None) -> WorkloadTasks:
    """What runs comes from the status alone, so it counts from the moment that a new leader has listed it."""
    plannable = spec and not spec.blocked and not workload.settled and workload.hold == "Held"
    first = spec.task if spec and plannable else None
    tasks = workload.tasks() if first else workload.status.tasks
    started = [(one, present) for one in tasks if not one.waits and (present := workload.present(one))]
    under_way = [(one, now._replace(task=_grown(now.task, spec))) for one, now in started if not one.ended]
    return WorkloadTasks(
        workload,
        spec,
        waiting=tuple(first._replace(number=one.index) for one in tasks if one.waits) if first else (),
        allocations=tuple(_allocation(one, now) for one, now in under_way if not _is_paused(one, now)),
        dry_runs=tuple((now.task, one.trial) for one, now in started) if in_dry_run(workload.status) else (),
        paused=tuple(now.task for one, now in under_way if _is_paused(one, now) and not workload.deleting),
    )


def regions_in_use(workloads: Iterable[WorkloadTasks], seen: Collection[str]) -> set[str]:
    """The regions that unfinished work is at home in, or runs in.

    A status that its owner can edit is believed only about regions that have been `seen` to have nodes.
    """
    found: set[str] = set()
    for one in workloads:
        terms = None if one.workload.settled else one.workload.status.terms
        named = {terms.home if terms else None, *(allocation.region for allocation in one.allocations)}
        named.update(task.home for task in one.paused)
        found.update(name for name in named if name and (name in seen or one.workload.traits.own_status))
    return found


def _is_paused(status: TaskStatus, present: Present) -> bool:
    """A status that its owner has edited may speak of a pause and lack the rest."""
    return status.paused_at is not None and resumes(present.task)


def _allocation(status: TaskStatus, present: Present) -> Allocation:
    under_quota, stalled, has_run = map(bool, (status.under_quota, status.stalled, status.has_run))
    return Allocation(present.task, status.region or "", present.start, under_quota, stalled, has_run, present.spent)


def _grown(task: Task, spec: ResolvedSpec | None) -> Task:
    """A pod that replaces a failed one is admitted afresh, perhaps larger, and must still fit in our quota."""
    if not spec or not spec.task or spec.task.requests == task.requests:
        return task
    return task._replace(requests=largest([task.requests, spec.task.requests]))
