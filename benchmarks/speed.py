"""Plans and replays beside an earlier commit's, in one run: python -m benchmarks.speed [WORK ...] [--against COMMIT]

Times are CPU seconds of the whole command. The earlier commit runs on today's dependencies.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import data, scenarios
from benchmarks.case import Case, Measured
from lowtide.terminal import note, print_table
from tools.commits import unpack

FIRST_RELEASE = "19d7f4e"
START = "2023-01-06T08:00:00Z"
IDLE_DAYS = 100

Command = Callable[..., Measured]


def _fleet(folder: Path) -> Command:
    return partial(Case.make("fleet", folder).run, "replay", "--policy", "lowtide")


def _log(folder: Path) -> Command:
    """The whole of KTH's, on its own 100 CPUs and at the default config."""
    case, log = Case.site(folder, "DE", {"cpu": 100}), str(data.find(data.KTH))
    return partial(case.run, "replay", "--policy", "lowtide", "--start", START, jobs=log)


def _idle(folder: Path) -> Command:
    """One job waits while another fills the site."""
    jobs = [{"name": name, "submit": START, "duration": f"{24 * IDLE_DAYS}h", "cpu": 1} for name in ("one", "two")]
    scenarios.write_jobs(folder / "jobs.csv", jobs)
    return partial(Case.site(folder, "DE", {"cpu": 1}).run, "replay", "--policy", "lowtide")


def _queue(folder: Path, jobs: int) -> Command:
    return partial(Case.make("queue", folder, jobs=jobs).run, "plan", "--at", f"{scenarios.Options.start}T00:00:00Z")


WORK: dict[str, Callable[[Path], Command]] = {
    "fleet": _fleet,
    "log": _log,
    "idle": _idle,
    "100000": partial(_queue, jobs=100_000),
    "1000000": partial(_queue, jobs=1_000_000),
}


def _quality(case: Case) -> str:
    found = case.output()
    if "policies" in found:
        return "{savingPercent:.1f}% saved, {missedDeadlines} late".format(**found["policies"]["lowtide"])
    late = sum(one["late"] for one in found["placements"])
    return f"{1 - found['carbonGrams'] / found['baselineCarbonGrams']:.1%} saved, {late} late"


def main() -> None:
    """Print a row for each piece of work and each commit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=list(WORK), metavar="|".join(WORK))
    parser.add_argument("--against", default=FIRST_RELEASE, help="A commit, or nothing to run only today's code.")
    args = parser.parse_args()
    if unknown := set(args.work) - WORK.keys():
        parser.error(f"unknown work {unknown.pop()!r}")
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        libraries = {args.against: unpack(args.against, folder, "planner") / "planner"} if args.against else {}
        for work in args.work:
            command, times = WORK[work](folder), []
            for label, library in [*libraries.items(), ("today", None)]:
                used = command(library=library)
                times.append(used.cpu_seconds)
                figures = f"{times[-1]:.1f} s", f"{times[0] / times[-1]:.2f}×", f"{used.megabytes:.0f} MB"
                rows.append([work, label, _quality(Case(folder)), *figures])
                note("  ".join(rows[-1]))
    print_table(["Work", "Code", "Result", "CPU", "Speed", "Memory"], rows, left=3)


if __name__ == "__main__":
    main()
