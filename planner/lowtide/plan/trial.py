"""A change to the board that can be undone: one task takes a place, and those in its way find others."""

from collections.abc import Callable

import numpy as np

from lowtide.model.series import Floats
from lowtide.plan.board import Board, Place

MOST_EVICTED = 80


class Trial:
    """Remembers where each task that it lifts was.

    Attributes:
        before: Each touched task's earlier place, or None if it had none.
    """

    def __init__(self, board: Board) -> None:
        self.board = board
        self.before: dict[int, Place | None] = {}

    def lift(self, task: int) -> None:
        """Take a task off the board, if it is on it."""
        self.before.setdefault(task, self.board.lift(task) if self.board.region[task] >= 0 else None)

    def force(self, task: int, place: Place, reluctance: Callable[[np.ndarray], Floats]) -> bool:
        """Put a task at a place, lifting those in its way, least `reluctance` first. False if that is not enough."""
        board, demand = self.board, self.board.demand
        self.lift(task)
        region, start = place
        end, need = start + demand.duration[task], demand.need[task]
        rows = np.flatnonzero(board.region == region)
        rows = rows[(board.start[rows] < end) & (board.start[rows] + demand.duration[rows] > start)]
        rows = rows[reluctance(rows).argsort(kind="stable")]
        starts, ends = board.start[rows], board.start[rows] + demand.duration[rows]
        for _ in range(MOST_EVICTED):
            times, free = board.lines[region].window(start, end)
            short = np.where(need[:, None] > 0, need[:, None] - free, 0) / np.maximum(need[:, None], 1)
            resource, step = divmod(int(short.argmax()), len(times))
            if short[resource, step] <= 0:
                board.put(task, place)
                return True
            moment = max(times[step], start)
            culprits = (starts <= moment) & (ends > moment) & (demand.need[rows, resource] > 0)
            if not culprits.any():
                break
            first = culprits.argmax()
            self.lift(int(rows[first]))
            ends[first] = -np.inf
        return False

    def lifted(self) -> list[int]:
        """The touched tasks that have no place now."""
        return [task for task in self.before if self.board.region[task] < 0]

    def undo(self) -> None:
        """Put everything back."""
        for task in self.before:
            if self.board.region[task] >= 0:
                self.board.lift(task)
        for task, place in self.before.items():
            if place:
                self.board.put(task, place)
