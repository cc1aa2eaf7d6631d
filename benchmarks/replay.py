"""`lowtide replay` on weeks of real arrivals: python -m benchmarks.replay [PART ...]

`site` and `fleet` score the policy against the checker's bound, and `rules` scores simpler rules on the same weeks.
`sweep` and `min-saving` show what each objective trades for carbon, beside the sequential policy. `traces` replays two
whole public logs. Times are CPU seconds of the whole command, which also simulates the baseline.
"""

import argparse
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from benchmarks import data
from benchmarks.case import Case
from benchmarks.checker import Score, rules
from lowtide.terminal import note, print_table

WEEKS = {
    "DE": "2023-06-05",
    "GB": "2023-11-13",
    "US-CAL-CISO": "2024-03-04",
    "US-TEX-ERCO": "2023-08-21",
    "AU-NSW": "2024-01-22",
}
WAITING = (0, 0.25, 0.5, 1, 2, 4, 8)
MIGRATION = (0, 2, 10)
MIN_SAVING = (0, 0.25, 0.5, 0.75, 1, 2)
RUNS = {"perfect": ("perfect", False), "history": ("history", False), "history, default config": ("history", True)}
"""The forecast, and whether the config is the default or weighs carbon alone."""
SCORES = ["Case", "Policy", "Saved", "Captured", "Late", "Immediate's", "Mean wait", "Time"]
TRADES = ["Case", "Policy", "Saved", "Mean wait", "p95 wait", "Unfairness", "Moved", "Late"]

FIGURES = (
    "{savingPercent:.1f}%",
    "{meanWaitHours:.1f} h",
    "{p95WaitHours:.1f} h",
    "{fairness:.1f}",
    "{movedPercent:.0f}%",
    "{missedDeadlines}",
)
TRACES: dict[str, tuple[str, str, Mapping[str, object]]] = {
    "NASA": (data.NASA, "US-CAL-CISO", {"cpu": 128}),
    "Alibaba": (data.GPU_PODS, "DE", {"cpu": 2000, "memory": "8Ti", "nvidia.com/gpu": 96}),
}


class Bench(NamedTuple):
    """Where to work, and the first seed."""

    folder: Path
    seed: int

    def make(self, kind: str, offset: int = 0, **options: object) -> Case:
        """Generate a scenario, in place of the last."""
        return Case.make(kind, self.folder, seed=self.seed + offset, **options)


def main() -> None:
    """Print a table for each part asked for."""
    parts = {
        "site": (SCORES, _sites),
        "fleet": (SCORES, _fleet),
        "rules": (SCORES, _rules),
        "sweep": (TRADES, _sweep),
        "min-saving": (TRADES, _min_savings),
        "traces": (TRADES, _traces),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["site", "fleet", "rules"], metavar="|".join(parts))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"unknown part {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.seed)
        for header, rows in (parts[part] for part in args.parts):
            done = []
            for row in rows(bench):
                note("  ".join(row))
                done.append(row)
            print_table(header, done, left=2)


def _sites(bench: Bench) -> Iterator[list[str]]:
    for offset, (zone, start) in enumerate(WEEKS.items()):
        yield from _replays(bench, zone, "site", offset=offset, zone=zone, start=start)


def _fleet(bench: Bench) -> Iterator[list[str]]:
    return _replays(bench, "fleet", "fleet")


def _replays(bench: Bench, name: str, kind: str, **options: Any) -> Iterator[list[str]]:
    for label, (forecast, defaults) in RUNS.items():
        case = bench.make(kind, defaults=defaults, **options)
        usage = case.run("replay", "--forecast", forecast, "--policy", "lowtide", "--schedule", case.folder / "out.csv")
        yield [*_scored(case, name, label, case.score("out.csv")), f"{usage.cpu_seconds:.0f} s"]


def _rules(bench: Bench) -> Iterator[list[str]]:
    chosen = {"greenest window": rules.greenest_window, "threshold": rules.threshold, "CATS": rules.cats}
    if not find_spec("cats"):
        note("CATS is left out. To include it: pip install climate-aware-task-scheduler==1.2.1")
        del chosen["CATS"]
    for kind in ("site", "fleet"):
        case = bench.make(kind)
        for label, rule in chosen.items():
            yield [*_scored(case, kind, label, case.checker.score(rule(case.checker))), ""]
        yield [kind, "the bound", f"{1 - case.checker.bound / case.checker.baseline.grams:.1%}", *[""] * 5]


def _scored(case: Case, name: str, label: str, score: Score) -> list[str]:
    checker = case.checker
    shares = (f"{share:.1%}" for share in (score.saved, checker.captured(score)))
    late = (str(count) for count in (score.late, checker.baseline.late))
    return [f"{name}, {len(checker.names):,} jobs", label, *shares, *late, f"{score.wait:.1f} h"]


def _sweep(bench: Bench) -> Iterator[list[str]]:
    yield from _trades(bench.make("site"), "site", [{"waiting": waiting, "minSaving": 0} for waiting in WAITING])
    objectives = [{"migration": migration, "waiting": 0.5, "minSaving": 0} for migration in MIGRATION]
    yield from _trades(bench.make("fleet", regions=4), "fleet of 4", objectives)


def _min_savings(bench: Bench) -> Iterator[list[str]]:
    for offset, (zone, start) in enumerate(list(WEEKS.items())[:3]):
        case = bench.make("site", offset, zone=zone, start=start)
        yield from _trades(case, zone, [{"minSaving": grams} for grams in MIN_SAVING])


def _trades(case: Case, name: str, objectives: Sequence[Mapping[str, float]]) -> Iterator[list[str]]:
    config = yaml.safe_load((case.folder / "config.yaml").read_text())
    for objective in [*objectives, None]:
        policy = "lowtide" if objective else "sequential"
        config["objective"] = objective or {"migration": 0, "waiting": 0}
        (case.folder / "swept.yaml").write_text(yaml.safe_dump(config))
        case.run("replay", "--policy", policy, config="swept.yaml")
        label = ", ".join(f"{key} {value}" for key, value in objective.items()) if objective else policy
        yield [name, label, *_figures(case)[policy]]


def _traces(bench: Bench) -> Iterator[list[str]]:
    """Each at one site, from the first Friday of 2023."""
    for name, (trace, zone, capacity) in TRACES.items():
        case = Case.site(bench.folder, zone, capacity, objective={"waiting": 0.5})
        case.run("replay", "--start", "2023-01-06T08:00:00Z", "--declared", "exact", jobs=str(data.find(trace)))
        yield from ([name, policy, *figures] for policy, figures in _figures(case).items())


def _figures(case: Case) -> dict[str, list[str]]:
    policies = case.output()["policies"]
    return {policy: [form.format(**found) for form in FIGURES] for policy, found in policies.items()}


if __name__ == "__main__":
    main()
