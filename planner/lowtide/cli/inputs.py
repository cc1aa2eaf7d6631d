"""The arguments that `plan` and `replay` share."""

from pathlib import Path

import click

from lowtide.formats.config import load_config
from lowtide.model.config import Config
from lowtide.model.errors import InputError
from lowtide.model.units import parse_time


def _config(ctx: click.Context, param: click.Parameter, path: Path) -> Config:
    config = load_config(path)
    if not config.regions:
        raise InputError(f"{path}: regions: there are no nodes to find them from here; list at least one")
    return config


def time_value(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    """The callback of an option that takes a time."""
    try:
        return None if text is None else parse_time(text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


jobs_argument = click.argument("jobs", nargs=-1, required=True)
config_option = click.option(
    "-c", "--config", required=True, type=click.Path(path_type=Path), callback=_config, help="The config file."
)
