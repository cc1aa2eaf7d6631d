"""One cycle's decisions about tasks: which wait, which hold room, and which may start."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Running, Snapshot
from lowtide.model.task import Task, TaskKey
from lowtide.plan import Release
from lowtide.plan.online.headroom import Headroom
from lowtide.plan.pausing.rules import resumes
from lowtide.plan.release import LATEST_START
from lowtide_operator.decide.backlog import Backlog
from lowtide_operator.decide.decisions import Admission, Decision, RevisedRun
from lowtide_operator.decide.quotas import Allocation, ClusterQuotas
from lowtide_operator.decide.resolve import ResolvedSpec
from lowtide_operator.decide.room import Room
from lowtide_operator.decide.takeover import is_unedited
from lowtide_operator.decide.tasks import WorkloadTasks
from lowtide_operator.decide.topology import Topology

EDIT_PATIENCE = 30
"""Seconds past its last safe start for which a task that has been edited waits for its new plan."""
PLAN_PATIENCE = 20
"""Seconds for which a task that is never to be delayed waits for the planner to choose its region."""


@dataclass
class Inventory:
    """The tasks of all the workloads, at one moment.

    Attributes:
        waiting: Those that may be due, or else all that wait, fitted to the room.
        allocations: Those that have been started or admitted.
        admissions: Those that may start and have not yet.
    """

    waiting: list[Task] = field(default_factory=list)
    allocations: list[Allocation] = field(default_factory=list)
    admissions: dict[TaskKey, Admission] = field(default_factory=dict)

    def admit(self, admission: Admission) -> None:
        """Book its room."""
        self.admissions[admission.task.key] = admission
        whole = admission.basis._replace(number=admission.task.number)
        self.allocations.append(Allocation(whole, admission.region, admission.since, admission.under_quota))


@dataclass(frozen=True)
class Cycle:
    """What one cycle decides from.

    Attributes:
        workloads: Those that may yet need room, by uid.
        clusters: Those that can be reached, by name.
        run_times: How long each running task is now expected to take in all.
        backlog: The index of those workloads, fitted to that room.
    """

    now: float
    room: Room
    workloads: Mapping[str, WorkloadTasks]
    clusters: Mapping[str, ClusterQuotas]
    run_times: Mapping[TaskKey, RevisedRun] = field(default_factory=dict)
    dry_run: bool = False
    backlog: Backlog = field(default_factory=Backlog)

    @property
    def topology(self) -> Topology:
        """The regions and their clusters."""
        return self.room.topology

    def take_inventory(self, admissions: Mapping[TaskKey, Admission], plan: Plan) -> Inventory:
        """Sort the tasks that may start now. Earlier admissions are kept while they apply.

        Released tasks are admitted at once, as are those that cannot wait for the plan. Tasks that cannot be due under
        it are left out.
        """
        backlog, released = self.backlog, []
        backlog.schedule(self.snapshot(Inventory()), plan)
        inventory = Inventory(allocations=backlog.allocations())
        uids = dict.fromkeys(
            [*(uid for uid, _ in admissions), *backlog.released, *backlog.hurried, *backlog.due_by(self.now)]
        )
        for task in backlog.tasks(None if self.dry_run else uids):
            old = admissions.get(task.key)
            if old and old.region in task.regions and self._still_applies(old, task):
                inventory.admit(old)
            elif (self.dry_run or task.job in backlog.released or self._cannot_wait(task, plan)) and task.regions:
                released.append(task)
            else:
                inventory.waiting.append(task)
        if released:
            self._admit_released(released, plan, inventory)
        return inventory

    def whole(self, inventory: Inventory) -> Inventory:
        """The same with all the tasks that wait. It reads the whole queue, so it is for plans only."""
        admitted = inventory.admissions
        waiting = [task for task in self.backlog.tasks() if not admitted or task.key not in admitted]
        return Inventory(waiting, inventory.allocations, admitted)

    def coming(self, inventory: Inventory, plan: Plan) -> list[Placement]:
        """The places of the tasks that still wait to start in this slot."""
        slot = self.topology.config.slot
        slot_end = (self.now // slot + 1) * slot
        keys = (task.key for task in self.backlog.tasks(self.backlog.due_by(slot_end)))
        placements = (plan.placements.get(key) for key in keys if key not in inventory.admissions)
        return [one for one in placements if one and one.start < slot_end]

    def dry_run_inventory(self) -> Inventory:
        """What would be waiting and running without --dry-run."""
        waiting, allocations, unresolved = [], [], []
        for one in self.workloads.values():
            for task, plan in one.dry_runs:
                if task.home not in (None, *self.topology.regions):
                    continue
                if plan and self.now >= plan.start:
                    if self.now < plan.start + task.duration:
                        allocations.append(Allocation(task, plan.region, plan.start, under_quota=False))
                elif one.spec and one.spec.shape:
                    waiting.append((task, one.spec.shape))
                else:  # it has really ended, so its pods are no longer known
                    unresolved.append(
                        task._replace(regions=tuple(name for name in task.regions if name in self.topology.regions))
                    )
        return Inventory([*self.room.waiting(waiting), *unresolved], allocations)

    def snapshot(self, inventory: Inventory) -> Snapshot:
        """The planner's input. A task that has stalled has given its room back."""
        running = [
            self._running(one)
            for one in inventory.allocations
            if one.region in self.topology.regions and not one.stalled
        ]
        config = self.topology.config
        return Snapshot(self.now, config, self.room.regions, inventory.waiting, running, quotas=self.room.quotas)

    def admit_due(
        self, release: Release, plan: Plan, decisions: Mapping[TaskKey, Decision], inventory: Inventory
    ) -> None:
        """Admit the tasks that the release rule has let go, unless they were edited after they were planned."""
        for task, region, _ in release.starts:
            planned, spec = plan.placements.get(task.key), self._spec(task)
            hurried = task.job in self.backlog.hurried
            if resumes(task):  # its terms were fixed at its start
                is_current = True
            elif decision := decisions.get(task.key):
                is_current = spec.may_start_as(decision.basis)
            else:
                # Either an earlier leader has planned it, or it is let go at its last safe start without a plan.
                is_current = not planned or is_unedited(planned.task, spec.terms)
            if not is_current and self.now < task.last_safe_start(self.topology.config.margin) + EDIT_PATIENCE:
                continue
            if is_current and planned and planned.region == region and planned.start <= self.now:
                admission = self._admission(task, region, planned.start, None)
            else:
                admission = self._admission(task, region, self.now, "CannotWait" if hurried else "LatestStart")
            inventory.admit(admission._replace(above_curve=release.above_curve.get(task.key)))
        inventory.waiting = [task for task in inventory.waiting if task.key not in inventory.admissions]

    def _cannot_wait(self, task: Task, plan: Plan) -> bool:
        """Whether a task that is never to be delayed has no place now, or has waited too long to be given one."""
        if task.job not in self.backlog.hurried:
            return False
        if placement := plan.placements.get(task.key):
            return placement.start > self.now or self.now >= task.submit + PLAN_PATIENCE
        return self.now >= task.submit + PLAN_PATIENCE or any(one.task.key == task.key for one in plan.unplaced)

    def _admit_released(self, tasks: list[Task], plan: Plan, inventory: Inventory) -> None:
        """Now and at home, whatever the room and the curve. A dry run enforces no curve, so no start is above one."""
        headroom = Headroom(self.snapshot(inventory), plan)
        for task in tasks:
            by_hand = task.job in self.backlog.released
            cause = "DryRun" if self.dry_run else "Released" if by_hand else "CannotWait"
            region = task.home if task.home and task.home in task.regions else self._cleanest(task.regions)
            if cause == "CannotWait" and not task.home and (placement := plan.placements.get(task.key)):
                region = placement.region if placement.region in task.regions else region  # it has room soonest
            above = "Released" if by_hand else LATEST_START
            above_curve = None if self.dry_run or headroom.admits(task, region) else above
            headroom.take(task, region)
            inventory.admit(self._admission(task, region, self.now, cause)._replace(above_curve=above_curve))

    def _still_applies(self, admission: Admission, task: Task) -> bool:
        if resumes(task):
            return admission.task.submit == task.submit  # else it was for an earlier stretch
        return self._spec(task).may_start_as(admission.basis)

    def _resumption(self, task: Task, region: str, planned: float, cause: str | None) -> Admission:
        """Its pods come back as they were steered at its start, so under our quota if they were then."""
        one = self.workloads[task.job]
        rest = next(paused for paused in one.paused if paused.key == task.key)
        under_quota = any(status.under_quota for status in one.workload.status.tasks if status.index == task.number)
        cluster, ready = self.topology.regions[region].cluster, self.dry_run or not under_quota
        return Admission(task, rest, region, cluster, planned, self.now, cause, under_quota, ready)

    def _admission(self, task: Task, region: str, planned: float, cause: str | None) -> Admission:
        if resumes(task):
            return self._resumption(task, region, planned, cause)
        spec, info = self._spec(task), self.topology.regions[region]
        assert spec.task
        assert spec.shape
        # A quota is for one region, so it cannot take a task whose region the scheduler will pick.
        placed = bool(task.home or task.steered) and not self.room.fit(spec.shape).unlabelled
        under_quota = (
            placed
            and not self.dry_run
            and self.workloads[task.job].workload.traits.quota
            and "cpu" in spec.stated
            and info.cluster in self.clusters
            and self.clusters[info.cluster].shadow_for(spec.shape, region) is not None
        )
        return Admission(task, spec.task, region, info.cluster, planned, self.now, cause, under_quota, not under_quota)

    def _cleanest(self, names: tuple[str, ...]) -> str:
        allowed = (region for region in self.room.regions if region.name in names)
        return min(allowed, key=lambda region: region.pue * float(region.intensity.at(self.now))).name

    def _spec(self, task: Task) -> ResolvedSpec:
        return self.workloads[task.job].spec or ResolvedSpec()

    def _running(self, allocation: Allocation) -> Running:
        task, region, revised = allocation.task, allocation.region, self.run_times.get(allocation.task.key)
        if revised and revised.has_outrun and task.pausing:  # little is known of its end, so it runs on
            task = task._replace(pausing=None)
        if revised and (left := max(1, revised.seconds - allocation.spent)) != task.duration:
            # A task that may be paused is planned back from its deadline again.
            start_by = task.deadline - left if task.pausing and task.deadline is not None else task.start_by
            task = task._replace(duration=left, start_by=start_by)
        return Running(self.room.running(task, self._spec(task).shape, region), region, allocation.start)
