"""Prices for room and for peak power, from the fluid relaxation's smoothed dual.

    maximise  Σ_groups softmin_candidates (cost + λ·need·hours + π·kWh)  −  λ·room  +  π·fixed kWh
    over      λ ≥ 0, and each region's π ≥ 0 on the sphere of the norm that is dual to the peak's

λ is (K, cells) and π is (cells,). The soft minimum, −τ log Σ exp(−x / τ), makes the dual smooth: see Nesterov, "Smooth
minimization of non-smooth functions", Mathematical Programming 103, 2005. Its gradient in λ is the use, when each group
spreads over its candidates in proportion to exp(−x / τ), less the room. L-BFGS-B follows that.

The temperature τ is in g/kWh. It falls in stages, each of which starts from the last one's prices and drops the
candidates that have become hopeless.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # it loads scipy.optimize on first use, which the operator itself is spared

from lowtide.model.series import Bools, Floats
from lowtide.model.units import HOUR
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.problem.candidates import Candidates
from lowtide.plan.problem.prices import priced
from lowtide.plan.problem.problem import Problem
from lowtide.plan.relaxation.fluid import Fluid

DUAL_NORM = tuning.NORM / (tuning.NORM - 1)
_LEAST_EXPONENT = -40
"""Smaller odds are lost in the sum anyway, and subnormal numbers are slow."""


@dataclass(frozen=True)
class DualSolution:
    """The prices, and the groups' choices at them.

    Attributes:
        prices: For room and power.
        fluid: With the candidates that were still in play at the end.
        paid: (C,) each one's g/kWh at the prices.
        shares: (C,) each one's share of its group.
        temperature: That of the shares.
    """

    prices: Prices
    fluid: Fluid
    paid: Floats
    shares: Floats
    temperature: float


class SoftChoice:
    """How groups spread over their candidates, which are sorted by `owner`."""

    def __init__(self, candidates: Candidates) -> None:
        self.firsts = candidates.firsts()
        self._counts = np.diff(self.firsts, append=len(candidates))

    def __call__(self, paid: Floats, temperature: float, kwh: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """(G,) each group's soft minimum of what its candidates pay, and (C,) their shares of its `kwh`."""
        best = np.minimum.reduceat(paid, self.firsts)
        # The odds need no more than single precision, in which their exponential is many times quicker.
        odds = (best.repeat(self._counts) - paid).astype(np.float32)
        odds *= np.float32(1 / temperature)
        np.exp(np.maximum(odds, _LEAST_EXPONENT, out=odds), out=odds)
        shares = odds.astype(float)
        total = np.add.reduceat(shares, self.firsts)
        shares *= (kwh / total).repeat(self._counts)
        return best - temperature * np.log(total), shares


def find_prices(
    problem: Problem, fluid: Fluid, stages: Sequence[tuple[float, int]], budget: Budget, recent: Prices | None = None
) -> DualSolution:
    """Maximise the dual, from `recent` prices if any. A stage is a temperature and its most iterations."""
    dual = _Dual(problem, fluid)
    point = dual.origin(recent)
    for stage, (temperature, iterations) in enumerate(stages):
        if stage:
            in_play = dual.excess(point) <= tuning.PRUNE_TEMPERATURES * stages[stage - 1][0]
            dual = _Dual(problem, dual.fluid.only(in_play), like=dual)
        if len(point) and not budget.expired():
            found = scipy.optimize.minimize(
                dual.loss,
                point,
                args=(temperature,),
                jac=True,
                method="L-BFGS-B",
                bounds=dual.bounds(),
                options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-10, "gtol": 1e-4},
            )
            # It need not have converged: any prices give a valid bound, and a schedule that keeps every limit.
            point = found.x if np.isfinite(found.x).all() else point
    return dual.result(point, stages[-1][0])


class _Dual:
    """The variables are the prices of the cells that could fill up, then u, where π = peak × u / ‖u‖.

    That keeps π on its sphere with no constraint but bounds. Both are scaled to g/kWh of a typical task, which keeps
    the problem well conditioned. Arrays of K + 1 rows have the resources and then the power.
    """

    scarce: Bools
    ceiling: float

    def __init__(self, problem: Problem, fluid: Fluid, like: "_Dual | None" = None) -> None:
        """With `like`, it has the same variables as that one, so that a point carries over."""
        self.problem, self.fluid = problem, fluid
        groups, candidates, objective = fluid.groups, fluid.candidates, problem.config.objective
        self.owner, self.choice, self.kwh = candidates.owner, SoftChoice(candidates), groups.kwh
        self.cost = candidates.cost(objective.migration, objective.waiting) / self.kwh[self.owner]

        need_per_kw = (groups.need / groups.kw[:, None]).T
        self.typical = np.maximum(need_per_kw @ self.kwh / self.kwh.sum(), 1e-9)
        self.room = fluid.room / self.typical[:, None]
        # sizes × hours is what one kWh of a candidate puts in each cell.
        self.sizes = np.vstack([need_per_kw / self.typical[:, None], np.ones(len(groups))]).take(self.owner, axis=1)
        self.sizes *= HOUR / groups.duration[self.owner]
        self.into_cells = fluid.hours.T
        self.peak = objective.peak * HOUR / problem.grid.slot / fluid.stride ** (1 / DUAL_NORM)

        if like:
            self.scarce, self.ceiling = like.scarce, like.ceiling
        else:
            # A cell that would hold every candidate in full needs no price.
            self.scarce = self._use(self.kwh[self.owner], range(len(self.room)))[:-1] > self.room
            # Well above any difference in cost, a price turns nobody else away.
            self.ceiling = float(np.ptp(self.cost)) + 2 * float(problem.intensity.max()) + 2 * self.peak + 100
        self.priced_rows = [*np.flatnonzero(self.scarce.any(axis=1)), *([-1] if self.peak else [])]
        self.kwh_per_cell = self.kwh.sum() / fluid.hours.shape[1]

    def origin(self, recent: Prices | None) -> Floats:
        """Where to start: at recent prices, or with room free and π that of a flat load."""
        cells = self.fluid.fixed_kwh.shape[1]
        flat = np.full(self.fluid.fixed_kwh.size if self.peak else 0, self.peak / cells ** (1 / DUAL_NORM))
        if not recent:
            return np.concatenate([np.zeros(self.scarce.sum()), flat])
        room = (self.fluid.on_cells(recent.room) * self.typical[:, None])[self.scarce]
        power = self.fluid.on_cells(recent.power)[: len(flat)]
        return np.concatenate([room, np.maximum(power, 1e-3 * flat)])  # u = 0 has no direction

    def bounds(self) -> "scipy.optimize.Bounds":
        """The ceiling on λ keeps the dual bounded in overload."""
        counts = [self.scarce.sum(), self.fluid.fixed_kwh.size if self.peak else 0]
        least, most = [0, 1e-9 * self.peak], [self.ceiling, 10 * self.peak]
        return scipy.optimize.Bounds(np.repeat(least, counts), np.repeat(most, counts))

    def loss(self, point: Floats, temperature: float) -> tuple[float, Floats]:
        """Minus the dual and its gradient, over the mean cell's energy so that the tolerances suit any size."""
        prices = self._prices(point)
        soft_minima, kwh = self.choice(self._paid(prices), temperature, self.kwh)
        value = float(self.kwh @ soft_minima)
        use = self._use(kwh, self.priced_rows)
        value -= prices[:-1][self.scarce] @ self.room[self.scarce]
        slope = use[:-1][self.scarce] - self.room[self.scarce]
        if self.peak:
            value += prices[-1] @ self.fluid.fixed_kwh.ravel()
            u, norm = self._direction(point)
            kwh = use[-1].reshape(u.shape) + self.fluid.fixed_kwh
            # The chain rule through u / ‖u‖ takes off the part that would only lengthen u.
            radial = (kwh * u).sum(axis=1, keepdims=True) * u ** (DUAL_NORM - 1) / norm**DUAL_NORM
            slope = np.concatenate([slope, (self.peak / norm * (kwh - radial)).ravel()])
        return -value / self.kwh_per_cell, -slope / self.kwh_per_cell

    def excess(self, point: Floats) -> Floats:
        """How much dearer each candidate is than its group's best, in g/kWh."""
        paid = self._paid(self._prices(point))
        excess: Floats = paid - np.minimum.reduceat(paid, self.choice.firsts)[self.owner]
        return excess

    def result(self, point: Floats, temperature: float) -> DualSolution:
        """The prices at a point, in planner units and on the problem's slots."""
        problem, fluid, prices = self.problem, self.fluid, self._prices(point)
        paid = self._paid(prices)
        shares = self.choice(paid, temperature)[1]
        room, power = fluid.on_slots(problem, prices[:-1] / self.typical[:, None]), fluid.on_slots(problem, prices[-1])
        found = priced(problem, room=room, power=power, load=fluid.mean_kw(problem, shares))
        return DualSolution(found, fluid, paid, shares, temperature)

    def _direction(self, point: Floats) -> tuple[Floats, Floats]:
        """(R, J) u, and (R, 1) its norm."""
        u = point[self.scarce.sum() :].reshape(self.fluid.fixed_kwh.shape)
        return u, (u**DUAL_NORM).sum(axis=1, keepdims=True) ** (1 / DUAL_NORM)

    def _prices(self, point: Floats) -> Floats:
        """(K + 1, cells) each resource's λ, then π."""
        prices = np.zeros((len(self.room) + 1, self.room.shape[1]))
        prices[:-1][self.scarce] = point[: self.scarce.sum()]
        if self.peak:
            u, norm = self._direction(point)
            prices[-1] = (self.peak * u / norm).ravel()
        return prices

    def _paid(self, prices: Floats) -> Floats:
        """(C,) each candidate's g/kWh at the prices."""
        paid = self.cost.copy()
        for row in self.priced_rows:
            paid += self.sizes[row] * (self.fluid.hours @ prices[row])
        return paid

    def _use(self, kwh: Floats, rows: Sequence[int]) -> Floats:
        """(K + 1, cells) what the candidates use with (C,) kWh at each. Only the given rows are filled."""
        use = np.zeros((len(self.room) + 1, self.room.shape[1]))
        for row in rows:
            use[row] = self.into_cells @ (kwh * self.sizes[row])
        return use
