"""Starting every task of every BatchJob that has not started.

It keeps the operator's own order: `Starting` is written, the Job is created under its one name, `Running` is written.
Whoever comes after an interruption, be it this command or an operator, therefore runs each task exactly once.
"""

import time
from functools import partial

from lowtide.model.errors import FieldError
from lowtide_operator import names
from lowtide_operator.api import TaskStatus
from lowtide_operator.decide.manifests import child_job
from lowtide_operator.decide.workload import LOCAL, Workload, job_state, workload_of
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.kinds import Json, key_of
from lowtide_operator.plugin.uninstall.fleet import Fleet, listed
from lowtide_operator.plugin.uninstall.handover import handed_over, home_of
from lowtide_operator.plugin.uninstall.report import Report, described

_DELETION_SECONDS = 60


def release_batchjobs(fleet: Fleet, report: Report) -> None:
    """Waiting tasks start at home, and those that the operator had begun to start, where it meant them to."""
    held = (obj for obj in listed(fleet.local, kinds.BATCHJOB) if _is_held(workload_of(obj)))
    report.run_all({described(obj): partial(_release, fleet, report, *key_of(obj)) for obj in held})


def _is_held(workload: Workload) -> bool:
    return not workload.settled and any(not task.ended and task.phase != "Running" for task in workload.tasks())


def _release(fleet: Fleet, report: Report, namespace: str, name: str) -> None:
    obj = fleet.local.get(kinds.BATCHJOB, namespace, name)
    if not obj or not _is_held(workload := workload_of(obj)):
        return
    tasks = [_recalled(fleet, obj, task) if task.phase == "Withdrawing" else task for task in workload.tasks()]
    problems = set()
    if any(task.waits for task in tasks):
        try:
            tasks = _committed(fleet, workload, tasks)
        except FieldError as error:
            problems.add(str(error))
    obj = _record(fleet.local, obj, tasks)
    outcomes = [_start(fleet, obj, workload, task) if task.phase == "Starting" else (task, None) for task in tasks]
    _record(fleet.local, obj, [task for task, _ in outcomes])
    if started := sum(
        before.phase != after.phase == "Running" for before, (after, _) in zip(tasks, outcomes, strict=True)
    ):
        report.did(f"{described(obj)} released" + (f" ({started} tasks)" if len(tasks) > 1 else ""))
    for problem in sorted(problems | {problem for _, problem in outcomes if problem}):
        report.leave(f"{described(obj)} was not started in full: {problem}")


def _committed(fleet: Fleet, workload: Workload, tasks: list[TaskStatus]) -> list[TaskStatus]:
    """The waiting tasks as `Starting`. Raises FieldError if they cannot be."""
    if (valid := workload.status.condition("Valid")) and valid.status == "False":
        raise FieldError("it is Invalid", valid.message)
    region = home_of(workload, fleet)
    cluster = fleet.regions.get(region or "", LOCAL)
    if cluster not in fleet.clients:
        raise FieldError("home", f"its cluster, {cluster}, cannot be used")
    start = {"phase": "Starting", "region": region, "cluster": cluster or None, "start_time": time.time()}
    return [TaskStatus.model_validate({"index": task.index, **start}) if task.waits else task for task in tasks]


def _start(fleet: Fleet, obj: Json, workload: Workload, task: TaskStatus) -> tuple[TaskStatus, str | None]:
    """The task after its Job was asked for, and why it has none, if so."""
    if not (client := fleet.clients.get(task.cluster or LOCAL)):
        return task, f"it may or may not be running in cluster {task.cluster}"
    terms = workload.status.terms
    region = None if terms and not terms.home else task.region
    try:
        job = child_job(
            obj, task.index, region=region, pin=bool(region and fleet.pins(region)), remote=bool(task.cluster)
        )
    except (KeyError, TypeError, AttributeError):
        return TaskStatus(index=task.index), "spec.template is not a Job's"
    try:
        if not client.get(kinds.JOB, *key_of(job)):
            client.create(kinds.JOB, job)
    except ApiError as error:
        if not error.refused or error.denied:
            raise
        return TaskStatus(index=task.index), str(error)
    return task.model_copy(update={"phase": "Running"}), None


def _recalled(fleet: Fleet, obj: Json, task: TaskStatus) -> TaskStatus:
    """Finish withdrawing a Job whose pods could not start in another cluster. The task waits once it has gone."""
    if not (client := fleet.clients.get(task.cluster or LOCAL)):
        return task
    metadata = obj["metadata"]
    key = metadata["namespace"], names.child_name(metadata["name"], metadata["uid"], task.index)
    until = time.monotonic() + _DELETION_SECONDS
    while job := client.get(kinds.JOB, *key):
        state = job_state(job)
        if state.outcome or (state.has_run and not state.deleting):
            return task.model_copy(update={"phase": "Running", "reason": None})
        if time.monotonic() > until:
            raise ApiError(0, f"its withdrawn Job in cluster {task.cluster} has not gone yet")
        client.delete(kinds.JOB, *key, uid=state.uid, propagation="Foreground")
        client.drop_finalizer(kinds.JOB, *key, state.uid, names.OUTCOME_FINALIZER)
        time.sleep(0.5)
    return TaskStatus(index=task.index)


def _record(client: Client, obj: Json, tasks: list[TaskStatus]) -> Json:
    """Write the tasks, if they have changed, unless someone else has changed the object meanwhile."""
    workload = workload_of(obj)
    if tasks == workload.tasks():
        return obj
    return client.set_status(kinds.BATCHJOB, *key_of(obj), workload.version, handed_over(workload, tasks).to_json())
