"""lowtide's own jobs CSV."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from lowtide.formats.amounts import LEAST_MEMORY, RESOURCE_FIELDS, SPAN_UNIT, read_resource, read_spans
from lowtide.formats.header import Layout, heading_key
from lowtide.formats.limits import MAX_JOBS
from lowtide.formats.table import Table
from lowtide.formats.times import read_times
from lowtide.formats.traces.source import Source, Trace, counted, job_names
from lowtide.model.errors import InputError
from lowtide.model.task import Job
from lowtide.model.units import Resources, parse_span, quoted

_ZONE = r"(?:utc|gmt|local)?"
LAYOUT = Layout(
    {
        "name": (r"name", r"job(name)?", r"(job)?id"),
        "submit": (rf"(submit|submitted|submission)(time|at)?{_ZONE}",),
        "duration": (rf"duration{SPAN_UNIT}",),
        **RESOURCE_FIELDS,
        "priority": (r"priority",),
        "home": (r"home(region)?",),
        "regions": (r"regions",),
        "deadline": (rf"deadline{_ZONE}",),
        "team": (r"team", r"namespace"),
        "runtime": (rf"runtime{SPAN_UNIT}",),
    },
    required=("duration", "cpu"),
)
_SPAN_START = re.compile(r"p|[0-9.,]+ ?(?:[wh]|d(?!ec)|m(?!a[ry])|s(?!ep|t))|[0-9]+(?:-[0-9]+)?:", re.IGNORECASE)


def read(table: Table, source: Source) -> Trace:
    """The jobs in a table that has `LAYOUT`."""
    if len(table) > MAX_JOBS:
        raise InputError(f"{source.name}: has more than the limit of {MAX_JOBS:,} jobs; give fewer at a time")
    _check_headings(table, source)
    runtimes = read_spans(table, "runtime")
    source.skip(table.keep([runtime != 0 for runtime in runtimes]), "row", "that never ran")
    submits = [source.now if time is None else time for time in read_times(table, "submit")]
    columns = zip(
        job_names(table),
        _requests(table, source),
        submits,
        _required(table, "duration", read_spans(table, "duration"), "90m"),
        [1] * len(table),
        [team or "default" for team in table.cells("team")],
        table.parse("priority", lambda cell: cell.replace(",", ".")),
        _deadlines(table, submits),
        [home or None for home in table.cells("home")],
        table.parse("regions", lambda cell: re.sub(r"[;|\s]", ",", cell)),
        [runtime for runtime in runtimes if runtime != 0],
        strict=True,
    )
    return Trace.of_rows([Job(*values) for values in columns], table)


def _check_headings(table: Table, source: Source) -> None:
    """A misspelt `deadline` must not pass for a column of remarks."""
    absent = [field for field in LAYOUT.fields if field not in table]
    for heading in table.header.unread:
        if near := get_close_matches(heading_key(heading), absent, n=1, cutoff=0.8):
            raise InputError(
                f"{source.name}, line {table.header.line}: unknown column {heading!r}; did you mean {near[0]!r}?"
            )
    if unread := table.header.unread:
        source.tell(f"ignored {counted(len(unread), 'unknown column')}: {', '.join(unread[:10])}")


def _required(table: Table, field: str, values: Sequence[float | None], example: str) -> Sequence[float | None]:
    if not all(values):
        row = next(row for row, value in enumerate(values) if not value)
        raise table.error(row, field, f"is {quoted(table.cells(field)[row])}; give one above 0, like {example}")
    return values


def _requests(table: Table, source: Source) -> list[Resources]:
    """Jobs of one size share one dict."""
    columns = {field: read_resource(table, field) for field in RESOURCE_FIELDS}
    _required(table, "cpu", columns["cpu"], "2 or 500m")
    if tiny := sum(1 for size in columns["memory"] if size and size < LEAST_MEMORY):
        source.tell(f"found under 1 MB of memory in {counted(tiny, 'row')}; a bare number is bytes, so write 16Gi")
    sizes = list(zip(*columns.values(), strict=True))
    shared = {size: {name: amount for name, amount in zip(columns, size, strict=True) if amount} for size in set(sizes)}
    return [shared[size] for size in sizes]


def _deadlines(table: Table, submits: Sequence[float]) -> list[float | None]:
    """Each is a time, or a span from the submission."""
    cells = table.cells("deadline")
    spans = {cell for cell in set(cells) if _SPAN_START.match(cell)}
    if not spans:
        return read_times(table, "deadline")
    times = read_times(table, "deadline", ["" if cell in spans else cell for cell in cells])
    after = table.parse("deadline", _span, [cell if cell in spans else "" for cell in cells])
    return [time if span is None else submit + span for time, span, submit in zip(times, after, submits, strict=True)]


def _span(cell: str) -> float:
    return parse_span(re.sub(r"(?<=[0-9]),(?=[0-9]{1,2}(?![0-9]))", ".", cell))
