"""Keeps a plan current between full solves: newcomers are placed at the last solve's prices, and the rest stay put."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lowtide.model.schedule import Plan
from lowtide.model.series import Ints
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.plan.board import Board, Place
from lowtide.plan.bound import leader_cost
from lowtide.plan.budget import Budget
from lowtide.plan.finder import Finder
from lowtide.plan.memo import Memo, running_ends
from lowtide.plan.pack import hardest_first, pack, urgent_first
from lowtide.plan.problem import Problem
from lowtide.plan.repair import place_late, repair, use_margins
from lowtide.plan.result import finish
from lowtide.plan.solve import placeable, plan, promises
from lowtide.plan.swaps import stabilise

REPAIRS = 300
"""Searches for a place."""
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
    if isinstance(last.memo, Memo) and last.start == snapshot.start:
        problem = Problem(snapshot, last.memo.resources)
        if last.memo.holds_for(problem) and (amended := _amend(problem, last, last.memo, Budget(expired))):
            return amended
    return plan(snapshot, expired=expired)


def _amend(problem: Problem, last: Plan, memo: Memo, budget: Budget) -> Plan | None:
    tasks, rows, rng = problem.snapshot.tasks, placeable(problem), np.random.default_rng(0)
    same = [i for i in rows.tolist() if (was := last.placements.get(tasks[i].key)) and was.task == tasks[i]]
    changes = len(rows) - len(same)
    if changes > memo.spare_changes:
        return None
    board = Board(problem, memo.reserve)
    finder = Finder(board, memo.tariff, promises(problem), budget)
    _restore(finder, np.array(same, np.int64))
    moving = rows[board.region[rows] < 0]
    if stuck := pack(finder, hardest_first(problem, moving), finder.settle):
        stuck = use_margins(finder, repair(finder, stuck, rng, REPAIRS), rng, REPAIRS)
        place_late(finder, stuck, rng, REPAIRS / 4)
    ends = running_ends(problem)
    if _offer_now(finder, to_all=_came_free(problem, last, memo, ends)) or len(moving):
        changed = [task for task in rows.tolist() if finder.promised.get(task) != board.place_of(task)]
        stabilise(board, np.array(changed, np.int64))
    objective, memo = leader_cost(board), replace(memo, spare_changes=memo.spare_changes - changes, ends=ends)
    return finish(board, objective=objective, lower_bound=memo.tightness * objective, stop="amended", memo=memo)


def _restore(finder: Finder, rows: Ints) -> None:
    """Put the tasks back where they were promised. Where room has been lost, the least urgent are left off."""
    board = finder.board
    region, start = board.region.copy(), board.start.copy()
    region[rows], start[rows] = np.array([finder.promised[task] for task in rows.tolist()]).reshape(-1, 2).T
    board.load(region, start)
    crowded = np.isin(region, [r for r, line in enumerate(board.lines) if line.free.min() < 0])
    if crowded.any():
        board.load(np.where(crowded, -1, region), start)
        for task in urgent_first(board.problem, np.flatnonzero(crowded)).tolist():
            if board.copies(task, finder.promised[task], spare=False) >= 1:
                board.put(task, finder.promised[task])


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
    free = np.maximum([line.free[:, 0] for line in board.lines], 0)
    reachable = np.isfinite(board.problem.routes.tables()[1])[board.demand.route[rows]]
    rows = rows[((board.demand.need[rows, None] <= free).all(axis=2) & reachable).any(axis=1)]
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
