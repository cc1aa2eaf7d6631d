"""Reading a Kubernetes object that no API server has checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lowtide.model.errors import FieldError, InputError, suggest
from lowtide.model.units import GPU, parse_quantity, parse_time, quoted

_LARGEST_COUNT = 2**31 - 1
_RESOURCES = ("cpu", "memory", "ephemeral-storage")


@dataclass(frozen=True, slots=True)
class Part:
    """A mapping inside an object, with its path. A field of the wrong type raises FieldError; null counts as absent."""

    data: Mapping[str, Any]
    path: str = ""

    def part(self, key: str, *inner: str) -> "Part":
        """The mapping there, or an empty one. Further keys lead further in."""
        part = Part(self._typed(key, Mapping, "a mapping") or {}, self.field(key))
        return part.part(*inner) if inner else part

    def parts(self, key: str) -> list["Part"]:
        """The list of mappings there."""
        items = self._typed(key, list, "a list") or ()
        for index, item in enumerate(items):
            if not isinstance(item, Mapping):
                raise FieldError(f"{self.field(key)}[{index}]", "must be a mapping")
        return [Part(item, f"{self.field(key)}[{index}]") for index, item in enumerate(items)]

    def text(self, key: str) -> str | None:
        """The text there. An unquoted number counts."""
        value = self._typed(key, str | int | float, "text")
        return None if value is None else str(value)

    def texts(self, key: str) -> list[str]:
        """The list of text there."""
        return [str(item) for item in self._typed(key, list, "a list") or ()]

    def flag(self, key: str) -> bool:
        """Whether it is true."""
        return bool(self._typed(key, bool, "true or false, unquoted"))

    def count(self, key: str) -> int | None:
        """The whole number there."""
        value = self._get(key)
        if value is None:
            return None
        if type(value) not in (int, float) or not 0 <= value <= _LARGEST_COUNT or value % 1:
            raise FieldError(self.field(key), f"must be a whole number from 0 up, unquoted, not {quoted(str(value))}")
        return int(value)

    def time(self, key: str) -> float | None:
        """The RFC 3339 time there."""
        text = self.text(key)
        try:
            return parse_time(text) if text else None
        except InputError as error:
            raise FieldError(self.field(key), str(error)) from None

    def quantities(self, key: str) -> dict[str, float]:
        """The resource list there, in base units."""
        amounts = {}
        for name, value in self.part(key).data.items():
            if "/" not in name and not name.startswith("hugepages-") and name not in _RESOURCES:
                raise FieldError(f"{self.field(key)}.{name}", f"unknown resource; {suggest(name, [*_RESOURCES, GPU])}")
            try:
                amounts[name] = parse_quantity(value or 0)
            except InputError as error:
                raise FieldError(f"{self.field(key)}.{name}", str(error)) from None
        return amounts

    def field(self, key: str) -> str:
        """The path of one of its fields."""
        return f"{self.path}.{key}" if self.path else key

    def _get(self, key: str) -> Any:
        if key in self.data:
            return self.data[key]
        for given in self.data:
            if len(given) == len(key) and given.lower() == key.lower():
                raise FieldError(self.field(given), f"Kubernetes knows it only as {key!r}; write that")
        return None

    def _typed(self, key: str, kind: Any, name: str) -> Any:
        value = self._get(key)
        if value is not None and not isinstance(value, kind):
            raise FieldError(self.field(key), f"must be {name}")
        return value
