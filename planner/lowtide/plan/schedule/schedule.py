"""A schedule in the making."""

from typing import NamedTuple

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.model.warm_start import Reserve
from lowtide.plan.problem.fleet_profile import FleetProfile
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.profile import Intervals, Profile, overlap

Place = tuple[int, float]
"""A region's index and a start."""


class Constraint(NamedTuple):
    """A profile that a task must fit.

    Attributes:
        profile: The free room.
        need: What the task takes of it.
        lag: How long before its end a run stops counting there.
        limit: The index of the pool's or quota's limit. None for a region's own room.
    """

    profile: Profile
    need: Floats
    lag: float = 0.0
    limit: int | None = None


class Schedule:
    """The place to which each task of a problem is assigned, and the room that this leaves.

    The profiles are built on first use and kept current after that.

    Attributes:
        region: (N,) each task's region, or -1.
        start: (N,) its start.
        last: (N,) the last start that a search may give it. It grows when a task cannot keep its margin.
        power: (R, T) mean kW, running work included. Kept only if the peak counts.
        era: An object that stays the same for as long as room only shrinks.
    """

    def __init__(self, problem: Problem, reserve: Reserve | None = None) -> None:
        self.problem, self.demand, self.reserve = problem, problem.demand, reserve
        self.last = self.demand.last.copy()
        self._tracks_power = problem.config.objective.peak > 0
        self._has_limits = bool(problem.limits.all)
        self.clear()

    def clear(self) -> None:
        """Unassign every task."""
        self.load(np.full(len(self.demand), -1), np.zeros(len(self.demand)))

    def load(self, region: Ints, start: Floats) -> None:
        """Replace the whole schedule, without checking that it fits."""
        self.region, self.start, self.era = region.copy(), start.copy(), object()
        self._in_regions: FleetProfile | None = None
        self._in_limit: dict[int, Profile] = {}
        self._beside_reserve: FleetProfile | None = None
        if self._tracks_power:
            problem, demand, rows = self.problem, self.demand, self.assigned()
            runs = region[rows], start[rows] + demand.startup[rows], start[rows] + demand.span[rows], demand.kw[rows]
            self.power = problem.running_power + problem.grid.mean_power(len(problem.names), *runs)

    def saved(self) -> tuple[Ints, Floats]:
        """A copy for `load`."""
        return self.region.copy(), self.start.copy()

    def assigned(self) -> Ints:
        """The tasks that have a place."""
        return (self.region >= 0).nonzero()[0]

    def late(self) -> list[int]:
        """The assigned tasks that miss their deadline."""
        late: list[int] = np.flatnonzero((self.region >= 0) & (self.start > self.demand.start_by)).tolist()
        return late

    def place_of(self, task: int) -> Place:
        """Where a task is."""
        return self.region.item(task), self.start.item(task)

    def assign(self, tasks: int | Ints, place: Place) -> None:
        """Give a place to a task, or to several identical ones."""
        self.region[tasks], self.start[tasks] = place
        if isinstance(tasks, np.ndarray):
            self._take(tasks[0], place, len(tasks))
        else:
            self._take(tasks, place, 1)

    def unassign(self, task: int) -> Place:
        """Take a task's place away, and say what it was."""
        place = self.place_of(task)
        self.region[task], self.era = -1, object()
        self._take(task, place, -1)
        return place

    def profile(self, region: int) -> Profile:
        """A region's free room."""
        return (self._in_regions or self.open_books())[region]

    def open_books(self) -> FleetProfile:
        """Sum every region's free room afresh."""
        self._in_regions = self.problem.empty.less(*self._runs())
        return self._in_regions

    def limit_profile(self, index: int) -> Profile:
        """The free room of a pool's or a quota's limit."""
        if index not in self._in_limit:
            rows, need = self.counted_by(index)
            start = self.start[rows]
            self._in_limit[index] = self.problem.limit_base(index).less(start, start + self.demand.span[rows], need)
        return self._in_limit[index]

    def counted_by(self, index: int) -> tuple[Ints, Floats]:
        """The assigned tasks that a limit counts where they are, and what each takes of it."""
        limit = self.problem.limits.all[index]
        rows, need = self.problem.limits.waiting_in(limit)
        counted = (self.region[rows] >= 0) & limit.regions[self.region[rows]]
        return rows[counted], need[counted]

    def constraints(self, task: int, region: int, *, keep_reserve: bool) -> list[Constraint]:
        """All that a task must fit in a region."""
        need = self.demand.need[task]
        found = [Constraint(self.profile(region), need)]
        if keep_reserve and (reserve := self._reserve_against(self.demand.span.item(task))):
            found.append(Constraint(self._less_reserve(region, reserve), need, reserve.notice))
        if self._has_limits:
            for index, claim in self.problem.limits.claims(task, region):
                found.append(Constraint(self.limit_profile(index), claim, 0.0, index))
        return found

    def exceeded(self, task: int, place: Place) -> list[tuple[Profile, Floats]]:
        """The profiles of the pools and quotas that have no room for a task at a place, each with what it needs."""
        if not self._has_limits:
            return []
        (region, start), found = place, []
        end = start + float(self.demand.span[task])
        for index, claim in self.problem.limits.claims(task, region):
            if not (profile := self.limit_profile(index)).holds(claim, start, end):
                found.append((profile, claim))
        return found

    def copies(self, task: int, place: Place, *, keep_reserve: bool) -> float:
        """How many copies of a task fit at a place."""
        (region, start), most = place, float(len(self.demand))
        for profile, need, lag, _ in self.constraints(task, region, keep_reserve=keep_reserve):
            free = profile.least(start, start + self.demand.span[task] - lag).tolist()
            most = min([most, *(room / size for room, size in zip(free, need.tolist(), strict=True) if size)])
        return most // 1

    def fits(self, task: int, place: Place, *, keep_reserve: bool) -> bool:
        """Whether there is room for a task at a place."""
        (region, start), need, span = place, self.demand.need[task], self.demand.span.item(task)
        if not self.profile(region).holds(need, start, start + span):
            return False
        reserve = self._reserve_against(span) if keep_reserve else None
        if reserve and not self._less_reserve(region, reserve).holds(need, start, start + span - reserve.notice):
            return False
        return not self.exceeded(task, place)

    def openings(
        self, task: int, region: int, first: float, last: float, *, keep_reserve: bool, limits: bool = True
    ) -> Intervals:
        """The starts at which a task fits in a region, or without `limits` fits the region's own room."""
        need, span = self.demand.need[task], self.demand.span.item(task)
        found = self.profile(region).openings(need, span, first, last)
        if found and keep_reserve and (reserve := self._reserve_against(span)):
            beside = self._less_reserve(region, reserve)
            found = overlap(found, beside.openings(need, span - reserve.notice, found[0][0], found[-1][1]))
        for index, claim in self.problem.limits.claims(task, region) if limits else ():
            found = found and overlap(found, self.limit_profile(index).openings(claim, span, first, last))
        return found

    def _runs(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The regions, starts, ends and needs of the assigned and the running tasks."""
        problem, rows = self.problem, self.assigned()
        start = self.start[rows]
        return (
            np.concatenate((self.region[rows], problem.running_region)),
            np.concatenate((start, problem.running_start)),
            np.concatenate((start + self.demand.span[rows], problem.running_end)),
            np.concatenate((self.demand.need.take(rows, axis=0), problem.running.need)),
        )

    def _reserve_against(self, span: float) -> Reserve | None:
        """None for a run that is shorter than the notice: it is over before an urgent newcomer needs its room."""
        return self.reserve if self.reserve and span > self.reserve.notice else None

    def _less_reserve(self, region: int, reserve: Reserve) -> Profile:
        """The room beyond the reserve, counting each run only until the reserve's notice before its end."""
        if not self._beside_reserve:
            regions, start, end, need = self._runs()
            beyond = self.problem.empty.less_throughout(reserve.amount)
            self._beside_reserve = beyond.less(regions, start, end - reserve.notice, need)
        return self._beside_reserve[region]

    def _take(self, task: int, place: Place, copies: int) -> None:
        """Keep the books that have been opened. Negative `copies` give room back."""
        (region, start), need = place, copies * self.demand.need[task]
        end = start + self.demand.span.item(task)
        if self._in_regions:
            self._in_regions[region].take(start, end, need)
        if self._beside_reserve and (reserve := self._reserve_against(end - start)):
            self._beside_reserve[region].take(start, end - reserve.notice, need)
        if self._in_limit:
            for index, claim in self.problem.limits.claims(task, region):
                if index in self._in_limit:
                    self._in_limit[index].take(start, end, claim if copies == 1 else copies * claim)
        if self._tracks_power:
            grid = self.problem.grid
            # The slots' edges, clipped to the run, are apart by just the time that it spends in each slot.
            covered = np.minimum(np.maximum(grid.edges, start + self.demand.startup[task]), end)
            self.power[region] += copies * self.demand.kw[task] * ((covered[1:] - covered[:-1]) / grid.widths)
