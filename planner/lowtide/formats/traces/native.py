"""lowtide's own jobs CSV."""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

from lowtide.formats.amounts import LEAST_MEMORY, PERCENT_CPU, RESOURCE_FIELDS, SPAN_UNIT, read_resource, read_spans
from lowtide.formats.header import Header, Layout, heading_key
from lowtide.formats.limits import MAX_JOBS
from lowtide.formats.table import Table
from lowtide.formats.times import read_times
from lowtide.formats.traces.source import Source, Trace, TracedJob, counted, job_names
from lowtide.model.devices import gpu_share
from lowtide.model.errors import InputError
from lowtide.model.units import GPU, Resources, parse_span, quoted

_ZONE = r"(?:utc|gmt|local)?"
LAYOUT = Layout(
    {
        "name": (r"name", r"job(name)?", r"(job)?id"),
        "submit": (rf"(submit|submitted|submission)(time|at)?{_ZONE}",),
        "duration": (rf"duration{SPAN_UNIT}",),
        **RESOURCE_FIELDS,
        "cpu": (*RESOURCE_FIELDS["cpu"], PERCENT_CPU),
        "priority": (r"priority",),
        "home": (r"home(region)?",),
        "regions": (r"regions",),
        "pools": (r"(node)?pools",),
        "deadline": (rf"deadline{_ZONE}",),
        "team": (r"team", r"namespace"),
        "runtime": (rf"runtime{SPAN_UNIT}",),
        "pausable": (rf"pause?able{SPAN_UNIT}",),
        "restart": (rf"restart{SPAN_UNIT}",),
    },
    required=("duration", "cpu"),
    stand_ins={"duration": "runtime", "cpu": GPU},
)
_SPAN_START = re.compile(r"p|[0-9.,]+ ?(?:[wh]|d(?!ec)|m(?!a[ry])|s(?!ep|t))|[0-9]+(?:-[0-9]+)?:", re.IGNORECASE)


def with_devices(header: Header) -> Header:
    """The header, with a field for each column that is named as an accelerator, such as `amd.com/gpu`."""
    devices = {name.lower(): header.headings.index(name) for name in header.unread if gpu_share(name.lower())}
    return replace(header, columns={**header.columns, **devices})


def read(table: Table, source: Source) -> Trace:
    """The jobs in a table that has `LAYOUT`."""
    if len(table) > MAX_JOBS:
        raise InputError(f"{source.name}: has more than the limit of {MAX_JOBS:,} jobs; give fewer at a time")
    _check_headings(table, source)
    runtimes = read_spans(table, "runtime")
    source.skip(table.keep([runtime != 0 for runtime in runtimes]), "row", "that never ran")
    stated = read_times(table, "submit")
    submits = [source.now if time is None else time for time in stated]
    columns = zip(
        job_names(table),
        _requests(table, source),
        submits,
        _durations(table),
        [1] * len(table),
        [team or "default" for team in table.cells("team")],
        table.parse("priority", lambda cell: cell.replace(",", ".")),
        _deadlines(table, submits),
        [home or None for home in table.cells("home")],
        table.parse("regions", lambda cell: re.sub(r"[;|\s]", ",", cell)),
        [runtime for runtime in runtimes if runtime != 0],
        strict=True,
    )
    jobs = [TracedJob(*values) for values in columns]
    for job, time, title in zip(jobs, stated, table.cells("name"), strict=True):
        job.dated, job.title, job.declared = time is not None, title, job.duration
    if "pools" in table:
        for job, pools in zip(jobs, table.parse("pools", lambda cell: re.sub(r"[;|\s]", ",", cell)), strict=True):
            job.pools = pools
    if "pausable" in table:
        _read_pausing(table, jobs)
    return Trace.of_rows(jobs, table)


def _check_headings(table: Table, source: Source) -> None:
    """A misspelt `deadline` must not pass for a column of remarks."""
    # `start` and `restarts` are common in exports, so `restart` is looked for only where it would count.
    absent = [field for field in LAYOUT.fields if field not in table and (field != "restart" or "pausable" in table)]
    for heading in table.header.unread:
        key = heading_key(heading)
        if key != "start" and (near := get_close_matches(key, absent, n=1, cutoff=0.8)):
            raise InputError(
                f"{source.name}, line {table.header.line}: unknown column {heading!r}; did you mean {near[0]!r}?"
            )
    if unread := table.header.unread:
        source.tell(f"ignored {counted(len(unread), 'unknown column')}: {', '.join(unread[:10])}")


def _durations(table: Table) -> list[float | None]:
    """An empty one was not declared."""
    durations = read_spans(table, "duration")
    if 0 in durations:
        raise _not_positive(table, durations.index(0), "duration", "90m")
    return durations


def _read_pausing(table: Table, jobs: Sequence[TracedJob]) -> None:
    shortest = read_spans(table, "pausable")
    if 0 in shortest:
        raise _not_positive(table, shortest.index(0), "pausable", "4h")
    for job, pausable, restart in zip(jobs, shortest, read_spans(table, "restart"), strict=True):
        job.pausable, job.restart = pausable, restart or 0.0


def _not_positive(table: Table, row: int, field: str, example: str) -> InputError:
    return table.error(row, field, f"is {quoted(table.cells(field)[row])}; give one above 0, like {example}")


def _requests(table: Table, source: Source) -> list[Resources]:
    """Jobs of one size share one dict. Each needs a CPU or an accelerator."""
    devices = [field for field in table.header.columns if gpu_share(field)]
    columns = {field: read_resource(table, field) for field in (*RESOURCE_FIELDS, *devices)}
    for row, cpu in enumerate(columns["cpu"]):
        if not cpu and not any(columns[device][row] for device in devices):
            raise _not_positive(table, row, "cpu", "2 or 500m")
    if re.fullmatch(PERCENT_CPU, heading_key(table.heading("cpu"))):
        source.tell(f"took {table.heading('cpu')!r} for percent of one core, so that 250 is 2.5 cores")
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
