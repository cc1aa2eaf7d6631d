"""The full solve: the stages of docs/planning.md, in order."""

from collections.abc import Callable
from dataclasses import replace

from lowtide.model.schedule import Plan, Stop
from lowtide.model.snapshot import Snapshot
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.game.equilibrium import equilibrium
from lowtide.plan.game.response import Response
from lowtide.plan.online.arrivals import expected_arrivals, past_arrivals, price_share
from lowtide.plan.online.reserve import reserve_for
from lowtide.plan.online.warm_start import warm_start_of
from lowtide.plan.pausing.planning import with_pauses
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.prices import at_cost
from lowtide.plan.problem.problem import Problem
from lowtide.plan.relaxation.dual import find_prices
from lowtide.plan.relaxation.fluid import Fluid
from lowtide.plan.schedule.build import build
from lowtide.plan.schedule.cost import leader_cost
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.promises import Promises
from lowtide.plan.schedule.result import finish
from lowtide.plan.schedule.schedule import Schedule


def plan(snapshot: Snapshot, *, expired: Callable[[], bool] | None = None) -> Plan:
    """Plan all waiting tasks. The same snapshot gives the same plan.

    Args:
        snapshot: All that may be known.
        expired: A safety net. Once it says True, the optional steps are cut short and a valid plan is returned.

    Raises:
        PlanError: The result broke one of its own constraints.
    """
    return with_pauses(solve_afresh, snapshot, None, Budget(expired))


def solve_afresh(snapshot: Snapshot, last: Plan | None, budget: Budget) -> Plan:
    """A full solve with no warm start. Of `last`, only the regions and starts are read."""
    problem = Problem(snapshot)
    return solve(problem, Promises.of(problem, last), budget)


def solve(problem: Problem, promises: Promises, budget: Budget, recent: Prices | None = None) -> Plan:
    """Relax, play the game, make the teams' response whole, and prove it. `recent` prices only save time."""
    past = past_arrivals(problem)
    expected = None if past is None else expected_arrivals(problem, past)
    reserve = None if past is None else reserve_for(problem, past)
    all_known = expected is None
    dual_prices, response = _play(problem, expected, budget, recent)

    prices = response.prices
    if all_known:
        prices = prices.discounted(tuning.PRICE_SHARE)
    else:
        # Tolls, like prices for room, keep early room for work that may never come, so only a share is charged.
        share = price_share(problem)
        prices = replace(prices.discounted(share), tolls=share * prices.tolls)
    schedule = Schedule(problem, reserve)
    search = InsertionSearch(schedule, prices, promises, budget)
    bound, gap = build(search, response.batches, dual_prices, all_known=all_known)

    objective = leader_cost(schedule)
    converged = bound >= (1 - tuning.TARGET_GAP) * objective
    stop: Stop = "time-limit" if budget.timed_out else "converged" if converged else "work-limit"
    tightness = bound / objective if objective > 0 else 1.0
    warm = warm_start_of(search, dual_prices, tightness, expects_arrivals=not all_known)
    return finish(schedule, objective=objective, lower_bound=bound, stop=stop, warm_start=warm, equilibrium_gap=gap)


def _play(problem: Problem, expected: Demand | None, budget: Budget, recent: Prices | None) -> tuple[Prices, Response]:
    """The relaxation's prices, and the teams' response in the game that starts from them."""
    known = problem.demand[problem.placeable]
    if expected is not None:
        stages = tuning.SOFT_STAGES[-1:] if recent else tuning.SOFT_STAGES
        fluid = Fluid.of(problem, known + expected, recent, rough=True)
        relaxed = find_prices(problem, fluid, stages, budget, recent)
    elif len(known):
        relaxed = find_prices(problem, Fluid.of(problem, known), tuning.SHARP_STAGES, budget)
    else:
        return at_cost(problem), Response(at_cost(problem))
    return relaxed.prices, equilibrium(problem, relaxed, budget, all_known=expected is None)
