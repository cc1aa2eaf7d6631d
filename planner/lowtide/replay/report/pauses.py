"""The report's account of pauses: their totals, and the stretches of the tasks that used most energy."""

from typing import NamedTuple

import numpy as np

from lowtide.model.account import unpaused_length
from lowtide.model.task import Task
from lowtide.replay.report.charts import staircase
from lowtide.replay.result import Outcome, Replay

_MOST_ROWS = 10
_STEPS = 120


class PausedRun(NamedTuple):
    """One task, from its submission to its end, on an axis of `Overview.steps`.

    Attributes:
        span: That time, in seconds.
        intensity: A path of its region's intensity.
        stretches: A path with a bar for each stretch.
        idle: The seconds for which it was paused.
        saved_grams: Against the baseline's run of it.
    """

    task: Task
    span: float
    intensity: str
    stretches: str
    pauses: int
    idle: float
    saved_grams: float


class Overview(NamedTuple):
    """How many tasks allowed pauses and how many had any, with the seconds and kWh that their restarts added."""

    allowed: int
    paused: int
    restart_seconds: float
    restart_kwh: float
    largest: list[PausedRun]
    steps: int = _STEPS


def overview(replay: Replay, outcome: Outcome) -> Overview | None:
    """None if no task allowed the policy a pause."""
    if outcome.pauses is None:
        return None
    rows = [row for row, run in enumerate(outcome.runs) if run[0].key in outcome.stretches]
    spans = [outcome.stretches_of(outcome.runs[row]) for row in rows]
    ran = np.array([np.diff(one).sum() for one in spans])
    restarts = ran - [unpaused_length(outcome.runs[row][0], one) for row, one in zip(rows, spans, strict=True)]
    largest = sorted(rows, key=lambda row: -outcome.bill.kwh[row])[:_MOST_ROWS]
    return Overview(
        allowed=sum(task.pausing is not None for task, _, _, _ in outcome.runs),
        paused=len(rows),
        restart_seconds=float(restarts.sum()),
        restart_kwh=float(outcome.bill.kwh[rows] @ (restarts / ran)),
        largest=[_drawn(replay, outcome, row) for row in largest],
    )


def _drawn(replay: Replay, outcome: Outcome, row: int) -> PausedRun:
    task, name, start, end = run = outcome.runs[row]
    spans, edges = np.array(outcome.stretches_of(run)), np.linspace(task.submit, end, _STEPS + 1)
    region = next(one for one in replay.regions if one.name == name)
    bars = np.interp(spans, (task.submit, end), (0, _STEPS))
    saved = replay.baseline.bill.grams - outcome.bill.grams - outcome.unproven_grams
    return PausedRun(
        task=task,
        span=end - task.submit,
        intensity=staircase(region.intensity.mean(edges[:-1], edges[1:])),
        stretches="".join(f"M{since:.1f} 72H{until:.1f}V100H{since:.1f}Z" for since, until in bars),
        pauses=len(spans) - 1,
        idle=float(end - start - np.diff(spans).sum()),
        saved_grams=float(saved[row]),
    )
