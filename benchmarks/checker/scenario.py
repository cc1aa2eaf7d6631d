"""A scenario and a schedule, as arrays. Times are minutes from the hour in which the first job is submitted."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.scenarios import Ints, read_rows
from lowtide.formats import load_config
from lowtide.formats.carbon import read_carbon
from lowtide.model.series import Floats
from lowtide.model.units import HOUR, parse_span, parse_time

AFTERMATH_HOURS = 10 * 24
"""How far past the last deadline a late job can still be scored."""


class Schedule(NamedTuple):
    """A row for each stretch that a job runs without a pause, by job and then by time."""

    job: Ints
    region: Ints
    start: Floats
    end: Floats


class Scenario:
    """A folder's jobs and regions.

    Attributes:
        cpu, submit, runtime, home: (jobs,).
        latest: (jobs,) The last start that is on time, for a job that is not paused.
        deadline: (jobs,) Infinite for a job that has only to start by `latest`.
        pausable: (jobs,) The shortest stretch before a pause. Infinite for a job that may not be paused.
        restart: (jobs,) What each resumption adds to the run time.
        allowed: (jobs, regions).
        capacity: (regions,) CPUs.
        rate: (regions, hours) Grams for one CPU for one minute.
    """

    def __init__(self, folder: Path, config: str = "config.yaml", jobs: str = "jobs.csv") -> None:
        settings, rows = load_config(folder / config), read_rows(folder / jobs)
        self.names = [row["name"] for row in rows]
        self.regions = [region.name for region in settings.regions]
        self.origin = min(parse_time(row["submit"]) for row in rows) // HOUR * HOUR
        self.cpu = np.array([int(row["cpu"]) for row in rows])
        self.submit = np.array([round(self.minute(row["submit"])) for row in rows])
        self.runtime = np.array([round(parse_span(row.get("runtime") or row["duration"]) / 60) for row in rows])
        self.deadline = np.array([self.minute(row["deadline"]) if row["deadline"] else np.inf for row in rows])
        delay = np.array([settings.priorities[row["priority"]].max_delay / 60 for row in rows])
        self.latest = np.where(np.isinf(self.deadline), self.submit + delay, self.deadline - self.runtime).astype(int)
        self.pausable, self.restart = _minutes(rows, "pausable", np.inf), _minutes(rows, "restart", 0)
        self.home = np.array([self.regions.index(row["home"]) for row in rows])
        self.allowed = np.array([[row["regions"] == "*" or row["home"] == at for at in self.regions] for row in rows])
        self.capacity = np.array([(region.capacity or {})["cpu"] for region in settings.regions])
        self.hours = int((self.latest + self.runtime).max()) // 60 + AFTERMATH_HOURS
        kwh_a_minute = settings.watts["cpu"] / 1000 / 60
        self.rate = np.array([kwh_a_minute * each.pue * self._hourly(each.carbon.path) for each in settings.regions])

    def minute(self, time: str) -> float:
        """A time in the scenario's minutes."""
        return (parse_time(time) - self.origin) / 60

    def unpaused(self, region: Ints, start: Ints) -> Schedule:
        """The schedule in which each job runs in one stretch."""
        return Schedule(np.arange(len(start)), region, start.astype(float), (start + self.runtime).astype(float))

    def read(self, path: Path, policy: str) -> Schedule:
        """A plan's JSON, or one policy's rows of a replay's CSV."""
        if path.suffix == ".json":
            placements = json.loads(path.read_text())["placements"]
            rows = [one | stretch for one in placements for stretch in one.get("stretches", [{}])]
        else:
            rows = [row for row in read_rows(path) if row["policy"] == policy]
        number = {name: index for index, name in enumerate(self.names)}
        if odd := number.keys() ^ {row["job"] for row in rows}:
            raise ValueError(f"{len(odd)} jobs are in the scenario or the schedule but not in both, such as {min(odd)}")
        stretches = sorted(
            (number[row["job"]], self.minute(row["start"]), self.minute(row["end"]), self.regions.index(row["region"]))
            for row in rows
        )
        job, start, end, region = map(np.array, zip(*stretches, strict=True))
        return Schedule(job, region, start, end)

    def _hourly(self, path: str | None) -> Floats:
        if path is None:
            raise ValueError("every region needs a carbon file")
        readings = read_carbon(Path(path))
        hours = self.origin + HOUR * np.arange(self.hours)
        if hours[0] < readings.times[0] or hours[-1] >= readings.end:
            raise ValueError(f"{path} does not cover the scenario and the {AFTERMATH_HOURS} hours after it")
        return readings.values[readings.times.searchsorted(hours, side="right") - 1]


def accrued(rate: Floats) -> Floats:
    """(regions, minutes + 1): what an hourly rate for each minute has come to by the start of each minute."""
    return np.pad(np.cumsum(np.repeat(rate, 60, axis=1), axis=1), ((0, 0), (1, 0)))


def _minutes(rows: list[dict[str, Any]], column: str, absent: float) -> NDArray[np.float64]:
    return np.array([parse_span(row[column]) / 60 if row.get(column) else absent for row in rows])
