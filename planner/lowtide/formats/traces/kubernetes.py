"""Files of manifests, as people write them and as `kubectl get -o yaml` prints them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lowtide.formats.documents import Repeat, line_of, read_documents
from lowtide.formats.kinds.base import Json
from lowtide.formats.kinds.trainjob import RUNTIME_KINDS, runtime_named
from lowtide.formats.kinds.whole import NoSizeError
from lowtide.formats.limits import MAX_DEPTH, MAX_LINE
from lowtide.formats.manifests import as_annotation
from lowtide.formats.objects import Part
from lowtide.formats.traces.lineage import Key, Lineage, Member
from lowtide.formats.traces.listed import Skipped, read_job, unread
from lowtide.formats.traces.source import Source, Trace, TracedJob, counted
from lowtide.model.annotations import PREFIX
from lowtide.model.errors import FieldError, InputError

_MARK = re.compile(r"""(?:^[ \t-]*+|[{,] ?)["']?(?:apiVersion|kind)["']? ?:""", re.MULTILINE | re.IGNORECASE)
_UNREAD_KEYS = frozenset(
    {"labels", "matchLabels", "env", "envFrom", "securityContext", "volumes", "volumeMounts", "imagePullPolicy"}
    | {"imagePullSecrets", "serviceAccountName", "automountServiceAccountToken", "command", "args", "ports"}
)
"""Nothing under these bears on a plan."""


class _Place(NamedTuple):
    """Where an object is in its file."""

    document: int
    path: tuple[str | int, ...]


@dataclass
class _Item:
    """An object of a kind that is read. Its fault counts only if no other object stands for it."""

    member: Member
    place: _Place
    reading: TracedJob | Skipped | FieldError


@dataclass
class Listing:
    """A file's objects. Which of them are jobs depends on those in the other files too.

    Attributes:
        links: Objects of other kinds, through which a job may own another, such as a RayCluster.
        trainjobs: They are read again once all runtimes are known. Those that have none then remain.
    """

    source: Source
    items: list[_Item] = field(default_factory=list)
    links: list[Member] = field(default_factory=list)
    runtimes: dict[Key, Json] = field(default_factory=dict)
    trainjobs: list[tuple[_Item, Part]] = field(default_factory=list)
    skipped: Counter[Skipped] = field(default_factory=Counter)

    @property
    def jobs(self) -> list[tuple[_Item, TracedJob]]:
        """The items that could be read as one."""
        return [(item, item.reading) for item in self.items if isinstance(item.reading, TracedJob)]


def recognises(text: str) -> bool:
    """Whether it has an object's `kind` or `apiVersion`."""
    return bool(_MARK.search(text, 0, MAX_LINE))


def read(source: Source) -> Listing:
    """One file, for `traces_of`."""
    listing = Listing(source)
    repeats: list[Repeat] = []
    for number, document in enumerate(read_documents(source.text, source.name, repeats)):
        earlier = len(listing.items)
        for place, obj in _objects(document, _Place(number, ())):
            try:
                _add(listing, Part(obj), place)
            except FieldError as error:
                raise _located(source, place, error) from None
        if repeats:
            read_here = (item for item in listing.items[earlier:] if not isinstance(item.reading, Skipped))
            _check_repeats(repeats, {item.place.path for item in read_here})
            listing.skipped[Skipped("repeated key", "with no bearing on any job")] += len(repeats)
            repeats.clear()
    return listing


def traces_of(listings: Sequence[Listing]) -> list[Trace]:
    """Each file's jobs, with one run of each CronJob. Work that shows as several objects, in any files, counts once."""
    runtimes = {key: runtime for listing in listings for key, runtime in listing.runtimes.items()}
    uids: set[str] = set()
    for listing in listings:
        trainjobs, listing.trainjobs = listing.trainjobs, []
        for item, obj in trainjobs:
            if runtime := runtimes.get(_runtime_key(*runtime_named(obj), item.member.key.namespace)):
                item.reading = _reading(obj, listing.source.now, runtime)
            else:
                listing.trainjobs.append((item, obj))
        _drop_repeated(listing, uids)
    jobs = {item.member: job for listing in listings for item, job in listing.jobs}
    listed = [one for listing in listings for one in (*listing.links, *(item.member for item in listing.items))]
    lineage = Lineage(listed, jobs)
    for member, job in jobs.items():
        children = (jobs[one] for one in lineage.descendants(member) if one.key.kind == "Job")
        if member.key.kind == "BatchJob" and (times := [child.runtime for child in children if child.runtime]):
            job.runtime = sum(times) / len(times)
    return [_trace(listing, lineage) for listing in listings]


def _objects(value: Any, place: _Place) -> Iterator[tuple[_Place, dict[str, Any]]]:
    """A list's items, which the API server sends without a kind of their own, or else the document."""
    shallow = len(place.path) < MAX_DEPTH
    if isinstance(value, list) and shallow:
        for index, item in enumerate(value):
            yield from _objects(item, _Place(place.document, (*place.path, index)))
    elif isinstance(value, dict) and str(value.get("kind")).endswith("List") and "items" in value and shallow:
        shared = {"kind": value["kind"].removesuffix("List")}
        for inner, obj in _objects(value["items"], _Place(place.document, (*place.path, "items"))):
            yield inner, shared | obj
    elif value is not None:
        yield place, value if isinstance(value, dict) else {}


def _check_repeats(repeats: list[Repeat], jobs: set[tuple[str | int, ...]]) -> None:
    """Helm lets a chart repeat a key, so refuse only a repeat that could change a job, or hide one.

    `jobs` are the paths of the document's jobs.
    """
    for path, error in repeats:
        at_the_top = all(isinstance(step, int) or step == "items" for step in path[:-1])
        in_a_job = any(path[:depth] in jobs for depth in range(len(path)))
        foreign_annotation = path[-2:-1] == ("annotations",) and not str(path[-1]).lower().startswith(PREFIX)
        if at_the_top and path[-1] in ("kind", "apiVersion", "items"):
            raise error
        if in_a_job and not foreign_annotation and _UNREAD_KEYS.isdisjoint(path):
            raise error


def _add(listing: Listing, obj: Part, place: _Place) -> None:
    kind = obj.text("kind")
    if kind in RUNTIME_KINDS:
        key = Member.of(obj).key
        listing.runtimes[_runtime_key(key.kind, key.name, key.namespace)] = obj.data
    elif skipped := unread(obj):
        listing.skipped[skipped] += 1
        if isinstance(metadata := obj.data.get("metadata"), dict) and metadata.get("ownerReferences"):
            listing.links.append(Member.of(obj))
    else:
        listing.items.append(_Item(Member.of(obj), place, _reading(obj, listing.source.now)))
        if kind == "TrainJob":
            runtime_named(obj)  # its faults are reported here, where the line is known
            listing.trainjobs.append((listing.items[-1], obj))


def _runtime_key(kind: str, name: str, namespace: str) -> Key:
    return Key(kind, "" if kind.startswith("Cluster") else namespace, name)


def _reading(obj: Part, now: float, runtime: Json | None = None) -> TracedJob | Skipped | FieldError:
    try:
        return read_job(obj, now, runtime)
    except FieldError as error:
        return error.with_traceback(None)


def _drop_repeated(listing: Listing, uids: set[str]) -> None:
    """An object that a file has twice is one. So is one that an earlier file has under the same uid."""
    first: dict[Key, TracedJob] = {}
    jobs = listing.jobs
    for item, job in jobs:
        key = item.member.key
        again = key.name and first.setdefault(key, job) is not job and first[key] == job
        if again or item.member.uid in uids:
            item.reading = Skipped("repeated object", "")
    uids.update(item.member.uid for item, _ in jobs if item.member.uid)


def _trace(listing: Listing, lineage: Lineage) -> Trace:
    source, kept = listing.source, []
    for item in listing.items:
        member, reading = item.member, item.reading
        if owner := lineage.covered_by(member):
            listing.skipped[Skipped(member.key.kind, f"whose {owner.key.kind} is listed")] += 1
        elif isinstance(reading, Skipped):
            listing.skipped[reading] += 1
        elif (member.key.kind == "CronJob" or isinstance(reading, NoSizeError)) and lineage.descendants(member):
            listing.skipped[
                Skipped(member.key.kind, f"whose {lineage.descendants(member)[0].key.kind}s are listed")
            ] += 1
        elif isinstance(reading, FieldError):
            raise _located(source, item.place, reading)
        else:
            kept.append((item, reading))
    for (noun, why), count in listing.skipped.items():
        source.skip(count, noun, why)
    if crons := sum(item.member.key.kind == "CronJob" for item, _ in kept):
        source.tell(f"took one run of {counted(crons, 'CronJob')}, submitted now, whatever the schedule")
    if bare := len({item.member for item, _ in listing.trainjobs} & {item.member for item, _ in kept}):
        source.tell(f"counted only the trainer's nodes of {counted(bare, 'TrainJob')} whose runtime is not given")
    places = [item.place for item, _ in kept]
    return Trace([job for _, job in kept], lambda i, error: _located(source, places[i], as_annotation(error)))


def _located(source: Source, place: _Place, error: FieldError) -> InputError:
    steps: list[str | int] = [int(step) if step.isdecimal() else step for step in re.findall(r"[^.\[\]]+", error.field)]
    if error.field.lower().startswith(PREFIX):
        steps = ["metadata", "annotations", error.field]
    return InputError(f"{source.name}, line {line_of(source.text, place.document, [*place.path, *steps])}: {error}")
