"""What tasks request and draw. Tasks of one size mostly share one mapping, so each mapping is read once."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lowtide.model.config import Config
from lowtide.model.grouping import first_of_each
from lowtide.model.series import Floats, Ints
from lowtide.model.task import Task
from lowtide.model.units import Resources, kilowatts
from lowtide.plan.problem.amounts import scaled_need

LEAST_KW = 1e-6
"""A task that draws nothing is costed at this, so that it still prefers early and at home."""


class Sizes(NamedTuple):
    """The distinct requests of N tasks, which of them each task has, and the resources that any names."""

    distinct: list[Resources]
    which: Ints
    names: set[str]

    @classmethod
    def of(cls, tasks: Sequence[Task]) -> "Sizes":
        """Those of some tasks."""
        firsts, which = first_of_each(map(id, map(attrgetter("requests"), tasks)))
        distinct = [tasks[row].requests for row in firsts]
        return cls(distinct, which, set().union(*distinct))

    def table(self, resources: Sequence[str], config: Config) -> tuple[Floats, Floats]:
        """(N,) kW, and (N, K) needs in planner units. A resource that is not listed still counts for the power."""
        names = [*resources, *sorted(self.names.difference(resources))]
        amounts = np.array([[requests.get(name, 0.0) for requests in self.distinct] for name in names], float)
        kw_for_each = np.array([kilowatts({name: 1.0}, config.watts) for name in names])
        kw = np.maximum((kw_for_each[:, None] * amounts).sum(axis=0), LEAST_KW)
        return kw[self.which], scaled_need(amounts[: len(resources)].T, resources).take(self.which, axis=0)
