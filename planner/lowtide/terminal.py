"""How commands print: results to standard output, everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence

import click

output_option = click.option(
    "-o", "--output", type=click.Choice(["table", "json"]), default="table", show_default=True, help="How to print."
)


class BadInput(click.ClickException):
    """Ends a command with its message and the exit code for bad input."""

    exit_code = 2


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a job's name cannot steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Aligned columns, never wrapped or cut. The first `left` are text, and the rest are figures."""
    lines = [list(header), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    form = "  ".join(f"{{:{'<' if i < left else '>'}{width}}}" for i, width in enumerate(widths))
    click.echo("\n".join(form.format(*line).rstrip() for line in lines))


def print_json(value: object) -> None:
    """Strict JSON on one line, or indented on a terminal."""
    click.echo(json.dumps(value, allow_nan=False, check_circular=False, indent=2 if sys.stdout.isatty() else None))


def note(text: str) -> None:
    """Tell the user something that is not part of the result."""
    click.echo(printable(text), err=True)
