"""What a full solve leaves for the amendments that follow it."""

from dataclasses import dataclass

import numpy as np

from lowtide.model.config import Config
from lowtide.model.series import Floats
from lowtide.model.task import TaskKey
from lowtide.plan.board import Board, Reserve
from lowtide.plan.finder import STICKINESS
from lowtide.plan.problem import Problem
from lowtide.plan.tariff import Tariff

ROOM_CHANGE = 0.1
"""Prices are stale once some slot's room has changed by this share."""


@dataclass(frozen=True)
class Memo:
    """The last full solve's prices, and what they were worked out for.

    Attributes:
        config: The config.
        names: The regions.
        resources: The resources.
        intensity: (R, T) the forecast.
        room: (R, K, slots) the room at each slot's end.
        tariff: What a newcomer pays.
        reserve: The room held for urgent work.
        tightness: The lower bound over the objective.
        spare_changes: How many more tasks may come or go before the prices are stale.
        ends: When each running task was expected to end, as of the last solve or amendment.
    """

    config: Config
    names: tuple[str, ...]
    resources: list[str]
    intensity: Floats
    room: Floats
    tariff: Tariff
    reserve: Reserve | None
    tightness: float
    spare_changes: float
    ends: dict[TaskKey, float]

    @classmethod
    def of(cls, board: Board, tariff: Tariff, tightness: float, spare_changes: float) -> "Memo":
        """The memo of a solve that has just ended."""
        problem = board.problem
        given = problem.config, problem.names, problem.resources, problem.intensity, _room(problem)
        return cls(*given, tariff, board.reserve, tightness, spare_changes, running_ends(problem))

    def holds_for(self, problem: Problem) -> bool:
        """Whether a problem in the same slot is close enough for these prices."""
        if (self.config, self.names, self.resources) != (problem.config, problem.names, problem.resources):
            return False
        if np.abs(self.intensity - problem.intensity).max(initial=0) > STICKINESS:
            return False
        room = _room(problem)
        return bool((np.minimum(room, self.room) >= (1 - ROOM_CHANGE) * np.maximum(room, self.room)).all())


def running_ends(problem: Problem) -> dict[TaskKey, float]:
    """When each running task is declared to end."""
    return {run.task.key: run.start + run.task.duration for run in problem.snapshot.running}


def _room(problem: Problem) -> Floats:
    ends = problem.edges[1 : problem.slots + 1]
    return np.array([line.free[:, line.times.searchsorted(ends) - 1] for line in problem.empty])
