"""Write a scenario's config.yaml and jobs.csv: python -m benchmarks.scenarios KIND FOLDER [OPTION ...]

queue  jobs that all wait at the start, in a fleet's regions
site   a week of arrivals in one region
fleet  a week of arrivals at three times that rate, in up to twelve regions
log    four weeks of a cluster's log in one region, with its users and their time limits
pods   the last five weeks of Alibaba's GPU pods in one region, with half their length as slack, or two hours

The first three take their sizes from Alibaba's PAI trace. Priorities, homes and deadlines are drawn at random.
"""

import argparse
import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.typing import NDArray

from benchmarks import data
from lowtide.model import Config
from lowtide.model.units import format_time, parse_time

Ints = NDArray[np.int64]

FLEET = {
    "us-east4": "US-MIDA-PJM",
    "europe-west3": "DE",
    "northamerica-northeast2": "CA-ON",
    "asia-northeast1": "JP-TK",
    "us-west2": "US-CAL-CISO",
    "europe-west2": "GB",
    "southamerica-west1": "CL-SEN",
    "us-south1": "US-TEX-ERCO",
    "europe-north1": "FI",
    "asia-southeast1": "SG",
    "europe-west4": "NL",
    "southamerica-east1": "BR-CS",
}
"""Cloud regions and their grids. A smaller fleet takes the first few, which are both clean and dirty."""
PRIORITY_SHARES = {"high": 0.15, "normal": 0.35, "low": 0.5}
MOVABLE_SHARE = 0.6
CARBON_ALONE = {"margin": "0s", "objective": {"migration": 0, "waiting": 0, "peak": 0}}

DAY, WEEK = 24 * 60, 7 * 24 * 60
"""Times are whole minutes from the scenario's start."""
WIDEST_PAI_JOB, LONGEST_QUEUED = 64, 20 * 60
"""A job fits on one node, and a queue fits in the horizon."""
LOG_WEEKS = 4
"""A log's first weeks are as many, and are left out, since its machine was not yet in full use."""
PODS_FIRST_DAY = 115
"""Nearly all the GPU pods arrive after this day of their trace."""
SWF = {"submit": 1, "runtime": 3, "cpu": 4, "limit": 8, "user": 11}
"""Columns of the Standard Workload Format."""


@dataclass(frozen=True)
class Options:
    """What may be varied.

    Attributes:
        zone: The grid of `site` and `log`.
        regions: How many `queue` and `fleet` have.
        jobs: How many `queue` has.
        load: The mean share of the capacity that is in use, at most.
        defaults: Leave the config at lowtide's defaults. Otherwise the objective is carbon alone, with no margin.
        log: For `log`, a file in the Standard Workload Format. By default KTH's.
        declared: For `log`, what jobs declare: their `exact` run time, their time `limit`, or `none`.
        pausable: Let every job be paused after stretches of this span, at a `restart` each.
        finish_by: For `log`, give each job a deadline: its priority's delay plus its time limit.
    """

    seed: int = 0
    start: str = "2023-06-05"
    zone: str = "DE"
    regions: int = len(FLEET)
    jobs: int = 1000
    load: float = 0.4
    defaults: bool = False
    log: Path | None = None
    declared: str = "limit"
    finish_by: bool = False
    pausable: str = ""
    restart: str = "10m"


class Sizes(NamedTuple):
    """What a trace gives of each job."""

    submit: Ints
    runtime: Ints
    cpu: Ints


def write(kind: str, folder: Path, options: Options) -> None:
    """Write the scenario into the folder."""
    rng = np.random.default_rng(options.seed)
    zones = {options.zone.lower(): options.zone}
    if kind in ("queue", "fleet"):
        zones = dict(list(FLEET.items())[: options.regions])
    if kind == "pods":
        sizes, columns = _pods(options, rng)
        # Its runs last for weeks, so the day on which they arrive says little of the load.
        needed = sizes.cpu @ sizes.runtime / (sizes.submit + sizes.runtime).max() / options.load
    elif kind == "log":
        sizes, columns = _logged(options, rng)
        demand = _daily_cpus(sizes)
        # A log's load comes in waves, and the capacity must hold its busiest day.
        needed = max(demand.mean() / options.load, demand.max())
    else:
        sizes, columns = _sampled(kind, options, rng)
        needed = sizes.cpu @ sizes.runtime / (DAY if kind == "queue" else WEEK) / len(zones) / options.load
    count = len(sizes.cpu)
    common = {
        "name": [f"job-{i}" for i in range(count)],
        "submit": _stamps(options.start, sizes.submit),
        "cpu": sizes.cpu,
        "home": rng.choice(list(zones), count),
        "regions": np.where((rng.random(count) < MOVABLE_SHARE) & (len(zones) > 1), "*", ""),
    }
    if options.pausable:
        columns |= {"pausable": [options.pausable] * count, "restart": [options.restart] * count}
    config = _config(zones, int(max(needed, 1.5 * sizes.cpu.max())), options)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    table = common | columns
    write_jobs(folder / "jobs.csv", [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)])


def read_rows(path: Path) -> list[dict[str, Any]]:
    """A CSV's rows, as text."""
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write_jobs(path: Path, jobs: Sequence[Mapping[str, object]]) -> None:
    """Write a jobs CSV with the first job's columns."""
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(jobs[0]))
        writer.writeheader()
        writer.writerows(jobs)


def _sampled(kind: str, options: Options, rng: np.random.Generator) -> tuple[Sizes, dict[str, Any]]:
    """Jobs of the PAI trace, which lasts a year. Each declares its run time, and has a deadline."""
    arrival, hours, cpu = np.loadtxt(data.find(data.PAI), delimiter=",", skiprows=1, unpack=True)
    submit, runtime = np.rint([60 * arrival, 60 * hours]).astype(np.int64)
    usable = cpu <= WIDEST_PAI_JOB
    if kind == "queue":
        chosen = rng.choice(np.flatnonzero(usable & (runtime <= LONGEST_QUEUED)), options.jobs)
        submit[:] = 0
    else:
        weeks = rng.permutation(submit.max() // WEEK)[: 3 if kind == "fleet" else 1]
        chosen = np.flatnonzero(usable & np.isin(submit // WEEK, weeks))
        submit %= WEEK
        chosen = chosen[np.argsort(submit[chosen], kind="stable")]
    sizes = Sizes(submit[chosen], runtime[chosen], cpu[chosen].astype(np.int64))
    priority, delay = _priorities(len(chosen), rng)
    deadline = _stamps(options.start, sizes.submit + delay + sizes.runtime)
    return sizes, {"duration": _spans(sizes.runtime), "priority": priority, "deadline": deadline}


def _logged(options: Options, rng: np.random.Generator) -> tuple[Sizes, dict[str, Any]]:
    """Some weeks of a log. A job that outran its time limit is taken to have asked for enough."""
    rows = np.loadtxt(options.log or data.find(data.KTH), comments=";", usecols=list(SWF.values())).astype(np.int64)
    submit, runtime, cpu, limit, user = rows[(rows[:, 1:4] > 0).all(axis=1)].T
    submit, runtime, limit = submit // 60, -(-runtime // 60), -(-np.maximum(limit, runtime) // 60)
    first = WEEK * rng.integers(LOG_WEEKS, submit.max() // WEEK - LOG_WEEKS)
    chosen = (first <= submit) & (submit < first + LOG_WEEKS * WEEK)
    sizes, limit = Sizes(submit[chosen] - first, runtime[chosen], cpu[chosen]), limit[chosen]
    priority, delay = _priorities(len(limit), rng)
    blank = [""] * len(limit)
    return sizes, {
        "team": [f"user-{number}" for number in user[chosen]],
        "duration": {"exact": _spans(sizes.runtime), "limit": _spans(limit), "none": blank}[options.declared],
        "runtime": _spans(sizes.runtime),
        "priority": priority,
        "deadline": _stamps(options.start, sizes.submit + delay + limit) if options.finish_by else blank,
    }


def _pods(options: Options, rng: np.random.Generator) -> tuple[Sizes, dict[str, Any]]:
    """The pods that ran on GPUs. The checker knows only CPUs, so each GPU, or share of one, stands as a CPU."""
    rows = [row for row in read_rows(data.find(data.GPU_PODS)) if row["scheduled_time"] and int(row["num_gpu"])]
    fields = "creation_time", "scheduled_time", "deletion_time", "num_gpu"
    created, began, ended, gpus = np.array([[int(row[name]) for name in fields] for row in rows]).T
    submit, runtime = created // 60 - PODS_FIRST_DAY * DAY, -((began - ended) // 60)
    chosen = (submit >= 0) & (runtime > 0)
    sizes = Sizes(submit[chosen], runtime[chosen], gpus[chosen])
    priority, delay = _priorities(len(sizes.cpu), rng)
    deadline = _stamps(options.start, sizes.submit + sizes.runtime + np.maximum(sizes.runtime // 2, delay.min()))
    return sizes, {"duration": _spans(sizes.runtime), "priority": priority, "deadline": deadline}


def _priorities(count: int, rng: np.random.Generator) -> tuple[NDArray[np.str_], Ints]:
    """Each job's priority, and the minutes that lowtide's defaults let it wait."""
    names = rng.choice(list(PRIORITY_SHARES), count, p=list(PRIORITY_SHARES.values()))
    defaults = Config().priorities
    return names, np.array([defaults[name].max_delay // 60 for name in names], np.int64)


def _daily_cpus(sizes: Sizes) -> NDArray[np.float64]:
    """The CPUs that would run each day's arrivals within a day."""
    return np.bincount(sizes.submit // DAY, sizes.cpu * sizes.runtime / DAY).astype(float)


def _config(zones: Mapping[str, str], cpus: int, options: Options) -> dict[str, Any]:
    regions = [
        {
            "name": name,
            "capacity": {"cpu": cpus},
            "carbon": {"provider": "csv", "path": str(data.carbon(zone, options.start[:4]))},
        }
        for name, zone in zones.items()
    ]
    return {"regions": regions} | ({} if options.defaults else CARBON_ALONE)


def _stamps(start: str, minutes: Ints) -> list[str]:
    origin = parse_time(f"{start}T00:00:00Z")
    return [format_time(origin + 60 * minute) for minute in minutes.tolist()]


def _spans(minutes: Ints) -> list[str]:
    return [f"{minute}m" for minute in minutes]


def main() -> None:
    """Write one scenario."""
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=(Options.__doc__ or "").partition("Attributes:")[2],
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("kind", choices=["queue", "site", "fleet", "log", "pods"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--start", metavar="YYYY-MM-DD")
    parser.add_argument("--zone")
    parser.add_argument("--regions", type=int, choices=range(1, len(FLEET) + 1), metavar=f"1..{len(FLEET)}")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--load", type=float)
    parser.add_argument("--defaults", action="store_true")
    parser.add_argument("--log", type=Path)
    parser.add_argument("--declared", choices=["exact", "limit", "none"])
    parser.add_argument("--finish-by", action="store_true")
    parser.add_argument("--pausable", metavar="SPAN")
    parser.add_argument("--restart", metavar="SPAN")
    given = vars(parser.parse_args())
    write(given.pop("kind"), given.pop("folder"), Options(**given))


if __name__ == "__main__":
    main()
