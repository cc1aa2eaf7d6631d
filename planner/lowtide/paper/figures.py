"""One figure for each claim."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lowtide.paper.instances import grams_per_kwh
from lowtide.paper.model import Outcome
from lowtide.paper.study import BILEVEL, REFERENCE_XI, SWEPT_LOAD, Study

_NAMES = {"naive": "Naive", "sequential": "Sequential", **BILEVEL}
_COLOURS = {"naive": "#8a8f98", "sequential": "#e69f00", "algorithm1": "#0072b2", "lowtide": "#009e73"}
_MARKS = {"sequential": "--", "algorithm1": "-s", "lowtide": "-o"}
_PANELS: dict[str, tuple[str, Callable[[Outcome], float]]] = {
    "carbon": ("Carbon per unit of volume (g/kWh)", grams_per_kwh),
    "peak": ("Peak (summed 6-norms of load)", lambda outcome: outcome.peak),
    "migration": ("Migration cost", lambda outcome: outcome.migration),
    "waiting": ("Waiting (summed time cost)", lambda outcome: outcome.waiting),
    "fairness": ("Unfairness (s.d. of time cost per volume)", lambda outcome: outcome.fairness),
}


def draw(study: Study, folder: Path) -> list[Path]:
    """Write four PNG files into an existing folder, and return their paths."""
    rivals = ("sequential", *BILEVEL)
    figures = {
        "a-carbon-by-load": _loads(study),
        "b-price-of-migration": _sweep(study, "B. The price of migration", ("carbon", "migration"), BILEVEL),
        "c-waiting-and-fairness": _sweep(study, "C. Waiting and fairness", ("waiting", "fairness"), rivals),
        "d-carbon-and-peak": _sweep(study, "D. Carbon and peak", ("carbon", "peak"), rivals),
    }
    paths = [folder / f"{name}.png" for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
        figure.savefig(path, dpi=130)
    return paths


def _loads(study: Study) -> Figure:
    figure = Figure((8, 4), layout="constrained")
    figure.suptitle(f"A. Carbon against the naive plan (ξ = {REFERENCE_XI:g})")
    axes, places = figure.subplots(), np.arange(len(study.loads))
    for shift, method in enumerate(("naive", *BILEVEL), -1):
        heights = [grams_per_kwh(case.outcomes[method]) for case in study.loads]
        bars = axes.bar(places + 0.27 * shift, heights, 0.25, color=_COLOURS[method], label=_NAMES[method])
        axes.bar_label(bars, fmt="%.0f", padding=2)
    axes.set_xticks(places, [f"{case.load.capitalize()} jobs" for case in study.loads])
    _finish(axes, _PANELS["carbon"][0])
    return figure


def _sweep(study: Study, title: str, panels: tuple[str, str], methods: Iterable[str]) -> Figure:
    figure = Figure((9, 4), layout="constrained")
    figure.suptitle(f"{title} ({SWEPT_LOAD} jobs)")
    for axes, panel in zip(figure.subplots(1, 2), panels, strict=True):
        label, measure = _PANELS[panel]
        for method in methods:
            points = [(case.xi, measure(case.outcomes[method])) for case in study.sweep]
            axes.plot(*np.transpose(points), _MARKS[method], color=_COLOURS[method], label=_NAMES[method], markersize=4)
        axes.set_xticks([case.xi for case in study.sweep])
        axes.set_xlabel("ξ, the leader's weight on migration")
        _finish(axes, label)
    return figure


def _finish(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.set_ylim(0, 1.1 * axes.dataLim.y1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e3e5e8")
    axes.set_axisbelow(True)
