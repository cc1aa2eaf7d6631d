"""Spans, quantities and times, to and from text."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime

from lowtide.model.errors import InputError

HOUR = 3600.0
DAY = 86400.0
GIB = 2.0**30
GPU = "nvidia.com/gpu"
MAX_SPAN = 3660 * DAY

Resources = Mapping[str, float]

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_SPAN_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": 60.0, "s": 1.0}
_SPAN_PART = re.compile(rf"({_NUMBER})([wdhms])")
_SUFFIXES = {
    **{"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "E": 1e18},
    **{f"{prefix}i": 1024.0**power for power, prefix in enumerate("KMGTPE", 1)},
}
_QUANTITY = re.compile(rf"\+?({_NUMBER}(?:[eE][+-]?\d+)?)([a-zA-Z]*)")


def parse_span(text: str) -> float:
    """Seconds in a span such as `90m`, `1h30m` or `2d`."""
    if not re.fullmatch(f"(?:{_SPAN_PART.pattern})+", text):
        raise InputError(f"{text!r} is not a span; write it like 90m, 1h30m or 2d")
    return sum(float(number) * _SPAN_UNITS[unit] for number, unit in _SPAN_PART.findall(text))


def format_span(seconds: float) -> str:
    """The two largest units of a span, as in `1h30m`."""
    left = round(abs(seconds))
    parts = []
    for unit, size in (("d", 86400), ("h", 3600), ("m", 60), ("s", 1)):
        count, left = divmod(left, size)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return "".join(parts[:2]) or "0s"


def parse_quantity(value: str | float) -> float:
    """A Kubernetes quantity (`500m`, `16Gi`, `2`) in base units."""
    match = _QUANTITY.fullmatch(str(value).strip())
    if not match or match[2] not in _SUFFIXES or not math.isfinite(amount := float(match[1]) * _SUFFIXES[match[2]]):
        raise InputError(f"{value!r} is not a quantity; write it like 2, 500m or 16Gi")
    return amount


def parse_time(text: str) -> float:
    """An RFC 3339 time. One without an offset is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(f"{text!r} is not a time; write it like 2026-03-01T02:00:00Z") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def format_time(time: float) -> str:
    """RFC 3339 in UTC, to the second."""
    return datetime.fromtimestamp(round(time), UTC).isoformat().replace("+00:00", "Z")


def is_extended(resource: str) -> bool:
    """Whether it is a device such as a GPU, which a region has only if it says so."""
    return "/" in resource


def kilowatts(requests: Resources, watts: Resources) -> float:
    """What a task draws, before PUE. `watts` is per core, per GiB of memory and per device."""
    return sum(watts.get(name, 0.0) * size / (GIB if name == "memory" else 1) for name, size in requests.items()) / 1000
