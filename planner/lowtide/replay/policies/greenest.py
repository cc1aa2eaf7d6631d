"""The `greenest-window` policy: what a tool that plans one job at a time can do."""

from dataclasses import replace

import numpy as np

from lowtide.model.config import Objective
from lowtide.model.schedule import Placement
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task, TaskKey
from lowtide.plan import Release
from lowtide.plan.board import Board
from lowtide.plan.budget import Budget
from lowtide.plan.finder import Finder
from lowtide.plan.problem import Problem
from lowtide.plan.promises import Promises
from lowtide.plan.tariff import Tariff
from lowtide.plan.timeline import FOREVER
from lowtide.plan.use import Use

CARBON_ALONE = Objective(migration=0, waiting=0, peak=0)


class GreenestWindow:
    """Each task, on arrival, books its cleanest free window in any allowed region, or else the first free one.

    A booking never changes. If its room is still taken when its time comes, the task starts once it fits.
    """

    def __init__(self) -> None:
        self._booked: dict[TaskKey, Placement] = {}

    def step(self, snapshot: Snapshot, *, news: bool) -> Release:
        """Book the newcomers, and start what is due."""
        if news and any(task.key not in self._booked for task in snapshot.tasks):
            self._booked = book(snapshot, self._booked)
        use, starts = Use(snapshot), []
        for task, region, _ in [one for one in self._booked.values() if one.start <= snapshot.now]:
            if use.fits(task, region):
                use.add(task, region)
                starts.append(self._booked.pop(task.key))
        later = (one.start for one in self._booked.values() if one.start > snapshot.now)
        return Release(starts, {}, min(later, default=None))


def book(snapshot: Snapshot, booked: dict[TaskKey, Placement]) -> dict[TaskKey, Placement]:
    """Add a booking for each waiting task that has none, the most urgent first."""
    new: list[Task] = sorted(
        (task for task in snapshot.tasks if task.key not in booked), key=lambda task: task.start_by
    )
    config = snapshot.config.model_copy(update={"objective": CARBON_ALONE})
    problem = Problem(replace(snapshot, config=config, tasks=[*(one.task for one in booked.values()), *new]))
    board = Board(problem)
    region, start = board.region.copy(), board.start.copy()
    region[: len(booked)] = [problem.index[one.region] for one in booked.values()]
    start[: len(booked)] = np.maximum([one.start - problem.origin for one in booked.values()], problem.now)
    board.load(region, start)
    finder, result = Finder(board, Tariff.at_cost(problem), Promises.of(problem), Budget()), dict(booked)
    for row, task in enumerate(new, len(booked)):
        if place := finder.cheapest(row) or finder.earliest(row, FOREVER):
            board.put(row, place)
            result[task.key] = Placement(task, problem.names[place[0]], problem.origin + place[1])
    return result
