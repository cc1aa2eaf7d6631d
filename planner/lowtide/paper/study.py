"""The paper's experiments: three loads, a sweep of ξ, and every method on each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import process_time

from lowtide.model.series import Floats
from lowtide.paper.hypergradient import algorithm1
from lowtide.paper.instances import LOADS, fleet
from lowtide.paper.methods import alternation, lower_bound, naive, sequential
from lowtide.paper.model import Outcome

SWEEP = (0.0, 1.0, 2.0, 5.0, 10.0, 20.0)
REFERENCE_XI = 1.0
"""Where the leader counts migration as the teams do. The loads are compared at this ξ."""

SWEPT_LOAD = "mixed"
BILEVEL = {"algorithm1": "Algorithm 1", "lowtide": "lowtide"}
"""The two solvers of the bilevel game, with their names in prose."""

CASES = tuple((load, xi) for load in LOADS for xi in (SWEEP if load == SWEPT_LOAD else (REFERENCE_XI,)))


@dataclass(frozen=True, eq=False)
class Case:
    """One load at one ξ.

    Attributes:
        load: `large`, `small` or `mixed`.
        xi: The leader's weight on migration.
        outcomes: By method: `naive`, `sequential`, `algorithm1` and `lowtide`.
        seconds: The CPU time of each bilevel solver.
        lower_bound: No curve has a lower φ.
    """

    load: str
    xi: float
    outcomes: Mapping[str, Outcome]
    seconds: Mapping[str, float]
    lower_bound: float


@dataclass(frozen=True, eq=False)
class Study:
    """Every case that was run."""

    cases: tuple[Case, ...]

    @property
    def loads(self) -> list[Case]:
        """Each load at the reference ξ."""
        return [case for case in self.cases if case.xi == REFERENCE_XI]

    @property
    def sweep(self) -> list[Case]:
        """The mixed load, by rising ξ."""
        return [case for case in self.cases if case.load == SWEPT_LOAD]


def run_study(*, intensity: Floats | None = None, seed: int = 0, done: Callable[[Case], None] | None = None) -> Study:
    """Rerun the experiments. `intensity` and `seed` are as for `fleet`, and `done` is told of each case as it ends."""
    cases = []
    for load, xi in CASES:
        cases.append(run_case(load, xi, intensity=intensity, seed=seed))
        if done:
            done(cases[-1])
    return Study(tuple(cases))


def run_case(load: str, xi: float, *, intensity: Floats | None = None, seed: int = 0) -> Case:
    """All four methods on one instance."""
    instance = fleet(load, seed=seed, intensity=intensity)
    outcomes, seconds = {"naive": naive(instance), "sequential": sequential(instance)}, {}
    for name, method in (("algorithm1", algorithm1), ("lowtide", alternation)):
        started = process_time()
        outcomes[name] = method(instance, xi)
        seconds[name] = process_time() - started
    return Case(load, xi, outcomes, seconds, lower_bound(instance, xi))
