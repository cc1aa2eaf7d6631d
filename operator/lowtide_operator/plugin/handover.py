"""Starting held work, and resuming paused work, with no operator and no plan, for `uninstall` and `rescue`.

It goes through each kind's integration, as the operator does. So whoever comes beside it or after it, be that this
command again or an operator, starts each task exactly once.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from lowtide.formats.manifests import annotations_of
from lowtide.formats.objects import Part
from lowtide.formats.pods import region_selector
from lowtide.model.errors import FieldError
from lowtide.model.resolve import Resolver
from lowtide.model.task import Job
from lowtide_operator.api.kinds import Kind
from lowtide_operator.api.types import BatchJobStatus, StatusExplanation, TaskStatus
from lowtide_operator.decide.carbon import format_saving, summed
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.integrations.base import Integration
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.plugin.installation import Installation
from lowtide_operator.plugin.jobs import left_out, workloads_in
from lowtide_operator.plugin.journal import Journal
from lowtide_operator.plugin.resumption import resume
from lowtide_operator.state.workload import LOCAL, Ref, Workload

_WITHDRAWAL_SECONDS = 60


class Occasion(NamedTuple):
    """Why work is started, and which.

    Attributes:
        why: For the status.
        is_due: Whether to start a task that is held.
        resumes: Whether to resume a task, if lowtide has it paused.
        as_planned: Whether one that has a plan goes to its planned region, and not home.
        above_curve: The reason under which its starts are counted as above the curve, which nobody is there to check.
    """

    why: StatusExplanation
    is_due: Callable[[Workload, TaskStatus], bool] = lambda workload, task: True
    resumes: Callable[[TaskStatus], bool] = lambda task: True
    as_planned: bool = False
    above_curve: str | None = None

    def tasks(self, workload: Workload) -> set[int]:
        """The indices of the tasks to start."""
        unstarted = (task for task in workload.tasks() if task.phase != "Running" and not task.ended)
        return {task.index for task in unstarted if self.is_due(workload, task)} if workload.is_held else set()

    def paused_tasks(self, workload: Workload) -> set[int]:
        """The indices of the tasks to resume. Of a BatchJob's, only their Jobs can say for sure which are paused."""
        if workload.settled or (workload.progress and not workload.progress.paused_at):
            return set()
        return {task.index for task in workload.status.tasks if task.pausing and not task.ended and self.resumes(task)}


def due_workloads(client: Client, occasion: Occasion, journal: Journal) -> list[Ref]:
    """Those of every kind, in every namespace, that have a task to start or to resume."""

    def failed(kind: Kind, error: ApiError) -> None:
        # A kind that is switched off has no rights, and nothing of it is held.
        (journal.leave if error.denied else journal.fail)(left_out(kind, error))

    return [one.ref for one in workloads_in(client, "", failed) if occasion.tasks(one) or occasion.paused_tasks(one)]


def start_all(installation: Installation, refs: Sequence[Ref], occasion: Occasion, journal: Journal) -> None:
    """Each is read afresh, and again if it loses a race."""

    def start(ref: Ref) -> None:
        try:
            _start(installation, ref, occasion, journal)
        except ApiError as error:
            if not (error.denied and INTEGRATIONS[ref.kind].switch):
                raise
            # A kind that is switched off may still be readable, for the sake of room or of Kueue.
            journal.leave(f"{_title(ref)} stays held: there is no right to change it, as when its kind is switched off")

    journal.run_all({_title(ref): partial(start, ref) for ref in refs})


def _start(installation: Installation, ref: Ref, occasion: Occasion, journal: Journal) -> None:
    integration = INTEGRATIONS[ref.kind](installation.clusters)
    obj = installation.local.get(integration.kind, ref.namespace, ref.name)
    if not obj:
        return
    workload = _resume(integration, integration.read(obj), occasion, journal)
    if not (due := occasion.tasks(workload)):
        return
    problems: set[str] = set()
    tasks = []
    for task in _after_withdrawals(integration, workload):
        try:
            tasks.append(
                _committed(installation, workload, task, occasion) if task.waits and task.index in due else task
            )
        except FieldError as error:
            tasks.append(task)
            problems.add(str(error))
    # As in the operator, a Job is looked for before the status is written, and created only after.
    running = {index for index, progress in integration.progress(workload).items() if progress}
    starting = [task for task in tasks if task.phase == "Starting" and task.index in due]
    reachable = [task for task in starting if (task.cluster or LOCAL) in installation.clusters]
    problems |= {
        f"it may or may not be running in cluster {task.cluster}" for task in starting if task not in reachable
    }
    if reachable:
        steering = {
            task.index: _steering(installation, workload, task) for task in reachable if task.index not in running
        }
        started = integration.start(workload, _handed_over(workload, tasks, occasion), steering)
        problems |= set(map(str, started.refusals.values()))
        _confirm(integration, started.workload, {task.index for task in reachable}, set(started.refusals), occasion)
        if count := len(reachable) - len(started.refusals):
            journal.did(f"{_title(ref)} released" + (f" ({count} tasks)" if len(tasks) > 1 else ""))
    for problem in sorted(problems):
        journal.leave(f"{_title(ref)} was not started in full: {problem}")


def _resume(integration: Integration, workload: Workload, occasion: Occasion, journal: Journal) -> Workload:
    if not (due := occasion.paused_tasks(workload)):
        return workload
    paused = (task for task in workload.status.tasks if task.index in due and task.paused_at)
    for cluster in sorted({task.cluster or LOCAL for task in paused} - integration.clusters.keys()):
        journal.leave(f"{_title(workload.ref)} stays paused in cluster {cluster}, which cannot be used")
    workload, count = resume(integration, workload, due, occasion.why, occasion.above_curve)
    if count:
        journal.did(f"{_title(workload.ref)} resumed" + (f" ({count} tasks)" if workload.count > 1 else ""))
    return workload


def _after_withdrawals(integration: Integration, workload: Workload) -> list[TaskStatus]:
    """Its tasks, once the withdrawals that the operator began are over. A task waits when its Job has gone."""
    tasks = {task.index: task for task in workload.tasks()}
    until = time.monotonic() + _WITHDRAWAL_SECONDS
    while withdrawing := [index for index, task in tasks.items() if task.phase == "Withdrawing"]:
        known, going = integration.progress(workload), {}
        for index in (index for index in withdrawing if index in known):
            if not (progress := known[index]):
                tasks[index] = TaskStatus(index=index)
            elif progress.outcome == "Succeeded" or ((progress.has_run or progress.outcome) and not progress.deleting):
                tasks[index] = tasks[index].model_copy(update={"phase": "Running", "reason": None})
            else:
                going[index] = progress
        if not going:
            break
        if time.monotonic() > until:
            raise ApiError(0, "its withdrawn Job has not gone yet")
        integration.clean_up(workload, going)
        time.sleep(0.5)
    return list(tasks.values())


def _committed(installation: Installation, workload: Workload, task: TaskStatus, occasion: Occasion) -> TaskStatus:
    """A waiting task as `Starting`. Raises FieldError if it cannot be."""
    try:
        if (valid := workload.status.condition("Valid")) and valid.status == "False":
            raise FieldError("it is Invalid", valid.message)
        if workload.exempt or (workload.parent and not workload.status.phase):
            raise FieldError("its parent", "may have been steered elsewhere")
        if workload.traits.pods_exist:  # one that the operator would not steer could never be moved back
            INTEGRATIONS[workload.ref.kind].describe(workload, None)
        region = (task.region if occasion.as_planned else None) or _home_of(workload, installation)
        if not installation.can_reach(region, remote=workload.traits.remote):
            region = _home_of(workload, installation)
        if not installation.can_reach(region, remote=workload.traits.remote):
            raise FieldError("home", f"its cluster, {installation.regions[region or '']}, cannot be used")
    except FieldError:
        if not workload.traits.runs_unplanned:
            raise
        region = None
    now = time.time()
    return TaskStatus(
        index=task.index,
        phase="Starting",
        region=region,
        cluster=installation.regions.get(region or "") or None,
        handover_time=now,
        start_time=now,
        above_curve=occasion.above_curve,
        shifted=task.planned_start is not None,
        missed_at=task.missed_at,
    )


def _home_of(workload: Workload, installation: Installation) -> str | None:
    """Its home or, if it may not run there or is steered, a region in its place. Else None. Raises FieldError."""
    manifest, terms = workload.manifest, workload.status.terms
    said = annotations_of(Part(manifest))
    if terms and said.home in (None, terms.home):
        home, steered, allowed = terms.home, terms.steered, tuple(terms.regions)
    elif regions := installation.region_configs():
        job = Job(workload.uid, {}, 0, team=workload.ref.namespace, home=said.home, regions=said.regions)
        integration = INTEGRATIONS[workload.ref.kind]
        pod_sets = integration.pod_sets(integration.completed(installation.local, workload).manifest)
        if selectors := list(filter(None, (region_selector(one.template["spec"]) for one in pod_sets))):
            job.selects = lambda region: all(selects(region) for selects in selectors)
        (task,) = Resolver(installation.config, regions).tasks(job)
        home, steered, allowed = task.home, task.steered, task.regions
    else:
        return said.home or installation.config.defaults.home
    return home if home in allowed or not (home or steered) else allowed[0]


def _steering(installation: Installation, workload: Workload, task: TaskStatus) -> Steering:
    """Never under our quota, which nobody is there to raise."""
    terms = workload.status.terms
    region = None if terms and not terms.home and not terms.steered else task.region
    return Steering(region, affinity=region is not None and installation.needs_affinity(region))


def _confirm(
    integration: Integration, workload: Workload, tried: set[int], refused: set[int], occasion: Occasion
) -> None:
    """Record what came of the starts, since no operator may be there to see it."""

    def after(task: TaskStatus) -> TaskStatus:
        if task.phase != "Starting" or task.index not in tried:
            return task
        return TaskStatus(index=task.index) if task.index in refused else task.model_copy(update={"phase": "Running"})

    tasks = [after(task) for task in workload.status.tasks]
    if tasks != workload.status.tasks:
        integration.write_status(workload, _handed_over(workload, tasks, occasion))


def _handed_over(workload: Workload, tasks: Sequence[TaskStatus], occasion: Occasion) -> BatchJobStatus:
    """Its status with these tasks, and without the plan and the saving that no longer hold."""
    old = workload.status
    carbon = summed(parts) if (parts := [task.carbon for task in tasks if task.carbon]) else None
    regions = sorted({task.region for task in tasks if task.region})
    is_placed = not old.terms or old.terms.home or old.terms.steered
    started = any(not task.waits for task in tasks)
    changes = {
        "phase": "Running" if started else "Pending",
        "reason": occasion.why.reason if started else None,
        "region": ",".join(regions) if regions and is_placed else None,
        "planned_start": None,
        "start_time": min((task.start_time for task in tasks if task.start_time), default=None),
        "carbon": carbon,
        "saving": format_saving(carbon) if carbon else None,
        "explanation": occasion.why if started else None,
        "conditions": [condition for condition in old.conditions if condition.type == "Valid"],
        "tasks": list(tasks),
    }
    return old.model_copy(update=changes)


def _title(ref: Ref) -> str:
    return f"{ref.kind.lower()}/{ref.name} in {ref.namespace}"
