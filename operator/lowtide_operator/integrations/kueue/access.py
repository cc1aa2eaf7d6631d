"""Reading the owners of Kueue's Workloads, of whatever kind, and writing to the Workloads."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json, Key, Kind
from lowtide_operator.decide.admission_check import Step
from lowtide_operator.integrations import parents
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.state.queued import Owner, Queued, Reference, owner_of
from lowtide_operator.state.queues import Queues, check_of, flavor_of, local_queue_of, queue_of

log = logging.getLogger(__name__)

QUEUE_READERS: Mapping[Kind, Callable[[Json], Any]] = {
    kinds.LOCAL_QUEUE: local_queue_of,
    kinds.CLUSTER_QUEUE: queue_of,
    kinds.COHORT: queue_of,
    kinds.FLAVOR: flavor_of,
    kinds.ADMISSION_CHECK: check_of,
}
"""In the order of the fields of `Queues`."""


def queues_from(items: Callable[[Kind], Mapping[Key, Any]]) -> Queues:
    """`items` gives the objects of a kind, as its reader has made them."""
    local, *others = map(items, QUEUE_READERS)
    return Queues(local, *({name: one for (_, name), one in objects.items()} for objects in others))


def read_owner(kind: Kind, obj: Json) -> Owner:
    """Its label does not count where it would not without Kueue: on a service's pod, or on part of something larger."""
    exempt = parents.exemption(obj) if kind != kinds.POD else parents.pod_exemption(obj, queued=True)
    owner = owner_of(kind, obj)
    return owner._replace(opted_in=False) if exempt else owner


def take(client: Client, workload: Queued, step: Step) -> Json:
    """The Workload as stored. Raises ApiError if it has changed since it was read."""
    guard = {"op": "replace", "path": "/metadata/resourceVersion", "value": workload.version}
    path = kinds.WORKLOAD.path(workload.namespace, workload.name, step.subresource)
    return client.request("PATCH", path, [guard, *step.changes], content="json-patch+json")


class Owners:
    """Any thread may use it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._kinds: dict[tuple[str, str], Kind] = {}
        self._forbidden: set[Kind] = set()

    def kind_of(self, reference: Reference) -> Kind | None:
        """None if the cluster does not serve it."""
        if (key := (reference.api_version, reference.kind)) not in self._kinds:
            try:
                resources = self._client.request("GET", Kind(*key, "").root)["resources"]
            except ApiError as error:
                if error.code != 404:
                    raise
                return None
            for one in (one for one in resources if "/" not in one["name"]):
                self._kinds[key[0], one["kind"]] = Kind(key[0], one["kind"], one["name"])
        return self._kinds.get(key)

    def get(self, workload: Queued) -> Owner | None:
        """As it is now. None if there is none, or lowtide may not read it."""
        if not workload.owners or not (kind := self.kind_of(reference := workload.owners[0])):
            return None
        try:
            obj = self._client.get(kind, workload.namespace, reference.name)
        except ApiError as error:
            if not error.refused:
                raise
            if kind not in self._forbidden:
                self._forbidden.add(kind)
                log.warning("Kueue's %s are not planned, since they cannot be read: %s", kind.plural, error)
            return None
        return read_owner(kind, obj) if obj and obj["metadata"]["uid"] == reference.uid else None

    def copy_status(self, workload: Queued, owner: Owner) -> Json | None:
        """Put lowtide's status on the owner too, where it may. Returns the owner as stored, if it did.

        The copy is for people. It has the Workload's uid, so the owner's own integration does not count it again.
        """
        if not workload.status:
            return None
        change = {"metadata": {"uid": owner.uid, "annotations": {names.STATUS_ANNOTATION: workload.status}}}
        try:
            return self._client.patch(owner.kind, workload.namespace, workload.owners[0].name, change)
        except ApiError as error:
            if not error.refused:
                raise
            return None
