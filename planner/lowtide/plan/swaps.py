"""Makes a schedule stable for the teams: no two tasks of one shape gain by swapping places.

A swap within a shape changes no load, so it leaves the curves, the carbon and the peak as they are.
"""

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.model.units import HOUR
from lowtide.plan.board import Board
from lowtide.plan.demand import kinds

CHUNK = 2_000_000
"""Entries of a cost matrix held at a time."""
GAIN = 1e-9


def stabilise(board: Board, changed: Ints | None = None) -> None:
    """Swap until no swap lowers Σ weight × (wait + path cost), in all shapes or in those of the `changed` tasks."""
    rows = board.placed()
    if len(rows) < 2:
        return
    demand, game = board.demand[rows], _Swaps(board)
    shape = kinds(demand.duration, demand.kw, *demand.need.T, game.blind[demand.route])
    contested = np.bincount(shape) > 1
    if changed is not None:
        contested &= np.bincount(shape, np.isin(rows, changed)) > 0
    rows, shape = rows[contested[shape]], shape[contested[shape]]
    order = shape.argsort(kind="stable")
    for members in np.split(rows[order], np.flatnonzero(np.diff(shape[order])) + 1) if len(rows) else ():
        while game.round(members):
            pass
    board.load(board.region, board.start)


class _Swaps:
    def __init__(self, board: Board) -> None:
        self.board, demand = board, board.demand
        self.hours, self.delay, self.blind = board.problem.routes.tables()
        self.ready = np.maximum(demand.submit, board.problem.now - self.delay[np.isfinite(self.delay)].max(initial=0))

    def round(self, members: Ints) -> bool:
        """Sort the members into types that rank places alike, and let disjoint pairs of types trade."""
        board, demand = self.board, self.board.demand
        last = self._last(members)
        if len(members) > 32:
            reach = np.unique(board.start[members]).searchsorted(last, "right")
            kind = kinds(demand.route[members], demand.weight[members], self.ready[members], reach)
            order = kind.argsort(kind="stable")
            members, last, firsts = members[order], last[order], np.flatnonzero(np.diff(kind[order], prepend=-1))
        else:
            firsts = np.arange(len(members))
        own = self._cost(members, last, members)
        change = np.empty((len(firsts), len(firsts)))
        step = max(1, CHUNK // len(members))
        for i in range(0, len(firsts), step):
            takers = firsts[i : i + step, None]
            taken = self._cost(members[takers], last[takers], members) - own
            change[i : i + step] = np.minimum.reduceat(taken, firsts, axis=1)
        change = change + change.T
        partner, gain = change.argmin(axis=1), change.min(axis=1)
        if gain.min() >= -GAIN:
            return False
        bounds = [*firsts.tolist(), len(members)]
        for a in gain.argsort(kind="stable")[: (gain < -GAIN).sum()].tolist():
            self._trade(*(members[bounds[k] : bounds[k + 1]] for k in (a, partner[a])))
        return True

    def _trade(self, ours: Ints, theirs: Ints) -> None:
        """Make every swap between two types that pays, the best first."""
        board, both = self.board, np.concatenate([ours, theirs])
        last = self._last(both)
        samples = np.repeat([len(ours), 0], [len(ours), len(theirs)])
        change = self._cost(both[samples], last[samples], both) - self._cost(both, last, both)
        count = min(len(ours), len(theirs))
        a = change[: len(ours)].argsort(kind="stable")[:count]
        b = len(ours) + change[len(ours) :].argsort(kind="stable")[:count]
        pays = (change[a] + change[b] < -GAIN) & (board.start[both[a]] <= last[b]) & (board.start[both[b]] <= last[a])
        a, b = both[a[pays]], both[b[pays]]
        board.region[a], board.region[b] = board.region[b], board.region[a]
        board.start[a], board.start[b] = board.start[b], board.start[a]

    def _last(self, tasks: Ints) -> Floats:
        """No swap eats into a margin, makes a task late, or starts a late one after a lighter late one."""
        demand, start = self.board.demand, self.board.start[tasks]
        planned = np.maximum(demand.start_by[tasks] - self.board.problem.config.margin, start)
        return np.where(start > demand.start_by[tasks], start, planned)

    def _cost(self, takers: Ints, last: Floats, holders: Ints) -> Floats:
        """What each taker's team would pay per kWh at each holder's place, less a constant; infinite if it may not."""
        demand, region, start = self.board.demand, self.board.region[holders], self.board.start[holders]
        route = demand.route[takers]
        allowed = (start <= last) & (start >= self.ready[takers] + self.delay[route, region])
        return np.where(allowed, demand.weight[takers] * (start / HOUR + self.hours[route, region]), np.inf)
