"""Local search on a complete schedule. No step makes a task late, or a late one later."""

import numpy as np

from lowtide.model.series import Ints
from lowtide.plan.board import Place
from lowtide.plan.finder import Finder
from lowtide.plan.tariff import peak_norm
from lowtide.plan.trial import Trial

GAIN = 1e-9
"""g/kWh below which a change is rounding error."""


def reseat(finder: Finder, order: Ints, searches: float) -> int:
    """Move each task in turn to its best free place, and count those that moved."""
    board, go_on, moved = finder.board, finder.budget.allow(searches), 0
    for task in order.tolist():
        if not go_on():
            break
        trial, peak = Trial(board), _peak(finder)
        old = board.place_of(task)
        trial.lift(task)
        overdue = not finder.allows(task, old)
        new = (finder.settle(task) or finder.earliest(task, old[1]) if overdue else finder.cheapest(task)) or old
        board.put(task, new)
        if new != old and not overdue and not _gained(finder, trial, peak):
            trial.undo()
        moved += board.place_of(task) != old
    return moved


def shake(finder: Finder, guide: Finder, rng: np.random.Generator, searches: float) -> None:
    """Let a task take a place that it likes better, find the evicted new places, and keep the change if it pays.

    Large tasks are tried most. Which place one likes is by `guide`'s prices or, half the time, by cost alone.
    """
    board, go_on = finder.board, finder.budget.allow(searches)
    rows = board.placed()
    odds = np.cumsum(board.demand.kwh[rows])
    while len(rows) > 1 and go_on():
        task = int(rows[odds.searchsorted(rng.random() * odds[-1])])
        place = (guide if rng.random() < 0.5 else finder).cheapest(task, anywhere=True)
        old = board.place_of(task)
        if place is None or place == old or not finder.allows(task, old):
            continue
        if rng.random() < 0.5:
            place = _nudged(finder, task, place, rng)
        trial, peak = Trial(board), _peak(finder)
        forced = trial.force(task, place, lambda rows: rng.random(len(rows)) * board.demand.kw[rows] ** -0.5)
        if not (forced and _refill(finder, trial, old) and _gained(finder, trial, peak)):
            trial.undo()


def _nudged(finder: Finder, task: int, place: Place, rng: np.random.Generator) -> Place:
    """A start near the place's that lies flush with a neighbour."""
    duration = finder.board.demand.duration[task]
    times = finder.board.lines[place[0]].window(place[1], place[1] + duration)[0]
    nudged = place[0], float(rng.choice(np.concatenate([times, times - duration])))
    return nudged if finder.allows(task, nudged) else place


def _refill(finder: Finder, trial: Trial, vacated: Place) -> bool:
    for task in sorted(trial.lifted(), key=lambda task: -finder.board.demand.kwh[task]):
        if not (place := finder.cheapest(task)):
            return False
        finder.board.put(task, place)
    return True


def _peak(finder: Finder) -> float:
    weight = finder.board.problem.config.objective.peak
    return weight * float(peak_norm(finder.board.power).sum()) if weight else 0.0


def _gained(finder: Finder, trial: Trial, peak_before: float) -> bool:
    """Whether a trial that has put every task back down lowered the cost."""
    board, change, kwh = finder.board, _peak(finder) - peak_before, 0.0
    for task, old in trial.before.items():
        if old and old != (new := board.place_of(task)):
            energy = board.demand.kwh[task]
            change += energy * (finder.cost(task, new) - finder.cost(task, old))
            kwh += energy
    return change < -GAIN * kwh
