"""Local search on a complete schedule. No step makes a task late, or a late one later."""

from collections.abc import Callable

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan.board import Board, Place
from lowtide.plan.finder import Finder
from lowtide.plan.tariff import peak_norm
from lowtide.plan.trial import Trial

GAIN = 1e-9
"""g/kWh below which a change is rounding error."""
REGRET = 5.0
"""Others are moved for a task only if it stands to gain as many grams as this many g/kWh would for a mean task."""


def largest_first(board: Board, rows: Ints) -> Ints:
    """Those of the rows that have a place, by energy."""
    rows = rows[board.region[rows] >= 0]
    return rows[np.argsort(-board.demand.kwh[rows], kind="stable")]


def reseat(finder: Finder, order: Ints, searches: float) -> None:
    """Move each task in turn to its best free place. One that is behind its window moves as far forward as it can."""
    board, go_on = finder.board, finder.budget.allow(searches)
    for task in order.tolist():
        if not go_on():
            break
        trial, peak, old = Trial(board), _peak(finder), board.place_of(task)
        trial.lift(task)
        behind = not finder.allows(task, old)
        new = (finder.settle(task) or finder.earliest(task, old[1]) if behind else finder.cheapest(task)) or old
        board.put(task, new)
        if new != old and not behind and not _gained(finder, trial, peak):
            trial.undo()


def make_way(finder: Finder, order: Ints, searches: float) -> None:
    """Give each task in turn the place that it would take if it were alone, if moving the others out pays."""
    board, go_on, alone = finder.board, finder.budget.allow(searches), finder.alone()
    worth = REGRET * board.demand.kwh.sum() / max(len(board.demand), 1)
    for task in order.tolist():
        if not go_on():
            break
        old = board.place_of(task)
        if not finder.allows(task, old) or (place := alone.cheapest(task)) is None or place == old:
            continue
        if board.demand.kwh[task] * (finder.cost(task, old) - finder.cost(task, place)) > worth:
            _attempt(finder, task, place, lambda rows: board.demand.duration[rows])


def shake(finder: Finder, guide: Finder, rng: np.random.Generator, searches: float) -> None:
    """`make_way` at random, large tasks most often. Half the time a task wants what is best at `guide`'s prices."""
    board, go_on = finder.board, finder.budget.allow(searches)
    rows, wishes = board.placed(), (finder.alone(), guide.alone())
    odds = np.cumsum(board.demand.kwh[rows])
    while len(rows) > 1 and go_on():
        task = int(rows[odds.searchsorted(rng.random() * odds[-1])])
        place, old = wishes[rng.random() < 0.5].cheapest(task), board.place_of(task)
        if place and place != old and finder.allows(task, old):
            place = _nudged(finder, task, place, rng) if rng.random() < 0.5 else place
            _attempt(finder, task, place, lambda rows: rng.random(len(rows)) * board.demand.kw[rows] ** -0.5)


def _attempt(finder: Finder, task: int, place: Place, reluctance: Callable[[Ints], Floats]) -> None:
    trial, peak = Trial(finder.board), _peak(finder)
    if not (
        trial.force(task, place, reluctance, spare=True) and _refill(finder, trial) and _gained(finder, trial, peak)
    ):
        trial.undo()


def _nudged(finder: Finder, task: int, place: Place, rng: np.random.Generator) -> Place:
    """A start near the place's that lies flush with a neighbour."""
    duration = finder.board.demand.duration[task]
    times = finder.board.line(place[0]).window(place[1], place[1] + duration)[0]
    nudged = place[0], float(rng.choice(np.concatenate([times, times - duration])))
    return nudged if finder.allows(task, nudged) else place


def _refill(finder: Finder, trial: Trial) -> bool:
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
