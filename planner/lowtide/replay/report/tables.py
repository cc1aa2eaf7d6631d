"""The report's tables. None grows with the trace: long ones end in a row for the rest."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from lowtide.model.task import Task
from lowtide.replay.result import Outcome, Replay

_MOST_ROWS = 10
_Key = TypeVar("_Key", bound=Hashable)


class RegionRow(NamedTuple):
    """A region's mean g/kWh over the replay, and the energy used there by the policy and by the baseline."""

    name: str
    intensity: float
    pue: float
    kwh: float
    baseline_kwh: float


class Flow(NamedTuple):
    """Tasks that left one home for one region, and the grams that the change of place saved. No ends: all the rest."""

    ends: tuple[str, str] | None
    tasks: int
    kwh: float
    saved_grams: float


class Waits(NamedTuple):
    """How long a group of tasks waited, in seconds. No name: all the rest."""

    name: str | None
    tasks: int
    mean: float
    p95: float
    baseline_mean: float
    late: int


class Late(NamedTuple):
    """A late task, and by how many seconds."""

    task: Task
    seconds: float


def regions(replay: Replay, outcome: Outcome) -> list[RegionRow]:
    """Every region, cleanest first."""
    start, end = replay.start, replay.end
    after, before = (_group(run[1] for run in one.runs) for one in (outcome, replay.baseline))
    rows = [
        RegionRow(
            region.name,
            float(region.intensity.mean(start, end)),
            region.pue,
            float(outcome.bill.kwh[after[region.name]].sum()),
            float(replay.baseline.bill.kwh[before[region.name]].sum()),
        )
        for region in replay.regions
    ]
    return sorted(rows, key=lambda row: row.intensity)


def routes(outcome: Outcome) -> list[Flow]:
    """The moves, by energy."""
    kwh, saved = outcome.bill.kwh, outcome.saved_by_place
    groups = _group((task.home or region, region) for task, region, _, _ in outcome.runs)
    moves = sorted(
        ((ends, rows) for ends, rows in groups.items() if ends[0] != ends[1]), key=lambda m: -kwh[m[1]].sum()
    )
    return [Flow(ends, len(rows), float(kwh[rows].sum()), float(saved[rows].sum())) for ends, rows in _capped(moves)]


def waits(replay: Replay, outcome: Outcome) -> dict[str, list[Waits]]:
    """Waits by `priority`, highest first, and by `team`, busiest first."""

    def row(name: str | None, rows: list[int]) -> Waits:
        own, before = outcome.waits[rows], replay.baseline.waits[rows]
        late = int(outcome.late[rows].sum())
        return Waits(name, len(rows), float(own.mean()), float(np.percentile(own, 95)), float(before.mean()), late)

    tasks = [run[0] for run in outcome.runs]
    priorities = sorted(_group(task.priority for task in tasks).items(), key=lambda group: -tasks[group[1][0]].weight)
    teams = sorted(_group(task.team for task in tasks).items(), key=lambda group: -len(group[1]))
    return {
        by: [row(*group) for group in _capped(groups)] for by, groups in (("priority", priorities), ("team", teams))
    }


def late(outcome: Outcome) -> list[Late]:
    """The latest tasks, worst first."""
    rows = [Late(outcome.runs[row][0], float(outcome.overdue[row])) for row in np.flatnonzero(outcome.late).tolist()]
    return sorted(rows, key=lambda row: -row.seconds)[:_MOST_ROWS]


def _group(keys: Iterable[_Key]) -> defaultdict[_Key, list[int]]:
    groups = defaultdict(list)
    for row, key in enumerate(keys):
        groups[key].append(row)
    return groups


def _capped(groups: list[tuple[_Key, list[int]]]) -> list[tuple[_Key | None, list[int]]]:
    if len(groups) <= _MOST_ROWS:
        return [*groups]
    return [*groups[: _MOST_ROWS - 1], (None, [row for _, rows in groups[_MOST_ROWS - 1 :] for row in rows])]
