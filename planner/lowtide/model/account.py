"""How energy, carbon, cost and fairness are counted, in plans, replays and the operator alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter, itemgetter

import numpy as np

from lowtide.model.comparable import origins, unproven
from lowtide.model.grouping import first_of_each
from lowtide.model.pausing import Stretch
from lowtide.model.schedule import Placement
from lowtide.model.series import Floats, Ints
from lowtide.model.snapshot import Region
from lowtide.model.task import Task, TaskKey, whereabouts
from lowtide.model.units import HOUR, Resources, kilowatts

Run = tuple[Task, str, float, float]
"""A task, its region, its start and its end."""
Stretches = Mapping[TaskKey, Sequence[Stretch]]


@dataclass(frozen=True)
class Bill:
    """One figure for each run: kWh with PUE, grams, and the grams of the same run at home from its submission.

    A paused run is billed for its restarts, and its baseline has neither pauses nor restarts.

    `cost` and `baseline_cost` are the same in `currency`, and NaN where a region has no prices.
    """

    kwh: Floats
    grams: Floats
    baseline_grams: Floats
    cost: Floats
    baseline_cost: Floats
    currency: str

    @property
    def total_cost(self) -> float | None:
        """None unless every run has a price, since a part of the sum would make a move look free."""
        return self._total(self.cost)

    @property
    def total_baseline_cost(self) -> float | None:
        """The same of the baseline."""
        return self._total(self.baseline_cost)

    def _total(self, costs: Floats) -> float | None:
        return float(costs.sum()) if self.currency and not np.isnan(costs).any() else None


def bill(runs: Sequence[Run], regions: Iterable[Region], watts: Resources, stretches: Stretches | None = None) -> Bill:
    """grams = kW × hours × PUE × mean intensity over the run, and cost likewise.

    Left alone, a task without a home could land in any of its regions, so its baseline is their mean. Unless it is
    steered, so is its own bill. A moved run's baseline leaves out whatever its two sources could differ by.
    A task that has `stretches` draws power in those, whatever its run's start and end.
    """
    known = {region.name: region for region in regions}
    tasks = list(map(itemgetter(0), runs))
    start, end = (np.fromiter(map(itemgetter(field), runs), float, len(runs)) for field in (2, 3))
    submit, length = np.fromiter(map(attrgetter("submit"), tasks), float, len(runs)), end - start
    # Most runs share their size, and their way from home to a region, with many others. Each is worked out once.
    sizes, size = first_of_each(map(id, map(attrgetter("requests"), tasks)))
    kw = np.array([kilowatts(tasks[row].requests, watts) for row in sizes], float)[size]
    ways, way = first_of_each(zip(map(whereabouts, tasks), map(itemgetter(1), runs), strict=True))
    samples = [runs[row][:2] for row in ways]

    def charge(places: list[tuple[str, ...]], way: Ints, kw: Floats, since: Floats, length: Floats) -> Floats:
        """Each way's runs are charged in equal shares to its `places`."""
        kwh, grams, cost = charged = np.zeros((3, len(way)))
        parts = np.array(list(map(len, places)))
        for name in dict.fromkeys(name for place in places for name in place):
            rows = np.array([name in place for place in places])[way].nonzero()[0]
            share = kw[rows] * length[rows] / HOUR * known[name].pue / parts[way[rows]]
            span, price = (since[rows], since[rows] + length[rows]), known[name].price
            kwh[rows] += share
            grams[rows] += share * known[name].intensity.mean(*span)
            cost[rows] += share / 1000 * price.mean(*span) if price else np.nan
        return charged

    places = [(task.regions if task.unsteered else ()) or (region,) for task, region in samples]
    kwh, grams, cost = charged = charge(places, way, kw, start, length)
    if stretches and (paused := {i: stretches[task.key] for i, task in enumerate(tasks) if task.key in stretches}):
        owner = np.array([i for i, spans in paused.items() for _ in spans])
        since, until = np.array([span for spans in paused.values() for span in spans], float).T
        charged[:, owner] = 0
        np.add.at(charged.T, owner, charge(places, way[owner], kw[owner], since, until - since).T)
        length[list(paused)] = [unpaused_length(tasks[i], spans) for i, spans in paused.items()]
    homes = [(task.home,) if task.home else task.regions or (region,) for task, region in samples]
    _, baseline, baseline_cost = charge(homes, way, kw, submit, length)
    moves = [(origins(task), region) for task, region in samples]
    withheld = unproven([moves[number] for number in way.tolist()], known.values(), baseline - grams, kwh)
    # Where nothing is claimed, the saving must be exactly 0, and not a rounding error.
    baseline = np.where(withheld == baseline - grams, grams, baseline - withheld)
    currency = next((region.currency for region in known.values() if region.price), "")
    return Bill(kwh, grams, baseline, cost, baseline_cost, currency)


def unpaused_length(task: Task, stretches: Sequence[Stretch]) -> float:
    """How long a task that ran in these stretches would have run in one."""
    return task.pausing.work(stretches) if task.pausing else sum(end - start for start, end in stretches)


def drawing_power(placements: Iterable[Placement], stretches: Stretches) -> Stretches:
    """A plan's stretches of these tasks as they are billed: each without the start-up time."""
    return {
        task.key: [Stretch(start + task.startup, end) for start, end in stretches[task.key]]
        for task, _, _ in (placements if stretches else ())
        if task.key in stretches
    }


def fairness(weights: Sequence[float], waits: Sequence[float]) -> float:
    """The standard deviation of weight × hours waited, for waits in seconds. Lower is fairer."""
    return float(np.std(np.multiply(weights, waits) / HOUR)) if len(weights) else 0.0
