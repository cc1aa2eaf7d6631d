"""Where and when a task is handed to Kubernetes whatever the plan believes of room, so that none waits for ever."""

from enum import IntEnum

from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Region, Snapshot
from lowtide.model.task import Task
from lowtide.plan import tuning
from lowtide.plan.problem.amounts import room_for
from lowtide.plan.problem.nodes import Nodes, on_nodes
from lowtide.plan.problem.routes import Routes


class _Prospect(IntEnum):
    """Whether some node of a region could hold a pod, best first."""

    KNOWN = 0
    ASSUMED = 1
    NONE = 2


class LastResort:
    """Answers for the tasks of one snapshot. Only elastic regions take work that may not fit."""

    def __init__(self, snapshot: Snapshot, plan: Plan) -> None:
        self._snapshot, self._plan = snapshot, plan
        self._unplaced = {entry.task.key for entry in plan.unplaced}
        self._elastic = {region.name: region for region in snapshot.regions if region.elastic}
        self._routes = Routes(snapshot.regions, snapshot.config)
        self._has_delays = any(link.delay for link in snapshot.config.links or ())
        self._nodes: dict[tuple[str, ...], Nodes] = {}
        self._prospects: dict[object, _Prospect] = {}

    def of(self, task: Task, placement: Placement | None) -> tuple[str, float] | None:
        """The region and the time, given the task's place in the plan if it may still use that. None for never."""
        config = self._snapshot.config
        safe = max(task.last_safe_start(config.margin), task.submit)
        # A late task stays with the plan only if that starts it no later, which it does if it has found it room.
        if placement and (not placement.late or placement.start <= self._snapshot.now):
            if placement.region in self._elastic:
                return placement.region, max(safe, self._arrival(task, placement.region))
            if not placement.late:
                return None
        if not (regions := self._choices(task, max(safe, self._snapshot.now))):
            return None
        # Of equals, min takes the first, which is home.
        region = min(regions, key=lambda one: self._prospect(task, one))
        if task.key not in self._plan.placements and task.key not in self._unplaced:
            # The plan has yet to hear of it. One solve's time is worth a region that has room.
            time = max(safe, task.submit + config.time_limit)
        elif self._prospect(task, region) == _Prospect.ASSUMED:
            time = task.submit  # only a pending pod will show whether such a node can be had
        else:
            time = safe - min(region.boot, tuning.BOOT_SHARE * (safe - task.submit))
        return region.name, max(time, self._arrival(task, region.name))

    def _choices(self, task: Task, by: float) -> list[Region]:
        """The elastic regions that the task may use, home first; if it can get to some by then, only those."""
        names = [name for name in (task.home, *task.regions) if name in self._elastic and name in task.regions]
        return [self._elastic[name] for name in [name for name in names if self._arrival(task, name) <= by] or names]

    def _arrival(self, task: Task, region: str) -> float:
        """When the link's delay has passed."""
        if not self._has_delays:
            return task.submit
        route, regions = self._routes.of(task), self._snapshot.regions
        delays = (
            delay for index, delay in zip(route.regions, route.delay, strict=True) if regions[index].name == region
        )
        return task.submit + float(next(delays, 0.0))

    def _prospect(self, task: Task, region: Region) -> _Prospect:
        key = region.name, task.needs.pods, task.needs.pools, task.needs.aside, *task.requests.items()
        if key not in self._prospects:
            self._prospects[key] = self._look(task, region)
        return self._prospects[key]

    def _look(self, task: Task, region: Region) -> _Prospect:
        if not region.pools:
            pod = ((name, amount / task.needs.pods) for name, amount in on_nodes(task).items())
            fits = all(amount <= room_for(region, name).values.max() for name, amount in pod)
            return _Prospect.KNOWN if fits else _Prospect.NONE
        resources = sorted(task.requests)
        if (key := (region.name, *resources)) not in self._nodes:
            self._nodes[key] = Nodes(region.pools, resources)
        nodes = self._nodes[key]
        hosts = [pool for pool, count in zip(nodes.pools, nodes.holds_of(task, resources), strict=True) if count]
        return min((_Prospect.ASSUMED if pool.assumed else _Prospect.KNOWN for pool in hosts), default=_Prospect.NONE)
