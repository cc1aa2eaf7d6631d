"""Local search on a complete schedule. No step makes a task late, or a late one later.

Its moves are relocation, of one task to a free place, and ejection, in which a task takes a place that is not free and
those in its way are inserted again. A move is kept only if the total cost falls. Ejections at random are a small
neighbourhood of the kind in Shaw, "Using constraint programming and local search methods to solve vehicle routing
problems", CP 1998.
"""

import math

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan import tuning
from lowtide.plan.schedule.cost import leader_cost, peak_cost, regrets
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.move import Move, Reluctance
from lowtide.plan.schedule.schedule import Place, Schedule

_ROUNDING = 1e-9
"""g/kWh below which a change is no gain."""


def improve(search: InsertionSearch, priced: InsertionSearch, bound: float, rng: np.random.Generator) -> None:
    """For a first plan: search until the gap to `bound` is closed, a round gains little, or the budgets are spent."""
    schedule = search.schedule
    largest = largest_first(schedule, schedule.assigned())
    relocate(search, largest, tuning.RELOCATE_SEARCHES)
    before, cost = math.inf, leader_cost(schedule)
    for _ in range(tuning.PERTURB_ROUNDS if len(largest) <= tuning.PERTURB_TASKS else 0):
        # The bound does not know pools and quotas, so where they bind, a wide gap is no sign of more to gain.
        close = bound >= (1 - tuning.CLOSE_GAP) * cost or bool(schedule.problem.limits.all)
        stalled = close and cost > (1 - tuning.TARGET_GAP) * before
        if stalled or bound >= (1 - tuning.TARGET_GAP) * cost:
            break
        perturb(search, priced, schedule.demand.kwh[schedule.assigned()], rng, perturb_searches(schedule))
        before, cost = cost, leader_cost(schedule)


def perturb_searches(schedule: Schedule) -> int:
    """The budget of one round of `perturb`."""
    return min(tuning.PERTURB_SEARCHES, tuning.PERTURB_SEARCHES_PER_TASK * len(schedule.assigned()))


def revisit(search: InsertionSearch, rows: Ints, *, relocations: int, ejections: int) -> None:
    """For a later plan: search only for those of the tasks that some place, free or not, would suit better."""
    schedule = search.schedule
    rows = largest_first(schedule, rows)[:relocations]
    # A task away from its promised place is always looked at, since it may be able to go back.
    threshold = np.array([search.switching_cost(task, schedule.place_of(task)) or -np.inf for task in rows.tolist()])
    behind = schedule.start[rows] > schedule.last[rows]
    rows = rows[(regrets(schedule, search.prices, rows) > threshold) | behind]
    eject(search, rows[: tuning.EJECT_AT_LEAST + int(tuning.EJECT_SHARE * len(rows))], ejections)
    relocate(search, rows, relocations)


def largest_first(schedule: Schedule, rows: Ints) -> Ints:
    """Those of the rows that have a place, by energy."""
    rows = rows[schedule.region[rows] >= 0]
    return rows[np.argsort(-schedule.demand.kwh[rows], kind="stable")]


def relocate(search: InsertionSearch, order: Ints, searches: float) -> None:
    """Move each task in turn to its best free place. One that is behind its window moves as far forward as it can."""
    schedule, go_on = search.schedule, search.budget.allow(searches)
    for task in order.tolist():
        if not go_on():
            break
        move, peak, old = Move(schedule), peak_cost(schedule), schedule.place_of(task)
        move.unassign(task)
        # It is late or inside its margin, so time comes before cost, and the move is kept whatever it gains.
        if not search.allows(task, old):
            schedule.assign(task, search.best(task) or search.earliest(task, old[1]) or old)
            continue
        new = search.cheapest(task) or old
        schedule.assign(task, new)
        # The search knows the peak term only by its slope, and will not count a place inside the reserve as free.
        if new != old and not _gained(search, move, peak):
            move.undo()


def eject(search: InsertionSearch, order: Ints, searches: float) -> None:
    """Give each task in turn the place that it would take if it were alone, if moving the others out pays."""
    schedule, demand = search.schedule, search.schedule.demand
    go_on, alone = search.budget.allow(searches), search.alone()
    least_grams = tuning.EJECT_GAIN * demand.kwh.sum() / max(len(demand), 1)
    for task in order.tolist():
        if not go_on():
            break
        old = schedule.place_of(task)
        if not search.allows(task, old):
            continue
        worth_it = search.cost(task, old) - least_grams / demand.kwh.item(task)
        place = alone.cheapest(task, below=math.inf if schedule.problem.config.objective.peak else worth_it)
        if place and place != old and search.cost(task, place) < worth_it:
            _try_ejection(search, task, place, lambda rows: demand.duration[rows])  # short tasks fit in most easily


def perturb(
    search: InsertionSearch, priced: InsertionSearch, chances: Floats, rng: np.random.Generator, searches: float
) -> None:
    """`eject` assigned tasks drawn by their `chances`. Half the time, one aims for its best at `priced`'s prices."""
    schedule, demand, go_on = search.schedule, search.schedule.demand, search.budget.allow(searches)
    rows, aims = schedule.assigned(), (search.alone(), priced.alone())
    odds = np.cumsum(chances)
    while len(rows) > 1 and go_on():
        task = int(rows[odds.searchsorted(rng.random() * odds[-1])])
        place, old = aims[rng.random() < 0.5].cheapest(task), schedule.place_of(task)
        if place and place != old and search.allows(task, old):
            place = _flush_with_neighbour(search, task, place, rng) if rng.random() < 0.5 else place
            # Wide tasks tend to go first, so that fewer need to.
            _try_ejection(search, task, place, lambda rows: rng.random(len(rows)) * demand.kw[rows] ** -0.5)


def _try_ejection(search: InsertionSearch, task: int, place: Place, reluctance: Reluctance) -> None:
    move, peak = Move(search.schedule), peak_cost(search.schedule)
    forced = move.force(task, place, reluctance, most=tuning.MAX_EJECTIONS, keep_reserve=True)
    if not (forced and _reinsert_all(search, move, task) and _gained(search, move, peak)):
        move.undo()


def _flush_with_neighbour(search: InsertionSearch, task: int, place: Place, rng: np.random.Generator) -> Place:
    """A start near the place's at which the task begins or ends just as the region's use changes."""
    (region, start), span = place, search.schedule.demand.span[task]
    changes = search.schedule.profile(region).window(start, start + span)[0]
    flush = region, float(rng.choice(np.concatenate([changes, changes - span])))
    return flush if search.allows(task, flush) else place


def _reinsert_all(search: InsertionSearch, move: Move, task: int) -> bool:
    """Find places for those whom the task has ejected. False once they have lost more than it has gained."""
    schedule, kwh = search.schedule, search.schedule.demand.kwh
    # The peak term may yet pay for a loss, and is known only when all have their places.
    grams_left = math.inf if schedule.problem.config.objective.peak else -_change(search, move, task)
    # Largest first, while there is most room to choose from.
    for other in sorted(move.ejected(), key=lambda other: -kwh.item(other)):
        before = move.before[other]
        assert before
        paid = search.cost(other, before)
        if not (place := search.cheapest(other, below=paid + grams_left / kwh.item(other))):
            return False
        schedule.assign(other, place)
        grams_left -= kwh.item(other) * (search.cost(other, place) - paid)
    return True


def _gained(search: InsertionSearch, move: Move, peak_before: float) -> bool:
    """Whether a move that has assigned every task again lowered the cost."""
    change = peak_cost(search.schedule) - peak_before + sum(_change(search, move, task) for task in move.before)
    return change < -_ROUNDING * sum(map(search.schedule.demand.kwh.item, move.before))


def _change(search: InsertionSearch, move: Move, task: int) -> float:
    """The grams that an assigned task pays more than before the move."""
    old, new = move.before[task], search.schedule.place_of(task)
    kwh: float = search.schedule.demand.kwh.item(task)
    return kwh * (search.cost(task, new) - search.cost(task, old)) if old and old != new else 0.0
