"""A task's next state.

    Pending ⇄ Planned → Starting → Running → Succeeded | Failed
       ↑                   │          ↓
       └──── refused ──────┴──── Withdrawing

`Running` means that Kubernetes has it. Whether its pods really run, since when and where, is followed beside that.
So are lowtide's own pauses, in `pausing`.
"""

import math
from typing import Any

from lowtide_operator.api.types import BatchJobStatus, Carbon, DryRunPlan, TaskStatus, Terms
from lowtide_operator.decide import pausing
from lowtide_operator.decide.carbon import carbon_of, cost_of, rounded, scaled
from lowtide_operator.decide.deadlines import has_missed
from lowtide_operator.decide.decisions import Admission, Decision, Observed
from lowtide_operator.state.pods import UNSCHEDULABLE, Obstacle, PodSummary
from lowtide_operator.state.stretches import is_between_stretches, spans_run
from lowtide_operator.state.workload import Progress, Workload

UNSHIFTED_SECONDS = 60
"""A task that was never held, and starts at home this soon after its submission, was not shifted."""
PAUSED = Obstacle("Paused", "It was suspended after it was started, by its owner or by a manifest applied again.")
PAUSED_BY_PLAN = Obstacle("PausedByPlan")
START_TIMEOUT = Obstacle("StartTimeout", "None of its pods has started within operator.startTimeout.")
LASTING_PATIENCE = (10, 120)
"""The least and the most seconds for which a fault such as a missing image is given to mend. Between them, a slot."""
_WHILE_UNDER_WAY = (
    *("requests", "under_quota", "has_run", "stalled", "idle_share", "idle_since"),
    *("paused_at", "resume_by", "planned_stretches"),
)


def advance(workload: Workload, task: TaskStatus, observed: Observed) -> TaskStatus:
    """The task after what is now known."""
    if task.waits:
        return _checked(workload, task, _schedule(workload, task, observed), observed)
    if not task.trial and in_dry_run(workload.status) and (decision := observed.decisions.get(task.index)):
        task = _changed(task, trial=_dry_run_plan(decision, observed.now))
    if task.ended:
        return task
    known = task.index in observed.progress
    followed = _follow(workload, task, observed) if known else task
    return _checked(workload, task, _with_stretches(workload, task, followed, observed), observed)


def in_dry_run(status: BatchJobStatus) -> bool:
    """Whether it was started by --dry-run."""
    return status.explanation is not None and status.explanation.reason == "DryRun"


def gives_up_at(task: TaskStatus, progress: Progress, pods: PodSummary, *, slot: float, timeout: float) -> float | None:
    """When a task none of whose pods runs counts as stuck, and gives its room back. None while some pod runs."""
    if task.has_run or progress.has_run or pods.first_start:
        return task.idle_since + timeout if task.idle_since and not pods.running else None
    least, most = LASTING_PATIENCE
    is_hopeless = pods.obstacle and pods.obstacle.is_lasting
    return (task.start_time or 0) + (min(timeout, max(least, min(slot, most))) if is_hopeless else timeout)


def obstacle_of(index: int, observed: Observed) -> Obstacle | None:
    """Why some pod of a started task is not running, if there is more to it than a normal start."""
    if (progress := observed.progress.get(index)) and progress.held_up:
        return Obstacle(*progress.held_up)
    if progress and progress.suspended:
        return PAUSED_BY_PLAN if progress.paused_at else PAUSED
    return observed.pods.get(index, PodSummary()).obstacle or (START_TIMEOUT if index in observed.stuck else None)


def _schedule(workload: Workload, task: TaskStatus, observed: Observed) -> TaskStatus:
    pending = TaskStatus(index=task.index)
    if not observed.spec.task or observed.spec.blocked:
        return pending
    if admission := observed.admissions.get(task.index):
        return _start(task, admission, observed) if admission.ready else task
    if not (decision := observed.decisions.get(task.index)):
        # A new estimate is no reason to go back on a promise before the planner has been asked.
        return task if _as_written(workload.status.terms) == _as_written(observed.spec.terms) else pending
    place, why = decision.placement, decision.explanation
    if not place or not why:
        return pending
    carbon = carbon_of(why.kwh, why.grams, why.baseline_grams, cost_of(why.cost, why.baseline_cost, why.currency))
    same_energy = task.carbon is not None and math.isclose(task.carbon.energy_kwh, carbon.energy_kwh, rel_tol=0.01)
    # A task that is due but has no room is planned for "now" again and again, which is not worth a write each time.
    overdue = task.planned_start is not None and max(task.planned_start, place.start) <= observed.now
    stretches = pausing.planned_stretches(task, observed)
    same_time = (task.planned_start == place.start and task.planned_stretches == stretches) or overdue
    if same_energy and task.region == place.region and same_time:
        return task
    return TaskStatus(
        index=task.index,
        phase="Planned",
        region=place.region,
        planned_start=place.start,
        planned_stretches=stretches,
        carbon=carbon,
    )


def _as_written(terms: Terms | None) -> object:
    """The part of the terms that only an edit changes."""
    return terms and (terms.weight, terms.requests, terms.deadline, terms.home, terms.regions)


def _start(task: TaskStatus, admission: Admission, observed: Observed) -> TaskStatus:
    now, planned = observed.now, admission.task
    moved = (planned.steered and admission.cause != "DryRun") or planned.home not in (None, admission.region)
    was_held = task.planned_start is not None or now - planned.submit > UNSHIFTED_SECONDS
    shifted, runs_from = moved or was_held, now + planned.startup
    return TaskStatus(
        index=task.index,
        phase="Starting",
        region=admission.region,
        cluster=admission.cluster or None,
        planned_start=admission.planned,
        handover_time=now,
        start_time=now,
        requests=dict(admission.basis.requests),
        under_quota=admission.under_quota,
        above_curve=admission.above_curve,
        shifted=shifted,
        pausing=pausing.terms_at_start(admission),
        carbon=observed.meter.carbon(
            planned, admission.region, runs_from, runs_from + planned.duration, shifted=shifted
        ),
    )


def _follow(workload: Workload, task: TaskStatus, observed: Observed) -> TaskStatus:
    progress = observed.progress[task.index]
    if task.phase == "Withdrawing" and (not progress or progress.deleting):
        if not progress:
            return TaskStatus(index=task.index)
        if progress.outcome != "Succeeded":  # the loss of its pods may fail the Job, which is not the task's failure
            return task
    if not progress and task.phase == "Starting":
        return task
    task = _note_first_run(workload, task, observed)
    if progress and progress.outcome:
        ran = progress.outcome == "Succeeded" or bool(task.has_run)
        ended = _changed(task, phase=progress.outcome, reason=progress.reason if progress.outcome == "Failed" else None)
        return _end(workload, ended, progress.ended or observed.now, observed, ran=ran)
    if not progress or progress.deleting:
        deleted = _changed(task, phase="Failed", reason="JobDeleted")
        return _end(workload, deleted, observed.now, observed, ran=bool(task.has_run))
    if task.phase == "Withdrawing" and not task.has_run:  # its pods may be seen to go before its Job is
        return task
    obstacle, stuck = obstacle_of(task.index, observed), task.index in observed.stuck
    task = pausing.follow_pause(workload, _note_idleness(workload, task, obstacle, observed), progress, observed)
    return _changed(
        task,
        phase="Withdrawing"
        if stuck and obstacle and _could_do_better(workload, task, obstacle, observed)
        else "Running",
        reason=obstacle.reason if obstacle else None,
        stalled=stuck or obstacle is PAUSED or None,
    )


def _with_stretches(workload: Workload, was: TaskStatus, task: TaskStatus, observed: Observed) -> TaskStatus:
    """A started task with the stretches that are now planned for it, and what it is then expected to emit."""
    if not task.pausing or task.ended:
        return task
    planned = pausing.planned_stretches(task, observed)
    is_as_before = (planned, task.stretches, task.start_time) == (was.planned_stretches, was.stretches, was.start_time)
    if is_as_before:
        return task
    task = _changed(task, planned_stretches=planned)
    return _changed(task, carbon=pausing.expected_carbon(workload, task, observed) or task.carbon)


def _note_first_run(workload: Workload, task: TaskStatus, observed: Observed) -> TaskStatus:
    """Once a pod has run, the task's start and region are the pod's."""
    progress, pods = observed.progress[task.index], observed.pods.get(task.index, PodSummary())
    if progress and progress.started and not pods.first_start:  # it has come and gone between two looks
        pods = pods._replace(first_start=progress.started)
    # A Job counts a pod that is deleted while pending as failed, so its word is not taken for a task that was stuck.
    counted = (
        progress is not None and progress.has_run and not (task.reason and (progress.outcome or progress.deleting))
    )
    if task.has_run or not (pods.first_start or counted):
        return task
    task = _changed(task, has_run=True)
    if not pods.first_start or not task.handover_time:  # an older release has counted its start as it stands
        return task
    # A pod under our quota is tied to its region by affinity, and another cluster's nodes may have any label.
    free_to_land = not task.under_quota and not task.cluster and pods.region in observed.meter.regions
    task = _changed(task, start_time=max(pods.first_start, task.handover_time))
    task = _changed(task, region=pods.region) if free_to_land else task
    return _changed(task, carbon=_bill(workload, task, None, observed) or task.carbon)


def _bill(workload: Workload, task: TaskStatus, end: float | None, observed: Observed) -> Carbon | None:
    """From its start until `end`, or for as long as it is expected to take."""
    if not (recorded := workload.recorded(task)) or not task.region or not task.start_time:
        return None
    if not recorded.home and not recorded.steered and task.has_run and task.handover_time:
        # The scheduler has picked its region, as it would have without lowtide, so its baseline lies there too.
        recorded = recorded._replace(regions=(task.region,))
    end = end or task.start_time + recorded.duration
    return observed.meter.carbon(recorded, task.region, task.start_time, end, shifted=bool(task.shifted))


def _note_idleness(workload: Workload, task: TaskStatus, obstacle: Obstacle | None, observed: Observed) -> TaskStatus:
    """Keep count of the time, after its first start, for which its pods or some of them could not run."""
    share = None
    # Time between stretches is left out of the bill already.
    between = obstacle is PAUSED_BY_PLAN or (obstacle is PAUSED and is_between_stretches(task))
    if task.has_run and obstacle and not between:
        pods, shape = observed.pods.get(task.index, PodSummary()), observed.spec.shape
        wanted = (shape.replicas if shape else 1) if workload.traits.exact_pods else max(pods.existing, 1)
        running = 0 if obstacle is PAUSED else pods.running
        share = round(max(0.0, 1 - running / wanted), 3) or None
    if share == task.idle_share:
        return task
    idle = _idle_seconds(task, observed.now) or None
    return _changed(task, idle_seconds=idle, idle_share=share, idle_since=observed.now if share else None)


def _idle_seconds(task: TaskStatus, until: float) -> float:
    current = (task.idle_share or 0) * max(0.0, until - (task.idle_since or until))
    return round((task.idle_seconds or 0) + current, 1)


def _end(workload: Workload, task: TaskStatus, end: float, observed: Observed, *, ran: bool) -> TaskStatus:
    """Bill it, for the time for which its pods ran."""
    carbon = task.carbon
    if not ran and task.handover_time:  # without one, it was started by a release that did not follow pods
        carbon = carbon_of(0, 0, 0)
    elif task.stretches:
        task = _changed(task, idle_seconds=_idle_seconds(task, end), idle_share=None)
        task = _changed(task, stretches=pausing.closed(task, end))
        carbon = pausing.carbon_over(workload, task, spans_run(task), observed) or carbon
    elif billed := _bill(workload, task, end, observed):
        busy = 1 - _idle_seconds(task, end) / max(end - (task.start_time or end), 1)
        carbon = scaled(billed, max(0.0, busy))
    passing = dict.fromkeys(_WHILE_UNDER_WAY)
    idle = _idle_seconds(task, end) or None
    return _changed(task, **passing, completion_time=end, recorded_at=observed.now, carbon=carbon, idle_seconds=idle)


def _could_do_better(workload: Workload, task: TaskStatus, obstacle: Obstacle, observed: Observed) -> bool:
    """Whether to take a stuck task back and try it in another region."""
    terms = workload.status.terms
    if task.has_run or not workload.traits.withdrawable or not terms or not (terms.home or terms.steered):
        return False
    untried = set(terms.regions) - {task.region, *(workload.status.withdrawn_from or ())}
    if task.cluster:
        return bool(untried & set(observed.fit.regions) if observed.fit else untried)
    # Within our own cluster only room differs between regions, and a guess is no better than the pod that waits.
    has_room = set(observed.fit.regions) - set(observed.fit.assumed) if observed.fit else set()
    return obstacle.reason == UNSCHEDULABLE and bool(untried & has_room)


def _checked(workload: Workload, was: TaskStatus, task: TaskStatus, observed: Observed) -> TaskStatus:
    """The task, with the time at which it was first seen to have missed its deadline, if it has."""
    # An edit counts while the task waits. After that, it is held to the terms on which it was started.
    written, recorded = observed.spec.terms, workload.status.terms
    terms = (written or recorded) if was.waits else (recorded or written)
    watched = task.waits or task.phase == "Starting" or task.index in observed.progress
    missed = terms is not None and has_missed(task, terms, observed.now, watched=watched)
    missed_at = (was.missed_at or observed.now) if missed else None
    return task if task.missed_at == missed_at else _changed(task, missed_at=missed_at)


def _dry_run_plan(decision: Decision, now: float) -> DryRunPlan | None:
    place, why = decision.placement, decision.explanation
    if not place or not why:
        return None
    saved = 0 if why.reason == "StartsNow" else rounded(why.baseline_grams - why.grams)
    grams = rounded(why.grams)
    return DryRunPlan(region=place.region, start=place.start, grams=grams, saved_grams=saved, recorded_at=now)


def _changed(task: TaskStatus, **changes: Any) -> TaskStatus:
    return task.model_copy(update=changes)
