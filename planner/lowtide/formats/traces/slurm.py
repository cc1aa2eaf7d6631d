"""Slurm's accounting, as `sacct -P` prints it."""

import re

from lowtide.formats.header import Layout, heading_key
from lowtide.formats.numbers import parse_count
from lowtide.formats.table import Table
from lowtide.formats.times import read_times
from lowtide.formats.traces.source import Source, Trace, held, job_names
from lowtide.model.errors import InputError
from lowtide.model.task import Job
from lowtide.model.units import NUMBER_PATTERN, parse_span, quoted

LAYOUT = Layout(
    {
        "name": ("jobid", "jobidraw"),
        "cpu": ("alloccpus", "ncpus", "alloctres", "reqcpus", "reqtres"),
        "title": ("jobname",),
        "team": ("account", "user"),
        "submit": ("submit", "eligible"),
        "start": ("start",),
        "end": ("end",),
        "elapsed": ("elapsed", "elapsedraw"),
        "nodes": ("allocnodes", "nnodes"),
        "tres": ("alloctres", "reqtres"),
        "memory": ("reqmem",),
        "gres": ("allocgres", "reqgres"),
    },
    required=("name", "cpu"),
    free_text="title",
)
FIX = "make it with `sacct -P -a -X --format JobID,Account,Submit,Start,Elapsed,AllocCPUS,AllocTRES`"

_SIZE = re.compile(rf"({NUMBER_PATTERN})([kmgtp]?)([nc]?)")
_GPUS = re.compile(r"(?:^|,)(?:gres[/:])?gpu(:[^=:,]+)?[=:]([0-9]+)")


def lacks_header(text: str) -> bool:
    """Whether the first line is a row of `sacct -P`."""
    return bool(re.match(r"\s*[0-9][\w.+\[\]-]*(\|[^|\n]*){3}", text))


def read(table: Table, source: Source) -> Trace:
    """The jobs that ran. Their steps are part of them."""
    if "elapsed" not in table and not ("start" in table and "end" in table):
        raise InputError(f"{source.name}, line {table.header.line}: the header has no Elapsed column; {FIX}")
    source.skip(table.keep(["." not in name for name in table.cells("name")]), "job step")
    started = read_times(table, "start") if "start" in table else [source.now] * len(table)
    ran = [
        start is not None and bool(span and cpus)
        for start, span, cpus in zip(started, _elapsed(table), _cpus(table), strict=True)
    ]
    source.skip(table.keep(ran), "row", "that never ran")
    when = "submit" if "submit" in table else "start"
    if not source.spelling.time_zone and re.search(r":[0-9]{2}$", "".join(table.cells(when)[:1])):
        source.tell(
            f"took sacct's local times for UTC; if they are not, {source.spelling.advice('timeZone', 'Area/City')}"
        )
    columns = job_names(table), table.cells("team"), read_times(table, when), _elapsed(table), _requests(table)
    jobs = [
        Job(name, requests, source.now if submit is None else submit, span, team=team or "default", runtime=span)
        for name, team, submit, span, requests in zip(*columns, strict=True)
    ]
    return Trace.of_rows(jobs, table)


def _elapsed(table: Table) -> list[float | None]:
    if "elapsed" in table:
        return table.parse("elapsed", _span)
    spans = zip(read_times(table, "start"), read_times(table, "end"), strict=True)
    return [None if start is None or end is None else max(end - start, 0) for start, end in spans]


def _span(cell: str) -> float:
    """Slurm leaves out the hours when there are none, and ElapsedRaw is in seconds."""
    return parse_span({0: f"{cell}s", 1: f"0:{cell}"}.get(cell.count(":"), cell))


def _cpus(table: Table) -> list[float | None]:
    if heading_key(table.heading("cpu")).endswith("tres"):
        return table.parse("cpu", lambda cell: _tres(cell, "cpu", ""))
    return table.parse("cpu", _size)


def _requests(table: Table) -> list[dict[str, float]]:
    """AllocTRES has the whole job's memory and GPUs. Older columns give them for each node or CPU."""
    columns = (
        _cpus(table),
        table.parse("nodes", lambda cell: _size(cell.partition("-")[0])),
        table.parse("tres", lambda cell: (_tres(cell, "mem", "m"), _gpus(cell))),
        table.parse("memory", lambda cell: (_size(cell.rstrip("?"), "m"), cell[-1].lower())),
        table.parse("gres", _gpus),
    )
    requests = []
    for cpus, nodes, tres, asked, gres in zip(*columns, strict=True):
        memory, gpus = tres or (0, 0)
        if asked and not memory:
            memory = asked[0] * ({"n": nodes, "c": cpus}.get(asked[1]) or 1)
        requests.append(held(cpus or 0, memory, gpus or (gres or 0) * (nodes or 1)))
    return requests


def _tres(cell: str, name: str, unit: str) -> float:
    match = re.search(rf"(?:^|,){name}=([^,]+)", cell.lower())
    return _size(match[1], unit) if match else 0


def _gpus(cell: str) -> float:
    """A count without a model is the total of those with one."""
    counts = {model: parse_count(count) for model, count in _GPUS.findall(cell.lower())}
    return counts.get("") or sum(counts.values())


def _size(cell: str, unit: str = "") -> float:
    """Slurm's suffixes are powers of 1024, even for CPUs."""
    match = _SIZE.fullmatch(cell.lower().replace(",", ".")) if len(cell) < 20 else None
    if not match:
        raise InputError(f"{quoted(cell)} is not an amount; write it like 8 or 4000M")
    return float(match[1]) * 1024.0 ** ["", *"kmgtp"].index(match[2] or unit)
