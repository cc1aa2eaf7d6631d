"""Intensity, curve and load over time, as SVG paths.

A path is one unit wide for each step and 100 high, and the page stretches it to fit. Labels are HTML beside it, so that
they keep their size on a phone.
"""

from collections.abc import Callable
from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np

from lowtide.model.series import Floats, Series
from lowtide.model.units import DAY, HOUR
from lowtide.replay.report.words import moment
from lowtide.replay.result import Outcome, Replay

_MOST_STEPS = 220
_MOST_TICKS = 5
_SPANS = (1, 10, 60, 300, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY)


class Tick(NamedTuple):
    """A label, and how far along the time axis it stands, in percent."""

    label: str
    at: float


class Panel(NamedTuple):
    """One region's paths, and the values at the top of its two plots. `curve` is empty for a policy without one."""

    intensity: str
    load: str
    baseline: str
    curve: str
    top_intensity: float
    top_load: float


class Chart(NamedTuple):
    """Panels by region, on one time axis of `steps` steps of `step` seconds."""

    step: float
    steps: int
    ticks: list[Tick]
    panels: dict[str, Panel]


class Charts(NamedTuple):
    """The whole replay and, if its steps are too long to show the hours of the day, its average day."""

    whole: Chart
    day: Chart | None


class _Lines(NamedTuple):
    intensity: Series
    load: Series
    baseline: Series
    curve: Series | None


def draw(replay: Replay, outcome: Outcome) -> Charts:
    """Every value is a mean over its step."""
    lines = {
        one.name: _Lines(
            one.intensity, outcome.load(one.name), replay.baseline.load(one.name), outcome.curves.get(one.name)
        )
        for one in replay.regions
    }
    start, end = replay.start, replay.end
    step = _round_span((end - start) / _MOST_STEPS)
    step = DAY if 3 * HOUR < step < DAY else step  # a few steps a day would draw a zigzag, and no daily shape
    edges = _edges(start, end, step)
    whole = _chart(lines, step, _ticks(edges[0], edges[-1]), lambda series: series.mean(edges[:-1], edges[1:]))
    if step < DAY:
        return Charts(whole, None)
    hours = _edges(start, end, DAY)[:-1, np.newaxis] + HOUR * np.arange(24)
    ticks = [Tick(f"{hour:02}:00", 100 * hour / 24) for hour in (6, 12, 18)]
    return Charts(whole, _chart(lines, HOUR, ticks, lambda series: series.mean(hours, hours + HOUR).mean(axis=0)))


def staircase(values: Floats) -> str:
    """A path of some values, with the highest at the top."""
    return _path(values, float(values.max()) or 1.0)


def width(value: float, most: float) -> str:
    """A bar's length, for CSS."""
    return f"{100 * abs(value) / most if most else 0:.1f}%"


def _chart(lines: dict[str, _Lines], step: float, ticks: list[Tick], sample: Callable[[Series], Floats]) -> Chart:
    intensities = {name: sample(line.intensity) for name, line in lines.items()}
    top_intensity = _round_up(max(values.max() for values in intensities.values()))
    panels = {}
    for name, line in lines.items():
        loads = [sample(series) if series else np.zeros(0) for series in (line.load, line.baseline, line.curve)]
        top = _round_up(np.concatenate(loads).max())
        load, baseline, curve = (_path(values, top) for values in loads)
        panels[name] = Panel(_path(intensities[name], top_intensity), load, baseline, curve, top_intensity, top)
    return Chart(step, len(next(iter(intensities.values()))), ticks, panels)


def _path(values: Floats, top: float) -> str:
    """A staircase from the left edge to the right, with level stretches merged."""
    if not len(values):
        return ""
    height = np.rint(100 * (1 - values / top)).astype(int)
    turns = np.flatnonzero(np.diff(height)) + 1
    return f"M0 {height[0]}" + "".join(f"H{turn}V{height[turn]}" for turn in turns) + f"H{len(values)}"


def _edges(start: float, end: float, step: float) -> Floats:
    first = floor(start / step)
    return step * np.arange(first, max(ceil(end / step), first + 1) + 1, dtype=float)


def _ticks(start: float, end: float) -> list[Tick]:
    """Round times, clear of both ends so that no label is cut."""
    every = _round_span((end - start) / _MOST_TICKS)

    def form(time: float) -> str:
        if every >= 60 * DAY:
            return "%b %Y"
        return "%d %b" if time % DAY == 0 else "%H:%M" if every >= 60 else "%H:%M:%S"

    ticks = [Tick(moment(time, form(time)), 100 * (time - start) / (end - start)) for time in _edges(start, end, every)]
    return [tick for tick in ticks if 6 <= tick.at <= 94]


def _round_span(least: float) -> float:
    return next((span for span in _SPANS if span >= least), DAY * ceil(least / DAY))


def _round_up(value: float) -> float:
    """The next round figure for the top of an axis."""
    if value <= 1e-6:
        return 1.0
    unit = 10.0 ** floor(log10(value))
    return unit * next(factor for factor in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if factor * unit >= value * (1 - 1e-9))
