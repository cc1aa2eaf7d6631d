"""The config file."""

import os
import re
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from lowtide.formats.documents import line_of, read_documents
from lowtide.formats.limits import MAX_CONFIG_BYTES
from lowtide.formats.text import read_text, source_name
from lowtide.model.config import Config
from lowtide.model.errors import InputError
from lowtide.model.fields import Section
from lowtide.model.units import GPU, quoted

T = TypeVar("T")

_MOST_FAULTS = 10
_KEYWORDS = ("provider", "signal", "dateOrder", "decimal")
_DECIMAL_COMMA = re.compile(r"(?:0,[0-9]+|[0-9]+,(?![0-9]{3}(?![0-9]))[0-9]+) ?[A-Za-z]*")  # 1,000 could be either
_PLAIN_WORDS = {
    "missing": "is missing; add it",
    "dict_type": "must be a mapping, as in {key: value}",
    "model_type": "must be a mapping, as in {key: value}",
    "tuple_type": "must be a list, as in [a, b]",
    "string_type": "must be text; put it in quotes",
}


def load_config(path: Path) -> Config:
    """The config in a file, with its relative paths made absolute."""
    text = read_text(path, limit=MAX_CONFIG_BYTES)
    return parse_config(text, source=source_name(path), folder=path.parent)


def parse_config(text: str, *, source: str, folder: Path) -> Config:
    """The config in YAML or JSON text. `source` names it in errors, and relative paths start at `folder`."""
    found = [(number, given) for number, given in enumerate(read_documents(text, source)) if given is not None]
    if len(found) > 1:
        raise InputError(f"{source}, line {line_of(text, found[1][0], ())}: a second document begins; keep one")
    number, given = found[0] if found else (0, {})
    try:
        return _anchored(Config.model_validate(_respelt(given, _known_keys())), folder)
    except ValidationError as error:
        faults = [_describe(fault) for fault in error.errors()[:_MOST_FAULTS] if not _is_echo(fault, error)]
        lines = [f"{source}, line {line_of(text, number, path)}: {message}" for path, message in faults]
        raise InputError("\n".join(lines)) from None


def _known_keys() -> dict[str, str]:
    """Every section's keys, and the usual resources, by their lower case."""
    keys, sections = ["cpu", "memory", GPU], [Section]
    for section in sections:
        sections += section.__subclasses__()
        keys += [field.alias or name for name, field in section.model_fields.items()]
    return {key.lower(): key for key in keys} | {"gpu": GPU}


def _respelt(value: Any, known: dict[str, str], under: str = "") -> Any:
    """The same settings, with keys and keywords in their usual case and a decimal point for a comma."""
    if isinstance(value, list):
        return [_respelt(item, known) for item in value]
    if isinstance(value, dict):
        keys: list[Any] = [key if under == "priorities" else known.get(key.lower(), key) for key in value]
        keys = keys if len(set(keys)) == len(keys) else list(value)  # leave `Slot` beside `slot` to be refused
        return {key: _respelt(item, known, key) for key, item in zip(keys, value.values(), strict=True)}
    if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
        return value.replace(",", ".")
    return value.lower() if isinstance(value, str) and under in _KEYWORDS else value


def _is_echo(fault: ErrorDetails, error: ValidationError) -> bool:
    """Pydantic also calls a list too short when its items were refused."""
    depth = len(fault["loc"])
    inner = (other for other in error.errors() if len(other["loc"]) > depth and other["loc"][:depth] == fault["loc"])
    return fault["type"] == "too_short" and any(inner)


def _describe(fault: ErrorDetails) -> tuple[list[str | int], str]:
    """The path to a fault, and its message."""
    path = [step for step in fault["loc"] if step != "[key]"]
    key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
    if fault["type"] == "value_error":
        problem = fault["msg"].removeprefix("Value error, ")
        # A model's own validators name the key in their message.
        if named := re.match(r"unknown key '([^']*)'|([\w.\[\]]+): ", problem):
            path += [
                int(step) if step.isdecimal() else step for step in re.findall(r"[\w-]+", named[1] or named[2] or "")
            ]
    elif fault["type"] in _PLAIN_WORDS:
        problem = _PLAIN_WORDS[fault["type"]]
    else:
        problem = re.sub(r"^\w+ should", "must", fault["msg"])
        if not isinstance(fault["input"], dict | list):
            problem += f", not {quoted(str(fault['input']))}"
    return path, f"{key}: {problem}" if key else problem


def _anchored(value: T, folder: Path) -> T:
    """The same settings, with every `path` absolute."""
    if isinstance(value, tuple):
        return tuple(_anchored(item, folder) for item in value)  # type: ignore[return-value]
    if not isinstance(value, BaseModel):
        return value
    changes = {name: _anchored(getattr(value, name), folder) for name in value.model_fields_set}
    if isinstance(changes.get("path"), str):
        changes["path"] = str((folder / os.path.expanduser(changes["path"])).absolute())
    return value.model_copy(update=changes)
