"""How much of a status to believe, where it is an annotation that the object's owner can edit.

Whatever becomes a label must be a name that the operator knows, and no figure may exceed what an object of that size
and age could have come to.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

from lowtide.model.config import Config
from lowtide.model.units import HOUR, Resources, kilowatts
from lowtide_operator.api.types import MAX_STRETCHES, Carbon, TaskStatus
from lowtide_operator.decide.carbon import CarbonMeter, carbon_of, cost_of
from lowtide_operator.state.workload import Workload

CLOCK_SKEW = 60
"""Seconds by which the API server, the nodes and the operator may disagree."""
SLACK = 2
"""A figure may be this many times its bound, since an intensity may have been revised, or a sidecar left out."""


@dataclass(frozen=True)
class Bounds:
    """What has been possible at some time, so that a change of the config or of a forecast discredits nothing.

    Attributes:
        pue: The highest of any region, as are `intensity` and, of the priorities, `weight`.
        price: The highest price of a MWh, or of its negative.
    """

    regions: frozenset[str] = frozenset()
    priorities: frozenset[str] = frozenset()
    currencies: frozenset[str] = frozenset()
    weight: float = 0.0
    pue: float = 0.0
    intensity: float = 0.0
    price: float = 0.0

    def widened(self, meter: CarbonMeter, config: Config) -> Self:
        """To take in these too."""
        regions = meter.regions.values()
        return replace(
            self,
            regions=self.regions.union(meter.regions),
            priorities=self.priorities.union(config.priorities),
            currencies=self.currencies.union(one.currency for one in regions if one.price),
            weight=max([self.weight, *(one.weight for one in config.priorities.values())]),
            pue=max([self.pue, *(one.pue for one in regions)]),
            intensity=max([self.intensity, *(float(one.intensity.values.max()) for one in regions)]),
            price=max([self.price, *(float(abs(one.price.values).max()) for one in regions if one.price)]),
        )


@dataclass(frozen=True)
class Audit:
    """At one moment.

    Attributes:
        size: What a workload's pods request, by its spec. It is asked only about those that have ended.
    """

    now: float
    bounds: Bounds
    watts: Resources
    size: Callable[[Workload], Resources]
    dry_run: bool = False

    def credible(self, workload: Workload, *, gone: bool = False) -> Workload:
        """The workload with only as much of its status as may be counted. `gone` says that it has been deleted."""
        status = workload.status
        if workload.traits.own_status:
            return workload
        own = next((task for task in status.tasks if task.index == 0), None)  # these kinds have one task
        tasks = [self._task(workload, own, gone)] if own and self._within_its_life(workload, own) else []
        changes: dict[str, Any] = {} if tasks == status.tasks else {"tasks": tasks}
        if status.priority and status.priority not in self.bounds.priorities:
            changes["priority"] = None
        if status.terms and status.terms.weight > self.bounds.weight:
            changes["terms"] = status.terms.model_copy(update={"weight": self.bounds.weight})
        return replace(workload, status=status.model_copy(update=changes)) if changes else workload

    def _within_its_life(self, workload: Workload, task: TaskStatus) -> bool:
        times = [task.handover_time, task.start_time, task.completion_time, task.recorded_at, task.missed_at]
        times += [task.idle_since, task.trial.recorded_at if task.trial else None]
        stretches = task.stretches or ()
        edges = [time for stretch in stretches for time in (stretch.start, stretch.end) if time is not None]
        # They may not overlap, or the pauses between them could add up to more than its age.
        if len(stretches) > MAX_STRETCHES or any(later < time - CLOCK_SKEW for time, later in pairwise(edges)):
            return False
        first, last = workload.created - CLOCK_SKEW, self.now + CLOCK_SKEW
        idle = 0 <= (task.idle_seconds or 0) <= last - first and 0 <= (task.idle_share or 0) <= 1
        return idle and all(first <= time <= last for time in [*times, *edges] if time is not None)

    def _task(self, workload: Workload, task: TaskStatus, gone: bool) -> TaskStatus:
        changes: dict[str, Any] = {}
        if task.region and task.region not in self.bounds.regions:
            changes["region"] = None
        if task.trial and not (self.dry_run and task.trial.region in self.bounds.regions):
            changes["trial"] = None
        if task.carbon and not self._adds_up(task.carbon):
            changes["carbon"] = None
        if task.recorded_at:
            own = workload.progress  # its own controller's word, which is kept where its owner cannot write
            if not (task.ended and (gone or (own and (own.outcome or own.deleting)))):
                changes["recorded_at"] = None
            elif task.carbon and "carbon" not in changes:
                changes["carbon"] = self._carbon(workload, task.carbon, (own and own.ended) or self.now)
        return task.model_copy(update=changes) if changes else task

    def _adds_up(self, carbon: Carbon) -> bool:
        most = SLACK * carbon.energy_kwh * self.bounds.intensity
        grams = carbon.grams, carbon.baseline_grams, abs(carbon.saved_grams)
        return all(0 <= one <= most for one in grams)

    def _carbon(self, workload: Workload, carbon: Carbon, end: float) -> Carbon | None:
        bounds, kwh, cost = self.bounds, carbon.energy_kwh, carbon.cost
        hours = (end - workload.created + CLOCK_SKEW) / HOUR
        if not 0 <= kwh <= SLACK * kilowatts(self.size(workload), self.watts) * hours * bounds.pue:
            return None
        most = SLACK * kwh / 1000 * bounds.price
        if cost and cost.currency in bounds.currencies and max(abs(cost.amount), abs(cost.baseline)) <= most:
            return carbon_of(
                kwh, carbon.grams, carbon.baseline_grams, cost_of(cost.amount, cost.baseline, cost.currency)
            )
        return carbon_of(kwh, carbon.grams, carbon.baseline_grams)
