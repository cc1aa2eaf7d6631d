"""What pauses add, on three traces: python -m benchmarks.pausing [TRACE ...] [OPTION ...]

Each scenario is replayed as it is, and again with every job pausable. The checker scores both schedules, and gives a
bound for each. `Reached` is what pauses add to lowtide's saving, as a share of what they add to the bound's.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.case import Case
from benchmarks.scenarios import Options
from lowtide.terminal import note, print_table

TRACES = {"pai": "site", "kth": "log", "pods": "pods"}


def main() -> None:
    """Print a row for each trace."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("traces", nargs="*", metavar="TRACE", help=f"of {', '.join(TRACES)}; by default all")
    parser.add_argument("--pausable", default="1h", metavar="SPAN")
    parser.add_argument("--restart", default="10m", metavar="SPAN")
    parser.add_argument("--forecast", choices=["perfect", "history"], default="perfect")
    parser.add_argument("--defaults", action="store_true", help="the default config, and not carbon alone")
    parser.add_argument("--load", type=float, default=Options.load, help="the mean share of the capacity in use")
    parser.add_argument("--zone", default="DE")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    traces, forecast, pausable = options.pop("traces") or TRACES, options.pop("forecast"), options.pop("pausable")
    if unknown := set(traces) - TRACES.keys():
        parser.error(f"unknown trace {min(unknown)!r}")
    rows = [[trace, *_compared(TRACES[trace], forecast, pausable, options)] for trace in traces]
    print_table(["Trace", "Jobs", "Saved", "Bound", "Reached", "Late", "Pauses", "CPU time"], rows)


def _compared(kind: str, forecast: str, pausable: str, options: dict[str, Any]) -> list[str]:
    """Each figure without pauses, and then with them."""
    saved, bounds, late, seconds = [], [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for shortest in ("", pausable):
            case = Case.make(kind, Path(folder), declared="exact", pausable=shortest, **options)
            flags = "--policy", "lowtide", "--forecast", forecast, "--declared", "exact"
            seconds.append(case.run("replay", *flags, "--schedule", case.folder / "out.csv").cpu_seconds)
            score = case.score("out.csv")
            saved.append(score.saved)
            late.append(score.late)
            bounds.append(1 - case.checker.bound / case.checker.baseline.grams)
            note(f"{kind}, {'pausable' if shortest else 'unbroken'}: saved {score.saved:.2%} of {bounds[-1]:.2%}")
        summary = case.output()["policies"]["lowtide"]
    return [
        f"{summary['tasks']:,}",
        *(f"{before:.1%} to {after:.1%}" for before, after in (saved, bounds)),
        f"{(saved[1] - saved[0]) / (bounds[1] - bounds[0]):.0%}",
        f"{late[0]} to {late[1]}",
        f"{summary['pauses']:,}",
        f"{seconds[0]:.0f} to {seconds[1]:.0f} s",
    ]


if __name__ == "__main__":
    main()
