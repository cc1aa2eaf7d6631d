"""Keeps a plan current without making anyone wait for it."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Collection, Mapping
from itertools import islice

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task, TaskKey
from lowtide.plan import explain
from lowtide.plan.online.fallback import fallback_plan
from lowtide.plan.online.interim import extended, place_beside
from lowtide_operator.api import metrics
from lowtide_operator.api.metrics import Samples
from lowtide_operator.decide.cycle import Cycle, Inventory
from lowtide_operator.decide.decisions import Decision
from lowtide_operator.decide.tasks import WorkloadTasks
from lowtide_operator.report.gauges import add_plan
from lowtide_operator.runtime.solver import (
    Solver,
    SolverProcessError,
    SolverRequest,
    SolverResult,
    explained,
    with_other_stretches,
)

log = logging.getLogger(__name__)

TRIES = 2
REST = 4
"""A change that brings no new task waits this many times the last plan's duration, to leave the CPU to starts."""
LONGEST_REST = 10.0
SLOW_SECONDS, MOST_INTERIM = 1.0, 500
"""Once a solve has taken this long, up to this many new tasks are placed without waiting for it."""


class Planning:
    """The dispatcher asks for plans and adopts them; `run` makes them, on another thread.

    The plan in force is the only memory between solves. It goes to the solver with each request.

    Attributes:
        plan: The plan in force. At first it is the one that an earlier leader has left, which has no decisions.
        solved: Whether the plan is of this leader's making.
        decisions: What it says of each task. Replaced, never changed, since the workers read it.
        samples: The planner's metrics.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        self.plan = Plan(0.0, 1.0, {}, (), {}, 0.0, 0.0, "fallback")
        self.solved = False
        self.decisions: dict[TaskKey, Decision] = {}
        self.samples: Samples = {}
        self._wake = wake
        self._requests: queue.SimpleQueue[SolverRequest] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[SolverResult | None] = queue.SimpleQueue()
        self._open = False
        self._busy_since: float | None = None
        self._submitted: Mapping[str, WorkloadTasks] = {}
        self._planned: Mapping[str, WorkloadTasks] = {}
        self._interim: dict[TaskKey, Decision | None] = {}
        self._wanted, self._urgent = True, True
        self._rested_at = 0.0
        metrics.PLAN_FAILURES.add(self.samples, 0)

    def want(self, urgent: bool = True) -> None:
        """Have a new plan made soon. Any thread may call this."""
        self._wanted = True
        if urgent:
            self._urgent = True
        self._wake()

    def open(self) -> None:
        """Make plans from now on. One for only some of the jobs would break the promises made to the rest."""
        self._open = True
        self.want()

    def delay(self) -> float | None:
        """The seconds until it has something to do, if it will have."""
        if not self._wanted or not self._open:
            return None
        if self._busy_since is not None:
            left = self._busy_since + SLOW_SECONDS - time.monotonic()
            return left if left > 0 else None
        return 0.0 if self._urgent else max(0.0, self._rested_at - time.monotonic())

    def claim(self) -> bool:
        """Whether to `submit` in this cycle. Ask before gathering the snapshot, so that no later change is missed."""
        if self.delay() != 0:
            return False
        self._wanted = self._urgent = False
        return True

    def submit(self, snapshot: Snapshot, workloads: Mapping[str, WorkloadTasks]) -> None:
        """Start on a plan, for a snapshot that was made from those workloads."""
        self._busy_since, self._submitted, self._interim = time.monotonic(), workloads, {}
        self._requests.put(SolverRequest(snapshot, self.plan, explain_all=not self.solved))

    def adopt(self, admitted: Collection[TaskKey]) -> list[TaskKey]:
        """Put a finished plan in force, if there is one, and return the tasks whose decisions it changes."""
        if self._answers.empty():
            return []
        self._busy_since = None
        if not (result := self._answers.get()):
            return []
        old, (plan, explanations) = self.decisions, result
        restretched = with_other_stretches(self.plan, plan)
        # An admitted task has left the plan, but its start is still to be explained in its status.
        new = {key: old[key] for key in admitted if key in old}
        for key, placement in plan.placements.items():
            basis = _basis(placement.task, self._submitted)
            if key in explanations:
                new[key] = Decision(placement.task, basis, placement, explanations[key])
            else:
                new[key] = old[key] if old[key].basis is basis else old[key]._replace(basis=basis)
        for task, reason in plan.unplaced:
            new[task.key] = Decision(task, _basis(task, self._submitted), unplaced=reason)
        newcomers = {key: one for key, one in self._interim.items() if one and key not in new}
        self.plan = extended(plan, [one.placement for one in newcomers.values() if one.placement])
        self.decisions, self.solved = new | newcomers, True
        self._planned, self._submitted = self._submitted, {}
        changed = (key for key, decision in new.items() if old.get(key) is not decision and old.get(key) != decision)
        return [*changed, *restretched]

    def place_interim(self, cycle: Cycle, inventory: Inventory) -> list[TaskKey]:
        """While a solve drags on, give places to the few tasks that have none, and return those tasks."""
        if cycle.dry_run or not self._is_slow():  # in a dry run, nothing waits for its place
            return []
        # The job that caused the slow solve is in its snapshot, and needs a place as much as those that came after.
        workloads, seen = cycle.workloads, self._planned if self.solved else self._submitted
        changed = [uid for uid, one in workloads.items() if seen.get(uid) is not one]
        known = self.plan.placements, self.plan.stretches, self.decisions, self._interim, inventory.admissions
        unplanned = (task for task in cycle.backlog.tasks(changed) if not any(task.key in keys for keys in known))
        newcomers = list(islice(unplanned, MOST_INTERIM + 1))
        if not 0 < len(newcomers) <= MOST_INTERIM:
            return []
        self._interim |= dict.fromkeys(task.key for task in newcomers)  # first, so that a failure is not repeated
        snapshot = cycle.snapshot(cycle.whole(inventory))
        placements = place_beside(snapshot, self.plan, newcomers)
        new = {
            placement.task.key: Decision(placement.task, _basis(placement.task, workloads), placement, why)
            for placement, why in zip(placements, explain(snapshot, placements), strict=True)
        }
        self._interim |= new
        self.plan, self.decisions = extended(self.plan, placements), self.decisions | new
        return list(new)

    def run(self, stop: threading.Event) -> None:
        """Answer requests until `stop`."""
        solver = Solver()
        while not stop.is_set():
            try:
                request = self._requests.get(timeout=0.2)
            except queue.Empty:
                continue
            began = time.monotonic()
            result = self._solve(solver, request) or _fall_back(request)
            took = time.monotonic() - began
            self._rested_at = time.monotonic() + min(REST * took, LONGEST_REST)
            if result:
                add_plan(self.samples, result.plan, took)
            self._answers.put(result)
            self._wake()
        solver.close()

    def _is_slow(self) -> bool:
        """Whether a new task would have to wait long for the next plan."""
        if not self.solved:  # a short queue is soon read and planned
            return len(self.plan.placements) > MOST_INTERIM
        return self._busy_since is not None and time.monotonic() - self._busy_since >= SLOW_SECONDS

    def _solve(self, solver: Solver, request: SolverRequest) -> SolverResult | None:
        for attempt in range(TRIES):
            try:
                # What the last plan left for its successor may be the cause of a failure, so a retry goes without.
                last = _bare_plan(request.snapshot, request.last) if attempt else request.last
                result = solver.solve(request._replace(last=last))
            except SolverProcessError as error:
                log.warning("the solver failed: %s", error)
                metrics.PLAN_FAILURES.add(self.samples, 1)
            else:
                self.samples[metrics.PLAN_TIME.name] = {(): time.time()}
                return result
        return None


def _basis(task: Task, workloads: Mapping[str, WorkloadTasks]) -> Task | None:
    spec = workloads[task.job].spec
    return spec.task if spec else None


def _bare_plan(snapshot: Snapshot, last: Plan) -> Plan:
    """One with nothing but its places and stretches."""
    slot = snapshot.config.slot
    return Plan(snapshot.start, slot, last.placements, (), {}, 0.0, 0.0, "fallback", stretches=last.stretches)


def _fall_back(request: SolverRequest) -> SolverResult | None:
    try:
        return explained(request, fallback_plan(request.snapshot, request.last))
    except Exception:
        log.exception("there is no plan by urgency either; keeping the last plan")
        return None
