"""The `lowtide` policy."""

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.plan import Release, due, replan


class Planned:
    """The operator's own two calls. It has no time limit, so that a replay repeats exactly."""

    def __init__(self) -> None:
        self._plan: Plan | None = None

    def step(self, snapshot: Snapshot, *, news: bool) -> Release:
        """Replan on news, then release."""
        if news or self._plan is None:
            self._plan = replan(snapshot, self._plan)
        return due(snapshot, self._plan)
