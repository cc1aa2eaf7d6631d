"""The paper's four claims, each turned into checks on a study."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from lowtide.paper.study import BILEVEL, Case, Study

_NOISE = 1.0
"""Percent by which carbon may dip between neighbouring ξ, since neither solver is exact."""

_CLOSE = 5.0
"""Percent within which two figures count as close."""

_NO_WAITING_TERM = (
    "The leader's cost has no term for waiting or fairness, so both change only as a by-product of the cells it opens."
)
_PEAK_IS_TRADED = "Sequential minimises the sum of carbon and peak, so it can lose on either one, though not on both."


@dataclass(frozen=True)
class Check:
    """One part of a claim: whether it held, the figures behind that, and the likely cause if it did not."""

    held: bool
    evidence: str
    cause: str


@dataclass(frozen=True)
class Claim:
    """A claim, and its checks for each bilevel solver."""

    letter: str
    statement: str
    checks: Mapping[str, tuple[Check, ...]]

    def held(self, method: str) -> bool:
        """Whether every part held for `algorithm1` or `lowtide`."""
        return all(check.held for check in self.checks[method])

    def why_not(self, method: str) -> str:
        """The causes of the parts that failed; empty if none did."""
        return " ".join(dict.fromkeys(check.cause for check in self.checks[method] if not check.held))


def judge(study: Study) -> list[Claim]:
    """Claims A to D, on this study."""
    return [
        Claim(letter, statement, {method: tuple(checks(study, method)) for method in BILEVEL})
        for letter, (statement, checks) in _CLAIMS.items()
    ]


def change(case: Case, method: str, baseline: str, metric: str) -> float:
    """The percent by which a method's `carbon`, `peak`, `waiting` or `fairness` is above a baseline's."""
    return float(100 * (getattr(case.outcomes[method], metric) / getattr(case.outcomes[baseline], metric) - 1))


def _emits_less(study: Study, method: str) -> list[Check]:
    changes = {case.load: change(case, method, "naive", "carbon") for case in study.loads}
    figures = ", ".join(f"{percent:+.1f}% {load}" for load, percent in changes.items())
    cause = "The grids differ too little for carbon to outweigh the peak and migration terms."
    return [Check(max(changes.values()) < 0, f"carbon against naive: {figures}", cause)]


def _carbon_rises(study: Study, method: str) -> list[Check]:
    carbon = [case.outcomes[method].carbon for case in study.sweep]
    steps = [100 * (after / before - 1) for before, after in pairwise(carbon)]
    first, last, rise = study.sweep[0].xi, study.sweep[-1].xi, 100 * (carbon[-1] / carbon[0] - 1)
    return [
        Check(
            rise > _NOISE,
            f"carbon from ξ = {first:g} to {last:g}: {rise:+.1f}%",
            "The grids differ too little for migration to save carbon.",
        ),
        Check(
            min(steps) > -_NOISE,
            f"least change between neighbouring ξ: {min(steps):+.1f}%",
            "A higher ξ can also be paid for in peak, and the search is local: it may stop short of the optimum.",
        ),
    ]


def _waits_less(study: Study, method: str) -> list[Check]:
    priced = [case for case in study.sweep if case.xi > 0]  # at ξ = 0 the two have the same objective
    checks = []
    for metric, name in (("waiting", "waiting"), ("fairness", "unfairness")):
        changes = [change(case, method, "sequential", metric) for case in priced]
        worst = priced[changes.index(max(changes))]
        at_worst = f"{name} against sequential, at its worst: {max(changes):+.1f}% at ξ = {worst.xi:g}"
        trend = (
            f"{name} as ξ grows from {priced[0].xi:g} to {priced[-1].xi:g}: {changes[0]:+.1f}% to {changes[-1]:+.1f}%"
        )
        checks.append(Check(max(changes) < 0, at_worst, _NO_WAITING_TERM))
        checks.append(Check(changes[-1] < changes[0], trend, _NO_WAITING_TERM))
    return checks


def _sequential_is_cleaner(study: Study, method: str) -> list[Check]:
    low, high = study.sweep[0], study.sweep[-1]
    stopped_short = "At ξ = 0 the two have the same objective, so the search stopped short of the optimum."
    checks = []
    for metric in ("carbon", "peak"):
        above, apart = (change(case, method, "sequential", metric) for case in (high, low))
        against = f"{metric} against sequential at ξ ="
        checks.append(Check(above > 0, f"{against} {high.xi:g}: {above:+.1f}%", _PEAK_IS_TRADED))
        checks.append(Check(abs(apart) <= _CLOSE, f"{against} {low.xi:g}: {apart:+.1f}%", stopped_short))
    return checks


_CLAIMS: dict[str, tuple[str, Callable[[Study, str], list[Check]]]] = {
    "A": ("The bilevel plan emits less than the naive one, under each load.", _emits_less),
    "B": ("The dearer migration is, the more carbon is emitted.", _carbon_rises),
    "C": ("Jobs wait less, and more evenly, than under sequential, and the lead widens with ξ.", _waits_less),
    "D": (f"Sequential wins on carbon and peak at high ξ, and is within {_CLOSE:g}% at low ξ.", _sequential_is_cleaner),
}
