"""The entry point. Subcommands load on demand, so that each pays only for its own imports."""

import gc
from importlib import import_module
from typing import Any

import click

from lowtide.model.errors import InputError
from lowtide.terminal import BadInput

COMMANDS = ("demo", "plan", "replay", "paper", "zones")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"lowtide.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise BadInput(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(package_name="lowtide")
def main() -> None:
    """Run batch jobs when and where the grid is cleanest."""
    gc.set_threshold(50_000)  # a trace is many objects with no cycles, which each collection would walk again
