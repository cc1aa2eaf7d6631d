"""`kubectl lowtide release`."""

import time

import click

from lowtide.model.units import parse_span
from lowtide.terminal import note, printable
from lowtide_operator.api import names
from lowtide_operator.integrations import workload_of
from lowtide_operator.plugin.display import print_data
from lowtide_operator.plugin.explain import job_data
from lowtide_operator.plugin.jobs import find_job, kind_of, phase_of, title
from lowtide_operator.plugin.options import Scope, output_option, scope_options
from lowtide_operator.state.workload import Workload

_POLL_SECONDS = 0.25


@click.command("release")
@click.argument("given", metavar="NAME...", nargs=-1, required=True)
@scope_options
@output_option
@click.option("--timeout", metavar="SPAN", default="15s", show_default=True, help="How long to wait for the start.")
def command(given: tuple[str, ...], scope: Scope, output: str, timeout: str) -> None:
    """Start a job now, at home, whatever the plan says. It stays released, and is never paused again.

    NAME is a BatchJob, or work of any kind that has opted in. Write KIND/NAME, such as job/NAME, if several share it.
    """
    patience = parse_span(timeout)
    jobs = [find_job(scope, name) for name in given]
    for job in jobs:
        valid = job.status.condition("Valid")
        if job.is_held and valid and valid.status == "False" and not job.traits.runs_unplanned:
            raise click.ClickException(printable(f"{title(job)} cannot start until it is corrected: {valid.message}"))
    for job in (job for job in jobs if job.is_held or _may_be_paused(job)):
        kind, name, uid = job.subject or (kind_of(job), job.ref.name, job.uid)
        change = {"metadata": {"uid": uid, "annotations": {names.RELEASE_ANNOTATION: "true"}}}
        scope.client.patch(kind, job.ref.namespace, name, change)
    until = time.monotonic() + patience
    outcomes = [_once_started(scope, job, until) for job in jobs]
    if output == "table":
        for before, after in zip(jobs, outcomes, strict=True):
            click.echo(_report(before, after))
    else:
        print_data({"items": [job_data(job) for job in outcomes]}, output)
    if patience and any(job.is_held for job in outcomes):
        note("Not everything has started yet. `kubectl lowtide explain` says why; the operator must be running.")


def _once_started(scope: Scope, job: Workload, until: float) -> Workload:
    while job.is_held and time.monotonic() < until:
        time.sleep(_POLL_SECONDS)
        if not (obj := scope.client.get(kind_of(job), job.ref.namespace, job.ref.name)):
            break
        job = workload_of(obj)
    return job


def _may_be_paused(job: Workload) -> bool:
    return not job.settled and any(task.pausing and not task.ended for task in job.status.tasks)


def _report(before: Workload, after: Workload) -> str:
    if before.is_paused and not after.is_held:
        return f"{title(before)} released, and resumed"
    if not before.is_held and _may_be_paused(before):
        return f"{title(before)} released: it runs on without pauses"
    if not before.is_held:
        return f"{title(before)} unchanged: it is {phase_of(before)}, and lowtide holds none of it"
    if after.is_held or not after.status.start_time:
        return f"{title(before)} released"
    return f"{title(before)} released, and started" + (f" in {after.status.region}" if after.status.region else "")
