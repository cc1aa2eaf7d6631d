"""The rules that a schedule must keep, and its score."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.checker import rules
from benchmarks.checker.bound import least_grams
from benchmarks.checker.paused_bound import least_paused_grams
from benchmarks.checker.scenario import Scenario, Schedule, accrued

SECOND = 1 / 60
ROUNDING = SECOND / 100


class Score(NamedTuple):
    """`saved` is a share of the baseline's grams, `late` counts jobs, and `wait` is the mean in hours."""

    grams: float
    saved: float
    late: int
    wait: float


class Checker(Scenario):
    """Judges schedules for one scenario."""

    def check(self, path: Path, policy: str = "lowtide") -> Score:
        """The score of a schedule's file. Raises ValueError if it breaks a rule."""
        schedule = self.read(path, policy)
        if faults := list(self.faults(schedule)):
            raise ValueError("; ".join(faults))
        return self.score(schedule)

    def faults(self, schedule: Schedule) -> Iterator[str]:
        """Each rule that is broken, with the first job or region to break it. Being late breaks none."""
        job, region, start, end = schedule
        paused = np.flatnonzero(job[:-1] == job[1:])  # the stretches that another follows
        resumptions = np.bincount(job) - 1
        shortfall = self.runtime + resumptions * self.restart - np.bincount(job, end - start)
        broken = {
            "starts before it is submitted": job[start < self.submit[job] - ROUNDING],
            "runs where it may not": job[~self.allowed[job, region]],
            "runs too long or too briefly": np.flatnonzero(abs(shortfall) > SECOND * resumptions + ROUNDING),
            "runs twice at once": job[paused][start[paused + 1] < end[paused] - ROUNDING],
            "changes region": job[paused][region[paused + 1] != region[paused]],
            "is paused sooner than it allows": job[paused][(end - start)[paused] < self.pausable[job[paused]] - SECOND],
        }
        yield from (f"{self.names[jobs[0]]} {rule}" for rule, jobs in broken.items() if len(jobs))
        for index, name in enumerate(self.regions):
            here = region == index
            # An end counts just before a start at the same time.
            order = np.argsort(np.concatenate([start[here], end[here] - ROUNDING]))
            in_use = np.cumsum(np.concatenate([self.cpu[job[here]], -self.cpu[job[here]]])[order])
            if (in_use > self.capacity[index]).any():
                yield f"{name} runs {in_use.max()} CPUs, and has {self.capacity[index]:g}"

    def score(self, schedule: Schedule) -> Score:
        """A job is late if it ends after its deadline or, without one, after its priority's delay and its run time."""
        jobs = np.arange(len(self.names))
        began = schedule.start[schedule.job.searchsorted(jobs)]
        ended = schedule.end[schedule.job.searchsorted(jobs, side="right") - 1]
        lateness = np.where(np.isinf(self.deadline), ended - self.runtime - self.latest, ended - self.deadline)
        grams = self.grams(schedule)
        saved = 1 - grams / self.grams(self.immediate)
        return Score(grams, saved, int((lateness > ROUNDING).sum()), float((began - self.submit).mean() / 60))

    def grams(self, schedule: Schedule) -> float:
        """The carbon of all the stretches."""
        if schedule.end.max() > 60 * self.hours:
            raise ValueError("a job ends too long after the last deadline to be scored")
        total = 0.0
        for index, by_minute in enumerate(accrued(self.rate)):
            job, _, start, end = (column[schedule.region == index] for column in schedule)
            before, after = np.interp([start, end], np.arange(len(by_minute)), by_minute)
            total += self.cpu[job] @ (after - before)
        return float(total)

    def captured(self, score: Score) -> float:
        """The share of the attainable saving: 0 at the baseline, and 1 at the bound."""
        return (self.baseline.grams - score.grams) / (self.baseline.grams - self.bound)

    @cached_property
    def immediate(self) -> Schedule:
        """Each job at home, as soon as it fits."""
        return rules.immediate(self)

    @cached_property
    def baseline(self) -> Score:
        """The score of `immediate`."""
        return self.score(self.immediate)

    @cached_property
    def bound(self) -> float:
        """Grams that no schedule can beat without a late job."""
        return least_paused_grams(self) if np.isfinite(self.pausable).any() else least_grams(self)
