"""The full solve: prices, packing, repair, local search, swaps."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np

from lowtide.model.schedule import Plan, Stop
from lowtide.model.series import Ints
from lowtide.model.snapshot import Snapshot
from lowtide.plan.arrivals import Outlook, learn
from lowtide.plan.board import Board, Place
from lowtide.plan.bound import leader_cost, lower_bound
from lowtide.plan.budget import Budget
from lowtide.plan.dual import find_prices
from lowtide.plan.equilibrium import anticipate, in_conflict
from lowtide.plan.finder import Finder
from lowtide.plan.fluid import Fluid
from lowtide.plan.improve import reseat, shake
from lowtide.plan.memo import Memo
from lowtide.plan.pack import hardest_first, heaviest_first, keep_promises, pack, urgent_first
from lowtide.plan.problem import Problem
from lowtide.plan.repair import place_late, repair, stakes, use_margins
from lowtide.plan.result import finish
from lowtide.plan.swaps import stabilise
from lowtide.plan.tariff import Tariff

GAP = 0.001
"""Local search stops once the objective is within this share of the lower bound."""
SHARP = ((16.0, 20), (4.0, 40), (1.0, 60))
"""Temperatures in g/kWh, with iterations, when all the work is known."""
SOFT = ((16.0, 15), (4.0, 30))
"""The same when work is still to come: its amount is a guess, so sharper prices would be no truer."""
DISCOUNT = 0.98
"""Packing pays this share of the prices, so that between equals the cleaner place fills first."""
FEW = 20
"""Prices serve until half as many tasks again have come, plus this many if they foresaw arrivals."""
RESEATS = 8000
SHAKES = 4000
REPAIRS = 1500
"""The three budgets, in searches for a place."""


def plan(snapshot: Snapshot, *, expired: Callable[[], bool] | None = None) -> Plan:
    """Plan all waiting tasks. The same snapshot gives the same plan.

    Args:
        snapshot: All that may be known.
        expired: A safety net. Once it says True, the optional steps are cut short and a valid plan is returned.

    Raises:
        PlanError: The result broke one of its own constraints.
    """
    problem, budget, rng = Problem(snapshot), Budget(expired), np.random.default_rng(0)
    outlook, rows = learn(problem), placeable(problem)
    prices, guide = _tariffs(problem, rows, outlook, budget)
    promised = promises(problem)
    board = Board(problem, outlook.reserve if outlook else None)
    finder = Finder(board, guide.discounted(DISCOUNT), promised, budget)

    order = hardest_first(problem, rows)
    keep_promises(finder, order)
    stuck = pack(finder, order[board.region[order] < 0], finder.settle)
    _meet_deadlines(finder, rows, stuck, rng)

    bound = lower_bound(board, prices)
    judge = finder if outlook else Finder(board, guide.discounted(0), promised, budget)
    converged = _improve(judge, finder, bound, rng, thorough=not outlook)
    stabilise(board)

    objective = leader_cost(board)
    stop: Stop = "time-limit" if budget.timed_out else "converged" if converged else "work-limit"
    spare_changes = FEW * bool(outlook) + (len(rows) // 2 if outlook or len(rows) > FEW else 0)
    memo = Memo.of(board, finder.tariff, bound / objective if objective > 0 else 1.0, spare_changes)
    return finish(board, objective=objective, lower_bound=bound, stop=stop, memo=memo)


def by_urgency(snapshot: Snapshot) -> Plan:
    """The plan of last resort, with no solver and no regard for carbon: all as early as it fits, most urgent first."""
    problem = Problem(snapshot)
    finder = Finder(Board(problem), Tariff.at_cost(problem), {}, Budget())
    stuck = pack(finder, urgent_first(problem, placeable(problem)), finder.earliest)
    place_late(finder, stuck, np.random.default_rng(0), searches=0)
    return finish(finder.board, objective=leader_cost(finder.board), lower_bound=0.0, stop="fallback")


def placeable(problem: Problem) -> Ints:
    """The tasks that at some time are no larger than a region that they may run in."""
    most = np.array([line.free.max(axis=1) for line in problem.empty]).reshape(-1, len(problem.resources))
    fits = (problem.demand.need[:, None, :] <= most).all(axis=2)
    return np.flatnonzero((fits & np.isfinite(problem.routes.tables()[1])[problem.demand.route]).any(axis=1))


def promises(problem: Problem) -> dict[int, Place]:
    """The promises in the problem's terms. A start that has been missed is promised for now."""
    promised = problem.snapshot.promised
    places = ((i, promised.get(task.key)) for i, task in enumerate(problem.snapshot.tasks if promised else ()))
    return {
        i: (problem.index[place[0]], max(float(round(place[1] - problem.origin)), problem.now))
        for i, place in places
        if place and place[0] in problem.index
    }


def _tariffs(problem: Problem, rows: Ints, outlook: Outlook | None, budget: Budget) -> tuple[Tariff, Tariff]:
    """The relaxation's prices, which give the bound, and those that packing should follow."""
    demand = problem.demand[rows] + outlook.expected if outlook else problem.demand[rows]
    if not len(demand):
        return Tariff.at_cost(problem), Tariff.at_cost(problem)
    priced = find_prices(problem, Fluid.of(problem, demand), SOFT if outlook else SHARP, budget)
    if in_conflict(problem, priced.fluid) and not budget.expired() and os.environ.get("BIL"):
        return priced.tariff, anticipate(problem, priced, budget)
    return priced.tariff, priced.tariff


def _meet_deadlines(finder: Finder, rows: Ints, stuck: list[int], rng: np.random.Generator) -> None:
    """Place the stuck tasks. If repair leaves some late, try packing all as early as possible, and keep the best."""
    board = finder.board
    mend = partial(_mend, finder, rng=rng)
    best = mend(stuck), board.region.copy(), board.start.copy()
    for order in (urgent_first, heaviest_first):
        if not any(board.demand.start_by[best[0]] >= board.problem.now) or finder.budget.expired():
            break
        board.load(np.full(len(board.region), -1), board.start)
        stuck = mend(pack(finder, order(board.problem, rows), finder.earliest))
        if stakes(board, stuck) < stakes(board, best[0]):
            best = stuck, board.region.copy(), board.start.copy()
        board.load(best[1], best[2])
    place_late(finder, best[0], rng, REPAIRS / 4)


def _mend(finder: Finder, stuck: list[int], rng: np.random.Generator) -> list[int]:
    searches = min(REPAIRS, 40 * len(finder.board.demand))
    return use_margins(finder, repair(finder, stuck, rng, searches), rng, searches) if stuck else []


def _improve(judge: Finder, guide: Finder, bound: float, rng: np.random.Generator, *, thorough: bool) -> bool:
    """Local search, until the gap is closed (True) or the budgets are spent."""
    board = judge.board
    rows = board.placed()
    largest = rows[np.argsort(-board.demand.kwh[rows], kind="stable")]
    reseat(judge, largest, RESEATS)
    shakes = min(SHAKES, 200 * len(rows)) if thorough else 0
    for _ in range(4 if shakes else 0):
        if bound >= (1 - GAP) * leader_cost(board):
            return True
        shake(judge, guide, rng, shakes / 4)
    return bound >= (1 - GAP) * leader_cost(board)
