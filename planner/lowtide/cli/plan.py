"""`lowtide plan`: one plan for jobs that wait."""

import math
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import click

from lowtide.cli.inputs import (
    completed,
    config_option,
    given_config,
    jobs_argument,
    note_unpausable,
    time_value,
    zone_option,
)
from lowtide.cli.reading import spelling_options
from lowtide.forecast.durations import Estimator, History, with_estimate
from lowtide.forecast.keyless import with_keyless_feeds
from lowtide.forecast.offline import Recorded
from lowtide.formats.jobs import read_jobs
from lowtide.formats.traces.source import counted
from lowtide.model.account import Bill, Run, bill, drawing_power
from lowtide.model.comparable import cautions_for
from lowtide.model.config import Config
from lowtide.model.errors import InputError
from lowtide.model.fingerprint import Fingerprint
from lowtide.model.money import format_money
from lowtide.model.pausing import Stretch
from lowtide.model.resolve import Resolver
from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.spelling import Spelling
from lowtide.model.stated import quotas_of
from lowtide.model.task import Job, Task
from lowtide.model.units import format_mass, format_span, format_time
from lowtide.plan import plan
from lowtide.plan.problem.waves import all_in_waves
from lowtide.terminal import note, output_option, print_json, print_table, printable

BASELINE = "running at home from submission"


@click.command("plan")
@jobs_argument
@config_option
@zone_option
@click.option("--at", metavar="TIME", callback=time_value, help="When to plan, in RFC 3339.  [default: now]")
@output_option
@spelling_options
def command(
    jobs: tuple[str, ...], config_path: Path | None, zone: str | None, at: float | None, output: str, spelling: Spelling
) -> None:
    """Say where and when waiting jobs would run.

    JOBS are manifests, CSVs or traces: files, folders, or - for standard input. A job without a submission time counts
    as submitted at --at. A carbon file's future rows are taken as the forecast.
    """
    now = float(int(time.time())) if at is None else at
    config = given_config(config_path)
    workload = read_jobs(jobs, now=now, note=note, spelling=spelling)
    config = completed(config, config_path, zone, workload.jobs, note)
    tasks = workload.tasks(Resolver(config))
    tasks = _with_first_estimates(tasks, workload.jobs, config)
    del workload  # to free a long queue's jobs before the solve
    submits = [task.submit for task in tasks]
    if (last := max(submits, default=now)) > now + config.horizon:
        job = tasks[submits.index(last)].job
        fix = "plan closer to it with --at, or use `lowtide replay` for a trace"
        raise InputError(f"{job} is submitted at {format_time(last)}, past the horizon from {format_time(now)}; {fix}")
    config = config.model_copy(update={"regions": tuple(with_keyless_feeds(config, config.regions))})
    recorded = Recorded(config, start=min([now, *submits]), end=now + config.horizon, note=note, now=now)
    regions, quotas = recorded.actual(), quotas_of(config)
    snapshot = Snapshot(now, config, regions, all_in_waves(tasks, regions, quotas, note), quotas=quotas)
    for caution in cautions_for(tasks, snapshot.regions):
        note(caution)
    note_unpausable(tasks, note)
    limit = time.monotonic() + config.time_limit
    result = plan(snapshot, expired=lambda: time.monotonic() > limit)
    if result.stop == "time-limit":
        note("the solve reached `timeLimit`: the plan is valid, but may not repeat")
    placements = list(result.placements.values())
    billed = bill(
        [one.run for one in placements], snapshot.regions, config.watts, drawing_power(placements, result.stretches)
    )
    signal = recorded.signal_over(_billed_runs(result))
    if output == "json":
        print_json(_as_json(result, billed, signal))
    else:
        _print_plan(result, billed, signal)


def _with_first_estimates(tasks: list[Task], jobs: Sequence[Job], config: Config) -> list[Task]:
    """Treat jobs without a duration as an operator would that has seen no run yet."""
    estimator = Estimator(History(), config)
    estimates = {job.name: estimator.estimate(Fingerprint.of(job)) for job in jobs if job.duration is None}
    if not estimates:
        return tasks
    said = f"assumed {format_span(config.defaults.duration)} (`defaults.duration`) for {counted(len(estimates), 'job')}"
    care = ", or a guess within its time limit, and left time before any deadline for a much longer run"
    note(f"{said} without a duration{care if config.learn_durations else ''}")
    return [with_estimate(task, estimates[task.job], config) if task.job in estimates else task for task in tasks]


def _billed_runs(result: Plan) -> list[Run]:
    """Each task's run, from its first start to its last end, and that of its baseline."""
    placements = result.placements.values()
    runs = [one.run for one in placements]
    at_home = [
        (
            task._replace(steered=False) if task.steered else task,
            task.home or at,
            task.submit,
            task.submit + end - start,
        )
        for task, at, start, end in runs
    ]
    if result.stretches:
        runs = [(*run[:3], _stretches(result, one)[-1].end) for run, one in zip(runs, placements, strict=True)]
    return runs + at_home


def _stretches(result: Plan, placement: Placement) -> Sequence[Stretch]:
    return result.stretches.get(placement.task.key) or [Stretch(placement.start, placement.end)]


def _baseline(result: Plan) -> str:
    homeless = [one.task.home is None for one in result.placements.values()]
    if not any(homeless):
        return BASELINE
    mean = "the mean of each job's regions"
    return f"running from submission, at {mean if all(homeless) else f'home or else at {mean}'}"


def _as_json(result: Plan, billed: Bill, signal: str) -> dict[str, Any]:
    return {
        "start": format_time(result.start),
        "slotSeconds": int(result.slot),
        "placements": _placements_as_json(result, billed),
        "unplaced": [{"job": task.job, "task": task.number, "reason": reason} for task, reason in result.unplaced],
        "curves": {
            region: {resource: curve.tolist() for resource, curve in curves.items()}
            for region, curves in result.curves.items()
        },
        "carbonGrams": float(billed.grams.sum()),
        "baselineCarbonGrams": float(billed.baseline_grams.sum()),
        **_costs(billed.total_cost, billed.total_baseline_cost),
        **({"currency": billed.currency} if billed.currency else {}),
        "baseline": _baseline(result),
        "signal": signal,
        "objective": result.objective,
        "lowerBound": result.lower_bound,
        "equilibriumGap": result.equilibrium_gap,
        "stop": result.stop,
    }


def _placements_as_json(result: Plan, billed: Bill) -> list[dict[str, Any]]:
    stamp = cache(format_time)
    rows = zip(result.placements.values(), billed.grams.tolist(), billed.baseline_grams.tolist(), strict=True)
    entries: list[dict[str, Any]] = [
        {
            "job": one.task.job,
            "task": one.task.number,
            "region": None if one.task.unsteered else one.region,
            "start": stamp(one.start),
            "end": stamp(one.end),
            "late": one.late,
            "carbonGrams": grams,
            "baselineCarbonGrams": baseline,
        }
        for one, grams, baseline in rows
    ]
    if billed.currency:
        for entry, cost, baseline in zip(entries, billed.cost.tolist(), billed.baseline_cost.tolist(), strict=True):
            entry |= _costs(cost, baseline)
    if result.stretches:
        for entry, key in zip(entries, result.placements, strict=True):
            if len(stretches := result.stretches.get(key, ())) > 1:
                entry["end"] = stamp(stretches[-1].end)
                entry["stretches"] = [{"start": stamp(start), "end": stamp(end)} for start, end in stretches]
    return entries


def _costs(cost: float | None, baseline: float | None) -> dict[str, float]:
    """Those that are known."""
    costs = {"cost": cost, "baselineCost": baseline}
    return {key: amount for key, amount in costs.items() if amount is not None and not math.isnan(amount)}


def _money(amount: float, currency: str) -> str:
    return "-" if math.isnan(amount) else format_money(amount, currency)


def _print_plan(result: Plan, billed: Bill, signal: str) -> None:
    placements, several = list(result.placements.values()), {job for job, number in result.placements if number}
    rows = [
        [
            f"{one.task.job}[{one.task.number}]" if one.task.job in several else one.task.job,
            one.task.priority,
            "(any)" if one.task.unsteered else one.region,
            format_time(one.start) + (" LATE" if one.late else ""),
            format_span(one.start - one.task.submit),
            format_mass(grams),
            format_mass(baseline - grams),
        ]
        for one, grams, baseline in zip(placements, billed.grams, billed.baseline_grams, strict=True)
    ]
    headings = ["Job", "Priority", "Region", "Start", "Wait", "CO2e", "Saved"]
    if billed.currency:
        headings += ["Cost", "Cost saved"]
        for row, cost, saved in zip(rows, billed.cost, billed.baseline_cost - billed.cost, strict=True):
            row += [_money(cost, billed.currency), _money(saved, billed.currency)]
    pauses = [
        [row[0], str(nth), format_time(start), format_time(end), format_span(end - start)]
        for row, one in sorted(zip(rows, placements, strict=True), key=lambda pair: pair[1].start)
        if len(stretches := _stretches(result, one)) > 1
        for nth, (start, end) in enumerate(stretches, 1)
    ]
    if rows:
        rows.sort(key=lambda row: row[3])
        print_table(headings, rows, left=4)
        click.echo()
    if pauses:
        print_table(["Paused job", "Stretch", "From", "Until", "Runs for"], pauses, left=4)
        click.echo()
    for job, reason in dict.fromkeys((task.job, reason) for task, reason in result.unplaced):
        click.echo(printable(f"Unplaced: {job}: {reason}."))
    grams, baseline = float(billed.grams.sum()), float(billed.baseline_grams.sum())
    share = f" ({abs(1 - grams / baseline):.1%})" if baseline else ""
    change = f"{format_mass(abs(baseline - grams))}{share} {'more' if grams > baseline else 'less'}"
    click.echo(f"Tasks: {len(placements):,} planned, {sum(one.late for one in placements):,} late.")
    click.echo(f"Carbon: {format_mass(grams)} CO2e, {change} than {_baseline(result)} (intensities: {signal}).")
    if (total := billed.total_cost) is not None and (before := billed.total_baseline_cost) is not None:
        change = f"{format_money(abs(before - total), billed.currency)} {'more' if total > before else 'less'}"
        click.echo(f"Cost: {format_money(total, billed.currency)}, {change} than {_baseline(result)}.")
    unpaused = "Before pauses, the" if result.stretches else "The"
    click.echo(f"{unpaused} objective is within {result.gap:.2%} of the best possible at each slot's mean intensity.")
    if result.equilibrium_gap is not None:
        click.echo(f"By trading places, the teams could shed at most {result.equilibrium_gap:.1%} of their cost.")
    if any(one.task.unsteered for one in placements):
        note(
            "jobs in region (any) are shifted in time alone; give them `regions` or a home, or set either in `defaults`"
        )
