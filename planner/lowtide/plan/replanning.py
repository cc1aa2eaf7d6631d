"""From one plan to the next."""

from collections.abc import Callable

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.warm_start import WarmStart
from lowtide.plan.budget import Budget
from lowtide.plan.online.incremental import replan_incrementally
from lowtide.plan.online.warm_start import recent_prices, still_serves, with_deadband
from lowtide.plan.pausing.planning import with_pauses
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.promises import Promises
from lowtide.plan.solve import solve, solve_afresh


def replan(snapshot: Snapshot, last: Plan | None, *, expired: Callable[[], bool] | None = None) -> Plan:
    """The next plan: incremental if that will do, and otherwise solved in full with `last`'s places as promises.

    A full solve is due in a new slot, after many newcomers, and when the config, the regions, their room or the
    forecast have changed by more than a little. Of a `last` with no warm start, only the places and stretches are
    read. Other arguments and errors are those of `plan`.
    """
    return replan_within(snapshot, last, Budget(expired))


def replan_within(snapshot: Snapshot, last: Plan | None, budget: Budget) -> Plan:
    """`replan`, with the caller's own budget."""
    return with_pauses(_replan_unbroken, snapshot, last, budget)


def _replan_unbroken(snapshot: Snapshot, last: Plan | None, budget: Budget) -> Plan:
    if last is None or not isinstance(warm := last.memo, WarmStart):
        return solve_afresh(snapshot, last, budget)
    # The last solve's resources stay, though no task may ask for one now, so that its prices keep their shape.
    problem = Problem(snapshot, warm.resources)
    if (steady := with_deadband(problem, warm)) is None:
        return solve(problem, Promises.of(problem, last), budget)
    promises = Promises.of(steady, last, deadband=True)
    if still_serves(warm, steady) and (plan := replan_incrementally(steady, promises, last, warm, budget)):
        return plan
    return solve(steady, promises, budget, recent_prices(warm, steady))
