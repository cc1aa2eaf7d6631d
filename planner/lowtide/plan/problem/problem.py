"""A snapshot as arrays.

Choose for each task i a region r and a start s, so as to minimise, in grams,

    Σ_i kW_i ∫ intensity_r over its run  +  weight_i × kWh_i × (migration × path hours + waiting × hours waited)
    +  Σ_i kWh_i × the doubt between home's source and r's  +  peak × Σ_regions ‖mean kW in each slot‖₆

while at every instant each region's room, and each limit of a pool or a quota, holds what runs in it. This is
resource-constrained scheduling with time windows and costs that depend on the start, which is NP-hard.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from lowtide.model.series import Floats, Ints
from lowtide.model.snapshot import Running, Snapshot
from lowtide.model.task import Task, TaskKey, keys_of
from lowtide.model.units import DAY, HOUR
from lowtide.plan.problem.blend import Blend, Slots
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.fleet_profile import FleetProfile
from lowtide.plan.problem.grid import Grid
from lowtide.plan.problem.limits import Limits
from lowtide.plan.problem.nodes import Nodes
from lowtide.plan.problem.profile import Profile
from lowtide.plan.problem.room import empty_room
from lowtide.plan.problem.routes import Route, Routes
from lowtide.plan.problem.sizes import Sizes


def declared_end(run: Running) -> float:
    """When a running task would end if it kept to what it declared."""
    return run.start + run.task.startup + run.task.duration


def expected_end(run: Running, now: float) -> float:
    """When a running task should end. One that has overrun is given as long again as it has overrun."""
    end = declared_end(run)
    return end if end > now else now + max(1.0, now - end)


class Problem:
    """N waiting tasks, R regions, K resources and T slots. Times are whole seconds from `origin`.

    Attributes:
        origin: The start of the current slot.
        names: The regions' names, which `index` numbers.
        blend: How much carbon and cost each count. With a carbon price, every g/kWh here is of their blend.
        demand: The waiting tasks. Their routes leave out the regions whose pools or quotas could never hold them.
        running: The running tasks, with `running_region`, `running_start` and `running_end`.
        nodes: Those of each region that has pools.
        empty: Each region's room with nothing of ours running.
        limits: The pools' and the quotas'.
    """

    def __init__(self, snapshot: Snapshot, resources: Sequence[str] = ()) -> None:
        """The resources are CPU, those that tasks request, and any that are given."""
        self.snapshot, self.config, self.origin = snapshot, snapshot.config, snapshot.start
        self.now = float(math.floor(snapshot.now - self.origin))
        self.grid = Grid(self.config)
        self.names = tuple(region.name for region in snapshot.regions)
        self.index = {name: i for i, name in enumerate(self.names)}
        self.blend = Blend.of(snapshot)
        self.routes = Routes(snapshot.regions, self.config, self.blend.carbon)

        runs = [run for run in snapshot.running if run.region in self.index]
        tasks = [*snapshot.tasks, *(run.task for run in runs)]
        sizes = Sizes.of(tasks)
        self.resources = sorted({"cpu", *resources, *sizes.names})
        both = Demand.of(tasks, self.routes, sizes.table(self.resources, self.config), self.config, self.origin)
        self.demand, self.running = both[: len(snapshot.tasks)], both[len(snapshot.tasks) :]
        self.running_region: Ints = np.array([self.index[run.region] for run in runs], np.int64)
        # A node's clock may be ahead of ours, but what runs takes its room now.
        self.running_start = np.minimum(np.array([run.start for run in runs], float) - self.origin, self.now)
        self.running_end = np.ceil(np.array([expected_end(run, snapshot.now) for run in runs], float) - self.origin)

        self.nodes = {i: Nodes(one.pools, self.resources) for i, one in enumerate(snapshot.regions) if one.pools}
        self.empty = empty_room(snapshot, self.now, self.resources, self.nodes)
        self.limits = Limits((), np.ones((len(self.demand), len(self.names)), bool))
        if snapshot.tasks and (self.nodes or snapshot.quotas):
            self.limits = self._limits(tasks)
            # Every later stage keeps to the routes, so none need know why a region is ruled out.
            self.demand = replace(self.demand, route=self.routes.restricted(self.demand.route, self.limits.usable))
        self._limit_base: dict[int, Profile] = {}

    def with_forecast(self, forecast: Floats) -> "Problem":
        """The same problem under another (R, slots) forecast."""
        other = copy(self)
        other.forecast = forecast
        vars(other).pop("intensity", None)  # the one cached value that follows from it
        return other

    def arrays(self, tasks: Sequence[Task]) -> Demand:
        """Any tasks in this problem's units."""
        return Demand.of(
            tasks, self.routes, Sizes.of(tasks).table(self.resources, self.config), self.config, self.origin
        )

    def route(self, task: int) -> Route:
        """A waiting task's route."""
        return self.routes.all[self.demand.route.item(task)]

    def first_starts(self, demand: Demand) -> Floats:
        """(N, R) each row's first start in each region. It is infinite off the row's route."""
        first: Floats = np.maximum(self.now, demand.submit[:, None] + self.routes.table.delay[demand.route])
        return first

    def base(self, region: int) -> Profile:
        """A region's room less its running work."""
        return self._bases[region]

    def limit_base(self, index: int) -> Profile:
        """A limit's room less its running work."""
        if index not in self._limit_base:
            limit = self.limits.all[index]
            rows, need = self.limits.running_in(limit, self.running_region)
            empty = Profile(np.array([self.now]), limit.room[:, None])
            self._limit_base[index] = empty.less(self.running_start[rows], self.running_end[rows], need)
        return self._limit_base[index]

    def room_area(self, edges: Floats) -> Floats:
        """(K, R, len(edges) - 1) each region's `base` summed between the edges, in planner units × hours."""
        return np.stack([self.base(region).area(edges) for region in range(len(self.names))], axis=1) / HOUR

    @cached_property
    def keys(self) -> list[TaskKey]:
        """Those of the waiting tasks."""
        return keys_of(self.snapshot.tasks)

    @cached_property
    def most_room(self) -> Floats:
        """(R, K) the most room that each region has at any time."""
        return self.empty.most()

    @cached_property
    def placeable(self) -> Ints:
        """The tasks that at some time are no larger than a region that they may run in."""
        rows = np.arange(len(self.demand))
        fits_anywhere = (self.demand.need <= self.most_room.min(axis=0, initial=np.inf)).all()
        return rows if fits_anywhere and self.routes.table.reach.all() else self.fitting(rows, self.most_room)

    def fitting(self, rows: Ints, room: Floats) -> Ints:
        """Those of the tasks that fit the (R, K) room of some region that they may run in."""
        allowed = np.isfinite(self.routes.table.delay)[self.demand.route[rows]]
        fits = (self.demand.need[rows, None] <= room).all(axis=2)
        return rows[(fits & allowed).any(axis=1)]

    @cached_property
    def slot_room(self) -> Floats:
        """(R, K, slots) `empty` at the end of each slot of the horizon."""
        return self.empty.before(self.grid.edges[1 : self.grid.horizon + 1])

    @cached_property
    def forecast(self) -> Floats:
        """(R, slots) g/kWh with PUE, over the horizon. Of the current slot, only what is left counts."""
        slots = Slots(self.origin, self.grid.slot, self.grid.horizon)
        return self.blend.rates(self.snapshot.regions, slots, self.origin + self.now)

    @cached_property
    def intensity(self) -> Floats:
        """(R, T) the forecast on the whole grid. Past the horizon nothing is known, so its mean day repeats."""
        known, slots = self.forecast, self.grid.horizon
        # Without a whole day to go by, the period is one slot, so the plain mean repeats.
        has_days = DAY % self.grid.slot == 0 and self.config.horizon >= DAY
        period = int(DAY // self.grid.slot) if has_days else 1
        periods = slots // period
        mean_period = known[:, : periods * period].reshape(-1, periods, period).sum(axis=1) / periods
        beyond = mean_period.take(np.arange(slots, 2 * slots) % period, axis=1)
        return np.concatenate((known, beyond, known.sum(axis=1, keepdims=True) / slots), axis=1)

    @cached_property
    def running_power(self) -> Floats:
        """(R, T) the running work's mean kW in each slot, from now on."""
        since = np.full(len(self.running), self.now)
        return self.grid.mean_power(len(self.names), self.running_region, since, self.running_end, self.running.kw)

    def carbon_rows(self, routes: Ints, regions: Ints) -> tuple[Floats, Ints]:
        """Accumulated intensities, and the row of them that holds for each (route, region).

        An unsteered route has a row of its own, after the regions': their mean.
        """
        unsteered = [i for i, route in enumerate(self.routes.all) if route.unsteered and len(route.regions)]
        if not unsteered:
            return self.grid.accumulate(self.intensity), regions
        means = [self.intensity[self.routes.all[i].regions].mean(axis=0) for i in unsteered]
        own_row = np.full(len(self.routes.all), -1)
        own_row[unsteered] = len(self.names) + np.arange(len(unsteered))
        sums = self.grid.accumulate(np.vstack([self.intensity, *means]))
        return sums, np.where(own_row[routes] < 0, regions, own_row[routes])

    @cached_property
    def _bases(self) -> FleetProfile:
        return self.empty.less(self.running_region, self.running_start, self.running_end, self.running.need)

    def _limits(self, tasks: Sequence[Task]) -> Limits:
        may_run = np.isfinite(self.routes.table.delay)[self.demand.route]
        runs = self.running_region[:, None] == np.arange(len(self.names))
        need = np.vstack([self.demand.need, self.running.need])
        return Limits.of(self.snapshot, tasks, need, np.vstack([may_run, runs]), self.nodes, self.most_room)
