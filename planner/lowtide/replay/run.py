"""Several policies on one trace."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Literal

from lowtide.forecast.offline import Recorded
from lowtide.model.config import Config
from lowtide.model.errors import InputError, suggest
from lowtide.model.schedule import Unplaced
from lowtide.model.snapshot import Region, Snapshot
from lowtide.model.task import Task
from lowtide.plan.problem import Problem
from lowtide.plan.result import why_unplaced
from lowtide.replay.clock import Clock
from lowtide.replay.policies import POLICIES
from lowtide.replay.result import BASELINE, Outcome, Replay, outcome_of

Forecast = Literal["history", "perfect"]


def replay(
    tasks: Sequence[Task],
    config: Config,
    *,
    runtimes: Mapping[str, float] | None = None,
    forecast: Forecast = "history",
    policies: Sequence[str] = tuple(POLICIES),
    note: Callable[[str], None] = lambda text: None,
    progress: Callable[[str, int], None] = lambda policy, started: None,
) -> Replay:
    """Run each policy over the tasks, and bill it at actual intensities.

    Args:
        tasks: The trace.
        config: The regions, with their carbon files, and the planner's settings.
        runtimes: By job name, the seconds that a task really takes, where that is not its declared duration.
        forecast: Whether the policies forecast from the past alone, or know the intensities to come.
        policies: Names from `lowtide`, `immediate`, `greenest-window` and `sequential`.
        note: Told of anything that the user should know, such as a gap in a carbon file.
        progress: Told a policy's name and how many more tasks it has started.

    Raises:
        InputError: A policy is unknown, a carbon file is unusable, or no task can run.
    """
    if unknown := next((name for name in policies if name not in POLICIES), None):
        raise InputError(f"unknown policy {unknown!r}; {suggest(unknown, POLICIES)}")
    if not tasks:
        raise InputError("there are no jobs to replay")
    runtimes = runtimes or {}
    start = min(task.submit for task in tasks)
    end = max(task.submit for task in tasks) + config.horizon
    recorded = Recorded(config, start=start, end=end, note=note)
    actual = recorded.actual()
    tasks, unplaced = _runnable(tasks, config, actual, start)
    if unplaced:
        note(
            f"left out {len(unplaced):,} tasks that fit no region, such as {unplaced[0].task.job}: {unplaced[0].reason}"
        )
    known = cache(recorded.as_of) if forecast == "history" else lambda now: actual
    outcomes: dict[str, Outcome] = {}
    for name in dict.fromkeys([BASELINE, *policies]):
        began = time.perf_counter()
        clock = Clock(tasks, runtimes, config, known)
        clock.run(POLICIES[name](), partial(progress, name))
        runs = [clock.runs[task.key] for task in tasks]
        baseline = outcomes[BASELINE].runs if outcomes else runs
        outcomes[name] = outcome_of(runs, baseline, clock.curves(), actual, config, time.perf_counter() - began)
    asked = {name: outcomes[name] for name in policies}
    return Replay(config, actual, forecast, recorded.signal, recorded.sources, asked, outcomes[BASELINE], unplaced)


def _runnable(
    tasks: Sequence[Task], config: Config, regions: Sequence[Region], start: float
) -> tuple[list[Task], list[Unplaced]]:
    problem = Problem(Snapshot(start, config, regions, tasks))
    fitting = set(problem.placeable.tolist())
    unplaced = [Unplaced(task, why_unplaced(problem, i)) for i, task in enumerate(tasks) if i not in fitting]
    if not fitting:
        raise InputError(f"no job fits any region. The first is {unplaced[0].task.job}: {unplaced[0].reason}")
    return [task for i, task in enumerate(tasks) if i in fitting], unplaced
