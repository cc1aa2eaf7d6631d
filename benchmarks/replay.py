"""`lowtide replay` on weeks of real arrivals: python -m benchmarks.replay [site] [fleet] [sweep] [--seed S]

`site` and `fleet` score the policy against the judge's bound. `sweep` shows what each objective trades for carbon,
beside the sequential policy. Times are of the whole command, which also simulates the baseline.
"""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import mean

import yaml

from benchmarks.scenarios import Case, tools_option
from lowtide.cli.output import note, print_table

WEEKS = {
    "DE": "2023-06-05",
    "GB": "2023-11-13",
    "US-CAL-CISO": "2024-03-04",
    "US-TEX-ERCO": "2023-08-21",
    "AU-NSW": "2024-01-22",
}
WAITING = (0, 0.25, 0.5, 1, 2, 4, 8)
MIGRATION = (0, 2, 10)
SCORES = ["Case", "Forecast", "Saved", "Captured", "Late", "Immediate's", "Wait", "Time", "Greenest window, perfect"]
TRADES = ["Case", "Policy", "Saved", "Mean wait", "p95 wait", "Unfairness", "Moved", "Late"]

Make = Callable[..., Case]


def main() -> None:
    """Print a table for each part asked for."""
    parts = {"site": (SCORES, _sites), "fleet": (SCORES, _fleet), "sweep": (TRADES, _sweep)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["site", "fleet"], metavar="|".join(parts))
    parser.add_argument("--seed", type=int, default=0)
    tools_option(parser)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def make(kind: str, offset: int = 0, **options: object) -> Case:
            return Case.make(args.tools, kind, Path(folder), seed=args.seed + offset, **options)

        for header, rows in (parts[part] for part in args.parts):
            done = []
            for row in rows(make):
                note("  ".join(row))
                done.append(row)
            print_table(header, done, left=2)


def _sites(make: Make) -> Iterator[list[str]]:
    rows = []
    for offset, (zone, start) in enumerate(WEEKS.items()):
        for row in _scored(make("site", offset, zone=zone, start=start), zone):
            rows.append(row)
            yield row
    for forecast in ("perfect", "history"):
        captured = mean(float(row[3].rstrip("%")) for row in rows if row[1] == forecast)
        yield ["mean", forecast, "", f"{captured:.1f}%", *[""] * 5]


def _fleet(make: Make) -> Iterator[list[str]]:
    return _scored(make("fleet"), "fleet")


def _scored(case: Case, name: str) -> Iterator[list[str]]:
    greenest, immediate = case.greenest(), case.judge.score(case.judge.immediate)
    for forecast in ("perfect", "history"):
        usage = case.run("replay", "--forecast", forecast, "--policy", "lowtide", "--schedule", case.folder / "out.csv")
        score = case.score("out.csv")
        yield [
            f"{name}, {len(case.judge.cpu):,} jobs",
            forecast,
            f"{score['saving']:.1f}%",
            f"{score['captured']:.1f}%",
            str(score["late"]),
            str(immediate["late"]),
            f"{score['wait']:.1f} h",
            f"{usage.seconds:.0f} s",
            f"{greenest['captured']:.1f}%, {greenest['late']} late",
        ]


def _sweep(make: Make) -> Iterator[list[str]]:
    yield from _trades(make("site"), "site", [(0, waiting) for waiting in WAITING])
    yield from _trades(make("fleet", regions=4), "fleet of 4", [(migration, 0.5) for migration in MIGRATION])


def _trades(case: Case, name: str, objectives: list[tuple[float, float]]) -> Iterator[list[str]]:
    config = yaml.safe_load((case.folder / "config.yaml").read_text())
    for policy, migration, waiting in [*(("lowtide", *weights) for weights in objectives), ("sequential", 0, 0)]:
        config["objective"] = {"migration": migration, "waiting": waiting, "peak": 0}
        (case.folder / "swept.yaml").write_text(yaml.safe_dump(config))
        case.run("replay", "--policy", policy, config="swept.yaml")
        found = json.loads((case.folder / "out.json").read_text())["policies"][policy]
        yield [
            name,
            f"migration {migration}, waiting {waiting}" if policy == "lowtide" else policy,
            f"{found['savingPercent']:.1f}%",
            f"{found['meanWaitHours']:.1f} h",
            f"{found['p95WaitHours']:.1f} h",
            f"{found['fairness']:.1f}",
            f"{found['movedPercent']:.0f}%",
            str(found["missedDeadlines"]),
        ]


if __name__ == "__main__":
    main()
