"""Tasks as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter

import numpy as np

from lowtide.model.config import Config
from lowtide.model.series import Bools, Floats, Ints
from lowtide.model.task import Task
from lowtide.model.units import HOUR
from lowtide.plan.problem.arrays import kinds
from lowtide.plan.problem.routes import Routes


@dataclass(frozen=True)
class Demand:
    """N tasks, or groups of like ones. Times are whole seconds from the current slot's start.

    A task that starts at s takes room from s, and draws power from s + startup. Both end at s + span.

    Attributes:
        route: Its route's number.
        weight: Its priority's weight.
        startup: How long it takes room before it runs.
        duration: Its run time.
        submit: When it was, or will be, submitted.
        start_by: The last start that is on time.
        safe: Its last safe start, which leaves the margins.
        last: The last start to plan for: `safe`, but within the horizon.
        kw: What it draws, before PUE.
        need: (N, K) its requests, in planner units.
    """

    route: Ints
    weight: Floats
    startup: Floats
    duration: Floats
    submit: Floats
    start_by: Floats
    safe: Floats
    last: Floats
    kw: Floats
    need: Floats

    @classmethod
    def of(
        cls, tasks: Sequence[Task], routes: Routes, sizes: tuple[Floats, Floats], config: Config, origin: float
    ) -> "Demand":
        """The arrays for `tasks`, with their kW and needs. Times count from `origin`, rounded to the safe side."""
        kw, need = sizes
        weight, duration, submit, start_by = (
            np.fromiter(map(attrgetter(name), tasks), float, len(tasks))
            for name in ("weight", "duration", "submit", "start_by")
        )
        submit, start_by = np.ceil(submit - origin), np.floor(start_by - origin)
        startup, safe = np.zeros(len(tasks)), np.floor(start_by - config.margin)
        # Few tasks have either, and reading two more fields of every task would slow each replan.
        for i in [i for i, task in enumerate(tasks) if task.startup or task.margin]:
            startup[i] = tasks[i].startup
            start_by[i] = (tasks[i].last_on_time - origin) // 1
            safe[i] = (tasks[i].last_safe_start(config.margin) - origin) // 1
        return cls(
            route=routes.numbers(tasks),
            weight=weight,
            startup=np.ceil(startup),
            duration=np.ceil(duration),
            submit=submit,
            start_by=start_by,
            safe=safe,
            # Past the horizon the forecast is only a guess, so no start is chosen for what it shows there.
            last=np.minimum(safe, np.maximum(submit, config.horizon - config.slot)),
            kw=kw,
            need=need,
        )

    def __len__(self) -> int:
        return len(self.route)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Demand":
        return Demand(*[column[rows] for column in _columns(self)])

    def __add__(self, other: "Demand") -> "Demand":
        return Demand(*map(np.concatenate, zip(_columns(self), _columns(other), strict=True)))

    @cached_property
    def span(self) -> Floats:
        """How long it takes room."""
        return self.startup + self.duration

    @cached_property
    def kwh(self) -> Floats:
        """Its energy, before PUE."""
        return self.kw * self.duration / HOUR

    @cached_property
    def need_per_kw(self) -> Floats:
        """(N, K) in single precision, so that it is the same for tasks of the same proportions and any size."""
        return (self.need / self.kw[:, None]).astype(np.float32).astype(float)

    @cached_property
    def kind(self) -> Ints:
        """A number from 0 that is the same for rows which cost and take the same at every place."""
        timing = self.startup, self.duration, self.submit, self.last
        return kinds(self.route, self.weight, *timing, *self.need.T, self.kw)

    def merged(self, kind: Ints) -> "Demand":
        """One row for each kind (numbered from 0), with its members' summed volume and their mean in all else."""
        kwh, total_kwh = self.kwh, np.bincount(kind, self.kwh)

        def mean(values: Floats) -> Floats:
            return np.bincount(kind, kwh * values) / total_kwh

        duration = np.round(mean(self.duration))
        route = np.zeros(len(duration), np.int64)
        route[kind] = self.route
        # The group is as wide as it must be to hold its members' size × time in the mean duration.
        kw, *need = (np.bincount(kind, size * self.duration) / duration for size in (self.kw, *self.need.T))
        times = self.startup, self.submit, self.start_by, self.safe, self.last
        startup, submit, start_by, safe, last = (np.round(mean(column)) for column in times)
        return Demand(
            route, mean(self.weight), startup, duration, submit, start_by, safe, last, kw, np.column_stack(need)
        )


_columns = attrgetter(*(field.name for field in fields(Demand)))
