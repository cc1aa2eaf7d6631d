"""`kubectl lowtide status`."""

import math
import time
from collections import Counter
from collections.abc import Sequence

import click

from lowtide.model.money import format_money
from lowtide.terminal import note, print_table
from lowtide_operator.api import kinds
from lowtide_operator.decide.carbon import format_saving, summed
from lowtide_operator.kube.client import ApiError
from lowtide_operator.plugin.curves import LEGEND, Curve, curve_of, draw
from lowtide_operator.plugin.display import print_data, relative
from lowtide_operator.plugin.explain import job_data
from lowtide_operator.plugin.jobs import all_jobs, phase_of, title
from lowtide_operator.plugin.options import Scope, output_option, scope_options
from lowtide_operator.state.stretches import resumes_at
from lowtide_operator.state.workload import Workload

_ORDER = ("Invalid", "Running", "Paused", "Planned", "Pending", "Unmanaged", "Succeeded", "Failed")
_QUEUED = _ORDER[:5]


@click.command("status")
@scope_options
@output_option
@click.option("--limit", type=click.IntRange(0), default=30, show_default=True, help="Jobs in the table; 0 for all.")
def command(scope: Scope, output: str, limit: int) -> None:
    """Show each region's next day, and the queue."""
    curves = _curves(scope)
    jobs = sorted(all_jobs(scope), key=_place_in_queue)
    queue = [job for job in jobs if phase_of(job) in _QUEUED]
    phases = Counter(map(phase_of, jobs))
    if output != "table":
        regions = [curve.spec.to_json() | curve.status.to_json() for curve in curves]
        print_data({"regions": regions, "phases": dict(phases), "queue": [job_data(job) for job in queue]}, output)
        return
    now = time.time()
    for line in draw(curves, now):
        click.echo(line)
    if curves:
        click.echo(f"{LEGEND}\n")
    if queue:
        _print_queue(queue[: limit or None], now, namespaces=not scope.namespace)
        click.echo(f"... and {len(queue) - limit:,} more; --limit 0 shows all\n" if len(queue) > limit > 0 else "")
    click.echo(_summary(jobs, phases, scope))


def _curves(scope: Scope) -> list[Curve]:
    """Someone with rights in one namespace alone may not read them."""
    try:
        curves = [curve_of(obj) for obj in scope.client.list(kinds.CURVE)]
    except ApiError as error:
        if not error.denied:
            raise
        note("Regions are not shown: you may not list capacitycurves.")
        return []
    if not curves:
        note("No region has a curve yet. Is the operator running?")
    return curves


def _place_in_queue(job: Workload) -> tuple[int, float, float]:
    return _ORDER.index(phase_of(job)), job.status.planned_start or math.inf, job.created


def _print_queue(jobs: Sequence[Workload], now: float, *, namespaces: bool) -> None:
    header = ["NAMESPACE", "NAME", "PHASE", "PRIORITY", "REGION", "START", "DONE", "SAVING", "WHY"]
    rows = [[job.ref.namespace, *(cell or "-" for cell in _cells(job, now))] for job in jobs]
    first = 0 if namespaces else 1
    print_table(header[first:], (row[first:] for row in rows), left=len(header))


def _cells(job: Workload, now: float) -> list[str | None]:
    status = job.status
    resumptions = filter(None, map(resumes_at, status.tasks if phase_of(job) == "Paused" else ()))
    start = min(resumptions, default=status.start_time or status.planned_start)
    why = status.reason or (status.explanation.reason if status.explanation else None)
    name = job.ref.name if job.ref.kind == kinds.BATCHJOB.name else title(job)
    when = relative(start, now) if start else None
    return [name, phase_of(job), status.priority, status.region, when, status.progress, status.saving, why]


def _summary(jobs: Sequence[Workload], phases: Counter[str], scope: Scope) -> str:
    if not jobs:
        return f"No jobs in {scope.words}."
    lines = [f"In {scope.words if scope.namespace else 'all namespaces'}: "]
    lines[0] += ", ".join(f"{count:,} {phase.lower()}" for phase, count in phases.items()) + "."
    for ended, words in ((False, "The queue is expected to save"), (True, "The finished jobs saved")):
        if parts := [job.status.carbon for job in jobs if job.status.carbon and job.status.ended == ended]:
            total = summed(parts)
            money = f" and {format_money(total.cost.saved, total.cost.currency)}" if total.cost else ""
            lines.append(
                f"{words} {format_saving(total)}{money}, against running each job from its submission, unmoved."
            )
    return "\n".join(lines)
