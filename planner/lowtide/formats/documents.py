"""YAML and JSON documents as plain values, within limits.

Values are built from the parser's events, because PyYAML's own loaders recurse without bound, let a repeated key win
silently, and follow YAML 1.1, in which Norway's zone `NO` is false and `1:30:00` is 5400.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import yaml

from lowtide.formats.limits import MAX_ALIASED_VALUES, MAX_DEPTH, MAX_VALUES
from lowtide.model.errors import InputError
from lowtide.model.units import quoted

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CONSTANTS = {
    spelt: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelt in (word, word.title(), word.upper())
}
_NUMBER = re.compile(r"[-+]?(?:([0-9]{1,30})|(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")


def read_documents(text: str, source: str) -> Iterator[Any]:
    """Each document in turn; None for an empty one."""
    if text.lstrip().startswith(("{", "[")) and text.count(",") + text.count("[") < MAX_VALUES:
        with suppress(ValueError, RecursionError):  # the YAML parser reads JSON too, and says where it is wrong
            return iter([json.loads(text, object_pairs_hook=_unique)])
    return _Builder(text, source).documents()


def line_of(text: str, document: int, path: Sequence[str | int]) -> int:
    """The line of a value in a document, or of the nearest one above it that is there."""
    try:
        node = next(islice(yaml.compose_all(text, _LOADER), document, None))
    except (yaml.YAMLError, StopIteration):
        return 1
    line = node.start_mark.line
    for step in path:
        if isinstance(node, yaml.MappingNode):
            found = [(key, value) for key, value in node.value if key.value == step]
        elif isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            found = [(item, item) for item in node.value[step : step + 1]]
        else:
            found = []
        if found:
            line, node = found[0][0].start_mark.line, found[0][1]
    return int(line) + 1


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is repeated")
    return mapping


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if number := _NUMBER.fullmatch(text):
        return int(text) if number[1] else float(text)
    return text


class _Builder:
    """Builds values from events, and counts them as if every alias were written out."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        self._text = text
        self._next = _LOADER(text).get_event
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._written = self._aliased = 0

    def documents(self) -> Iterator[Any]:
        try:
            while not isinstance(event := self._next(), yaml.StreamEndEvent):
                if isinstance(event, yaml.DocumentStartEvent):
                    self._anchors.clear()
                    yield self._value(self._next(), 0)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line if error.problem_mark else 0
            tabbed = "\t" in "".join(self._text.split("\n", line + 1)[line : line + 1])
            fix = "indent with spaces, not tabs" if tabbed else "check the indentation and quotes up to there"
            raise InputError(f"{self._source}, line {line + 1}: is not valid YAML ({error.problem}); {fix}") from None
        except yaml.YAMLError:
            raise InputError(f"{self._source}: holds a control character, which YAML forbids; remove it") from None

    def _value(self, event: Any, depth: int) -> Any:
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self._alias(event)
        before = self._written + self._aliased
        self._written += 1
        if self._written > MAX_VALUES:
            raise self._error(event, f"the file holds more than the limit of {MAX_VALUES:,} values; split it")
        if kind is yaml.ScalarEvent:
            value = _scalar(event)
        elif depth >= MAX_DEPTH:
            raise self._error(event, f"is nested deeper than the limit of {MAX_DEPTH} levels; flatten it")
        else:
            value = self._mapping(depth + 1) if kind is yaml.MappingStartEvent else self._sequence(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._written + self._aliased - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(
                event, f"the alias *{event.anchor} has no finished anchor above it; quote it if it is text"
            )
        value, size = self._anchors[event.anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._error(event, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values; use fewer")
        return value

    def _sequence(self, depth: int) -> list[Any]:
        items = []
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        key: Any
        while type(key := self._next()) is not yaml.MappingEndEvent:
            if type(key) is not yaml.ScalarEvent:
                raise self._error(key, "a key must be plain text; render a template first, or quote the text")
            if key.value in own:
                raise self._error(
                    key, f"the key {quoted(key.value)} is repeated; keep one, or put `---` between objects"
                )
            value = self._value(self._next(), depth)
            if key.value != "<<" or key.style:
                own[key.value] = value
                continue
            for base in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self._error(key, "`<<` merges only mappings; give it one, or a list of them")
                merged |= base
        return merged | own if merged else own

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {problem}")
