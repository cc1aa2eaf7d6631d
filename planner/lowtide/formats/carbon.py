"""Carbon intensity files: Electricity Maps, NESO, CATS, Ichnos, and any table of time and intensity."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lowtide.formats.header import Header, Layout, find_header, heading_key, missing_header
from lowtide.formats.numbers import read_numbers
from lowtide.formats.table import Table
from lowtide.formats.text import read_text
from lowtide.formats.timeline import TIME_FIELDS, ordered_rows, row_times
from lowtide.model.errors import InputError
from lowtide.model.series import Floats, Ints
from lowtide.model.spelling import UNSTATED, Spelling
from lowtide.model.units import DAY, HOUR

_UNIT = r"((k?g|lbs?|t)(co2?(eq?)?)?(per)?[km]wh)?"
_LAYOUT = Layout(
    {
        **TIME_FIELDS,
        "intensity": (
            r".*intensity.*(lca|lifecycle).*",
            rf"actual((carbon)?intensity)?{_UNIT}|intensityactual",
            rf"(carbon|co2)?intensity{_UNIT}",
            r"(?!.*forecast).*intensity.*",
            rf"(value|carbon|co2|moer|rating){_UNIT}|gco2(eq?)?(per)?kwh",
            r"forecast|.*forecast.*intensity.*|intensityforecast",
        ),
        "forecast": (rf"forecast((carbon)?intensity)?{_UNIT}|intensityforecast",),
        "end": (r"(period|interval)?(end|to)(time)?(utc|gmt)?",),
        "zone": (r"zoneid",),
        "estimated": (r"(data|is)?estimated",),
    },
    required=("time", "intensity"),
)
_GRAMS = {"g": 1.0, "kg": 1e3, "t": 1e6, "lb": 453.59237, "lbs": 453.59237}
_YES = frozenset({"true", "yes", "y", "1", "wahr", "vrai"})
_STEADY_STEPS = 5


@dataclass(frozen=True, eq=False)
class Readings:
    """A file's intensities. `values[i]` holds from `times[i]` until the next time, and the last until `end`.

    Attributes:
        times: Rising.
        values: g/kWh; NaN where unknown or negative, and where a gap begins.
        end: When the last value stops holding.
        column: The heading that the values stood under.
        estimated: The share of rows that the file marks as estimated.
        zone: The grid zone, if the file names it.
    """

    times: Floats
    values: Floats
    end: float
    column: str = "intensity"
    estimated: float = 0.0
    zone: str | None = None


def read_carbon(path: Path, *, spelling: Spelling = UNSTATED, column: str | None = None) -> Readings:
    """A carbon CSV. `column` is a heading or a part of one; by default, life-cycle or actual intensity."""
    text = read_text(path, spelling)
    table = Table(text, str(path), _header(text, str(path), column), spelling)
    times, values = row_times(table), _intensities(table, "intensity")
    if "forecast" in table and not column:
        values = np.where(np.isnan(values), _intensities(table, "forecast"), values)
    if np.isnan(values).all():
        raise table.error(0, "intensity", "no row has a value; fill the column, or choose another with `column`")
    zone = _zone(table)
    rows = ordered_rows(table, times, values)
    times, values = times[rows], values[rows]
    ends = _stated_ends(table, rows, times) if "end" in table else _usual_ends(times)
    gaps = np.flatnonzero(ends[:-1] < times[1:])
    estimated = sum(cell.lower() in _YES for cell in table.cells("estimated")) / len(table)
    times, values = np.insert(times, gaps + 1, ends[gaps]), np.insert(values, gaps + 1, np.nan)
    return Readings(times, values, float(ends[-1]), table.heading("intensity"), estimated, zone)


def _header(text: str, source: str, column: str | None) -> Header:
    layout, fix = _LAYOUT, "it needs `time` and `intensity` (g/kWh), or name another column with `column` in the config"
    if column:
        key = heading_key(column)
        layout = replace(layout, fields={**layout.fields, "intensity": (key, f".*{key}.*")})
        fix = f"it needs `time`, and a heading like {column!r} as `column` in the config says"
    if header := find_header(text, source, [layout]):
        return header
    raise missing_header(text, source, [layout], fix)


def _intensities(table: Table, field: str) -> Floats:
    """g/kWh, from the unit that the heading gives."""
    values = read_numbers(table, field)
    unit = re.search(
        r"(?<![a-z])(k?g|lbs?|t)[ _]?(?:co\S{0,3}?)?[ _]?(?:/|per|_)[ _]?([km])wh", table.heading(field).lower()
    )
    scale = _GRAMS[unit[1]] / (1000 if unit[2] == "m" else 1) if unit else 1.0
    return np.where(np.isfinite(values) & (values >= 0), values * scale, np.nan)


def _zone(table: Table) -> str | None:
    zones = sorted({zone.upper() for zone in set(table.cells("zone")) if zone})
    if len(zones) > 1:
        raise InputError(f"{table.source}: mixes the zones {zones[0]} and {zones[1]}; give each a file of its own")
    return zones[0] if zones else None


def _stated_ends(table: Table, rows: Ints, times: Floats) -> Floats:
    """Each row's own end. A time of day that is not after the start is on the next day."""
    ends = row_times(table, "end")[rows]
    if "date" in table:
        ends = np.where(ends <= times, ends + DAY, ends)
    return np.where(ends > times, ends, _usual_ends(times))


def _usual_ends(times: Floats) -> Floats:
    """A value holds until the next, unless the rows before it had a steady step and two or more are then missing.

    Later rows have no say, so that a replay cannot see the future through a gap.
    """
    if len(times) == 1:
        return times + HOUR
    steps = np.diff(times)
    rows = np.arange(len(steps))
    run_start = np.maximum.accumulate(np.where(np.diff(steps, prepend=0) != 0, rows, 0))
    last_steady = np.maximum.accumulate(np.where(rows - run_start + 1 >= _STEADY_STEPS, rows, -1))
    usual = np.where(last_steady >= 0, steps[last_steady], steps)
    spans: Floats = np.append(np.where(steps > 2 * usual, usual, steps), usual[-1])
    return times + spans
