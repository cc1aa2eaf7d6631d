"""Rows of a time series put in order, each time once."""

import re

import numpy as np

from lowtide.formats.table import Table, is_unknown
from lowtide.formats.times import read_times
from lowtide.model.errors import InputError
from lowtide.model.series import Floats, Ints

# Headings that hold a row's time. Where `date` stands beside `time`, the latter may be a time of day.
TIME_FIELDS = {
    "time": (
        r"(datetime|timestamp|time)(utc|gmt)|utc(date)?time",
        r"datetime|timestamp|time|pointtime",
        r"(period|interval)?(start|from)(time)?(utc|gmt)?",
        r"(datetime|timestamp|time)(local|[bcemp][ds]t|[cew]es?t|(utc|gmt)[0-9]+)|local(date)?time",
        r"date(utc|gmt)?|unix(time)?|epoch",
    ),
    "date": (r"(date|day)(utc|gmt)?",),
}


def row_times(table: Table, field: str = "time") -> Floats:
    """Each row's time, from one column or from a date and a time of day."""
    if not len(table):
        raise InputError(f"{table.source}: has no rows below its header; add some")
    cells = table.cells(field)
    if "date" in table and re.match(r"[0-9]{1,2}:", cells[0]):
        cells = [f"{day} {clock}" for day, clock in zip(table.cells("date"), cells, strict=True)]
    times = np.array(read_times(table, field, cells, series=True), float)
    if np.isnan(times).any():
        row = next(row for row, cell in enumerate(cells) if is_unknown(cell))
        raise table.error(row, field, "is empty; give the row's time, or delete the row")
    return times


def ordered_rows(table: Table, times: Floats, values: Floats) -> Ints:
    """The rows to use, oldest first. Of rows with one time, a known value wins, and known values must agree."""
    rows = np.lexsort((np.isnan(values), times))
    repeat = np.diff(times[rows], prepend=-np.inf) == 0
    clash = repeat & (np.abs(np.diff(values[rows], prepend=np.nan)) > 0)
    if clash.any():
        at = int(clash.argmax())
        problem = (
            f"line {table.lines[rows[at - 1]]} has the same time and another value; keep one row for each time, or, "
            f"if the clocks went back, {table.spelling.advice('timeZone', 'Area/City')}"
        )
        raise table.error(int(rows[at]), "time", problem)
    return np.compress(~repeat, rows)
