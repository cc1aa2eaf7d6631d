"""What stretches cost a task, for each kW that it draws.

Within the horizon that is its carbon, and the game's prices for room. A long task also runs past the horizon, where its
pauses are not chosen yet. There the slack that it has left is worth what it could gain in hours like the recent ones.
"""

from functools import cache

import numpy as np

from lowtide.model.series import Floats
from lowtide.model.units import DAY, HOUR
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.pausing.search import Costs, Work
from lowtide.plan.problem.problem import Problem


class Outlook:
    """A region's hours past the horizon, taken to be like those of the last weeks and of the horizon together.

    Attributes:
        rates: (T,) the problem's g/kWh, which past the horizon return to the mean of those hours.
    """

    def __init__(self, problem: Problem, index: int) -> None:
        region, grid = problem.snapshot.regions[index], problem.grid
        # The hours move once a day, so that the outlook hardly drifts from one plan to the next.
        past = problem.origin // DAY * DAY - HOUR * np.arange(tuning.OUTLOOK_HOURS, 0, -1)
        past, ahead = past[past >= region.intensity.times[0]], problem.forecast[index]
        edges = problem.origin + grid.edges[: grid.horizon + 1]
        # With a carbon price, the problem's rates may have been raised so that none is negative.
        raised = ahead.mean() - problem.blend.mean(region, edges[:-1], edges[1:]).mean() if problem.blend.price else 0
        hourly = ahead[grid.slot_of(np.arange(0, grid.edges[grid.horizon], HOUR))]
        hours = np.sort(np.concatenate([problem.blend.mean(region, past, past + HOUR) + raised, hourly]))
        self._shares = np.arange(1, len(hours) + 1) / len(hours)
        self._gains = hours.mean() - hours.cumsum() / np.arange(1, len(hours) + 1)
        self.rates = problem.intensity[index].copy()
        self.rates[grid.horizon :] += (hours.mean() - ahead.mean()) * np.linspace(0, 1, grid.horizon + 1)

    def gain(self, length: Floats, slack: Floats) -> Floats:
        """The g/kW that work of some length past the horizon would gain by sitting out the dirtiest hours."""
        ideal = np.interp(length / np.maximum(length + slack, 1), self._shares, self._gains)
        # A short run meets too few hours to have the pick of them.
        gain: Floats = tuning.OUTLOOK_SHARE * length / (length + tuning.OUTLOOK_RAMP) * ideal * length / HOUR
        return gain


class Tariffs:
    """The costs of a problem's rows."""

    def __init__(self, problem: Problem, prices: Prices) -> None:
        self._problem, self._prices = problem, prices
        self._outlook = cache(lambda region: Outlook(problem, region))

    def costs(self, row: int, region: int, work: Work, least_gain: float, *, with_room: bool) -> Costs:
        """A row's in a region, where each pause must gain `least_gain` g/kW. Only `with_room` does it pay for room."""
        problem, demand, objective = self._problem, self._problem.demand, self._problem.config.objective
        outlook, edges, horizon = self._outlook(region), problem.grid.edges, problem.grid.edges[problem.grid.horizon]
        rates = outlook.rates + self._prices.power[region]
        if with_room:
            rates = rates + demand.need[row] / demand.kw[row] @ self._prices.room[:, region]
        sums, weight, routes = problem.grid.accumulate(rates), demand.weight[row], problem.routes.table
        # A pause puts off all that is left. Charged for all of it, a run of days would never pause.
        waiting = weight * (objective.waiting + tuning.TIE_BREAK) * min(work.length, tuning.WAITING_RUN) / HOUR
        way = demand.route[row], region
        move = weight * (objective.migration + tuning.TIE_BREAK) * routes.hours[way] + routes.doubt[way]
        fixed = 0.0 if work.running else move * work.length / HOUR

        def ending(end: Floats) -> Floats:
            later = outlook.gain(np.maximum(end - horizon, 0), np.maximum(work.last_end - end, 0))
            cost: Floats = fixed + waiting * end / HOUR - later
            return cost

        return Costs(lambda times: np.interp(times, edges, sums), ending, least_gain)
