"""The incremental replan: newcomers are inserted at the last full solve's prices, and the rest stay put."""

import numpy as np

from lowtide.model.schedule import Plan
from lowtide.model.series import Bools, Ints
from lowtide.model.warm_start import WarmStart
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.online.warm_start import carried_on, given_more_room
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.cost import leader_cost
from lowtide.plan.schedule.deadlines import could_be_on_time, repair_to_deadlines
from lowtide.plan.schedule.greedy import hardest_first, pack
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.local_search import eject, largest_first, relocate, revisit
from lowtide.plan.schedule.min_saving import start_sooner
from lowtide.plan.schedule.promises import Promises
from lowtide.plan.schedule.repair import place_late
from lowtide.plan.schedule.result import finish
from lowtide.plan.schedule.schedule import Place, Schedule
from lowtide.plan.schedule.swaps import swap_until_stable


def replan_incrementally(
    problem: Problem, promises: Promises, last: Plan, warm: WarmStart, budget: Budget
) -> Plan | None:
    """None if there are too many newcomers, or a full solve might keep a punctual plan punctual."""
    rows = problem.placeable
    unchanged = rows[_as_last_planned(problem, last)[rows]]
    if (newcomers := len(rows) - len(unchanged)) > warm.newcomers:
        return None
    schedule = Schedule(problem, warm.reserve)
    search = InsertionSearch(schedule, warm.insertion_prices, promises, budget)
    promises.restore(schedule, unchanged)

    # These are the newcomers, and those whose room an overrun or a smaller limit has taken.
    inserted = rows[schedule.region[rows] < 0]
    if unassigned := pack(search, hardest_first(problem, inserted), search.best):
        rng = np.random.default_rng(0)
        late = repair_to_deadlines(search, unassigned, rng, tuning.INCREMENTAL_REPAIR_SEARCHES)
        # If the last plan was late too, this is overload, and a full solve for each newcomer would not end it.
        if late and not any(one.late for one in last.placements.values()) and could_be_on_time(search, late):
            return None
        place_late(search, late, rng, tuning.INCREMENTAL_REPAIR_SEARCHES * tuning.LATE_SEARCH_SHARE)
    if len(inserted):
        changed = largest_first(schedule, _changed(search, inserted))
        if unassigned:  # repair pays no heed to carbon
            relocate(search, changed, tuning.INCREMENTAL_RELOCATE_SEARCHES)
        eject(search, changed, tuning.INCREMENTAL_EJECT_SEARCHES)
        start_sooner(search, inserted[schedule.region[inserted] >= 0])
    if len(freer := given_more_room(warm, problem)):
        revisit(search, freer, relocations=tuning.INCREMENTAL_RELOCATE_SEARCHES, ejections=0)

    after = carried_on(warm, problem, newcomers)
    if _offer_now(search, to_all=_came_free(problem, last, warm, after)) or len(inserted) or len(freer):
        swap_until_stable(schedule, budget, _changed(search, inserted))
    # A bound or a proof costs more than all the above, so the last full solve's gaps are assumed to hold.
    objective = leader_cost(schedule)
    return finish(
        schedule,
        objective=objective,
        lower_bound=warm.tightness * objective,
        stop="amended",
        warm_start=after,
        equilibrium_gap=last.equilibrium_gap,
    )


def _as_last_planned(problem: Problem, last: Plan) -> Bools:
    """(N,) whether the last plan has each task. One that has been edited counts as new."""
    pairs = zip(map(last.placements.get, problem.keys), problem.snapshot.tasks, strict=True)
    return np.array([was is not None and (was.task is task or was.task == task) for was, task in pairs], bool)


def _changed(search: InsertionSearch, inserted: Ints) -> Ints:
    """Those, and the tasks that have been moved."""
    return np.array(sorted({*inserted.tolist(), *search.promises.broken(search.schedule).tolist()}), np.int64)


def _came_free(problem: Problem, last: Plan, before: WarmStart, after: WarmStart) -> bool:
    """Whether a task has ended early or been withdrawn."""
    gone = {*before.ends, *last.placements}
    gone.difference_update(after.ends, problem.keys)
    return any((before.ends.get(key) or last.placements[key].end) > problem.snapshot.now for key in gone)


def _offer_now(search: InsertionSearch, *, to_all: bool) -> bool:
    """Start now what is behind its window, and with `to_all` what loses nothing by it. True if any task moved."""
    schedule, problem = search.schedule, search.schedule.problem
    behind = schedule.start > schedule.last
    rows = np.flatnonzero((schedule.region >= 0) & (schedule.start > problem.now) & (to_all | behind))
    if not len(rows):
        return False
    free_now = np.maximum([schedule.profile(region).free[:, 0] for region in range(len(problem.names))], 0)
    rows = problem.fitting(rows, free_now)
    moved = refused = 0
    # Those that are behind go first, the heaviest leading; then the others in the order of their starts.
    for task in rows[np.lexsort((schedule.start[rows], -schedule.demand.weight[rows] * behind[rows]))].tolist():
        if not _limits_have_room_now(schedule, task):
            continue  # not counted, or one team's backlog behind its quota would use up every offer
        old = schedule.unassign(task)
        new = search.earliest(task, problem.now)
        takes = new and (behind[task] or _no_worse(search, task, new, old))
        schedule.assign(task, new if new and takes else old)
        moved, refused = moved + bool(takes), refused + (not takes)
        if refused >= tuning.REFUSALS:
            break
    return moved > 0


def _limits_have_room_now(schedule: Schedule, task: int) -> bool:
    limits = schedule.problem.limits
    return not limits.all or any(
        all((need <= np.maximum(schedule.limit_profile(index).free[:, 0], 0)).all() for index, need in claims)
        for claims in (limits.claims(task, region) for region in schedule.problem.route(task).regions.tolist())
    )


def _no_worse(search: InsertionSearch, task: int, new: Place, old: Place) -> bool:
    """The switching cost is waived: nobody minds starting sooner."""
    keeps_reserve = search.schedule.fits(task, new, keep_reserve=True)
    return keeps_reserve and search.cost(task, new) <= search.cost(task, old) + search.switching_cost(task, old)
