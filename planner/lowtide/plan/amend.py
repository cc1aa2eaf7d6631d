"""Keeps a plan current between full solves: newcomers are placed at the last solve's prices, and the rest stay put."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.plan.board import Board, Place
from lowtide.plan.bound import leader_cost
from lowtide.plan.budget import Budget
from lowtide.plan.deadlines import any_hope, mend
from lowtide.plan.finder import Finder
from lowtide.plan.improve import largest_first, make_way, reseat
from lowtide.plan.memo import Memo, running_ends
from lowtide.plan.pack import hardest_first, pack
from lowtide.plan.problem import Problem
from lowtide.plan.promises import Promises
from lowtide.plan.repair import place_late
from lowtide.plan.result import finish
from lowtide.plan.solve import plan, solve
from lowtide.plan.swaps import stabilise

MAKE_WAY = 300
RESEATS = 1000
REPAIRS = 300
"""The budgets of an amendment, in searches for a place."""
REFUSALS = 32
"""Room that has come free is offered to tasks until this many have turned it down."""


def replan(snapshot: Snapshot, last: Plan | None, *, expired: Callable[[], bool] | None = None) -> Plan:
    """The next plan: `last` amended if that will do, and otherwise solved in full with its places as promises.

    A full solve is due in a new slot, after many newcomers, and when the config, the regions, their room or the
    forecast have changed by more than a little. Arguments and errors are those of `plan`.
    """
    if last is None:
        return plan(snapshot, expired=expired)
    places = {key: (placement.region, placement.start) for key, placement in last.placements.items()}
    snapshot = replace(snapshot, promised={**snapshot.promised, **places})
    if not isinstance(memo := last.memo, Memo):
        return plan(snapshot, expired=expired)
    problem, budget = Problem(snapshot, memo.resources), Budget(expired)
    steadied = memo.steady(problem)
    promises = Promises.of(problem, steadied=steadied)
    amended = _amend(problem, promises, last, memo, budget) if steadied and memo.holds_for(problem) else None
    return amended or solve(problem, promises, budget, memo.prices_for(problem) if steadied else None)


def _amend(problem: Problem, promises: Promises, last: Plan, memo: Memo, budget: Budget) -> Plan | None:
    """None if there are too many newcomers, or a full solve might keep a punctual plan punctual."""
    tasks, rows, rng = problem.snapshot.tasks, problem.placeable, np.random.default_rng(0)
    same = [i for i in rows.tolist() if (was := last.placements.get(tasks[i].key)) and was.task == tasks[i]]
    if (newcomers := memo.newcomers - len(rows) + len(same)) < 0:
        return None
    board = Board(problem, memo.reserve)
    finder = Finder(board, memo.tariff, promises, budget)
    promises.restore(board, np.array(same, np.int64))
    moving = rows[board.region[rows] < 0]
    if stuck := pack(finder, hardest_first(problem, moving), finder.settle):
        late = mend(finder, stuck, rng, REPAIRS)
        if late and not any(one.late for one in last.placements.values()) and any_hope(finder, late):
            return None
        place_late(finder, late, rng, REPAIRS / 4)
    if len(moving):
        changed = largest_first(board, np.union1d(moving, promises.broken(board)))
        if stuck:  # repair pays no heed to carbon
            reseat(finder, changed, RESEATS)
        make_way(finder, changed, MAKE_WAY)
    ends = running_ends(problem)
    if _offer_now(finder, to_all=_came_free(problem, last, memo, ends)) or len(moving):
        stabilise(board, budget, np.union1d(moving, promises.broken(board)))
    objective, memo = leader_cost(board), replace(memo, newcomers=newcomers, ends=ends)
    return finish(board, objective=objective, lower_bound=memo.tightness * objective, stop="amended", memo=memo)


def _came_free(problem: Problem, last: Plan, memo: Memo, ends: dict[TaskKey, float]) -> bool:
    """Whether a task has ended early or been withdrawn."""
    gone = (memo.ends.keys() | last.placements.keys()) - ends.keys() - {task.key for task in problem.snapshot.tasks}
    return any((memo.ends.get(key) or last.placements[key].end) > problem.snapshot.now for key in gone)


def _offer_now(finder: Finder, *, to_all: bool) -> bool:
    """Start now what is behind its window, and with `to_all` what loses nothing by it. True if any task moved."""
    board, now = finder.board, finder.board.problem.now
    rows = np.flatnonzero((board.region >= 0) & (board.start > now) & (to_all | (board.start > board.last)))
    if not len(rows):
        return False
    free = np.maximum([board.line(region).free[:, 0] for region in range(len(board.problem.names))], 0)
    rows = board.problem.fitting(rows, free)
    behind = board.start[rows] > board.last[rows]
    moved = refused = 0
    for task in rows[np.lexsort((board.start[rows], -board.demand.weight[rows] * behind))].tolist():
        old = board.lift(task)
        new = finder.earliest(task, now)
        takes = new and (old[1] > board.last[task] or _no_worse(finder, task, new, old))
        board.put(task, new if new and takes else old)
        moved, refused = moved + bool(takes), refused + (not takes)
        if refused >= REFUSALS:
            break
    return moved > 0


def _no_worse(finder: Finder, task: int, new: Place, old: Place) -> bool:
    spared = finder.board.copies(task, new, spare=True) >= 1
    return spared and finder.cost(task, new) <= finder.cost(task, old) + finder.loyalty(task, old)
