"""Jobs from files, folders and standard input, in whichever format each has."""

import gc
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from lowtide.formats.header import find_header, missing_header
from lowtide.formats.limits import MAX_JOBS, MAX_TASKS
from lowtide.formats.table import Table
from lowtide.formats.text import Note, read_text, source_name
from lowtide.formats.traces import alibaba, kubernetes, native, slurm, slurm_json, slurm_text, swf
from lowtide.formats.traces.source import Source, Trace, counted
from lowtide.formats.workload import Workload
from lowtide.model.errors import InputError
from lowtide.model.resolve import Resolver
from lowtide.model.spelling import UNSTATED, Spelling
from lowtide.model.task import Task

_TABLES = {native.LAYOUT: native.read, alibaba.LAYOUT: alibaba.read, slurm.LAYOUT: slurm.read}
_MANIFEST_SUFFIXES = (".yaml", ".yml", ".json")
_SUFFIXES = (*_MANIFEST_SUFFIXES, ".csv", ".tsv", ".swf")
_FORMATS = "give a CSV with `duration` and `cpu`, manifests, `sacct` output with its header, SWF or an Alibaba pod list"


@contextmanager
def _no_collection() -> Iterator[None]:
    """Rows hold no cycles, and looking for some as they pile up would take a third of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_no_collection()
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
    workload = read_jobs(paths, now=now, note=note, spelling=spelling)
    return workload.tasks(resolver), workload.runtimes


@_no_collection()
def read_jobs(paths: Sequence[str], *, now: float, note: Note, spelling: Spelling = UNSTATED) -> Workload:
    """The jobs of `read_workload`, with all that their files say of them, and no config applied."""
    files = []
    jobs = copies = 0
    for path, found in _files(paths, note):
        text = read_text(path, spelling, note=note)
        files.append(file := _read_trace(Source(source_name(path), text, now, spelling, note), optional=found))
        read = file.jobs if isinstance(file, Trace) else [job for _, job in file.jobs]
        jobs, copies = jobs + len(read), copies + sum(job.tasks for job in read)
        if jobs > MAX_JOBS or copies > MAX_TASKS:
            limit = f"{MAX_JOBS:,} jobs or {MAX_TASKS:,} tasks"
            raise InputError(f"{source_name(path)}: takes the input past the limit of {limit}; give fewer at a time")
    of_listings = iter(kubernetes.traces_of([file for file in files if not isinstance(file, Trace)]))
    traces = [file if isinstance(file, Trace) else next(of_listings) for file in files]
    if not any(trace.jobs for trace in traces):
        note("found no jobs")
    _name_apart(traces, note)
    return Workload(traces)


def _files(paths: Sequence[str], note: Note) -> Iterator[tuple[Path, bool]]:
    """Each file once, and whether it was only found in a folder."""
    seen = set()
    for given in map(Path, paths):
        files = _folder(given, note) if given.is_dir() else [given]
        if not files:
            raise InputError(f"{given}: holds no file that ends in {', '.join(_SUFFIXES)}; name the files themselves")
        for path in files:
            if (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                yield path, path != given


def _folder(folder: Path, note: Note) -> list[Path]:
    """Like kubectl, it leaves subfolders out, unless they are all that there is."""
    try:
        entries = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; check the path") from error
    files = [path for path in entries if _suffix(path.name) in _SUFFIXES and path.is_file()]
    inner = [path for path in entries if path.is_dir() and not path.is_symlink()]
    if files and inner:
        note(f"{folder}: skipped {counted(len(inner), 'subfolder')}: {', '.join(path.name for path in inner[:10])}")
    return files or [path for each in inner for path in _folder(each, note)]


def _suffix(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix


def _read_trace(source: Source, *, optional: bool) -> Trace | kubernetes.Listing:
    """The content decides the format. An `optional` file need not be one of jobs."""
    if slurm_json.recognises(source.text):
        return slurm_json.read(source)
    if kubernetes.recognises(source.text):
        return kubernetes.read(source)
    source = replace(source, text=slurm_text.from_fixed_width(source) or source.text)
    if header := find_header(source.text, source.name, list(_TABLES)):
        header = native.with_devices(header) if header.layout is native.LAYOUT else header
        table = Table(slurm_text.without_inner_bars(source, header), source.name, header, source.spelling)
        source.skip(table.drop_repeats("name"), "repeated row")
        source.skip(table.drop_total("name"), "row", "of totals")
        return _TABLES[header.layout](table, source)
    if swf.recognises(source.text):
        return swf.read(source)
    if _suffix(source.name) in _MANIFEST_SUFFIXES:
        error = InputError(f"{source.name}: has no `kind`, so it is not a manifest; {_FORMATS}")
    elif slurm_text.lacks_header(source.text):
        error = InputError(f"{source.name}: looks like `sacct` output without its header; {slurm.FIX}")
    else:
        error = missing_header(source.text, source.name, list(_TABLES), _FORMATS)
    if not optional:
        raise error
    source.note(f"skipped {str(error).removesuffix(f'; {_FORMATS}')}")
    return Trace([], lambda index, error: error)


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
