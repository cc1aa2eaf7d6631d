"""The options that settle what a file of jobs leaves ambiguous."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click
from pydantic import ValidationError
from pydantic.alias_generators import to_snake

from lowtide.model.spelling import Spelling

_OPTIONS = {
    "dateOrder": (click.Choice(["dmy", "mdy"], case_sensitive=False), None, "How JOBS write a date like 03/04/2023."),
    "timeZone": (str, "AREA/CITY", "The zone of times in JOBS that have no offset.  [default: UTC]"),
    "decimal": (click.Choice(["point", "comma"], case_sensitive=False), None, "The decimal mark in JOBS."),
    "encoding": (str, "NAME", "The code page of JOBS that are not Unicode."),
}


class _Flags(Spelling):
    def advice(self, key: str, *values: str) -> str:
        return "pass " + " or ".join(f"{_flag(key)} {value}" for value in values)


def _flag(key: str) -> str:
    return "--" + to_snake(key).replace("_", "-")


def spelling_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which gets them as one argument, `spelling`."""

    @wraps(command)
    def with_spelling(**options: Any) -> None:
        try:
            spelling = _Flags.model_validate({key: options.pop(to_snake(key)) for key in _OPTIONS})
        except ValidationError as error:
            fault = error.errors()[0]
            raise click.BadParameter(str(fault["ctx"]["error"]), param_hint=_flag(str(fault["loc"][0]))) from None
        command(spelling=spelling, **options)

    for key, (kind, metavar, text) in reversed(_OPTIONS.items()):
        click.option(_flag(key), type=kind, metavar=metavar, help=text)(with_spelling)
    return with_spelling
