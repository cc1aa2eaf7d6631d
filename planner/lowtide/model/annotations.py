"""The `lowtide.dev/*` annotations of a job: their one definition, which the admission policy is made from too."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from lowtide.model.errors import FieldError, InputError
from lowtide.model.units import HOUR, MAX_SPAN, NUMBER_PATTERN, SPAN_PATTERN, parse_span, parse_time, quoted

PREFIX = "lowtide.dev/"


class Rule(NamedTuple):
    """What an annotation may hold.

    Attributes:
        patterns: RE2 expressions that must all be found in it, as by CEL's `matches`.
        most: Its greatest length.
        fix: What to write instead, to follow "must be".
    """

    patterns: tuple[str, ...]
    most: int
    fix: str

    def accepts(self, text: str) -> bool:
        """Whether the text keeps the rule."""
        patterns = (re.sub(r"\$$", r"\\Z", pattern) for pattern in self.patterns)  # Python's $ allows a last newline
        return len(text) <= self.most and all(re.search(pattern, text, re.ASCII) for pattern in patterns)


def _whole(pattern: str) -> str:
    return rf"(?i)^[ \t\n]*(?:{pattern})[ \t\n]*$"


_NOT_ZERO = "[1-9]"
_NAME = r"[a-z0-9](?:[-a-z0-9_.]*[a-z0-9])?"
_AMOUNT = r"(?:cpu|memory|[-a-z0-9.]+/[-a-z0-9_.]+) *= *(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[kmgtp]i?)?"
_LEAP_YEAR = r"(?:[12][0-9](?:0[48]|[2468][048]|[13579][26])|(?:1[26]|2[048])00)"
_MONTH_DAY = r"(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1[0-9]|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)"
_HOUR_MINUTE = r"(?:[01][0-9]|2[0-3]):[0-5][0-9]"
_TIME = (
    rf"(?:[12][0-9]{{3}}-{_MONTH_DAY}|{_LEAP_YEAR}-02-29)"
    rf"[t ]{_HOUR_MINUTE}(?::[0-5][0-9](?:\.[0-9]+)?)?(?:z|[-+]{_HOUR_MINUTE})"
)

RULES: Mapping[str, Rule] = {
    "volume": Rule((_whole(NUMBER_PATTERN), _NOT_ZERO), 64, 'a positive number of CPU-hours, like "32"'),
    "duration": Rule((_whole(SPAN_PATTERN), _NOT_ZERO), 64, "a positive span with its unit, like 90m, 1h30m or 2d"),
    "priority": Rule(
        (_whole(rf"{NUMBER_PATTERN}|[0-9]*[a-z][-a-z0-9_.]*"), "[1-9A-Za-z]"),
        64,
        "a priority's name from the config, or a positive number",
    ),
    "deadline": Rule(
        (_whole(f"{SPAN_PATTERN}|{_TIME}"), _NOT_ZERO),
        64,
        "a positive span like 12h, or a time with its offset like 2026-03-01T02:00:00Z",
    ),
    "home": Rule((_whole(_NAME),), 64, "one region's name"),
    "regions": Rule((r"^[-A-Za-z0-9_.*?!\[\], \t\n]*$",), 4096, 'names or globs with commas between, like "europe-*"'),
    "pausable": Rule((_whole(SPAN_PATTERN), _NOT_ZERO), 64, "the shortest stretch to run between pauses, like 4h"),
    "restart": Rule((_whole(f"0|{SPAN_PATTERN}"),), 64, "the run time that a resumption adds, with its unit, like 10m"),
    "requests": Rule(
        (_whole(rf"{_AMOUNT}(?:[ \t\n]*,[ \t\n]*{_AMOUNT})*"), "= *[0.]*[1-9]"),
        512,
        'amounts with commas between, like "cpu=8,memory=32Gi,nvidia.com/gpu=1"',
    ),
    "release": Rule((_whole("true|false"),), 64, '"true" or "false"'),
}


class Annotations(BaseModel):
    """What a job says about itself. Each is optional, and each is text that keeps its rule in `RULES`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    volume: str | None = Field(None, description="CPU-hours of the whole job, over all its tasks.")
    duration: str | None = Field(None, description="One task's run time. It stands in for the volume, and wins.")
    priority: str | None = Field(None, description="A name from the config, or a positive number: the weight.")
    deadline: str | None = Field(None, description="When to have finished: a span from creation, or an RFC 3339 time.")
    home: str | None = Field(None, description="The region where its data is.")
    regions: str | None = Field(None, description="Where else it may run: names or globs, comma-separated.")
    pausable: str | None = Field(None, description="Lets it be paused, after stretches at least this long.")
    restart: str | None = Field(None, description="The run time that each resumption adds. None by default.")
    requests: str | None = Field(None, description="What a Workflow's pods request together, at their peak.")
    release: str | None = Field(None, description="`true` starts whatever still waits, now and at home.")

    @field_validator("*")
    @classmethod
    def _keeps_its_rule(cls, text: str | None, info: ValidationInfo) -> str | None:
        return None if text is None else _checked(info.field_name or "", text)

    @classmethod
    def read(cls, annotations: Mapping[str, object]) -> Self:
        """Ours among an object's annotations. Raises FieldError, also for a near miss such as `dedline`."""
        given = {}
        for key, value in annotations.items():
            if not key.lower().startswith(PREFIX):
                continue
            name = key.removeprefix(PREFIX)
            if name in RULES:
                given[name] = _checked(name, "" if value is None else str(value))
            elif near := get_close_matches(key[len(PREFIX) :].lower(), RULES, n=1, cutoff=0.8):
                raise FieldError(key, f"unknown annotation; did you mean {PREFIX + near[0]!r}?")
        return cls(**given)

    @property
    def released(self) -> bool:
        """Whether its owner wants it started now."""
        return (self.release or "").lower() == "true"

    @property
    def shortest_stretch(self) -> float | None:
        """`pausable` in seconds."""
        return None if self.pausable is None else self._span("pausable")

    @property
    def restart_time(self) -> float:
        """`restart` in seconds."""
        return 0.0 if self.restart in (None, "0") else self._span("restart")

    def finish_by(self, created: float) -> float | None:
        """The deadline as a time."""
        if self.deadline is None:
            return None
        return parse_time(self.deadline) if re.match(_TIME, self.deadline.lower()) else created + self._span("deadline")

    def run_time(self, cpus: float) -> float | None:
        """One task's duration, where all the job's tasks together would use `cpus` at once."""
        if self.duration:
            return self._span("duration")
        if self.volume is None:
            return None
        if not cpus:
            raise FieldError(PREFIX + "volume", "counts CPU-hours, and the job asks for no CPU; give a duration")
        if (seconds := float(self.volume) * HOUR / cpus) > MAX_SPAN:
            raise FieldError(PREFIX + "volume", f"would take over ten years on {cpus:g} CPUs; it counts CPU-hours")
        return seconds

    def _span(self, name: str) -> float:
        try:
            return parse_span(getattr(self, name))
        except InputError as error:
            raise FieldError(PREFIX + name, str(error)) from None


def _checked(name: str, text: str) -> str:
    if not RULES[name].accepts(text):
        raise FieldError(PREFIX + name, f"must be {RULES[name].fix}, not {quoted(text)}")
    return text.strip()
