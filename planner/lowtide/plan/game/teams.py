"""The teams' prices under a curve, from the smoothed dual of their own problem.

    maximise  Σ_groups softmin_candidates (cost + λ·need·hours)  −  λ·curve

λ is (K, cells). It is what a team would give, in its own cost, for more of a cell. The method is that of
`relaxation.dual`, but every cell is full, and their loads differ by orders of magnitude. The dual's curvature in a
cell's price is about its load, so each price is scaled by the root of that. No candidate is dropped between stages:
with no room to spare, the rest might not fit, and the prices would run away.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # it loads scipy.optimize on first use, which the operator itself is spared

from lowtide.model.series import Floats
from lowtide.plan import tuning
from lowtide.plan.budget import Budget
from lowtide.plan.relaxation.dual import SoftChoice
from lowtide.plan.relaxation.fluid import Fluid

_LEAST_LOAD = 0.02
"""As a share of the mean. An emptier cell is scaled as if it had this much, or its price would swing widely."""


def teams_prices(
    fluid: Fluid, cost: Floats, curve: Floats, stages: Sequence[tuple[float, int]], budget: Budget, *, least: float
) -> Floats:
    """(K, cells) the prices, for a planner unit and hour, at which the groups' choices just fill the curve.

    Args:
        fluid: The groups and their candidates.
        cost: (C,) what each candidate costs its team, for a kWh.
        curve: (K, cells) in planner units × hours.
        stages: Temperatures in the unit of the cost, each with its most iterations.
        budget: Once it has expired, the prices so far are returned.
        least: The lowest price. It is 0 unless the cost already includes a guess at the prices.
    """
    dual = _TeamsDual(fluid, cost, curve)
    point = np.zeros(dual.curve.size)
    for temperature, iterations in stages:
        if budget.expired() or not len(point):
            break
        # In steps of one temperature the first step, which is of length 1, is about right at every stage.
        found = scipy.optimize.minimize(
            dual.loss,
            point / temperature,
            args=(temperature,),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(least, np.inf) if least > -np.inf else None,  # reading them is slow
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 0, "gtol": tuning.CURVE_TOLERANCE},
        )
        point = found.x * temperature if np.isfinite(found.x).all() else point
    prices = np.zeros(curve.shape)
    prices[dual.rows] = dual.prices(point) / dual.typical[:, None]
    return prices


class _TeamsDual:
    """Prices and loads are for a kWh of a typical task, in the `rows` of the resources that are used."""

    def __init__(self, fluid: Fluid, cost: Floats, curve: Floats) -> None:
        self.fluid, self.cost, groups = fluid, cost, fluid.groups
        self.rows = np.flatnonzero(curve.any(axis=1) & groups.need.any(axis=0))
        need_per_kw = (groups.need / groups.kw[:, None]).T[self.rows]
        self.kwh = groups.kwh
        self.typical = need_per_kw @ self.kwh / self.kwh.sum()
        group_sizes = need_per_kw / self.typical[:, None] * groups.kw / self.kwh
        self.curve = curve[self.rows] / self.typical[:, None]
        # Only cells that some candidate touches have a price to find.
        self.mean_load = self.kwh.sum() / max(1, np.count_nonzero(self.curve[:1]))
        self.scale = (self.curve / self.mean_load + _LEAST_LOAD) ** -0.5
        self._choice, self._sizes = SoftChoice(fluid.candidates), group_sizes.take(fluid.candidates.owner, axis=1)
        self._into_cells = fluid.hours.T

    def prices(self, point: Floats) -> Floats:
        """(rows, cells)."""
        prices: Floats = self.scale * point.reshape(self.curve.shape)
        return prices

    def loss(self, steps: Floats, temperature: float) -> tuple[float, Floats]:
        """Minus the dual and its gradient, at a point that is given in temperatures."""
        prices = self.prices(temperature * steps)
        soft_minima, kwh = self._choice(self._paid(prices), temperature, self.kwh)
        use = np.array([self._into_cells @ (kwh * size) for size in self._sizes])
        value = self.kwh @ soft_minima - (prices * self.curve).sum()
        return -value / temperature / self.mean_load, ((self.curve - use) * self.scale).ravel() / self.mean_load

    def _paid(self, prices: Floats) -> Floats:
        paid = self.cost.copy()
        for size, price in zip(self._sizes, prices, strict=True):
            paid += size * (self.fluid.hours @ price)
        return paid
