"""The virtual clock: arrivals, starts, pauses and ends, exact to the second."""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from lowtide.model.account import Run
from lowtide.model.config import Config
from lowtide.model.pausing import Stretch
from lowtide.model.series import Series
from lowtide.model.snapshot import Quota, Region, Running, Snapshot
from lowtide.model.task import Task, TaskKey
from lowtide.model.units import DAY
from lowtide.plan import Release
from lowtide.plan.pausing.rules import may_pause
from lowtide.plan.problem.usage import Usage
from lowtide.replay.learning import Learner
from lowtide.replay.pauses import Pauses

MEMORY = 7 * DAY
"""How far back a snapshot's arrivals reach."""
PATIENCE = 14 * DAY
"""Once the trace has ended, tasks that are this long overdue with nothing running are given up."""


class Policy(Protocol):
    """Decides what starts. It sees snapshots alone, so it knows neither real run times nor coming arrivals."""

    def step(self, snapshot: Snapshot, *, news: bool) -> Release:
        """What to start now. `news` is false if all has gone as declared since the last step, in the same slot."""


class Clock:
    """Runs one policy over a trace.

    Attributes:
        runs: What has started so far, each from its first start to its last end.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        runtimes: Mapping[str, float],
        config: Config,
        forecast: Callable[[float], Sequence[Region]],
        changes: Sequence[float] = (),
        learner: Learner | None = None,
        quotas: Sequence[Quota] = (),
    ) -> None:
        """`forecast` gives the regions as known at a time. It is asked in each slot, and when the room `changes`.

        With a `learner`, the policy sees the tasks with its estimates.
        """
        self._changes, self._learner = changes, learner
        self._trace = sorted(tasks, key=lambda task: task.submit)
        self._submits = [float(math.ceil(task.submit)) for task in self._trace]
        self._runtimes, self._config, self._forecast = runtimes, config, forecast
        self._quotas = quotas
        self._arrived = 0
        self._waiting: dict[TaskKey, Task] = {}
        self._running: dict[TaskKey, Running] = {}
        self._ends: list[tuple[float, TaskKey]] = []
        self._row = {task.key: row for row, task in enumerate(self._trace)}
        self._remembered = list(self._trace)
        """Each task as a snapshot's arrivals show it: as last estimated, or with its real run time once it is over."""
        self._limits: dict[str, dict[float, float]] = {}
        self._pauses = Pauses()
        self.runs: dict[TaskKey, Run] = {}

    def run(self, policy: Policy, progress: Callable[[int], None]) -> None:
        """Advance until every task is in its last stretch or is given up.

        `progress` is told how many start at each step.
        """
        now = self._submits[0]
        busy = max(self._submits[-1], *(task.start_by for task in self._trace))
        seen, regions = None, self._forecast(now)
        while (len(self.runs) < len(self._trace) or self._pauses.open) and now <= busy + PATIENCE:
            period = now // self._config.slot, bisect_right(self._changes, now)
            news = self._end(now) | self._arrive(now) | (period != seen)
            wake, stuck = None, False
            if self._waiting or self._pauses.open:
                news |= self._revise(now, full=period != seen) | self._overruns(now)
                if period != seen:
                    seen, regions = period, self._forecast(now)
                release = policy.step(self._snapshot(now, regions), news=news)
                started = len(self.runs)
                self._apply(release, now)
                progress(len(self.runs) - started)
                if release.pauses:
                    continue  # their room is free for others at this same instant
                wake, stuck = release.next, self._is_stuck(now, regions)
            now = self._next_change(now) if stuck else self._next(now, wake)
            busy = max(busy, now) if self._running else busy
        for key in self._pauses.paused:
            del self.runs[key]

    def stretches(self) -> dict[TaskKey, tuple[Stretch, ...]]:
        """Those of each run that was paused."""
        return {key: self._pauses.stretches(key, self.runs[key][3]) for key in self._pauses.ran if key in self.runs}

    def curves(self) -> dict[str, Series]:
        """Each region's CPU curve as it was in force: its highest value in each slot, and 0 where none was set."""
        curves = {}
        for region, limits in self._limits.items():
            times = sorted({0.0, *limits, *(start + self._config.slot for start in limits)})
            curves[region] = Series(np.array(times), np.array([limits.get(time, 0.0) for time in times]))
        return curves

    def _snapshot(self, now: float, regions: Sequence[Region]) -> Snapshot:
        recent = self._remembered[bisect_left(self._submits, now - MEMORY) : self._arrived]
        waiting, running = list(self._waiting.values()), list(self._running.values())
        if self._pauses.ran:
            waiting, running = waiting + self._pauses.waiting(), list(map(self._pauses.shown, running))
        return Snapshot(now, self._config, regions, waiting, running, arrivals=recent, quotas=self._quotas)

    def _arrive(self, now: float) -> bool:
        before = self._arrived
        while self._arrived < len(self._trace) and self._submits[self._arrived] <= now:
            self._waiting[self._trace[self._arrived].key] = self._trace[self._arrived]
            self._arrived += 1
        return self._arrived > before

    def _end(self, now: float) -> bool:
        """End what is over, and say whether any task has ended otherwise than was expected."""
        surprise = False
        while self._ends and self._ends[0][0] <= now:
            end, key = heapq.heappop(self._ends)
            run = self._running.pop(key)
            self._pauses.open.discard(key)
            surprise |= end != run.start + run.task.duration
            if self._learner:
                self._learner.ended(run, end)
                self._remembered[self._row[key]] = self._remembered[self._row[key]]._replace(duration=end - run.start)
        return surprise

    def _revise(self, now: float, *, full: bool) -> bool:
        """Renew the estimates, and say whether any has changed."""
        if not self._learner or not self._learner.revise(self._waiting, self._running, now, full=full):
            return False
        for key, task in self._waiting.items():
            self._remembered[self._row[key]] = task
        return True

    def _overruns(self, now: float) -> bool:
        return any(start + task.duration <= now for task, _, start in self._running.values())

    def _apply(self, release: Release, now: float) -> None:
        for task, _, _ in release.pauses:
            self._ends.remove((self.runs[task.key][3], task.key))
            heapq.heapify(self._ends)
            self._pauses.pause(self._running.pop(task.key), now)
        for placed, region, _ in release.starts:
            if placed.pausing and placed.pausing.resumes:
                self._resume(placed.key, now)
                continue
            if may_pause(placed):
                self._pauses.open.add(placed.key)
            planned, task = self._waiting.pop(placed.key), self._trace[self._row[placed.key]]
            end = now + max(1, math.ceil(self._runtimes.get(task.job, task.duration)))
            self._running[task.key], self.runs[task.key] = Running(planned, region, now), (task, region, now, end)
            heapq.heappush(self._ends, (end, task.key))
        slot = now // self._config.slot * self._config.slot
        for region, limit in release.limits.items():
            limits = self._limits.setdefault(region, {})
            limits[slot] = max(limits.get(slot, 0.0), limit.get("cpu", 0.0))

    def _resume(self, key: TaskKey, now: float) -> None:
        run = self._running[key] = self._pauses.resume(key, now)
        task, region, start, _ = self.runs[key]
        end = run.start + max(1, math.ceil(self._runtimes.get(task.job, task.duration)))
        self.runs[key] = task, region, start, end
        heapq.heappush(self._ends, (end, key))

    def _is_stuck(self, now: float, regions: Sequence[Region]) -> bool:
        """Whether no waiting task fits anywhere, and that stays so for over a horizon. No step could then matter."""
        if not self._waiting or self._pauses.open or self._next_change(now) <= now + self._config.horizon:
            return False
        usage = Usage(self._snapshot(now, regions))
        return not any(usage.fits(task, region) for task in self._waiting.values() for region in task.regions)

    def _next_change(self, now: float) -> float:
        """The next arrival, end, or change of room."""
        change = bisect_right(self._changes, now)
        times = [*self._submits[self._arrived : self._arrived + 1], *self._changes[change : change + 1]]
        return min([*times, *(end for end, _ in self._ends[:1])], default=math.inf)

    def _next(self, now: float, wake: float | None) -> float:
        """The next instant at which something can happen. The periodic replan matters only during an overrun."""
        times = self._submits[self._arrived : self._arrived + 1]
        if self._waiting or self._pauses.open:
            times += [(now // self._config.slot + 1) * self._config.slot, self._next_change(now)]
            if wake is not None:
                times.append(max(float(math.ceil(wake)), now + 1))
            if self._overruns(now):
                times.append(float(math.ceil((now // self._config.replan + 1) * self._config.replan)))
        return min(times, default=now)
