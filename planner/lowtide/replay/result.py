"""What a replay found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lowtide.model.account import Bill, Run, Stretches, bill, fairness, unpaused_length
from lowtide.model.comparable import origins, unproven
from lowtide.model.config import Config
from lowtide.model.pausing import Stretch
from lowtide.model.schedule import Unplaced
from lowtide.model.series import Bools, Floats, Series
from lowtide.model.snapshot import Region
from lowtide.model.units import HOUR

BASELINE = "immediate"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one policy did. The arrays have one entry for each run.

    Attributes:
        runs: (task, region, start, end) as they really happened, in the trace's order. A run includes its pauses.
        curves: By region, the CPU curve that was in force. Empty for a policy without curves.
        bill: Each run's energy and carbon, at actual intensities.
        home_grams: Each run's carbon had it run at the same time, but where the baseline ran it.
        unproven_grams: What each run's saving leaves out, since the sources of those two regions could differ by it.
        stretches: By task, those of each run that was paused.
    """

    runs: Sequence[Run]
    curves: Mapping[str, Series]
    bill: Bill
    home_grams: Floats
    unproven_grams: Floats | float = 0.0
    stretches: Stretches = field(default_factory=dict)

    def stretches_of(self, run: Run) -> Sequence[Stretch]:
        """When one of the runs took room."""
        return self.stretches.get(run[0].key) or (Stretch(run[2], run[3]),)

    @cached_property
    def saved_by_place(self) -> Floats:
        """The grams that each run's move is known to have saved."""
        return self.home_grams - self.bill.grams - self.unproven_grams

    @cached_property
    def grams(self) -> float:
        """All its carbon."""
        return float(self.bill.grams.sum())

    @cached_property
    def waits(self) -> Floats:
        """Seconds from submission to start."""
        return np.array([start - task.submit for task, _, start, _ in self.runs])

    @cached_property
    def overdue(self) -> Floats:
        """Seconds past its deadline or, without one, its priority's delay, which pauses and restarts use too."""
        seconds = []
        for task, _, start, end in self.runs:
            paused = self.stretches.get(task.key)
            as_if_started = end - unpaused_length(task, paused) if paused else start
            seconds.append(as_if_started - task.start_by if task.deadline is None else end - task.deadline)
        return np.array(seconds)

    @cached_property
    def late(self) -> Bools:
        """Whether it was overdue."""
        return self.overdue > 0

    @cached_property
    def pauses(self) -> int | None:
        """How many there were, if any task allowed them."""
        if not any(task.pausing for task, _, _, _ in self.runs):
            return None
        return sum(len(self.stretches_of(run)) - 1 for run in self.runs)

    @cached_property
    def moved(self) -> Bools:
        """Whether it ran away from home."""
        return np.array([task.home not in (None, region) for task, region, _, _ in self.runs], bool)

    def load(self, region: str, resource: str = "cpu") -> Series:
        """How much of a resource was in use in a region."""
        here = (run for run in self.runs if run[1] == region)
        runs = [(*span, run[0].requests.get(resource, 0.0)) for run in here for span in self.stretches_of(run)]
        start, end, size = np.array(runs, float).reshape(-1, 3).T
        times, step = np.unique(np.concatenate([[0], start, end]), return_inverse=True)
        return Series(times, np.maximum(np.bincount(step, np.concatenate([[0], size, -size])).cumsum().round(6), 0))


@dataclass(frozen=True)
class Summary:
    """One policy's figures. Savings are against the `immediate` policy, and are negative for a loss.

    Attributes:
        carbon_grams: At actual intensities.
        energy_kwh: With PUE.
        saved_grams: The whole saving, less what a mismatch of two sources could explain.
        saved_by_time_grams: What the same start times would have saved without any move.
        saved_by_place_grams: The rest.
        saving_percent: The saving over the baseline's carbon.
        mean_wait_hours: From submission to start.
        p95_wait_hours: The same, at the 95th percentile.
        missed_deadlines: Late tasks.
        fairness: The standard deviation of weight × hours waited. Lower is fairer.
        moved_percent: Tasks that ran away from home.
        tasks: How many ran.
        cost: Of the electricity, at actual prices. None unless every region that it used has prices.
        saved_cost: The baseline's cost less this, if both are known.
        currency: That of both.
        pauses: How many there were. None unless the policy had a task that it could have paused.
    """

    carbon_grams: float
    energy_kwh: float
    saved_grams: float
    saved_by_time_grams: float
    saved_by_place_grams: float
    saving_percent: float
    mean_wait_hours: float
    p95_wait_hours: float
    missed_deadlines: int
    fairness: float
    moved_percent: float
    tasks: int
    cost: float | None = None
    saved_cost: float | None = None
    currency: str | None = None
    pauses: int | None = None


@dataclass(frozen=True, eq=False)
class Replay:
    """Several policies on one trace of at least one task.

    Attributes:
        config: The config that they ran under.
        regions: Actual intensity and room.
        forecast: `history` or `perfect`.
        signal: What kind of intensity it is, in words.
        sources: Where each region's intensity came from, in words.
        outcomes: The policies that were asked for.
        baseline: The `immediate` policy, whether it was asked for or not.
        unplaced: Tasks that fit nowhere, and are left out of every policy.
        sample: Whether the input is the built-in sample.
        learnt: Whether the policies planned on learnt run times, and not on the tasks' own durations.
        notes: What was assumed or skipped on the way, in words.
    """

    config: Config
    regions: Sequence[Region]
    forecast: str
    signal: str
    sources: Mapping[str, str]
    outcomes: Mapping[str, Outcome]
    baseline: Outcome
    unplaced: Sequence[Unplaced] = ()
    sample: bool = False
    learnt: bool = False
    notes: Sequence[str] = ()

    @property
    def start(self) -> float:
        """The first submission."""
        return min(task.submit for task, _, _, _ in self.baseline.runs)

    @property
    def end(self) -> float:
        """The last end under any policy."""
        return max(end for outcome in (self.baseline, *self.outcomes.values()) for _, _, _, end in outcome.runs)

    @property
    def told(self) -> str:
        """What the policies knew of run times, in words."""
        if all(end - start == task.duration for task, _, start, end in self.baseline.runs):
            return "taken to be as declared, which is a best case"
        return "estimated from declarations and from runs that had ended" if self.learnt else "planned on as declared"

    def summary(self, policy: str) -> Summary:
        """A policy's figures."""
        outcome, base = self.baseline if policy == BASELINE else self.outcomes[policy], self.baseline.grams
        per_run = self.baseline.bill.grams - outcome.bill.grams - outcome.unproven_grams
        by_place, saved = float(outcome.saved_by_place.sum()), float(per_run.sum())
        cost, base_cost = outcome.bill.total_cost, self.baseline.bill.total_cost
        return Summary(
            carbon_grams=outcome.grams,
            energy_kwh=float(outcome.bill.kwh.sum()),
            saved_grams=saved,
            saved_by_time_grams=saved - by_place,
            saved_by_place_grams=by_place,
            saving_percent=100 * saved / base if base else 0.0,
            mean_wait_hours=float(outcome.waits.mean()) / HOUR,
            p95_wait_hours=float(np.percentile(outcome.waits, 95)) / HOUR,
            missed_deadlines=int(outcome.late.sum()),
            fairness=fairness([task.weight for task, _, _, _ in outcome.runs], outcome.waits.tolist()),
            moved_percent=100 * float(outcome.moved.mean()),
            tasks=len(outcome.runs),
            cost=cost,
            saved_cost=None if cost is None or base_cost is None else base_cost - cost,
            currency=None if cost is None else outcome.bill.currency,
            pauses=outcome.pauses,
        )


def outcome_of(
    runs: Sequence[Run],
    baseline: Sequence[Run],
    curves: Mapping[str, Series],
    regions: Sequence[Region],
    config: Config,
    stretches: Stretches | None = None,
) -> Outcome:
    """Bill a policy's runs. `baseline` holds the same tasks in the same order."""
    unmoved = [(*base[:2], start, end) for (_, _, start, end), base in zip(runs, baseline, strict=True)]
    billed = bill(runs, regions, config.watts, stretches)
    moves = [
        (origins(task) if task.home is None else (base[1],), region)
        for (task, region, _, _), base in zip(runs, baseline, strict=True)
    ]
    withheld = unproven(moves, regions, bill(baseline, regions, config.watts).grams - billed.grams, billed.kwh)
    at_home = bill(unmoved, regions, config.watts, stretches).grams
    return Outcome(runs, curves, billed, at_home, withheld, stretches or {})
