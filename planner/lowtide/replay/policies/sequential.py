"""The `sequential` policy: curves first and jobs after, re-created after Google's carbon-intelligent computing."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from lowtide.model.schedule import Placement
from lowtide.model.series import Floats, Ints
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import Task
from lowtide.model.units import DAY, HOUR
from lowtide.plan import Release, bilevel
from lowtide.plan.arrivals import SHORTEST_RECORD
from lowtide.plan.demand import Routes, kinds, scale
from lowtide.plan.problem import Problem
from lowtide.plan.use import Use

HEADROOM = 1.2
"""The curves hold this many times the expected volume, since too little would push work to its deadlines."""
OVERFLOW = 1e4
"""g/kWh for expected volume that finds no room."""


class Sequential:
    """Each slot, the coming day's curves are drawn from the volume of past arrivals, without a look at the queue.

    Tasks then start as soon as a curve admits them, heaviest first and nearest first. To be fair to the scheme, work
    may move between regions, forecasts are as fresh as lowtide's, and a task that can wait no longer ignores the curve.
    """

    def __init__(self) -> None:
        self._slot = math.nan
        self._limits: dict[str, dict[str, float]] = {}
        self._nearest: dict[tuple[str | None, tuple[str, ...]], list[tuple[str, float]]] = {}

    def step(self, snapshot: Snapshot, *, news: bool) -> Release:
        """Start what the curves admit, and what can wait no longer."""
        now, margin = snapshot.now, snapshot.config.margin
        if self._slot != snapshot.start:
            self._slot, self._limits = snapshot.start, _current_curves(snapshot)
        use, starts, later = Use(snapshot), [], []
        for task in sorted(snapshot.tasks, key=lambda task: (task.start_by - margin > now, -task.weight)):
            forced = task.start_by - margin <= now
            for region, delay in self._regions(task, snapshot):
                if task.submit + delay > now:
                    later.append(task.submit + delay)
                elif (forced or self._admits(task, region, use)) and use.fits(task, region):
                    use.add(task, region)
                    starts.append(Placement(task, region, now))
                    break
            else:
                later += [] if forced else [task.start_by - margin]
        return Release(starts, self._limits, min(later, default=None))

    def _admits(self, task: Task, region: str, use: Use) -> bool:
        """A task is let in while any of the curve is unused, or else a large one never would be."""
        used, limits = use.by_region[region], self._limits[region]
        return all(used.get(name, 0.0) < limits.get(name, math.inf) for name, size in task.requests.items() if size)

    def _regions(self, task: Task, snapshot: Snapshot) -> list[tuple[str, float]]:
        if (key := (task.home, task.regions)) not in self._nearest:
            names = tuple(region.name for region in snapshot.regions)
            routes = Routes(names, snapshot.config)
            route = routes.all[routes.number(task)]
            order = route.hours.argsort(kind="stable")
            self._nearest[key] = [(names[route.regions[k]], float(route.delay[k])) for k in order]
        return self._nearest[key]


def _current_curves(snapshot: Snapshot) -> dict[str, dict[str, float]]:
    """This slot's part of the curves that hold a day's expected volume at the least carbon and peak."""
    problem = Problem(replace(snapshot, tasks=snapshot.arrivals or snapshot.tasks, running=()))
    config, past = problem.config, problem.demand
    slots = max(1, min(problem.slots, int(DAY // config.slot)))
    record = max(problem.now - past.submit.min(), SHORTEST_RECORD)
    mix = past.merged(kinds(past.route))
    runs = HEADROOM * slots * mix.duration / record  # copies of each route's mix that fill one slot
    need = mix.need * runs[:, None]
    unit = np.maximum(need.sum(axis=0), 1)
    game = _game(problem, mix.route, mix.kw * runs, need / unit, unit, slots)
    shares = bilevel.solve(game, migration=1, waiting=1, peak=config.objective.peak).shares
    curves = (game.load @ shares).reshape(len(unit), -1, slots)[:, :, 0].T * unit
    return {
        region: {name: round(amount / scale(name), 3) for name, amount in zip(problem.resources, curve, strict=True)}
        for region, curve in zip(problem.names, curves.tolist(), strict=True)
    }


def _game(problem: Problem, routes: Ints, kw: Floats, need: Floats, unit: Floats, slots: int) -> bilevel.Game:
    """Each route's volume may go to any slot of its regions, or overflow. The teams' costs play no part."""
    cells = len(problem.names) * slots
    allowed = np.isfinite(problem.routes.tables()[0])[routes].repeat(slots, axis=1)
    owner, cell = np.nonzero(np.column_stack([allowed, np.ones(len(routes), bool)]))
    intensity = np.append(problem.intensity[:, :slots].ravel(), OVERFLOW)

    def columns(size: Floats) -> sparse.csc_array:
        return sparse.csc_array((size[owner], (cell, np.arange(len(cell)))), shape=(cells + 1, len(cell)))[:cells]

    edges = problem.edges[1 : slots + 1]
    room = np.stack([line.free[:, line.times.searchsorted(edges) - 1] for line in problem.empty], axis=1)
    return bilevel.Game(
        owner=owner,
        load=sparse.csc_array(sparse.vstack([columns(size) for size in need.T])),
        capacity=(room / unit[:, None, None]).ravel(),
        carbon=kw[owner] * intensity[cell] * problem.config.slot / HOUR,
        wait=np.zeros(len(cell)),
        path=np.zeros(len(cell)),
        power=columns(kw),
        regions=len(problem.names),
    )
