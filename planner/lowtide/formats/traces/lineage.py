"""Which of a cluster's objects stand for which others, so that work which shows as several of them counts once."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from lowtide.formats.objects import Part

_PARENT_LABELS = {
    "lowtide.dev/batchjob": ("BatchJob",),
    "jobset.sigs.k8s.io/jobset-name": ("JobSet", "TrainJob"),  # a TrainJob gives its JobSet its own name
    "sparkoperator.k8s.io/app-name": ("SparkApplication",),
}
"""They name an ancestor, where the objects in between may not be listed."""
_MADE_NAMES = {
    "Job": ("CronJob", re.compile(r"(.+)-[0-9]{8,}")),
    "RayCluster": ("RayJob", re.compile(r"(.+?)(?:-raycluster)?-[a-z0-9]{5}")),
}
"""For a kind of owner, what makes such objects, and how its name is part of theirs."""
_COVER_NOTHING = ("CronJob", "Pod", "Workload")


class Key(NamedTuple):
    """An object, as its children name it."""

    kind: str
    namespace: str
    name: str


@dataclass(frozen=True, eq=False)
class Member:
    """An object's place among others.

    Attributes:
        owners: Each with its uid, or "" where that is not known.
        implied: The ancestors that its labels, or its owners' names, point to.
    """

    key: Key
    uid: str
    owners: tuple[tuple[Key, str], ...]
    implied: tuple[Key, ...]

    @classmethod
    def of(cls, obj: Part) -> "Member":
        """Raises FieldError for metadata of the wrong type."""
        metadata = obj.part("metadata")
        namespace, labels = metadata.text("namespace") or "default", metadata.part("labels").data
        owners = tuple(
            (Key(one.text("kind") or "", namespace, one.text("name") or ""), one.text("uid") or "")
            for one in metadata.parts("ownerReferences")
        )
        named = [(kind, str(labels[key])) for key, kinds in _PARENT_LABELS.items() if key in labels for kind in kinds]
        for owner, _ in owners:
            if owner.kind in _MADE_NAMES and (match := _MADE_NAMES[owner.kind][1].fullmatch(owner.name)):
                named.append((_MADE_NAMES[owner.kind][0], match[1]))
        key = Key(obj.text("kind") or "", namespace, metadata.text("name") or "")
        return cls(key, metadata.text("uid") or "", owners, tuple(Key(kind, namespace, name) for kind, name in named))


class Lineage:
    """An owner stands for all that it makes. Kueue's Workload stands in for an owner that is missing or has no size."""

    def __init__(self, listed: Iterable[Member], jobs: Iterable[Member]) -> None:
        """`jobs` are those of the listed objects that can be read as one."""
        self._listed: dict[Key, list[Member]] = defaultdict(list)
        for member in listed:
            self._listed[member.key].append(member)
        self._jobs = dict.fromkeys(jobs)
        self._stand_ins: dict[Key, list[tuple[str, Member]]] = defaultdict(list)
        for workload in [one for one in self._jobs if one.key.kind == "Workload" and not self.covered_by(one)]:
            for key, uid in workload.owners:
                self._stand_ins[key].append((uid, workload))
        self._descendants: dict[Member, list[Member]] = defaultdict(list)
        for job in self._jobs:
            for ancestor in self._listed_ancestors(job):
                self._descendants[ancestor].append(job)

    def covered_by(self, member: Member) -> Member | None:
        """The job that stands for it, if there is one."""
        is_workload = member.key.kind == "Workload"
        for ancestor in self._listed_ancestors(member):
            kind = ancestor.key.kind
            if ancestor in self._jobs and (kind not in _COVER_NOTHING or (is_workload and kind == "Pod")):
                return ancestor
        if is_workload:
            return None
        for key, uid in [(member.key, member.uid), *self._ancestors(member)]:
            for owner_uid, workload in self._stand_ins.get(key, ()):
                if _may_be_same(uid, owner_uid):
                    return workload
        return None

    def descendants(self, member: Member) -> list[Member]:
        """The jobs that it has made, or that those have."""
        return self._descendants.get(member, [])

    def _listed_ancestors(self, member: Member) -> Iterator[Member]:
        found = (one for key, uid in self._ancestors(member) for one in self._find(key, uid))
        return (one for one in dict.fromkeys(found) if one is not member)

    def _ancestors(self, member: Member) -> Iterator[tuple[Key, str]]:
        """Nearest first, whether they are listed or not."""
        queue, seen = [member], {member}
        for child in queue:
            owned_by = {key for key, _ in child.owners}
            for key, uid in [*child.owners, *((key, "") for key in child.implied if key not in owned_by)]:
                yield key, uid
                parents = [one for one in self._find(key, uid) if one not in seen]
                seen.update(parents)
                queue += parents

    def _find(self, key: Key, uid: str) -> Iterator[Member]:
        return (one for one in self._listed.get(key, ()) if _may_be_same(uid, one.uid))


def _may_be_same(uid: str, other: str) -> bool:
    """A name may have been used again, by an object with another uid."""
    return not uid or not other or uid == other
