"""Kueue's Workload, once lowtide's check has caught it: it is planned in its owner's place.

A start only marks it as due. What follows from that takes Kueue's part too, and is in `decide/admission_check.py`.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from lowtide.formats.kinds import job_of, run_of
from lowtide.model.annotations import PREFIX
from lowtide.model.task import Job
from lowtide.model.units import format_time
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.integrations import parents
from lowtide_operator.integrations.annotated import AnnotatedIntegration
from lowtide_operator.integrations.base import Started
from lowtide_operator.integrations.pod import require_no_pod_affinity
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.state.pods import label_mark
from lowtide_operator.state.queued import Queued, queued_of
from lowtide_operator.state.workload import Progress, Subject, Workload

_UNPAUSABLE = {
    "Pod": "Kueue deletes a pod that it evicts",
    "RayJob": "a RayJob that is suspended loses its cluster without warning",
    "SparkApplication": "a SparkApplication that is suspended starts again from scratch",
}


class KueueIntegration(AnnotatedIntegration):
    """Its annotations, age and name are those of its owner, from the record that the check keeps on it."""

    kind = kinds.WORKLOAD
    switch = "kueue"
    selector = f"{names.STAGE_LABEL} in (held,due,released,paused),!{names.MULTIKUEUE_COPY_LABEL}"

    @classmethod
    def read(cls, obj: Json) -> Workload:
        metadata, queued = obj["metadata"], queued_of(obj)
        record = json.loads(queued.record or "{}")
        owner = record.get("metadata", {})
        own = {key: metadata[key] for key in ("name", "uid")}
        as_written = {**obj, "metadata": metadata | owner | own, "spec": _spec(obj, record.get("tolerations", ()))}
        is_held = queued.stage == "held" and not queued.admitted and not queued.over
        progress = _progress(obj, queued)
        subject = Subject(Kind(*record["kind"]), owner["name"], owner["uid"]) if owner else None
        is_pod = subject is not None and subject.kind == kinds.POD
        workload = cls._workload(
            as_written,
            cls.stored_status(obj),
            hold="Held" if is_held or progress.paused_at else "NotHeld",
            progress=progress,
            queue=queued.queue,
            subject=subject,
            parent=parents.possible_parent(as_written),
            at_once=is_pod and PREFIX + "deadline" not in owner["annotations"],  # as for a pod without Kueue
        )
        # To activate it by hand, as `kueuectl resume` does, is to release it.
        released = workload.released or (is_held and queued.active)
        return replace(workload, released=released, traits=cls.traits._replace(pods_exist=is_pod))

    @classmethod
    def describe(cls, workload: Workload, admitted: Sequence[Json] | None) -> Job:
        manifest = workload.manifest
        for pod_set in cls.pod_sets(manifest) if workload.traits.pods_exist else ():
            require_no_pod_affinity(pod_set.template)
        job = job_of(manifest, now=workload.created, admitted=admitted)
        # Like jobs are told by their owners' names, as they are without Kueue.
        return replace(job, title=manifest["metadata"]["generateName"] or workload.reference["name"])

    def start(self, workload: Workload, status: BatchJobStatus, steering: Mapping[int, Steering]) -> Started:
        wanted = steering[0]
        # Kueue passes on only a selector, which cannot rule regions out.
        region = wanted.region if wanted.affinity and not wanted.avoid else None
        annotations = {names.REGION_ANNOTATION: region, names.PROTECT_ANNOTATION: "true" if wanted.protect else None}
        metadata = {"labels": {names.STAGE_LABEL: "due"}, "annotations": annotations}
        return Started(self._patch(workload, self.as_running(status), {}, metadata), [0])

    @classmethod
    def why_unpausable(cls, workload: Workload) -> str | None:
        return _UNPAUSABLE.get(workload.reference["kind"])

    def pause(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int], now: float) -> Workload:
        # Kueue stops its pods, and frees its quota once they have gone.
        metadata = {"labels": {names.STAGE_LABEL: "paused"}, "annotations": {names.PAUSED_ANNOTATION: format_time(now)}}
        return self._patch(workload, status, {"active": False}, metadata)

    def resume(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int]) -> Workload:
        metadata = {"labels": {names.STAGE_LABEL: "due"}, "annotations": {names.PAUSED_ANNOTATION: None}}
        return self._patch(workload, status, {}, metadata)


def _spec(obj: Json, tolerations: Sequence[Json]) -> Json:
    """Only what decides how it runs. Its pods get their flavors' tolerations, and so may go to tainted nodes."""

    def tolerating(pod_set: Json) -> Json:
        pod = pod_set["template"].get("spec", {})
        pod = {**pod, "tolerations": [*pod.get("tolerations", ()), *tolerations]} if tolerations else pod
        return {**pod_set, "template": {**pod_set["template"], "spec": pod}}

    kept = {key: obj["spec"][key] for key in ("queueName", "maximumExecutionTimeSeconds") if key in obj["spec"]}
    return {**kept, "podSets": [tolerating(one) for one in obj["spec"]["podSets"]]}


def _progress(obj: Json, queued: Queued) -> Progress:
    """Its pods are its owners themselves, or its owner's children, or else have the label that the check gave them."""
    run, uids = run_of(obj), [owner.uid for owner in queued.owners]
    return Progress(
        namespace=queued.namespace,
        name=queued.name,
        uid=queued.uid,
        suspended=queued.stage in ("released", "paused") and not queued.active,
        paused_at=queued.paused_at if queued.stage == "paused" else None,
        deleting="deletionTimestamp" in obj["metadata"],
        outcome=run.outcome,
        reason=run.reason,
        ended=run.ended,
        marks=(*uids, *(label_mark(queued.namespace, names.QUEUED_POD_LABEL, uid) for uid in uids[:1])),
        held_up=_held_up(obj, queued),
    )


def _held_up(obj: Json, queued: Queued) -> tuple[str, str] | None:
    """Why Kueue does not let it run, though lowtide has released it."""
    if queued.stage != "released" or not queued.active or (queued.admitted and not queued.evicted):
        return None
    conditions = {one["type"]: one for one in obj.get("status", {}).get("conditions", ())}
    if queued.evicted and conditions["Evicted"]["reason"] != "Deactivated":  # that is what is left of our own hold
        return conditions["Evicted"]["reason"], f"Kueue has evicted it: {conditions['Evicted']['message']}"
    verdict = conditions.get("QuotaReserved", {})
    is_current = verdict.get("observedGeneration") == obj["metadata"]["generation"]
    return ("Queued", f"It waits in Kueue: {verdict['message']}") if is_current and not queued.reserved else None
