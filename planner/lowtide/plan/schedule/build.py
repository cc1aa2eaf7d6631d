"""Makes the teams' response whole: pack at the game's prices, repair, improve, trade, prove."""

from collections.abc import Callable, Sequence

import numpy as np

from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.game.response import Batch
from lowtide.plan.problem.arrays import split_by
from lowtide.plan.schedule.cost import cost_at, lateness_cost, lower_bound
from lowtide.plan.schedule.deadlines import meet_deadlines, were_all_behind
from lowtide.plan.schedule.greedy import hardest_first, pack
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.local_search import improve, perturb, perturb_searches, revisit
from lowtide.plan.schedule.min_saving import start_sooner
from lowtide.plan.schedule.schedule import Place
from lowtide.plan.schedule.swaps import swap_until_stable
from lowtide.plan.schedule.trading import proof_of, trade

_Find = Callable[[int], Place | None]


def build(
    priced: InsertionSearch, batches: Sequence[Batch], dual_prices: Prices, *, all_known: bool
) -> tuple[float, float | None]:
    """Fill the search's empty schedule. Returns a lower bound on its cost and, if it is wanted, its equilibrium gap.

    Args:
        priced: Searches at the game's prices.
        batches: What the game has placed itself.
        dual_prices: The relaxation's, for the bound.
        all_known: Whether no work is expected besides the queue.
    """
    schedule, promises, budget, rng = priced.schedule, priced.promises, priced.budget, np.random.default_rng(0)
    # Prices for room stand for the tasks that have no place yet. Once all have one, only work still to come is left.
    final = priced.at(priced.prices.discounted(0)) if all_known else priced
    unassigned = _pack_around_promises(priced) if promises.places else _pack_afresh(priced, batches, priced.best)
    if promises.places and all_known and not budget.expired():
        unassigned = _repack_if_better(priced, batches, final.prices, unassigned)
    repaired = not were_all_behind(priced, unassigned)
    meet_deadlines(priced, unassigned, rng)
    # The bound is taken now because local search stops by it. Later steps make no window longer.
    is_first = all_known and not promises.places
    bound = lower_bound(schedule, dual_prices) if is_first or budget.proves else 0.0
    proof = None
    if is_first:
        improve(final, priced, bound, rng)
        proof = trade(final, rng)
    else:
        revisit(final, schedule.assigned(), relocations=tuning.RELOCATE_SEARCHES, ejections=tuning.EJECT_SEARCHES)
        # Repair pays no heed to carbon. In a short queue, one task that it has moved can be most of the energy.
        if repaired and len(rows := schedule.assigned()) <= tuning.SMALL_QUEUE:
            perturb(final, priced, schedule.demand.kwh[rows], rng, perturb_searches(schedule))
    if start_sooner(final, schedule.assigned()):
        proof = None
    # Last, since any other move could leave two tasks that would gain by swapping.
    if proof is None:
        swap_until_stable(schedule, budget)
        proof = proof_of(schedule, budget) if budget.proves else None
    return bound, proof.gap if proof else None


def _pack_afresh(search: InsertionSearch, batches: Sequence[Batch], find: _Find) -> list[int]:
    """Place the batches as far as they fit, pack the other tasks, and return those left unassigned."""
    schedule = search.schedule
    for tasks, region, start in batches:
        # The game does not know pools and quotas, so it may have taken for alike tasks that they tell apart.
        for alike in split_by(tasks, schedule.problem.limits.kind[tasks]):
            task, place = int(alike[0]), (region, start)
            if search.allows(task, place) and (room := int(schedule.copies(task, place, keep_reserve=True))) > 0:
                schedule.assign(alike[:room], place)
    return _pack_the_rest(search, find)


def _pack_around_promises(search: InsertionSearch) -> list[int]:
    """Keep the promises that can be kept, pack the other tasks, and return those left unassigned."""
    kept = [task for task, place in search.promises.places.items() if search.allows(task, place)]
    search.promises.restore(search.schedule, np.array(kept, np.int64))
    return _pack_the_rest(search, search.best)


def _pack_the_rest(search: InsertionSearch, find: _Find) -> list[int]:
    problem = search.schedule.problem
    rows = problem.placeable[search.schedule.region[problem.placeable] < 0]
    return pack(search, hardest_first(problem, rows), find)


def _repack_if_better(
    search: InsertionSearch, batches: Sequence[Batch], prices: Prices, unassigned: list[int]
) -> list[int]:
    """Replace the schedule by one packed from nothing, if that is clearly better. Returns the unassigned tasks.

    Local search moves a few tasks at a time, so it cannot follow a forecast that has changed much.
    """
    schedule, fresh = search.schedule, search.alone()
    fresh_unassigned = _pack_afresh(fresh, batches, lambda task: None if search.budget.expired() else fresh.best(task))
    if search.budget.timed_out:
        return unassigned
    # Only tasks that both schedules place are compared, or leaving one out would look like a saving.
    both = np.flatnonzero((schedule.region >= 0) & (fresh.schedule.region >= 0))
    gain = cost_at(schedule, prices, both) - cost_at(fresh.schedule, prices, both)
    later = lateness_cost(schedule, fresh_unassigned) > lateness_cost(schedule, unassigned)
    if later or gain <= tuning.REPACK_GAIN * schedule.demand.kwh[both].sum():
        return unassigned
    schedule.load(*fresh.schedule.saved())
    return fresh_unassigned
