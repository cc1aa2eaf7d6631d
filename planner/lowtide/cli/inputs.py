"""The arguments that `plan` and `replay` share, and the config that they lead to."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import click

from lowtide.cli.site import how_to_begin, on_one_grid
from lowtide.forecast.zones import ZONES, country_of, zone_of
from lowtide.formats.config import load_config
from lowtide.formats.text import STDIN, Note
from lowtide.formats.traces.source import TracedJob, counted
from lowtide.model.config import Config
from lowtide.model.devices import gpu_share
from lowtide.model.errors import InputError, suggest
from lowtide.model.task import Task
from lowtide.model.units import GPU, is_extended, parse_span, parse_time, watts_of
from lowtide.plan.pausing.rules import might_stray
from lowtide.terminal import note


def time_value(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    """The callback of an option that takes a time."""
    try:
        return None if text is None else parse_time(text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def span_value(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    """The callback of an option that takes a span."""
    try:
        return None if text is None else parse_span("0s" if text == "0" else text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def _zone(ctx: click.Context, param: click.Parameter, name: str | None) -> str | None:
    if name is None:
        return None
    if zone := zone_of(name.strip()):
        return zone
    if country := country_of(name.strip()):
        note(f"--zone: no grid is called {name!r}, so its country, {country}, stands in")
        return country
    known = [known for key, entry in ZONES.items() for known in (key, *entry.regions)]
    raise click.BadParameter(f"no grid is called {name!r}; {suggest(name, known)} (`lowtide zones` lists them)")


jobs_argument = click.argument("jobs", nargs=-1, required=True)
config_option = click.option(
    "-c", "--config", "config_path", type=click.Path(path_type=Path), help="The config file. Optional with --zone."
)
zone_option = click.option(
    "--zone", metavar="ZONE", callback=_zone, help="Run in one region on this grid, such as DE or us-east-1."
)


def note_unpausable(tasks: Sequence[Task], note: Note) -> None:
    """Name the jobs that allow pauses and can have none, since they might resume in another region."""
    if jobs := list(dict.fromkeys(task.job for task in tasks if task.pausing and might_stray(task))):
        fix = "give them `regions` or a home, or set either in `defaults`"
        note(f"pausable jobs with no home are not paused ({len(jobs):,} in all), such as {jobs[0]}; {fix}")


def given_config(path: Path | None) -> Config:
    """The file's config, or the defaults if there is no such file. `completed` then says what is missing."""
    return load_config(path) if path and _exists(path) else Config()


def completed(config: Config, path: Path | None, zone: str | None, jobs: Sequence[TracedJob], note: Note) -> Config:
    """The config with at least one region. Raises InputError, with a config to paste, if nothing gives any."""
    if path and not _exists(path):
        raise InputError(f"{path}: No such file or directory. {how_to_begin(jobs)}")
    if zone:
        config = on_one_grid(config, zone, jobs, note)
    elif not config.regions:
        problem = f"{path}: regions: there are none, and no nodes to find them from" if path else "no region is given"
        raise InputError(f"{problem}. {how_to_begin(jobs)}")
    _note_devices(config, jobs, note)
    return config


def _exists(path: Path) -> bool:
    try:
        return path == STDIN or path.exists()
    except OSError:
        return True  # reading it will name the cause


def _note_devices(config: Config, jobs: Sequence[TracedJob], note: Note) -> None:
    """Say what the devices draw that the config has no figure for."""
    devices = Counter(name for job in jobs for name in job.requests if is_extended(name) and name not in config.watts)
    for name, count in devices.most_common(10):
        power = f"{watts_of(name, config.watts):.0f} W each" if gpu_share(name) else "no power"
        basis = f", going by {GPU}" if gpu_share(name) and GPU in config.watts else ""
        note(f"assumed {power} for the {name} of {counted(count, 'job')}{basis}; set `watts` to change that")
