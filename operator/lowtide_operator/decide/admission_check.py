"""The next write to one of Kueue's Workloads.

A Workload waits by being inactive, since it then holds no quota and keeps its place in the queue. The check is there to
catch it first, and later to pass its region on to the pods. It is never answered with Retry, which would hold quota.
"""

import json
from typing import NamedTuple

from lowtide.model.units import format_time
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.state.queued import Owner, Queued, Stage
from lowtide_operator.state.queues import Queue, Queues

UNCHECKED = f"its ClusterQueue does not list the AdmissionCheck {names.CHECK}"
_DISPATCHED = "MultiKueue sends it to another cluster, where lowtide sees neither room nor pods"
_ELASTIC = "it is elastic, so to hold one of its Workloads would stop what already runs"


class Step(NamedTuple):
    """A JSON patch, which holds only for the version that it was decided from.

    Attributes:
        subresource: What it patches, if not the Workload itself.
        unplanned: Why work that has opted in is let through without a plan, if it is.
    """

    changes: list[Json]
    subresource: str = ""
    unplanned: str | None = None


def concerns_us(workload: Queued) -> bool:
    """Whether there may be anything to do about it."""
    return workload.stage is not None or (workload.pending is not None and not workload.over)


def next_step(workload: Queued, owner: Owner | None, queues: Queues, now: float, *, plans: bool) -> Step | None:
    """What to write, if anything.

    Args:
        workload: Which.
        owner: None if it has none, or lowtide cannot read it.
        queues: Kueue's.
        now: The time.
        plans: Whether an operator is there to plan what is held. If not, nothing more is.
    """
    queue = queues.behind(workload.namespace, workload.queue)
    if workload.over:
        return None
    if workload.stage in ("due", "released") and (step := _release(workload, owner, queue, queues, now)):
        return step
    if workload.stage == "paused" and not workload.paused_at:  # activated by hand
        return Step([_enter("released")])
    if workload.stage == "held" and workload.admitted:  # activated by hand, in a queue that has dropped the check
        return Step([_enter("released")])
    if workload.stage not in (None, "new"):
        return _follow_owner(workload, owner, queue, queues) if owner and plans else None
    if not (plans and owner and owner.opted_in):
        return _let_through(workload, now)
    if not queue:
        return None  # nor can Kueue admit it
    if why := _why_unplanned(workload, owner, queue, queues):
        step = _let_through(workload, now)
        return step and step._replace(unplanned=why)
    # It cannot be admitted while our check is pending, so to deactivate it stops nothing, whatever Kueue is doing.
    is_caught = workload.pending is not None and workload.active and not workload.admitted
    if is_caught or (workload.stage == "new" and not workload.active):
        record = _annotate(names.OWNER_ANNOTATION, _record(owner, queue, queues))
        maps = [{"op": "add", "path": f"/metadata/{part}", "value": {}} for part in workload.lacks]
        return Step([*maps, _enter("held"), record, _activate(False)])
    return _let_through(workload, now) if workload.stage == "new" else None


def _why_unplanned(workload: Queued, owner: Owner, queue: Queue, queues: Queues) -> str | None:
    if not _is_checked(workload, queue):
        return UNCHECKED
    return _DISPATCHED if queues.dispatches(queue) else _ELASTIC if owner.elastic else None


def _is_checked(workload: Queued, queue: Queue) -> bool:
    """Either will do: what is known of the queue may be behind, and so may Kueue."""
    return workload.checked or names.CHECK in queue.checks


def _let_through(workload: Queued, now: float) -> Step | None:
    if workload.stage == "new":
        return Step([{"op": "remove", "path": _pointer("labels", names.STAGE_LABEL)}, _activate(True)])
    if workload.pending is None or (workload.evicted and workload.reserved):
        return None
    return _ready(workload, "lowtide does not plan this workload.", {}, now)


def _follow_owner(workload: Queued, owner: Owner, queue: Queue | None, queues: Queues) -> Step | None:
    """Take in the owner's edits. It is released if it opts out, or its queue does."""
    if not queue:
        return None
    record = _record(owner, queue, queues, released=not owner.opted_in or not _is_checked(workload, queue))
    return Step([_annotate(names.OWNER_ANNOTATION, record)]) if record != workload.record else None


def _record(owner: Owner, queue: Queue, queues: Queues, *, released: bool = False) -> str:
    """All that planning needs from other objects, so that the Workload alone is enough for the plugin too."""
    metadata = json.loads(owner.metadata)
    if released:
        metadata["annotations"][names.RELEASE_ANNOTATION] = "true"
    record = {"kind": owner.kind, "metadata": metadata, "tolerations": queues.tolerations(queue)}
    return json.dumps(record, separators=(",", ":"), sort_keys=True)


def _release(workload: Queued, owner: Owner | None, queue: Queue | None, queues: Queues, now: float) -> Step | None:
    """Tie it to its region, activate it, and answer the check once it is known which flavors it has got."""
    is_due, region = workload.stage == "due", workload.region
    # With a selector that no flavor meets, it would never be admitted.
    can_tie = region is not None and queue is not None and queues.offers(queue, region, workload.resources)
    if not workload.reserved:  # only now may its pod sets be changed. Kueue writes them afresh if their owner is edited
        ties = _tie(workload) if can_tie and (is_due or workload.active) else []
        changes = [*ties, _enter("released"), _activate(True)] if is_due else ties
        return Step(changes) if changes else None
    if workload.evicted or not workload.active:  # its quota is about to be freed
        return None
    assigned = {queues.region_of(flavor) for flavor, _, _ in workload.usage} - {None}
    is_astray = region is not None and bool(assigned - {region})
    if is_astray and can_tie and workload.pending is not None and not workload.admitted:
        return Step([_enter("due"), _activate(False)])
    if is_due:
        return Step([_enter("released")])
    if workload.pending is None:
        return None
    additions = _additions(workload, owner, None if is_astray else region)
    return _ready(workload, f"Planned by lowtide, in {region}." if region else "Planned by lowtide.", additions, now)


def _tie(workload: Queued) -> list[Json]:
    """This selector makes Kueue choose the region's flavors and nodes, but does not reach the pods."""
    return [
        {
            "op": "add",
            "path": f"/spec/podSets/{place}/template/spec/nodeSelector",
            "value": {**pod_set.selector, names.NODE_REGION_LABEL: workload.region},
        }
        for place, pod_set in enumerate(workload.pod_sets)
        if names.NODE_REGION_LABEL not in pod_set.selector
    ]


def _additions(workload: Queued, owner: Owner | None, region: str | None) -> Json:
    """For each pod set. Kueue fails a job for good if it has one of these keys with another value, so none is such."""
    first = workload.owners[0] if workload.owners else None
    is_pods = first is not None and first.kind == kinds.POD.name  # of a group, only one has been read
    wanted = {
        "nodeSelector": {names.NODE_REGION_LABEL: region} if region else {},
        "labels": {names.QUEUED_POD_LABEL: first.uid} if first and not is_pods else {},
        "annotations": names.NO_EVICTION_ANNOTATIONS if workload.protect and not is_pods else {},
    }
    settings = workload.settings | (owner.settings if owner else frozenset())
    additions = {
        part: {key: text for key, text in values.items() if all(k != key or own == text for k, own in settings)}
        for part, values in wanted.items()
    }
    return {part: values for part, values in additions.items() if values}


def _ready(workload: Queued, message: str, additions: Json, now: float) -> Step:
    state: Json = {"name": names.CHECK, "state": "Ready", "message": message, "lastTransitionTime": format_time(now)}
    if additions:
        state["podSetUpdates"] = [{"name": pod_set.name, **additions} for pod_set in workload.pod_sets]
    return Step([{"op": "replace", "path": f"/status/admissionChecks/{workload.pending}", "value": state}], "status")


def _enter(stage: Stage) -> Json:
    return {"op": "add", "path": _pointer("labels", names.STAGE_LABEL), "value": stage}


def _annotate(key: str, text: str) -> Json:
    return {"op": "add", "path": _pointer("annotations", key), "value": text}


def _activate(active: bool) -> Json:
    return {"op": "add", "path": "/spec/active", "value": active}


def _pointer(part: str, key: str) -> str:
    return f"/metadata/{part}/{key.replace('/', '~1')}"
