"""Jobs from files, folders and standard input, in whichever format each has."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from lowtide.formats.header import find_header, missing_header
from lowtide.formats.limits import MAX_JOBS, MAX_TASKS
from lowtide.formats.table import Table
from lowtide.formats.text import Note, read_text, source_name
from lowtide.formats.traces import native
from lowtide.formats.traces.source import Source, Trace
from lowtide.model.errors import FieldError, InputError
from lowtide.model.resolve import Resolver
from lowtide.model.spelling import UNSTATED, Spelling
from lowtide.model.task import Task

_TABLES = {native.LAYOUT: native.read}
_SUFFIXES = (".yaml", ".yml", ".json", ".csv", ".tsv", ".swf")
_FORMATS = (
    "give a CSV with `duration` and `cpu`, manifests, `sacct -P` output with its header, SWF or an Alibaba pod list"
)


def read_tasks(
    paths: Sequence[str], resolver: Resolver, *, now: float, note: Note, spelling: Spelling = UNSTATED
) -> list[Task]:
    """The tasks of `read_workload`, for callers that need no real run times."""
    return read_workload(paths, resolver, now=now, note=note, spelling=spelling)[0]


def read_workload(
    paths: Sequence[str], resolver: Resolver, *, now: float, note: Note, spelling: Spelling = UNSTATED
) -> tuple[list[Task], dict[str, float]]:
    """Every job's tasks in the order given, and the real run time of each job that states one, by its name.

    Args:
        paths: Files, folders, or `-` for standard input.
        resolver: Applies the config.
        now: The submission time of jobs without one, and the start of a trace without dates.
        note: Hears what was skipped or assumed.
        spelling: Settles what a file leaves ambiguous.
    """
    traces = []
    jobs = copies = 0
    for path in _files(paths):
        text = read_text(path, spelling, note=note)
        traces.append(_read_trace(Source(source_name(path), text, now, spelling, note)))
        jobs, copies = jobs + len(traces[-1].jobs), copies + sum(job.tasks for job in traces[-1].jobs)
        if jobs > MAX_JOBS or copies > MAX_TASKS:
            limit = f"{MAX_JOBS:,} jobs or {MAX_TASKS:,} tasks"
            raise InputError(f"{source_name(path)}: takes the input past the limit of {limit}; give fewer at a time")
    _name_apart(traces, note)
    tasks: list[Task] = []
    for trace in traces:
        for index, job in enumerate(trace.jobs):
            try:
                tasks += resolver.tasks(job)
            except FieldError as error:
                raise trace.blame(index, error) from None
    return tasks, {job.name: job.runtime for trace in traces for job in trace.jobs if job.runtime}


def _files(paths: Sequence[str]) -> Iterator[Path]:
    for path in map(Path, dict.fromkeys(paths)):
        if not path.is_dir():
            yield path
            continue
        shown = (file for file in sorted(path.rglob("*")) if "/." not in f"/{file.relative_to(path).as_posix()}")
        files = [file for file in shown if file.name.lower().removesuffix(".gz").endswith(_SUFFIXES) and file.is_file()]
        if not files:
            raise InputError(f"{path}: holds no file that ends in {', '.join(_SUFFIXES)}; name the files themselves")
        yield from files


def _read_trace(source: Source) -> Trace:
    if header := find_header(source.text, source.name, list(_TABLES)):
        return _TABLES[header.layout](Table(source.text, source.name, header, source.spelling), source)
    raise missing_header(source.text, source.name, native.LAYOUT, _FORMATS)


def _name_apart(traces: Sequence[Trace], note: Note) -> None:
    """Make names unique: `team/name` where teams share a name, then `name#2` where one team uses it again."""
    jobs = [job for trace in traces for job in trace.jobs]
    if len({job.name for job in jobs}) == len(jobs):
        return
    teams = Counter(name for name, _ in {(job.name, job.team) for job in jobs})
    for job in jobs:
        if teams[job.name] > 1:
            job.name = f"{job.team}/{job.name}"
    taken, uses = {job.name for job in jobs}, Counter[str]()
    renamed = []
    for job in jobs:
        name = job.name
        uses[name] += 1
        if uses[name] > 1:
            while (numbered := f"{name}#{uses[name]}") in taken:
                uses[name] += 1
            job.name = numbered
            renamed.append(numbered)
    if renamed:
        note(f"numbered the jobs whose name was taken ({len(renamed):,} in all), as in {renamed[0]!r}")
