"""Several policies on one trace."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Literal

import numpy as np

from lowtide.forecast.offline import Recorded
from lowtide.model.comparable import cautions_for
from lowtide.model.config import Config
from lowtide.model.errors import InputError, suggest
from lowtide.model.fingerprint import Ending, Fingerprint
from lowtide.model.schedule import Unplaced
from lowtide.model.snapshot import Region, Snapshot
from lowtide.model.stated import quotas_of
from lowtide.model.task import Task, TaskKey
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.unplaced import why_unplaced
from lowtide.plan.problem.waves import all_in_waves
from lowtide.replay.clock import Clock
from lowtide.replay.learning import Learner
from lowtide.replay.policies import POLICIES
from lowtide.replay.policies.planned import Planned
from lowtide.replay.result import BASELINE, Replay, outcome_of

Forecast = Literal["history", "perfect"]


def replay(
    tasks: Sequence[Task],
    config: Config,
    *,
    runtimes: Mapping[str, float] | None = None,
    fingerprints: Mapping[str, Fingerprint] | None = None,
    endings: Mapping[str, Ending] | None = None,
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
        fingerprints: By job name. With them, policies plan on run times learnt as the operator learns them, unless the
            config turns that off. Without, they plan on each task's duration.
        endings: By job name, how a run ended, where it did not complete.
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
    if config.keyless_feeds:
        note("keylessFeeds: a replay calls none of these feeds, since they have no long past; give carbon files")
    recorded = Recorded(config, start=start, end=end, note=note)
    actual = recorded.actual()
    for caution in cautions_for(tasks, actual):
        note(caution)
    quotas = quotas_of(config)
    whole, tasks = tasks, all_in_waves(tasks, actual, quotas, note)
    waves = {task.job: task.duration / was.duration for task, was in zip(tasks, whole, strict=True) if task is not was}
    runtimes = {job: seconds * waves.get(job, 1) for job, seconds in runtimes.items()}
    # An estimate is of all a job's pods at once, so one that runs in waves keeps the length that it has now.
    fingerprints = {job: one for job, one in (fingerprints or {}).items() if job not in waves}
    problem = Problem(Snapshot(start, config, actual, tasks, quotas=quotas))
    reasons = {tasks[i].key: why_unplaced(problem, i) for i in np.setdiff1d(range(len(tasks)), problem.placeable)}
    # A year of forecasts takes a gigabyte, so they are kept only if a second policy will plan on them.
    as_of = cache(recorded.as_of) if len(set(policies) - {BASELINE}) > 1 else recorded.as_of
    # A run of unknown length is simulated at its duration, which is no evidence.
    how_ended = {job: (endings or {}).get(job, "completed") for job in runtimes}
    learns = config.learn_durations and any(not job.declared or name in runtimes for name, job in fingerprints.items())
    changes, clocks = _room_changes(actual), {}
    for name in dict.fromkeys([BASELINE, *policies]):
        fitting = _without(tasks, reasons)
        if name == BASELINE:  # nobody steers there, so a job with no home counts at the mean of its regions
            fitting = [task._replace(steered=False) if task.steered else task for task in fitting]
        if name != "lowtide":  # no other policy pauses, so its clock need not ask it while nothing waits
            fitting = [task._replace(pausing=None) if task.pausing else task for task in fitting]
        learner = Learner(fingerprints, how_ended, config) if fingerprints and learns and name != BASELINE else None
        # The baseline reads nothing but the room that there is at each moment.
        known = as_of if forecast == "history" and name != BASELINE else lambda now: actual
        clock = clocks[name] = Clock(fitting, runtimes, config, known, changes, learner, quotas)
        clock.run(policy := POLICIES[name](), partial(progress, name))
        if isinstance(policy, Planned) and policy.failures:
            note(f"the solver failed {len(policy.failures):,} times, so its fallback was used: {policy.failures[0]!r}")
        reasons |= {task.key: f"it never finds room under `{name}`" for task in fitting if task.key not in clock.runs}
    ran, unplaced = (
        _without(tasks, reasons),
        [Unplaced(task, reasons[task.key]) for task in tasks if task.key in reasons],
    )
    if unplaced:
        note(
            f"left out {len(unplaced):,} tasks that fit no region, such as {unplaced[0].task.job}: {unplaced[0].reason}"
        )
    runs = {name: [clock.runs[task.key] for task in ran] for name, clock in clocks.items()}
    every_run = [run for some in runs.values() for run in some]
    actual = recorded.actual(until=max(end for _, _, _, end in every_run))
    outcomes = {
        name: outcome_of(runs[name], runs[BASELINE], clock.curves(), actual, config, clock.stretches())
        for name, clock in clocks.items()
    }
    asked = {name: outcomes[name] for name in policies}
    signal = recorded.signal_over(every_run)
    return Replay(
        config, actual, forecast, signal, recorded.sources, asked, outcomes[BASELINE], unplaced, learnt=learns
    )


def _without(tasks: Sequence[Task], reasons: Mapping[TaskKey, str]) -> list[Task]:
    if left := [task for task in tasks if task.key not in reasons]:
        return left
    raise InputError(f"no job fits any region. The first is {tasks[0].job}: {reasons[tasks[0].key]}")


def _room_changes(regions: Sequence[Region]) -> list[float]:
    """The whole seconds from which some region's room is not what it was."""
    steps = (room.times[1:][np.diff(room.values) != 0] for region in regions for room in region.room.values())
    return sorted({float(time) for times in steps for time in np.ceil(times)})
