"""A lower bound on a scenario's carbon where jobs may be paused.

It is the Lagrangian of `bound`, at the prices of the LP that may cut every job up freely. A job that runs in k
stretches runs for its run time and k - 1 restarts. So for any worth w of a minute's work, it costs at least

    w × (run time - restart) + min over sets of stretches of (their cost - w × their length + w × restart × k),

and that minimum is a shortest path over the hours. The shortest stretch is left out, which can only lower the bound.
"""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from benchmarks.checker.scenario import Scenario, accrued
from benchmarks.scenarios import Ints
from lowtide.model.series import Floats

WORTHS, REFINEMENTS = 24, 3
"""How many values of w are tried at once, and how many times, each around the best so far."""
OVERFLOW = 10
"""What the LP pays for a CPU that a region lacks, as a multiple of the highest rate. It keeps the LP feasible."""


def least_paused_grams(scenario: Scenario) -> float:
    """Grams that no schedule can beat without a late job."""
    prices = _prices(scenario)
    rate = scenario.rate + prices
    by_minute, total = accrued(rate), -60 * float(scenario.capacity @ prices.sum(axis=1))
    for job, (first, last, runtime) in enumerate(zip(scenario.submit, scenario.latest, scenario.runtime, strict=True)):
        regions = np.flatnonzero(scenario.allowed[job])
        cost = (by_minute[regions, first + runtime : last + runtime + 1] - by_minute[regions, first : last + 1]).min()
        if runtime > scenario.pausable[job]:
            (hours, minutes), restart = _window(scenario, job), scenario.restart[job]
            cost = min(cost, *(_least_if_paused(rate[at, hours], minutes, runtime, restart) for at in regions))
        total += scenario.cpu[job] * cost
    return total


def _least_if_paused(rate: Floats, minutes: Ints, runtime: int, restart: float) -> float:
    """The bound for one CPU in one region, given the rate and the usable minutes of each hour.

    It also costs at least the cheapest minutes that hold its run time and one restart, which may say more.
    """
    order = rate.argsort()
    taken = np.diff(np.minimum(np.append(0, minutes[order].cumsum()), runtime + restart))
    low, high, best = 0.0, float(rate.max()), float(rate[order] @ taken)
    for _ in range(REFINEMENTS):
        worth = np.linspace(low, high, WORTHS)
        start, idle, running = worth * restart, np.zeros(WORTHS), np.full(WORTHS, np.inf)
        for gain in (rate[:, np.newaxis] - worth) * minutes[:, np.newaxis]:
            idle, running = np.minimum(idle, running), np.minimum(running, idle + start) + gain
        bounds = worth * (runtime - restart) + np.minimum(idle, running)
        top = int(bounds.argmax())
        low, high, best = worth[max(top - 1, 0)], worth[min(top + 1, WORTHS - 1)], max(best, bounds[top])
    return best


def _window(scenario: Scenario, job: int) -> tuple[Ints, Ints]:
    """The hours in which a job may run and be on time, and its minutes in each."""
    first, end = scenario.submit[job], scenario.latest[job] + scenario.runtime[job]
    hours = np.arange(first // 60, -(-end // 60))
    return hours, np.minimum(60 * hours + 60, end) - np.maximum(60 * hours, first)


def _prices(scenario: Scenario) -> Floats:
    """(regions, hours): the LP's prices for a CPU for a minute. Its columns are a job's CPU-minutes in an hour."""
    columns = [
        (np.full(len(hours), job), region * scenario.hours + hours, scenario.cpu[job] * minutes)
        for job in range(len(scenario.cpu))
        for hours, minutes in [_window(scenario, job)]
        for region in np.flatnonzero(scenario.allowed[job])
    ]
    owner, cell, most = map(np.concatenate, zip(*columns, strict=True))
    count, cells, unit = len(owner), scenario.rate.size, scenario.rate.max()
    each = np.arange(count + cells)
    found = linprog(  # type: ignore[call-overload]
        np.append(scenario.rate.ravel()[cell] / unit, np.full(cells, OVERFLOW)),
        A_ub=coo_array((np.append(np.ones(count), -np.ones(cells)), (np.append(cell, np.arange(cells)), each))),
        b_ub=np.repeat(60.0 * scenario.capacity, scenario.hours),
        A_eq=coo_array((np.ones(count), (owner, each[:count])), shape=(len(scenario.cpu), len(each))),
        b_eq=scenario.cpu * scenario.runtime,
        bounds=np.column_stack([np.zeros(len(each)), np.append(most, np.full(cells, np.inf))]),
    )
    prices: Floats = unit * np.maximum(-found.ineqlin.marginals, 0).reshape(scenario.rate.shape)
    return prices
