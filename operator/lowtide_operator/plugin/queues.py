"""Standing in for the operator in Kueue's queues, for `rescue` and `uninstall`."""

import time
from collections.abc import Collection
from functools import partial

from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Key, key_of
from lowtide_operator.decide.admission_check import concerns_us, next_step
from lowtide_operator.integrations.kueue.access import QUEUE_READERS, Owners, queues_from, take
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.plugin.installation import listed
from lowtide_operator.plugin.journal import Journal
from lowtide_operator.state.queued import Queued, queued_of
from lowtide_operator.state.queues import Queues, queue_of
from lowtide_operator.state.workload import Ref

ADMISSION_PATIENCE = 20
"""Seconds for which to wait for Kueue to find quota for what has been released, so as to answer its check."""
_POLL_SECONDS = 1.0


def let_through(client: Client, journal: Journal, only: Collection[Ref] | None = None) -> None:
    """Activate the Workloads that are due, and answer the checks of all that lowtide does not hold, or `only` some."""
    with journal.attempt("Kueue's Workloads"):
        keys = [ref[1:] for ref in only or () if ref.kind == kinds.WORKLOAD.name]
        if only is None:
            keys = [(one.namespace, one.name) for one in _workloads(client) if _is_waiting(one)]
        if not keys:
            return
        queues = queues_from(lambda kind: {key_of(obj): QUEUE_READERS[kind](obj) for obj in listed(client, kind)})
        owners, until = Owners(client), time.monotonic() + ADMISSION_PATIENCE
        while keys and time.monotonic() < until:
            unanswered: list[Key] = []
            settle = partial(_settle, client, owners, queues, journal, unanswered)
            journal.run_all({f"workload/{name} in {space}": partial(settle, (space, name)) for space, name in keys})
            keys = unanswered
            time.sleep(_POLL_SECONDS)  # after the last answer too: Kueue needs the check until it has started the pods


def remove_check(client: Client, journal: Journal) -> None:
    """Take the AdmissionCheck out of each ClusterQueue, which would otherwise admit nothing, and then delete it."""
    with journal.attempt(f"the AdmissionCheck {names.CHECK}"):
        try:
            queues = [obj for obj in listed(client, kinds.CLUSTER_QUEUE) if names.CHECK in queue_of(obj).checks]
            checks = listed(client, kinds.ADMISSION_CHECK, fieldSelector=f"metadata.name={names.CHECK}")
        except ApiError as error:
            if error.denied:  # it is switched off, which the listing of its Workloads has reported
                return
            raise
        found = (obj["metadata"]["name"] for obj in queues)
        journal.run_all({f"clusterqueue/{name}": partial(_unlist, client, name, journal) for name in found})
        if checks and not journal.failures:
            client.delete(kinds.ADMISSION_CHECK, "", names.CHECK)
            journal.did(f"admissioncheck/{names.CHECK} deleted")


def _workloads(client: Client) -> list[Queued]:
    try:
        return [queued_of(obj) for obj in listed(client, kinds.WORKLOAD)]
    except ApiError as error:
        if not error.denied:  # else it is switched off, and there is no check
            raise
        return []


def _is_waiting(workload: Queued) -> bool:
    """Whether it is not held, and still cannot run without a write of ours."""
    if not concerns_us(workload) or workload.over or workload.stage in ("held", "paused"):
        return False
    return workload.stage != "released" or (workload.active and workload.reserved and workload.pending is not None)


def _settle(client: Client, owners: Owners, queues: Queues, journal: Journal, unanswered: list[Key], key: Key) -> None:
    """Take every step that needs nothing more of Kueue, and list it as `unanswered` if it is to be looked at again."""
    if not (obj := client.get(kinds.WORKLOAD, *key)):
        return
    workload = queued_of(obj)
    owner = owners.get(workload) if workload.record else None
    while step := next_step(workload, owner, queues, time.time(), plans=False):
        workload = queued_of(take(client, workload, step))
        if step.subresource:
            journal.did(f"workload/{workload.name} in {workload.namespace} passed lowtide's check")
    if owner and workload.status != owner.status:
        owners.copy_status(workload, owner)
    runs = workload.admitted and not workload.evicted
    if not workload.over and (workload.stage == "due" or (workload.active and not runs and not _has_passed(workload))):
        unanswered.append(key)


def _has_passed(workload: Queued) -> bool:
    return workload.checked and workload.pending is None


def _unlist(client: Client, name: str, journal: Journal) -> None:
    if not (queue := client.get(kinds.CLUSTER_QUEUE, "", name)):
        return
    checks = queue["spec"].get("admissionChecksStrategy", {}).get("admissionChecks", ())
    others = [one for one in checks if one["name"] != names.CHECK]
    metadata = {"resourceVersion": queue["metadata"]["resourceVersion"]}
    spec = {"admissionChecksStrategy": {"admissionChecks": others} if others else None}
    client.patch(kinds.CLUSTER_QUEUE, "", name, {"metadata": metadata, "spec": spec})
    journal.did(f"clusterqueue/{name} no longer lists the check {names.CHECK}; change its source to match")
