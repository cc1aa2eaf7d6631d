"""From a team's like runs to an estimate.

The n like runs, and a first guess of weight GUESS / n², make a distribution of the run time T. Then

    planned = E[T × min(T, LONG)] / E[min(T, LONG)]
    high    = max(declared, the 99th percentile)                 if a duration is declared
            = (1 + 1 / √m) × the longest of the recent runs      otherwise, after m completed runs
            = max(UNKNOWN, the cluster's 99th percentile)        otherwise, for a job that is new

and nothing exceeds the job's limit. Only the last line reads other teams' runs, and they can only raise it. That a
user's recent runs predict the next better than their own estimates do is from Tsafrir, Etsion and Feitelson,
"Backfilling Using System-Generated Predictions Rather than User Runtime Estimates" (2007).
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lowtide.forecast.durations.distribution import Distribution
from lowtide.forecast.durations.estimate import Estimate
from lowtide.forecast.durations.history import CENSORED, COMPLETED, TEAM_RUNS, History, PastRun, Traits, traits_of
from lowtide.forecast.durations.likeness import Evidence, TeamRuns
from lowtide.model.config import Config
from lowtide.model.fingerprint import Fingerprint
from lowtide.model.units import DAY, HOUR

GUESS = 0.5
"""The weight of the declared or default duration beside one run."""
LONG, LONG_IF_DECLARED = 6 * HOUR, 1.5 * HOUR
"""Runs count by their energy up to this length. Higher times the long ones better, but books more room in vain.
A declaration already leans long, so it needs less."""
LOW, HIGH = 0.1, 0.99
UNKNOWN = DAY
"""What a job of which nothing is known may need."""
RECENT = 32
"""The high end of an undeclared job looks back this many runs."""
MOST_DOUBT, DOUBT_HALVES = 0.75, 8
"""The doubt before any run, and after how many it has halved."""
REGULAR_RUNS, REGULAR_SPREAD = 3, 2.0
"""A recurring job is not doubted once this many runs have completed, if the recent ones lie within this factor."""
CLOSE_ENOUGH = (0.97, 1.05)
"""A declared duration stands while the runs come to this share of it."""


class Estimator:
    """Estimates from the runs as they stand. It remembers its answers, so make a new one when they change."""

    def __init__(self, history: History, config: Config, running: Iterable[tuple[Fingerprint, float]] = ()) -> None:
        """`running` has each task that still runs, with its seconds so far. It will need at least that long."""
        self._history, self._config = history, config
        self._running: dict[str, list[tuple[Fingerprint, float]]] = defaultdict(list)
        for job, elapsed in running:
            self._running[job.team].append((job, elapsed))
        self._teams: dict[str, TeamRuns] = {}
        self._answers: dict[tuple[str, Traits, float], Estimate] = {}

    def estimate(self, job: Fingerprint, *, elapsed: float = 0.0, last: Estimate | None = None) -> Estimate:
        """A task's whole run time.

        Args:
            job: Its job, as submitted.
            elapsed: How long it has run, if it has started.
            last: Its last estimate, which is kept unless the new one differs by much.
        """
        if not self._config.learn_durations:
            return self._as_stated(job, elapsed)
        traits = self._team(job.team).seen_as(traits_of(job))
        if (question := (job.team, traits, elapsed)) not in self._answers:
            self._answers[question] = self._learnt(job, traits, elapsed)
        new = self._answers[question]
        if not last or not last.stands_for(new):
            return new
        return last if last.elapsed == elapsed else last._replace(elapsed=elapsed)

    def _as_stated(self, job: Fingerprint, elapsed: float) -> Estimate:
        seconds = job.declared or self._config.defaults.duration
        source = "its declared duration" if job.declared else "the default duration"
        return Estimate(_overrun(seconds, elapsed), seconds, seconds, seconds, 0, source, elapsed=elapsed)

    def _learnt(self, job: Fingerprint, traits: Traits, elapsed: float) -> Estimate:
        like = self._team(job.team).like(traits, math.ceil(round(elapsed, 3)))
        guess = self._first_guess(job)
        stop = job.limit and (max(job.limit, guess) if job.declared else job.limit)
        limit = stop or math.inf
        # A run that is not known to have been longer than the guess says nothing by itself.
        runs = int(((like.outcomes != CENSORED) | (like.seconds > guess)).sum())
        whole = Distribution.of(
            np.append(like.seconds, guess),
            np.append(like.weights, GUESS / max(runs, 1) ** 2),
            np.append(like.outcomes == CENSORED, False),
        ).capped(limit)
        if ahead := whole.beyond(elapsed):
            expected, low = ahead.mean, ahead.quantile(LOW)
            planned = ahead.energy_mean(LONG_IF_DECLARED if job.declared else LONG)
        else:  # the planner too gives an overrun as long again
            planned, low = float(whole.seconds.max()), elapsed
            expected = max(min(_overrun(planned, elapsed), limit), elapsed)
        if job.declared:
            high, doubt = max(guess, whole.quantile(HIGH)), 0.0
            if CLOSE_ENOUGH[0] <= planned / guess <= CLOSE_ENOUGH[1] and guess > elapsed:
                planned = guess
        else:
            high, doubt = self._undeclared_high(job, like)
        high = max(min(high, limit), planned, expected)
        source, outrun_at = _source(job, like, runs), guess if job.declared else whole.mean
        return Estimate(expected, planned, min(low, expected), high, runs, source, doubt, elapsed, stop, outrun_at)

    def _first_guess(self, job: Fingerprint) -> float:
        """A limit may be a close estimate or a safety net, so the guess lies between it and the default."""
        default = self._config.defaults.duration
        guess = job.declared or (math.sqrt(default * job.limit) if job.limit else default)
        return float(max(1, math.ceil(round(guess, 3))))

    def _undeclared_high(self, job: Fingerprint, like: Evidence) -> tuple[float, float]:
        """The high end and the doubt. A run that failed or was stopped may raise them, but never lowers them."""
        completed = like.seconds[like.outcomes == COMPLETED]
        unfinished = like.seconds[like.outcomes != COMPLETED]
        longest = float(max(completed[-RECENT:].max(initial=0), unfinished[-RECENT:].max(initial=0)))
        # The team's other jobs say little of one that is visibly none of them.
        stranger = not like.recurring and any((job.owner, job.stem, job.image))
        if stranger or not len(completed):
            return (job.limit, 0.0) if job.limit else (max(UNKNOWN, 2 * longest, self._cluster_high), MOST_DOUBT)
        high = (1 + 1 / math.sqrt(len(completed))) * longest
        if like.recurring and len(completed) >= REGULAR_RUNS and longest <= REGULAR_SPREAD * completed[-RECENT:].min():
            return high, 0.0
        return high, MOST_DOUBT / (1 + len(completed) / DOUBT_HALVES)

    @cached_property
    def _cluster_high(self) -> float:
        """In whole days, so that it shows no team's run."""
        lengths = [run.seconds for run in self._history]
        return DAY * math.ceil(np.quantile(lengths, HIGH) / DAY) if lengths else 0.0

    def _team(self, team: str) -> TeamRuns:
        if team not in self._teams:
            # An even sample, from the oldest down, keeps the cost of each estimate bounded.
            by_age = sorted(self._running[team], key=lambda run: -run[1])
            sample = by_age[:: 1 + len(by_age) // TEAM_RUNS]
            going = [PastRun.of(job, elapsed, "running", 0, "") for job, elapsed in sample]
            self._teams[team] = TeamRuns(self._history.of_team(team), going)
        return self._teams[team]


def _overrun(seconds: float, elapsed: float) -> float:
    """The whole run time, if what has overrun needs as long again."""
    return max(seconds, 2 * elapsed - seconds)


def _source(job: Fingerprint, like: Evidence, runs: int) -> str:
    stated = "its declared duration" if job.declared else "its time limit" if job.limit else ""
    if not runs:
        return stated or "the default duration, since its team has no like run yet"
    evidence = f"{runs} run{'s' * (runs != 1)} {like.relation}"
    return f"{stated} and {evidence}" if stated else evidence
