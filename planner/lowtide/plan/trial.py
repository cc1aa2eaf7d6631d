"""A change to the board that can be undone: one task takes a place, and those in its way find others."""

from collections.abc import Callable

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan.board import Board, Place
from lowtide.plan.timeline import Timeline


class Trial:
    """Remembers where each task that it lifts was.

    Attributes:
        before: Each touched task's earlier place, or None if it had none.
    """

    def __init__(self, board: Board, most: int = 80) -> None:
        """`force` gives up once `most` tasks have been lifted."""
        self.board, self._most = board, most
        self.before: dict[int, Place | None] = {}

    def lift(self, task: int) -> None:
        """Take a task off the board, if it is on it."""
        self.before.setdefault(task, self.board.lift(task) if self.board.region[task] >= 0 else None)

    def force(self, task: int, place: Place, reluctance: Callable[[Ints], Floats], *, spare: bool) -> bool:
        """Put a task at a place, lifting those in its way, least `reluctance` first. False if that is not enough."""
        board, (region, start) = self.board, place
        self.lift(task)
        end = start + board.demand.duration[task]
        rows = np.flatnonzero(board.region == region)
        rows = rows[(board.start[rows] < end) & (board.start[rows] + board.demand.duration[rows] > start)]
        rows = rows[reluctance(rows).argsort(kind="stable")]
        limits = board.limits(task, region, spare=spare)
        if not all(self._clear(line, board.demand.need[task], start, end - lag, rows, lag) for line, lag in limits):
            return False
        board.put(task, place)
        return True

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

    def _clear(self, line: Timeline, need: Floats, start: float, end: float, rows: Ints, lag: float) -> bool:
        """Lift the first of `rows` that runs at the most crowded moment, until the need is met throughout."""
        board = self.board
        starts, ends = board.start[rows], board.start[rows] + board.demand.duration[rows] - lag
        while len(self.before) <= self._most:
            times, free = line.window(start, end)
            short = np.where(need[:, None] > 0, need[:, None] - free, 0) / np.maximum(need[:, None], 1)
            resource, step = divmod(int(short.argmax()), len(times))
            if short[resource, step] <= 0:
                return True
            moment = max(times[step], start)
            holds = (board.region[rows] >= 0) & (board.demand.need[rows, resource] > 0)
            if not (culprits := holds & (starts <= moment) & (ends > moment)).any():
                break
            self.lift(int(rows[culprits.argmax()]))
        return False
