"""The full solve: prices, packing, repair, local search, swaps."""

from collections.abc import Callable

import numpy as np

from lowtide.model.schedule import Plan, Stop
from lowtide.model.series import Ints
from lowtide.model.snapshot import Snapshot
from lowtide.plan.arrivals import Outlook, learn
from lowtide.plan.board import Board
from lowtide.plan.bound import cost_at, leader_cost, lower_bound, regrets
from lowtide.plan.budget import Budget
from lowtide.plan.deadlines import meet_deadlines
from lowtide.plan.dual import find_prices
from lowtide.plan.equilibrium import anticipate, in_conflict
from lowtide.plan.finder import Finder
from lowtide.plan.fluid import Fluid
from lowtide.plan.improve import largest_first, make_way, reseat, shake
from lowtide.plan.memo import Memo
from lowtide.plan.pack import hardest_first, pack, urgent_first
from lowtide.plan.problem import Problem
from lowtide.plan.promises import Promises
from lowtide.plan.repair import place_late, stakes
from lowtide.plan.result import finish
from lowtide.plan.swaps import stabilise
from lowtide.plan.tariff import Tariff

BIL = FRESH = True
GAP = 0.001
"""Local search stops once the objective is within this share of the lower bound."""
SHARP = ((16.0, 20), (4.0, 40), (1.0, 60))
"""Temperatures in g/kWh, with iterations, when all the work is known."""
SOFT = ((16.0, 15), (4.0, 20))
"""The same when work is still to come: its amount is a guess, so sharper prices would be no truer."""
DISCOUNT = 0.98
"""Packing pays this share of the prices, so that between equals the cleaner place fills first."""
FRESH_START = 0.5
"""g/kWh that a fresh packing must gain over the promised places, on average, to replace them."""
MAKE_WAY = 400
RESEATS = 8000
SHAKES = 4000
"""The budgets of local search, in searches for a place."""


def plan(snapshot: Snapshot, *, expired: Callable[[], bool] | None = None) -> Plan:
    """Plan all waiting tasks. The same snapshot gives the same plan.

    Args:
        snapshot: All that may be known.
        expired: A safety net. Once it says True, the optional steps are cut short and a valid plan is returned.

    Raises:
        PlanError: The result broke one of its own constraints.
    """
    problem = Problem(snapshot)
    return solve(problem, Promises.of(problem), Budget(expired))


def by_urgency(snapshot: Snapshot) -> Plan:
    """The plan of last resort, with no solver and no regard for carbon: all as early as it fits, most urgent first."""
    problem = Problem(snapshot)
    finder = Finder(Board(problem), Tariff.at_cost(problem), Promises.of(problem), Budget())
    stuck = pack(finder, urgent_first(problem, problem.placeable), finder.earliest)
    place_late(finder, stuck, np.random.default_rng(0), searches=0)
    return finish(finder.board, objective=leader_cost(finder.board), lower_bound=0.0, stop="fallback")


def solve(problem: Problem, promises: Promises, budget: Budget, recent: Tariff | None = None) -> Plan:
    """The steps of docs/planning.md, in order. `recent` prices only save time."""
    rng, outlook = np.random.default_rng(0), learn(problem)
    prices, guide = _tariffs(problem, outlook, budget, recent)
    board = Board(problem, outlook.reserve if outlook else None)
    packer = Finder(board, guide.discounted(outlook.trust if outlook else DISCOUNT), promises, budget)
    # Once all known work is placed, the prices stand only for work still to come.
    judge = packer if outlook else Finder(board, guide.discounted(0), promises, budget)

    meet_deadlines(packer, _first_draft(packer, judge.tariff), rng)
    bound = lower_bound(board, prices)
    converged = _improve(judge, packer, bound, rng, thorough=not outlook and not promises.places)
    stabilise(board)

    objective = leader_cost(board)
    stop: Stop = "time-limit" if budget.timed_out else "converged" if converged else "work-limit"
    memo = Memo.of(board, prices, packer.tariff, bound / objective if objective > 0 else 1.0, foresees=bool(outlook))
    return finish(board, objective=objective, lower_bound=bound, stop=stop, memo=memo)


def _tariffs(problem: Problem, outlook: Outlook | None, budget: Budget, recent: Tariff | None) -> tuple[Tariff, Tariff]:
    """The relaxation's prices, which give the bound, and those that packing should follow."""
    known = problem.demand[problem.placeable]
    demand = known + outlook.expected if outlook else known
    if not len(demand):
        return Tariff.at_cost(problem), Tariff.at_cost(problem)
    stages = SHARP if not outlook else SOFT[-1:] if recent else SOFT
    priced = find_prices(problem, Fluid.of(problem, demand, recent), stages, budget, recent)
    teams_known = 2 * known.kwh.sum() >= demand.kwh.sum()
    if BIL and teams_known and in_conflict(problem, priced.fluid) and not budget.expired():
        return priced.tariff, anticipate(problem, priced, budget)
    return priced.tariff, priced.tariff


def _first_draft(packer: Finder, tariff: Tariff) -> list[int]:
    """Pack around the promises that can be kept, or afresh if that is clearly better. Returns the stuck tasks."""
    board, order = packer.board, hardest_first(packer.board.problem, packer.board.problem.placeable)
    kept = [task for task, place in packer.promises.places.items() if packer.allows(task, place)]
    packer.promises.restore(board, np.array(kept, np.int64))
    stuck = pack(packer, order[board.region[order] < 0], packer.settle)
    if not kept or packer.budget.expired() or not FRESH:
        return stuck
    fresh = packer.alone()
    fresh_stuck = pack(fresh, order, fresh.settle)
    both = np.flatnonzero((board.region >= 0) & (fresh.board.region >= 0))
    gain = cost_at(board, tariff, both) - cost_at(fresh.board, tariff, both)
    if stakes(board, fresh_stuck) > stakes(board, stuck) or gain <= FRESH_START * board.demand.kwh[both].sum():
        return stuck
    board.load(fresh.board.region, fresh.board.start)
    return fresh_stuck


def _improve(judge: Finder, guide: Finder, bound: float, rng: np.random.Generator, *, thorough: bool) -> bool:
    """Local search, until the gap is closed (True) or the budgets are spent."""
    board = judge.board
    largest = largest_first(board, board.placed())
    if not thorough:
        largest = _restless(judge, largest[:RESEATS])
        make_way(judge, largest[: 8 + len(largest) // 4], MAKE_WAY)
    reseat(judge, largest, RESEATS)
    shakes = min(SHAKES, 200 * len(largest)) if thorough else 0
    for _ in range(4 if shakes else 0):
        if bound >= (1 - GAP) * leader_cost(board):
            return True
        shake(judge, guide, rng, shakes / 4)
    return bound >= (1 - GAP) * leader_cost(board)


def _restless(judge: Finder, rows: Ints) -> Ints:
    """Those that some place, free or not, would suit better, and those that are behind their window."""
    board = judge.board
    loyalty = np.where(np.isin(rows, judge.promises.broken(board)), 0, judge.promises.loyalty[rows])
    loyalty[[task not in judge.promises.places for task in rows.tolist()]] = -np.inf
    return rows[(regrets(board, judge.tariff, rows) > loyalty) | (board.start[rows] > board.last[rows])]
