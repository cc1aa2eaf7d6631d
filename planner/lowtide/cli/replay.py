"""`lowtide replay`: what lowtide would have saved on a trace."""

import os
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import get_args

import click
from pydantic.alias_generators import to_camel

from lowtide.cli.inputs import (
    completed,
    config_option,
    given_config,
    jobs_argument,
    note_unpausable,
    span_value,
    time_value,
    zone_option,
)
from lowtide.cli.progress import policy_progress
from lowtide.cli.reading import spelling_options
from lowtide.forecast.offline import Recorded
from lowtide.formats.jobs import read_jobs
from lowtide.formats.text import Note
from lowtide.formats.traces.source import TracedJob, counted
from lowtide.formats.workload import Declared
from lowtide.model.config import Config
from lowtide.model.errors import InputError
from lowtide.model.money import format_money
from lowtide.model.resolve import Resolver
from lowtide.model.spelling import Spelling
from lowtide.model.units import DAY, format_mass, format_span, format_time
from lowtide.replay import Replay, replay, schedule_csv
from lowtide.replay.policies import POLICIES
from lowtide.replay.run import Forecast
from lowtide.terminal import note, output_option, print_json, print_table

output_file = click.Path(dir_okay=False, writable=True, path_type=Path)


@click.command("replay")
@jobs_argument
@config_option
@zone_option
@click.option(
    "--forecast",
    type=click.Choice(["history", "perfect"]),
    default="history",
    show_default=True,
    help="Forecast from the past alone, or know the intensities to come.",
)
@click.option(
    "--declared",
    type=click.Choice(get_args(Declared)),
    help="Tell the planner the real run times, the time limits, or nothing.  [default: what was known at submission]",
)
@click.option("--policy", type=click.Choice(list(POLICIES)), multiple=True, help="Repeatable.  [default: all]")
@click.option("--start", metavar="TIME", callback=time_value, help="Move the trace to begin at this time.")
@click.option(
    "--pausable",
    metavar="SPAN",
    callback=span_value,
    help="Let every job be paused, after stretches at least this long.",
)
@click.option("--restart", metavar="SPAN", callback=span_value, help="With --pausable, what each resumption adds.")
@click.option("--schedule", type=output_file, metavar="OUT.csv", help="Write every stretch that each policy ran.")
@click.option("--report", type=output_file, metavar="OUT.html", help="Write a self-contained report.")
@output_option
@spelling_options
def command(
    jobs: tuple[str, ...],
    config_path: Path | None,
    zone: str | None,
    forecast: Forecast,
    declared: Declared | None,
    policy: tuple[str, ...],
    start: float | None,
    pausable: float | None,
    restart: float | None,
    schedule: Path | None,
    report: Path | None,
    output: str,
    spelling: Spelling,
) -> None:
    """Replay a trace of jobs under lowtide and three other policies.

    JOBS are manifests, CSVs or traces: files, folders, or - for standard input. A trace without dates begins where the
    carbon files do, unless --start says otherwise. For a first replay, --zone is all that it needs.
    """
    if pausable == 0:
        raise click.BadParameter("must be above 0, like 4h", param_hint="--pausable")
    if restart is not None and pausable is None:
        raise click.BadParameter("needs --pausable too", param_hint="--restart")
    for path in filter(None, (schedule, report)):
        check_writable(path, jobs)
    notes: list[str] = []

    def tell(text: str) -> None:
        notes.append(text)
        note(text)

    config = given_config(config_path)
    undated = _first_covered(Config() if zone else config) if start is None else start
    workload = read_jobs(jobs, now=undated, note=tell, spelling=spelling)
    if start is not None:
        workload.begin_at(start)
    config = completed(config, config_path, zone, workload.jobs, tell)
    _note_guesses(workload.jobs, config, undated, tell)
    workload.declare(declared)
    if pausable:
        workload.allow_pauses(pausable, restart or 0.0)
    if count := sum(job.duration is None and job.runtime is not None for job in workload.jobs):
        basis = "an estimate from earlier runs" if config.learn_durations else "`defaults.duration`"
        tell(f"planned {counted(count, 'job')} without a declared duration on {basis}")
    tasks = workload.tasks(Resolver(config))
    note_unpausable(tasks, tell)
    with policy_progress(len(tasks)) as progress:
        policies = policy or tuple(POLICIES)
        result = replay(
            tasks,
            config,
            runtimes=workload.runtimes,
            fingerprints=None if declared == "exact" else workload.fingerprints,
            endings=workload.endings,
            forecast=forecast,
            policies=policies,
            note=tell,
            progress=progress,
        )
    result = replace(result, notes=notes)
    if output == "json":
        print_json(_as_json(result))
    else:
        print_replay(result)
    if schedule:
        write(schedule, schedule_csv(result))
    if report:
        write_report(report, result)


def print_replay(result: Replay) -> None:
    """The policies side by side, and what the figures rest on."""
    rows = [
        [
            name,
            format_mass(summary.carbon_grams),
            f"{summary.saving_percent:.1f}%",
            f"{summary.mean_wait_hours:.1f} h",
            f"{summary.p95_wait_hours:.1f} h",
            f"{summary.missed_deadlines:,}",
            f"{summary.fairness:.1f}",
            f"{summary.moved_percent:.0f}%",
        ]
        for name in result.outcomes
        for summary in [result.summary(name)]
    ]
    headings = ["Policy", "CO2e", "Saved", "Mean wait", "p95 wait", "Late", "Unfairness", "Moved"]
    if currency := result.baseline.bill.currency:
        headings[3:3] = ["Cost", "Cost saved"]
        for row, summary in zip(rows, map(result.summary, result.outcomes), strict=True):
            row[3:3] = [
                "-" if one is None else format_money(one, currency) for one in (summary.cost, summary.saved_cost)
            ]
    print_table(headings, rows)
    forecast = "from the past alone" if result.forecast == "history" else "perfect"
    click.echo(f"\n{len(result.baseline.runs):,} tasks. Savings are against the `immediate` policy.")
    if (outcome := result.outcomes.get("lowtide")) and outcome.pauses is not None:
        paused = f"{counted(len(outcome.stretches), 'task')}, {counted(outcome.pauses, 'time')} in all"
        click.echo(f"Pauses: lowtide paused {paused}. Its figures include the restarts.")
    click.echo(f"Run times: {result.told}.")
    click.echo(f"Forecast: {forecast}. Intensities: {result.signal}.")


def check_writable(path: Path, inputs: tuple[str, ...] = ()) -> None:
    """Refuse an output file before a long run, and not after it."""
    if not path.parent.is_dir() or not (path.exists() or os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: cannot be written; create its folder, or choose another")
    if path.exists() and any(Path(given).exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path}: is one of the inputs, and would be overwritten; choose another name")


def write_report(path: Path, result: Replay) -> None:
    """Render the report and write it."""
    from lowtide.replay.report import render

    write(path, render(result))


def write(path: Path, text: str) -> None:
    """Write an output file, and say so."""
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another file") from None
    note(f"wrote {path}")


def _note_guesses(jobs: Sequence[TracedJob], config: Config, undated: float, tell: Note) -> None:
    """Count the jobs whose submission or real run time the files do not give."""
    if count := sum(not job.dated for job in jobs):
        tell(f"took {counted(count, 'job')} without a submission time as submitted at once, at {format_time(undated)}")
    if count := sum(job.duration is None and job.runtime is None for job in jobs):
        span = format_span(config.defaults.duration)
        tell(f"assumed a run of {span} (`defaults.duration`) for {counted(count, 'job')} with no duration and no end")
    if count := sum(job.ending == "running" for job in jobs):
        tell(f"took the time so far as the whole run of {counted(count, 'job')} that had not ended")


def _first_covered(config: Config) -> float:
    """Where the carbon files begin or, without any, the last midnight."""
    today = time.time() // DAY * DAY
    filed = config.model_copy(update={"regions": tuple(one for one in config.regions if one.carbon.path)})
    covered = Recorded(filed, start=today, end=today, note=lambda text: None).covered if filed.regions else None
    return covered[0] if covered else today


def _as_json(result: Replay) -> dict[str, object]:
    return {
        "policies": {
            name: {to_camel(key): value for key, value in asdict(result.summary(name)).items() if value is not None}
            for name in result.outcomes
        },
        "baseline": "immediate",
        "forecast": result.forecast,
        "signal": result.signal,
        "unplaced": [{"job": task.job, "task": task.number, "reason": reason} for task, reason in result.unplaced],
    }
