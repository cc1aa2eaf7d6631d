"""What a schedule uses over time, summed afresh from its places, and the curves that follow from that."""

from typing import NamedTuple

import numpy as np

from lowtide.model.series import Floats
from lowtide.plan.problem.amounts import scale
from lowtide.plan.problem.fleet_profile import REGION_SPAN
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.profile import sweep
from lowtide.plan.schedule.schedule import Schedule


class RegionLoad(NamedTuple):
    """J steps on a FleetProfile's axis. One begins at each slot's edge and at each change of use or room.

    Attributes:
        times: (J,) where each begins.
        planned: (K, J) what the schedule's tasks take.
        used: (K, J) that and the running work.
        room: (K, J) what there is.
    """

    times: Floats
    planned: Floats
    used: Floats
    room: Floats

    @classmethod
    def of(cls, schedule: Schedule) -> "RegionLoad":
        """The load of a schedule with at least one region."""
        problem, rows, demand = schedule.problem, schedule.assigned(), schedule.demand
        shift = REGION_SPAN * np.concatenate((schedule.region[rows], problem.running_region))
        planned_start, resources = schedule.start[rows], len(problem.resources)
        start = shift + np.concatenate((planned_start, np.full(len(problem.running), problem.now)))
        end = shift + np.concatenate((planned_start + demand.span[rows], problem.running_end))
        # One sweep adds up the planned and the running work side by side. It takes needs off, so they are negative.
        need = np.zeros((len(start), 2 * resources))
        need[: len(rows), :resources], need[len(rows) :, resources:] = -demand.need[rows], -problem.running.need
        marks = np.sort(np.concatenate((_slot_edges(problem).ravel(), problem.empty.times)), kind="stable")
        times, sums = sweep(marks, np.zeros((2 * resources, len(marks))), start, end, need)
        room = problem.empty.free.take(problem.empty.times.searchsorted(times, "right") - 1, axis=1)
        return cls(times, sums[:resources], sums[:resources] + sums[resources:], room)

    def curves(self, problem: Problem) -> dict[str, dict[str, Floats]]:
        """By region and resource, the most that runs at once in each slot, in base units."""
        edges = _slot_edges(problem)
        most = np.maximum.reduceat(self.used, self.times.searchsorted(edges.ravel()), axis=1)
        most = most.reshape(len(self.used), *edges.shape)[..., :-1]  # the last edge begins what is past the horizon
        most /= np.array([scale(resource) for resource in problem.resources])[:, None, None]
        by_region = zip(*most, strict=True)
        return {
            name: dict(zip(problem.resources, curves, strict=True))
            for name, curves in zip(problem.names, by_region, strict=True)
        }


def _slot_edges(problem: Problem) -> Floats:
    """(R, slots + 1) on the one axis. The current slot begins now."""
    edges = np.maximum(problem.grid.edges[: problem.grid.horizon + 1], problem.now)
    shifted: Floats = REGION_SPAN * np.arange(len(problem.names))[:, None] + edges
    return shifted
