"""The fluid relaxation: like tasks merge into groups that may split, and room is limited only on average.

With y_c the share of its group that runs at candidate place c,

    minimise    Σ_c cost_c y_c + peak × Σ_regions ‖power‖₆
    subject to  Σ_c need_kc hours_cj y_c ≤ room_kj    for each resource k and cell j, which is a region and a time
                y ≥ 0, summing to 1 in each group

This is the LP relaxation of the time-indexed formulation of Pritsker, Watters and Wolfe, "Multiproject scheduling with
limited resources: a zero-one programming approach", Management Science 16, 1969. Its size does not grow with the number
of tasks. It leaves out start-up time, and knows pools and quotas only by the regions that they rule out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lowtide.model.series import Bools, Floats, Ints
from lowtide.model.units import HOUR
from lowtide.model.warm_start import Prices
from lowtide.plan import tuning
from lowtide.plan.problem.arrays import kinds, samples, spread
from lowtide.plan.problem.candidates import Candidates, candidate_count
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.problem import Problem

_GRAINS = 2.0 ** np.arange(-3, 12)
"""How coarsely to merge, from an eighth of a doubling or a cell until everything on one route is alike."""


@dataclass(frozen=True)
class Fluid:
    """G groups with C candidates, over K resources, R regions and J cells of time.

    Attributes:
        groups: The merged demand.
        candidates: Where each group may run.
        stride: Slots per cell.
        hours: (C, R × J) how long each candidate runs in each region's cells.
        room: (K, R × J) free room × hours; infinite where it is unlimited.
        fixed_kwh: (R, J) the running work's energy.
    """

    groups: Demand
    candidates: Candidates
    stride: int
    hours: sparse.csr_array
    room: Floats
    fixed_kwh: Floats

    @classmethod
    def of(cls, problem: Problem, demand: Demand, recent: Prices | None = None, *, rough: bool = False) -> "Fluid":
        """Relax `demand`, each row of which must have a region. Drop the candidates that `recent` prices rule out.

        Work that is partly a guess can do with `rough` groups.
        """
        stride, cells = _cells(problem, demand)
        step = stride * problem.grid.slot
        groups = demand.merged(_like_rows(problem, demand, step, tuning.MAX_CANDIDATES, rough=rough))
        candidates = Candidates.within(problem, groups, step, exact=False)
        if recent:
            paid = candidates.paid(problem, groups, recent) / groups.kwh[candidates.owner]
            best = np.minimum.reduceat(paid, candidates.firsts())[candidates.owner]
            candidates = candidates[paid <= best + tuning.PRUNE_AT_RECENT_PRICES]
        return cls._with(problem, groups, candidates, stride, cells)

    @classmethod
    def exactly(cls, problem: Problem, demand: Demand, group: Ints, *, with_carbon: bool = True) -> "Fluid":
        """With each row in its given `group`, and every start at which a cost can be least.

        Any other run's cost and load are a mean of two candidates', so a group can make the load of any start.
        """
        stride, cells = _cells(problem, demand)
        step, groups = stride * problem.grid.slot, demand.merged(group)
        candidates = Candidates.within(problem, groups, step, exact=True, with_carbon=with_carbon)
        distinct = samples(kinds(candidates.owner, candidates.region, candidates.start))
        return cls._with(problem, groups, candidates[distinct], stride, cells)

    @classmethod
    def _with(cls, problem: Problem, groups: Demand, candidates: Candidates, stride: int, cells: int) -> "Fluid":
        slot = problem.grid.slot
        hours = _hours_in_cells(groups, candidates, stride * slot, len(problem.names), cells)
        room = problem.room_area(stride * slot * np.arange(cells + 1.0)).reshape(len(problem.resources), -1)
        running_kw = problem.running_power[:, : cells * stride].reshape(-1, cells, stride)
        return cls(groups, candidates, stride, hours, room, running_kw.sum(axis=2) * slot / HOUR)

    def only(self, keep: Bools) -> "Fluid":
        """The same with fewer candidates. Each group must keep one."""
        hours = self.hours[np.flatnonzero(keep)]
        return Fluid(self.groups, self.candidates[keep], self.stride, hours, self.room, self.fixed_kwh)

    def use(self, shares: Floats) -> Floats:
        """(K, R × J) room × hours that the groups take when they spread over their candidates by `shares`."""
        return np.array([self.hours.T @ (shares * need[self.candidates.owner]) for need in self.groups.need.T])

    def charges(self, prices: Floats) -> Floats:
        """(C,) what each candidate pays at (K, R × J) prices, with its whole group there."""
        charges = np.zeros(len(self.candidates))
        for need, price in zip(self.groups.need.T, prices, strict=True):
            charges += need[self.candidates.owner] * (self.hours @ price)
        return charges

    def mean_kw(self, problem: Problem, shares: Floats) -> Floats:
        """(R, T) the load, running work included, when the groups spread over their candidates by `shares`."""
        kwh = self.hours.T @ (shares * self.groups.kw[self.candidates.owner]) + self.fixed_kwh.ravel()
        return self.on_slots(problem, kwh * HOUR / (self.stride * problem.grid.slot))

    def on_cells(self, by_slot: Floats) -> Floats:
        """(..., R × J) from (..., R, T), by each cell's first slot."""
        cells = by_slot[..., :: self.stride][..., : self.fixed_kwh.shape[1]]
        return cells.reshape(*by_slot.shape[:-2], -1)

    def summed_in_cells(self, by_slot: Floats) -> Floats:
        """(K, R × J) from (K, R, T)."""
        slots = by_slot[..., : self.fixed_kwh.shape[1] * self.stride]
        summed: Floats = slots.reshape(len(by_slot), -1, self.stride).sum(axis=2)
        return summed

    def on_slots(self, problem: Problem, by_cell: Floats) -> Floats:
        """(..., R, T) from (..., R × J). Slots past the last cell get 0."""
        values = by_cell.reshape(*by_cell.shape[:-1], len(problem.names), -1).repeat(self.stride, axis=-1)
        result = np.zeros((*values.shape[:-1], len(problem.grid)))
        result[..., : values.shape[-1]] = values
        return result


def _cells(problem: Problem, demand: Demand) -> tuple[int, int]:
    """Slots per cell, and cells. They reach no further than the last run could, so are short for an urgent queue."""
    last_end = (np.maximum(demand.last, problem.now) + demand.span).max()
    slots = min(math.ceil(last_end / problem.grid.slot), 2 * problem.grid.horizon)
    stride = math.ceil(slots / tuning.MAX_CELLS)
    return stride, slots // stride or 1


def _hours_in_cells(groups: Demand, candidates: Candidates, step: float, regions: int, cells: int) -> sparse.csr_array:
    """(C, R × J) each run's overlap with each cell. What runs on past the last cell is not counted."""
    begin = candidates.start + groups.startup[candidates.owner]
    end = np.minimum(begin + groups.duration[candidates.owner], cells * step)
    first_cell = (begin // step).astype(np.int64)
    count = np.maximum(np.ceil(end / step).astype(np.int64) - first_cell, 0)
    run, nth = spread(count)
    cell = first_cell[run] + nth
    seconds = np.minimum(end[run], (cell + 1) * step) - np.maximum(begin[run], cell * step)
    columns, row_starts = candidates.region[run] * cells + cell, np.append(0, count.cumsum())
    return sparse.csr_array((seconds / HOUR, columns, row_starts), shape=(len(candidates), regions * cells))


def finest_groups(problem: Problem, demand: Demand, most: float) -> Ints:
    """Each row's group for `Fluid.exactly`: its `kind`, unless that would make more than `most` candidates."""
    step, distinct = _cells(problem, demand)[0] * problem.grid.slot, demand.merged(demand.kind)
    if 2 * candidate_count(problem, distinct, step).sum() <= most:
        return demand.kind
    return _like_rows(problem, distinct, step, most / 2)[demand.kind]


def _like_rows(problem: Problem, demand: Demand, step: float, most: float, *, rough: bool = False) -> Ints:
    """Group rows by route, weight, window, duration and resource mix, as finely as `most` candidates allow."""
    # Sizes are compared by their ratio, and times by their difference in cells.
    weight = np.log2(demand.weight)
    length = np.log2(np.maximum(demand.duration / step, 0.5))
    mix = np.log2(np.maximum(demand.need / demand.kw[:, None], 1)).T
    first, last = (np.maximum(times, problem.now) / step for times in (demand.submit, demand.last))
    each = candidate_count(problem, demand, step)
    # Expected work is merged already, so the finest grains would be tried in vain.
    for grain in _GRAINS[_GRAINS >= 2] if rough and each.sum() > tuning.ROUGH_CANDIDATES else _GRAINS:
        whole = max(1.0, grain)
        keys = (
            length // grain,
            weight // whole,
            first // whole,
            last // whole,
            *(mix // (tuning.MIX_COARSENESS * grain)),
        )
        group = kinds(demand.route, *keys)
        # A group's window is its members' mean, and so then is its count.
        count = (np.bincount(group, demand.kwh * each) / np.bincount(group, demand.kwh)).sum()
        if count <= (tuning.ROUGH_CANDIDATES if rough and grain < tuning.ROUGH_GRAIN else most):
            break
    return group
