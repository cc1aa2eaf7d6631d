"""Keeps a plan current without making anyone wait for it."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.plan import explain
from lowtide_operator import metrics
from lowtide_operator.decide.entry import Entry
from lowtide_operator.decide.fallback import fallback_plan
from lowtide_operator.decide.progress import Decision
from lowtide_operator.decide.stopgap import extended, place_beside
from lowtide_operator.metrics import Samples
from lowtide_operator.solver import Solution, Solver, SolverError, explained

log = logging.getLogger(__name__)

TRIES = 2
REST = 4
"""A change that brings no new task waits this many times the last plan's duration, to leave the CPU to starts."""
LONGEST_REST = 10.0
SLOW_SECONDS, FEW = 1.0, 50
"""Once a solve has taken this long, up to this many new tasks are placed without waiting for it."""


class Planning:
    """The dispatcher asks for plans and adopts them; `run` makes them, on another thread.

    Attributes:
        plan: The plan in force.
        decisions: What it says of each task. Replaced, never changed.
        samples: The planner's metrics.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        self.plan: Plan | None = None
        self.decisions: dict[TaskKey, Decision] = {}
        self.samples: Samples = {}
        self._wake = wake
        self._requests: queue.SimpleQueue[Snapshot] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Solution | None] = queue.SimpleQueue()
        self._busy_since: float | None = None
        self._stopgaps: dict[TaskKey, Decision | None] = {}
        self._wanted, self._urgent = True, True
        self._rested_at = 0.0
        metrics.PLAN_FAILURES.add(self.samples, 0)

    def want(self, urgent: bool = True) -> None:
        """Have a new plan made soon. Any thread may call this."""
        self._wanted = True
        if urgent:
            self._urgent = True
        self._wake()

    def delay(self) -> float | None:
        """The seconds until it has something to do, if it will have."""
        if not self._wanted:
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

    def submit(self, snapshot: Snapshot, entries: Iterable[Entry]) -> None:
        """Start on a plan. The promises are the last plan's or, for a new leader, those in the statuses."""
        if self.plan:
            promised = {key: (one.region, one.start) for key, one in self.plan.placements.items()}
        else:
            promised = {
                (entry.workload.uid, task.index): (task.region, task.planned_start)
                for entry in entries
                for task in entry.workload.status.tasks
                if task.phase == "Planned" and task.region and task.planned_start
            }
        self._busy_since, self._stopgaps = time.monotonic(), {}
        self._requests.put(replace(snapshot, promised=promised))

    def adopt(self, granted: Collection[TaskKey]) -> list[TaskKey]:
        """Put a finished plan in force, if there is one, and return the tasks whose decisions it changes."""
        if self._answers.empty():
            return []
        self._busy_since = None
        if not (solution := self._answers.get()):
            return []
        old, (self.plan, explanations) = self.decisions, solution
        new = {key: old[key] for key in granted if key in old}
        for key, placement in self.plan.placements.items():
            new[key] = Decision(placement.task, placement, explanations[key]) if key in explanations else old[key]
        for task, reason in self.plan.unplaced:
            new[task.key] = Decision(task, unplaced=reason)
        missed = {key: one for key, one in self._stopgaps.items() if one and key not in new}
        self.plan = extended(self.plan, [one.placement for one in missed.values() if one.placement])
        self.decisions = new | missed
        return [key for key, decision in new.items() if old.get(key) is not decision and old.get(key) != decision]

    def tide_over(self, snapshot: Snapshot) -> list[TaskKey]:
        """While a solve drags on, give places to the few tasks that have none, and return those tasks."""
        if not self.plan or self._busy_since is None or time.monotonic() - self._busy_since < SLOW_SECONDS:
            return []
        newcomers = [
            task for task in snapshot.tasks if task.key not in self.decisions and task.key not in self._stopgaps
        ]
        if not 0 < len(newcomers) <= FEW:
            return []
        self._stopgaps |= dict.fromkeys(task.key for task in newcomers)  # first, so that a failure is not repeated
        placements = place_beside(snapshot, self.plan, newcomers)
        reasons = zip(placements, explain(snapshot, placements), strict=True)
        new = {placement.task.key: Decision(placement.task, placement, why) for placement, why in reasons}
        self._stopgaps |= new
        self.plan, self.decisions = extended(self.plan, placements), self.decisions | new
        return list(new)

    def run(self, stop: threading.Event) -> None:
        """Answer requests until `stop`."""
        solver = Solver()
        while not stop.is_set():
            try:
                snapshot = self._requests.get(timeout=0.2)
            except queue.Empty:
                continue
            began = time.monotonic()
            solution = self._solve(solver, snapshot) or _fall_back(snapshot, self.plan)
            took = time.monotonic() - began
            self._rested_at = time.monotonic() + min(REST * took, LONGEST_REST)
            if solution:
                metrics.PLAN_DURATION.add(self.samples, took)
                metrics.PLANS.add(self.samples, 1, solution.plan.stop)
                self.samples[metrics.PLAN_GAP.name] = {(): solution.plan.gap}
            self._answers.put(solution)
            self._wake()
        solver.close()

    def _solve(self, solver: Solver, snapshot: Snapshot) -> Solution | None:
        for _ in range(TRIES):
            try:
                solution = solver.solve(snapshot)
            except SolverError as error:
                log.warning("the solver failed: %s", error)
                metrics.PLAN_FAILURES.add(self.samples, 1)
            else:
                self.samples[metrics.PLAN_TIME.name] = {(): time.time()}
                return solution
        return None


def _fall_back(snapshot: Snapshot, last: Plan | None) -> Solution | None:
    try:
        return explained(snapshot, fallback_plan(snapshot, last), None)
    except Exception:
        log.exception("there is no plan by urgency either; keeping the last plan")
        return None
