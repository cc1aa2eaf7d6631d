"""The room that is free for stretches."""

from collections.abc import Iterable

import numpy as np

from lowtide.model.pausing import Stretch
from lowtide.model.series import Floats
from lowtide.plan.problem.profile import FOREVER, Profile
from lowtide.plan.schedule.schedule import Constraint, Schedule


class Obstacles:
    """When one task would find no room in one region."""

    def __init__(self, constraints: Iterable[Constraint]) -> None:
        self._sums = []
        for profile, need, _, _ in constraints:
            full = ((profile.free < need[:, None]) & (need[:, None] > 0)).any(axis=0)
            if full.any():
                times = np.append(profile.times, FOREVER)
                self._sums.append((times, np.append(0, np.cumsum(full * np.diff(times)))))

    def until(self, times: Floats) -> Floats:
        """The seconds without room up to each time, summed over the limits. A span fits if this does not rise in it."""
        return sum((np.interp(times, *one) for one in self._sums), np.zeros(np.shape(times)))

    def allow(self, stretches: Iterable[Stretch]) -> bool:
        """Whether all these have room."""
        return not (np.diff(self.until(np.array(list(stretches), float))) > 0).any()


class Room:
    """Copies of a schedule's profiles, in which its unassigned rows can take room for any spans."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._profiles: dict[tuple[str, int], Profile] = {}
        self._constraints: dict[tuple[int, int], list[tuple[Constraint, bool]]] = {}

    def take(self, row: int, region: int, stretches: Iterable[Stretch], copies: int = 1) -> None:
        """Take what a row needs in these stretches, from now on. Negative `copies` give it back."""
        for start, end in stretches:
            start = max(start, self._schedule.problem.now)
            for (profile, need, lag, _), _ in self._of(row, region):
                if end - lag > start:
                    profile.take(start, end - lag, copies * need)

    def obstacles(self, row: int, region: int, *, keep_reserve: bool) -> Obstacles:
        """Those of a row that has given its own room back."""
        return Obstacles(one for one, is_reserve in self._of(row, region) if keep_reserve or not is_reserve)

    def _of(self, row: int, region: int) -> list[tuple[Constraint, bool]]:
        """Each constraint, and whether it is that of the reserve. The region's own room comes first."""
        if (row, region) not in self._constraints:
            found = []
            for nth, one in enumerate(self._schedule.constraints(row, region, keep_reserve=True)):
                key = ("limit", one.limit) if one.limit is not None else ("reserve" if nth else "room", region)
                if key not in self._profiles:
                    self._profiles[key] = Profile(np.array(one.profile.times), np.array(one.profile.free))
                found.append((one._replace(profile=self._profiles[key]), key[0] == "reserve"))
            self._constraints[row, region] = found
        return self._constraints[row, region]
