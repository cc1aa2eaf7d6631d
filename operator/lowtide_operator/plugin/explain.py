"""`kubectl lowtide explain`."""

import shutil
import textwrap
import time
from collections.abc import Iterator

import click

from lowtide.model.money import format_money
from lowtide.model.units import GIB, format_mass, format_span, format_time
from lowtide.terminal import print_table, printable
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import BatchJobStatus, RunTime, StatusExplanation, TaskStatus, Terms
from lowtide_operator.decide.carbon import baseline_words, format_saving
from lowtide_operator.decide.status import FOREIGN
from lowtide_operator.plugin.display import moment, print_data, styled
from lowtide_operator.plugin.jobs import find_job, phase_of, title
from lowtide_operator.plugin.options import Scope, output_option, scope_options
from lowtide_operator.state.stretches import stretches_of
from lowtide_operator.state.workload import Workload

_LABEL_WIDTH = 12
_MOST_TASKS = 20
_ROUTINE = ("Waiting", "Starting", "PausedByPlan")

_Line = tuple[str, str]


@click.command("explain", short_help="Say where and when a job runs, and why.")
@click.argument("name")
@scope_options
@output_option
def command(name: str, scope: Scope, output: str) -> None:
    """Say where and when a job runs, why not now, and what the runner-up would have cost.

    NAME is a BatchJob, or work of any kind that has opted in. Write KIND/NAME, such as job/NAME, if several share it.
    """
    job = find_job(scope, name)
    if output != "table":
        print_data(job_data(job), output)
        return
    click.echo(f"{styled(title(job), bold=True)} in namespace {job.ref.namespace}: {phase_of(job)}")
    width = max(40, shutil.get_terminal_size((1000, 24)).columns - _LABEL_WIDTH)
    for label, text in _lines(job, time.time()):
        lines = textwrap.wrap(printable(text), width, break_on_hyphens=False, break_long_words=False)
        head = f"{label}:".ljust(_LABEL_WIDTH)
        click.echo((styled(head, "yellow") if label == "Problem" else head) + f"\n{'':{_LABEL_WIDTH}}".join(lines))
    if len(job.status.tasks) > 1:
        _print_tasks(job.status)
    _print_stretches(job.status)


def job_data(job: Workload) -> Json:
    """Its kind, namespace and name, and its status as the API has it."""
    return {**{key: job.reference[key] for key in job.ref._fields}, **job.status.to_json(), "phase": phase_of(job)}


def _lines(job: Workload, now: float) -> Iterator[_Line]:
    status = job.status
    if job.exempt:
        yield "Why", job.exempt
    elif job.hold == "Foreign" and not status.phase:
        yield "Why", FOREIGN
    elif not status.phase and not status.conditions:
        yield "Why", "The operator has not seen it yet. If this lasts, check that the operator is running."
    yield from _place(status, now)
    if status.explanation:
        planned = status.condition("Planned")  # it has the same words, and adds what the plan takes on trust
        yield "Why", planned.message if planned and planned.status == "True" else status.explanation.message
        yield from _choices(status.explanation, status.terms)
    for one in status.conditions:
        if (one.status != "True") != (one.type == "Failed") and one.message:
            is_routine = one.type in ("Movable", "Managed", "Pausable") or one.reason in _ROUTINE
            yield "Note" if is_routine else "Problem", one.message
        elif one.type == "Pausable":
            yield "Pauses", one.message
    if carbon := status.carbon:
        kind = ("" if status.ended else "expected; ") + (status.signal or "estimated")
        yield "Carbon", f"{format_mass(carbon.grams)} for {carbon.energy_kwh:.3g} kWh ({kind})"
        baseline = f"{format_mass(carbon.baseline_grams)} if run {baseline_words(status.terms)}"
        yield "Saving", f"{format_saving(carbon)}, against {baseline}"
        if cost := carbon.cost:
            amount, change = (format_money(one, cost.currency) for one in (cost.amount, abs(cost.saved)))
            yield "Cost", f"{amount}, which is {change} {'more' if cost.saved < 0 else 'less'} than that baseline"
    if status.terms:
        yield from _terms(status.terms, status.priority, now)


def _place(status: BatchJobStatus, now: float) -> Iterator[_Line]:
    home = status.terms.home if status.terms else None
    if status.region:
        about = ", its home" if status.region == home else f" (home is {home})" if home else " (it has no home)"
        yield "Where", status.region.replace(",", ", ") + about
    elif landed := sorted({task.region for task in status.tasks if task.region and (task.has_run or task.ended)}):
        yield "Where", f"{', '.join(landed)}, as the scheduler chose"
    if status.start_time:
        yield "Started", moment(status.start_time, now)
    elif status.planned_start:
        yield "When", moment(status.planned_start, now)
    if status.completion_time:
        yield "Ended", moment(status.completion_time, now)


def _choices(why: StatusExplanation, terms: Terms | None) -> Iterator[_Line]:
    """The figures are one task's."""
    if why.grams is None:
        return
    if why.now_grams is not None and why.now_grams != why.grams:
        where = "at home " if terms and terms.home else ""
        yield "If now", f"{_against(why.now_grams, why.grams)}, had it started {where}when this was planned"
    if other := why.runner_up:
        place = f"in {other.region} " if terms and (terms.home or terms.steered) else ""
        lost = f"; {other.reason}" if other.reason else ""
        yield "Runner-up", f"{_against(other.grams, why.grams)}, {place}at {format_time(other.start)}{lost}"
    else:
        yield "Runner-up", "none: no other region or slot was open to it in time"


def _against(grams: float, chosen: float) -> str:
    """The difference is a ratio, since as a mass it would often need another unit."""
    share = abs(grams - chosen) / chosen if chosen else 0.0
    if share < 0.0005:
        return f"{format_mass(grams)} a task" + (" (the same)" if chosen or not grams else "")
    if grams >= 2 * chosen:
        return f"{format_mass(grams)} a task ({grams / chosen:.1f} times as much)"
    return f"{format_mass(grams)} a task ({share:.{1 if share < 0.1 else 0}%} {'more' if grams > chosen else 'less'})"


def _terms(terms: Terms, priority: str | None, now: float) -> Iterator[_Line]:
    sizes = (
        f"{name} {size / GIB:.4g}Gi" if size >= 2**20 else f"{name} {size:g}" for name, size in terms.requests.items()
    )
    yield "Each task", f"{', '.join(sizes)}, for {format_span(terms.duration_seconds)}"
    if terms.run_time:
        yield "Run time", _run_time(terms.run_time, has_deadline=bool(terms.deadline or terms.next_run))
    yield "Priority", f"{priority} (weight {terms.weight:g})"
    yield ("Deadline", moment(terms.deadline, now)) if terms.deadline else ("Start by", moment(terms.start_by, now))
    if terms.next_run:
        yield "Next run", f"{moment(terms.next_run, now)}, by its CronJob's schedule"
    yield "Regions", ", ".join(terms.regions)


def _run_time(estimate: RunTime, *, has_deadline: bool) -> str:
    expected, low, high = map(format_span, (estimate.expected_seconds, estimate.low_seconds, estimate.high_seconds))
    words = f"{expected}{'' if low == high else f' ({low} to {high})'}, from {estimate.source}"
    if has_deadline and estimate.doubt and not estimate.runs:
        return f"{words}. With no evidence it hardly waits; to let it, annotate it with lowtide.dev/duration"
    return words


def _print_tasks(status: BatchJobStatus) -> None:
    rows = []
    for task in status.tasks[:_MOST_TASKS]:
        start = task.start_time or task.planned_start
        region = task.region if status.region else None
        phase = "Paused" if task.paused_at else task.phase
        cells = phase, region, start and format_time(start), task.carbon and format_saving(task.carbon)
        rows.append([str(task.index), *(str(cell or "-") for cell in cells)])
    click.echo()
    print_table(["TASK", "PHASE", "REGION", "START", "SAVING"], rows, left=5)
    if len(status.tasks) > _MOST_TASKS:
        click.echo(f"... and {len(status.tasks) - _MOST_TASKS:,} more; -o json shows all")


def _print_stretches(status: BatchJobStatus) -> None:
    tasks = [task for task in status.tasks[:_MOST_TASKS] if task.stretches or task.planned_stretches]
    rows = [[str(task.index), *row] for task in tasks for row in _stretch_rows(task)]
    if rows:
        first = 0 if len(status.tasks) > 1 else 1
        click.echo()
        print_table(
            ["TASK", "STRETCH", "START", "END", "LENGTH", "STATE"][first:], (row[first:] for row in rows), left=6
        )


def _stretch_rows(task: TaskStatus) -> Iterator[list[str]]:
    """The stretch that runs now ends where the first of the planned ones does."""
    planned = [(one.start, one.end, "planned") for one in task.planned_stretches or ()]
    begun = [
        (one.start, one.end, "done") if one.end else (one.start, planned.pop(0)[1] if planned else None, "running")
        for one in stretches_of(task)
    ]
    for number, (start, end, state) in enumerate([*begun, *planned], 1):
        until, length = (format_time(end), format_span(max(0, end - start))) if end else ("-", "-")
        yield [str(number), format_time(start), until, length, state]
