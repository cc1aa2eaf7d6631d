"""`kubectl lowtide rescue`, which the chart runs as a CronJob so that held work does not depend on the operator."""

import time
from functools import partial

import click

from lowtide.terminal import note
from lowtide_operator.api import kinds, names
from lowtide_operator.api.types import HeartbeatSpec, StatusExplanation, TaskStatus
from lowtide_operator.kube.client import Client
from lowtide_operator.kube.connect import connect
from lowtide_operator.plugin.display import print_data
from lowtide_operator.plugin.handover import Occasion, due_workloads, start_all
from lowtide_operator.plugin.installation import Installation, listed, operator_namespace
from lowtide_operator.plugin.journal import Journal
from lowtide_operator.plugin.options import installation_options, output_option
from lowtide_operator.plugin.queues import let_through
from lowtide_operator.state.stretches import resumes_at
from lowtide_operator.state.workload import Workload

LOOKAHEAD = 180
"""Seconds until the chart's CronJob will have run again. Work that cannot wait that long is started now."""
GATE_PATIENCE = 60
"""Seconds after which a pod that is never to be delayed is overdue, though the operator seems to be at work."""
_WHY = StatusExplanation(reason="Rescued", message="Started by `kubectl lowtide rescue`, since the operator had not.")


@click.command("rescue", short_help="Start held work that is overdue, without the operator.")
@installation_options
@output_option
def command(
    namespace: str | None, kubeconfig: str | None, context: str | None, trust_kubeconfigs: bool, output: str
) -> None:
    """Start held work that is overdue, in every namespace. It is safe beside a running operator.

    While the operator's heartbeat is valid, that is only work which is past its latest start. Once the heartbeat has
    lapsed, it is also work that is due by its plan, has no plan, or is within three minutes of its latest start.
    And it then answers lowtide's check in Kueue's queues, so that nothing in them waits for the operator.
    Work that lowtide has paused is resumed by the same rules.
    """
    client = Client(connect(kubeconfig, context).configuration)
    now, journal = time.time(), Journal(quiet=output != "table")
    is_down = _is_down(client, now)
    is_due = partial(is_overdue, now=now, operator_is_down=is_down)
    resumes = partial(is_overdue_to_resume, now=now, operator_is_down=is_down)
    occasion = Occasion(_WHY, is_due, resumes, as_planned=True, above_curve="Rescued")
    if refs := due_workloads(client, occasion, journal):
        namespace = operator_namespace(client, namespace)
        start_all(
            Installation(client, namespace, journal, trusted=trust_kubeconfigs, force=True), refs, occasion, journal
        )
    let_through(client, journal, None if is_down else refs)
    if output != "table":
        print_data(journal.data(), output)
    elif not (journal.done or journal.left or journal.failures):
        note("Nothing is overdue.")
    if journal.failures:
        raise click.ClickException("some overdue work could not be started")


def is_overdue(workload: Workload, task: TaskStatus, *, now: float, operator_is_down: bool) -> bool:
    """Whether a held task should not be left to the operator any longer."""
    status = workload.status
    if status.phase == "Invalid":
        return False
    if workload.at_once and (operator_is_down or workload.created + GATE_PATIENCE < now):
        return True
    if not operator_is_down:  # one that is blocked by a quota, or is being withdrawn, is in good hands
        return (
            task.waits and status.reason != "QuotaFull" and status.terms is not None and status.terms.last_start < now
        )
    return not status.terms or (task.planned_start or 0) <= now or status.terms.last_start <= now + LOOKAHEAD


def is_overdue_to_resume(task: TaskStatus, *, now: float, operator_is_down: bool) -> bool:
    """The same for a task that lowtide has paused, or may have just before the operator died."""
    if not operator_is_down:
        return task.resume_by is not None and task.resume_by < now
    return (resumes_at(task) or 0) <= now or (task.resume_by or 0) <= now + LOOKAHEAD


def _is_down(client: Client, now: float) -> bool:
    heartbeats = listed(client, kinds.HEARTBEAT, fieldSelector=f"metadata.name={names.HEARTBEAT}")
    return all(HeartbeatSpec.model_validate(one["spec"]).valid_until < now for one in heartbeats)
