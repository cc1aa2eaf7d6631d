"""A schedule in the making."""

from dataclasses import dataclass

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.plan.problem import Problem
from lowtide.plan.timeline import Timeline, overlap

Place = tuple[int, float]
"""A region's index and a start."""


@dataclass(frozen=True)
class Reserve:
    """Room that an urgent newcomer can count on.

    It can wait `notice` seconds, so a run stands in its way only until that long before its end.

    Attributes:
        notice: The slack that urgent work has.
        amount: (R, K) what must be free within that time.
    """

    notice: float
    amount: Floats


class Board:
    """Where each task of a problem is placed, and the room that this leaves.

    Attributes:
        region: (N,) each task's region, or -1.
        start: (N,) its start.
        last: (N,) the last start that a search may give it. It grows when a task cannot keep its margin.
        lines: Each region's free room.
        power: (R, T) mean kW, running work included. Kept only if the peak counts.
    """

    def __init__(self, problem: Problem, reserve: Reserve | None = None) -> None:
        self.problem, self.demand, self.reserve = problem, problem.demand, reserve
        self.region: Ints = np.full(len(self.demand), -1)
        self.start = np.zeros(len(self.demand))
        self.last = self.demand.last.copy()
        self._tracks_power = problem.config.objective.peak > 0
        self.load(self.region, self.start)

    def load(self, region: Ints, start: Floats) -> None:
        """Replace the whole schedule, without checking that it fits."""
        problem, demand = self.problem, self.demand
        self.region, self.start = region.copy(), start.copy()
        end = start + demand.duration
        members = [np.flatnonzero(region == r) for r in range(len(problem.names))]
        self.lines = [
            line.less(start[rows], end[rows], demand.need[rows])
            for line, rows in zip(problem.base, members, strict=True)
        ]
        self._unlocked: dict[int, Timeline] = {}
        if self._tracks_power:
            rows = self.placed()
            self.power = problem.running_power + problem.power(region[rows], start[rows], end[rows], demand.kw[rows])

    def placed(self) -> Ints:
        """The tasks that have a place."""
        return np.flatnonzero(self.region >= 0)

    def place_of(self, task: int) -> Place:
        """Where a task is."""
        return int(self.region[task]), float(self.start[task])

    def put(self, tasks: int | Ints, place: Place) -> None:
        """Place a task, or several identical ones."""
        self.region[tasks], self.start[tasks] = place
        if isinstance(tasks, np.ndarray):
            self._take(tasks[0], place, len(tasks))
        else:
            self._take(tasks, place, 1)

    def lift(self, task: int) -> Place:
        """Take a task off the board, and say where it was."""
        place = self.place_of(task)
        self.region[task] = -1
        self._take(task, place, -1)
        return place

    def copies(self, task: int, place: Place, *, spare: bool) -> float:
        """How many copies of a task fit at a place. With `spare`, they must leave the reserve free."""
        (region, start), need, duration = place, self.demand.need[task], self.demand.duration[task]
        free = self.lines[region].least(start, start + duration)
        if spare and self.reserve and duration > self.reserve.notice:
            free = np.minimum(free, self._beside_reserve(region).least(start, start + duration - self.reserve.notice))
        fitting = [room / size for room, size in zip(free.tolist(), need.tolist(), strict=True) if size]
        return min([len(self.demand), *fitting]) // 1

    def openings(self, task: int, region: int, first: float, last: float, *, spare: bool) -> tuple[Floats, Floats]:
        """The intervals of starts at which a task fits in a region. With `spare`, it must leave the reserve free."""
        need, duration = self.demand.need[task], self.demand.duration[task]
        found = self.lines[region].openings(need, duration, first, last)
        if spare and self.reserve and duration > self.reserve.notice and len(found[0]):
            locked = duration - self.reserve.notice
            return overlap(found, self._beside_reserve(region).openings(need, locked, first, last))
        return found

    def _beside_reserve(self, region: int) -> Timeline:
        """Room less the reserve, with each run counted only until `notice` before its end. Built on first use."""
        if region not in self._unlocked:
            assert self.reserve
            problem, rows, running = self.problem, self.region == region, self.problem.running_region == region
            start = np.concatenate([self.start[rows], problem.running_start[running]])
            end = np.concatenate([self.start[rows] + self.demand.duration[rows], problem.running_end[running]])
            need = np.concatenate([self.demand.need[rows], problem.running.need[running]])
            line = problem.empty[region].less(start, np.maximum(start, end - self.reserve.notice), need)
            line.free[:] -= self.reserve.amount[region, :, None]
            self._unlocked[region] = line
        return self._unlocked[region]

    def _take(self, task: int, place: Place, copies: int) -> None:
        (region, start), need = place, copies * self.demand.need[task]
        end = start + float(self.demand.duration[task])
        self.lines[region].take(start, end, need)
        if self.reserve and region in self._unlocked and end - start > self.reserve.notice:
            self._unlocked[region].take(start, end - self.reserve.notice, need)
        if self._tracks_power:
            edges = self.problem.edges
            covered = np.minimum(np.maximum(edges, start), end)
            share = (covered[1:] - covered[:-1]) / (edges[1:] - edges[:-1])
            self.power[region] += copies * self.demand.kw[task] * share
