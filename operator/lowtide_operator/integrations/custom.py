"""Custom resources that another project's controller runs, and that the library can read."""

import json
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from lowtide.formats.kinds import Run, job_of, run_of
from lowtide.model.errors import FieldError
from lowtide.model.task import Job
from lowtide.model.units import parse_time
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.integrations.annotated import GIVEN
from lowtide_operator.integrations.base import Started
from lowtide_operator.integrations.patches import difference, merged, value_at
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.integrations.suspended import SuspendedIntegration
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.state.pods import label_mark
from lowtide_operator.state.workload import PodSet, Progress, Workload


class CustomIntegration(SuspendedIntegration):
    """A subclass says how to steer its kind, and how to tell that it has run and which pods are its own."""

    controller: ClassVar[str] = ""
    """What `managedBy`, which lies beside the suspend field, says if the kind's own controller is to run it."""
    steers_first: ClassVar[bool] = False
    """Whether it must be steered in a write of its own, while it is still suspended."""

    @classmethod
    @abstractmethod
    def has_run(cls, status: Json) -> bool:
        """Whether its own status shows that a pod has started. In doubt it has not, or held work would stay held."""

    @classmethod
    def pod_labels(cls, obj: Json) -> Mapping[str, str]:
        """A pod with any one of these is its own, as is a pod that it owns. The keys are among `MEMBER_LABELS`."""
        return {}

    @classmethod
    def given(cls, client: Client, manifest: Json) -> Json:
        """What the library's reader needs from other objects, by keyword. Raises FieldError."""
        return {}

    @classmethod
    def check(cls, spec: Json) -> None:
        """Raise FieldError if it must not be made to wait."""

    @classmethod
    def is_foreign(cls, obj: Json) -> bool:
        manager = value_at(obj, "spec", *cls.suspend_field[:-1], "managedBy")
        return super().is_foreign(obj) or manager not in (None, cls.controller)

    @classmethod
    def progress_of(cls, obj: Json) -> Progress:
        metadata = obj["metadata"]
        try:
            run = run_of(obj)
        except FieldError:  # where the CRD has no schema, a status may hold anything
            run = Run()
        return Progress(
            namespace=metadata["namespace"],
            name=metadata["name"],
            uid=metadata["uid"],
            suspended=value_at(obj, "spec", *cls.suspend_field) is True,
            deleting="deletionTimestamp" in metadata,
            has_run=isinstance(status := obj.get("status"), dict) and cls.has_run(status),
            outcome=run.outcome,
            reason=run.reason or run.outcome,
            resumed=run.started,
            ended=run.ended,
            marks=tuple(label_mark(metadata["namespace"], *label) for label in cls.pod_labels(obj).items()),
            since=parse_time(metadata["creationTimestamp"]),
        )

    @classmethod
    def read(cls, obj: Json) -> Workload:
        """Steering that no start has followed is not its owner's wish, and is left out."""
        return super().read({**obj, "spec": _as_written(obj)})

    @classmethod
    def completed(cls, client: Client, workload: Workload) -> Workload:
        if GIVEN in (manifest := workload.manifest):
            return workload
        try:
            given = cls.given(client, manifest)
        except ApiError as error:
            if not error.refused:
                raise
            raise FieldError("spec", f"what it refers to cannot be read: {error}") from None
        return replace(workload, source=json.dumps({**manifest, GIVEN: given}))

    @classmethod
    def describe(cls, workload: Workload, admitted: Sequence[Json] | None) -> Job:
        manifest = workload.manifest
        job = job_of(manifest, now=workload.created, admitted=admitted, **manifest.get(GIVEN, {}))
        if workload.hold == "Held":
            cls.check(manifest["spec"])
        return job

    @classmethod
    def rehearse(cls, client: Client, workload: Workload, *, remote: bool) -> tuple[Json, list[PodSet]]:
        pod_sets = cls.pod_sets(cls.completed(client, workload).manifest)
        return workload.reference, [one._replace(template=_without_loose_mounts(one.template)) for one in pod_sets]

    def start(self, workload: Workload, status: BatchJobStatus, steering: Mapping[int, Steering]) -> Started:
        try:
            patches = [{}] if steering[0].changes_nothing else list(self._steerings(workload, steering[0]))
        except FieldError:  # it has been spoilt since it was planned, and is its own controller's to refuse
            patches = [{}]
        if self.steers_first:
            workload = self._steer_held(workload, patches)
        spec = merged({} if self.steers_first else patches[0], self.suspension(False))
        marks = {"annotations": {names.UNSTEER_ANNOTATION: None}}
        return Started(self._patch(workload, self.as_running(status), spec, marks), [0])

    def _steerings(self, workload: Workload, steering: Steering) -> Iterable[Json]:
        """Merge patches that steer it, each for another release of its CRD. The first that the CRD keeps is used."""
        return [self.steer(workload.manifest, steering)]

    def _steer_held(self, workload: Workload, patches: Iterable[Json]) -> Workload:
        """The same write records how to undo it, so that after a crash the workload can still go anywhere."""
        written = workload.manifest["spec"]
        live = self._client.get(self.kind, *workload.ref[1:])
        if not live or live["metadata"]["resourceVersion"] != workload.version:
            raise ApiError(409, "it has changed since it was read", "Conflict")
        for patch in patches:
            wanted = merged(written, patch)
            if change := difference(live["spec"], wanted):
                undo = json.dumps(difference(wanted, written), separators=(",", ":"))
                metadata = {"resourceVersion": workload.version, "annotations": {names.UNSTEER_ANNOTATION: undo}}
                live = self._client.patch(self.kind, *workload.ref[1:], {"metadata": metadata, "spec": change})
                workload = self._wrote(workload, live)
            if patch.keys() <= live["spec"].keys():
                break
        return workload


def counts_any(entries: Any, *keys: str) -> bool:
    """Whether any entry of a list or mapping in a status has a count above 0 under one of the keys."""
    listed = entries.values() if isinstance(entries, dict) else entries or ()
    return any(value_at(entry, key) for entry in listed for key in keys)


def _as_written(obj: Json) -> Json:
    spec = obj["spec"] if isinstance(obj.get("spec"), dict) else {}
    try:
        undo = json.loads(obj["metadata"].get("annotations", {}).get(names.UNSTEER_ANNOTATION, "null"))
    except ValueError:
        undo = None
    return merged(spec, undo) if isinstance(undo, dict) else spec


def _without_loose_mounts(template: Json) -> Json:
    """Controllers add volumes of their own, such as a JobSet's claims, which a template may mount already."""
    spec = template["spec"]
    volumes = {value_at(volume, "name") for volume in spec.get("volumes") or ()}

    def mounted(container: Json) -> Json:
        mounts = [mount for mount in container.get("volumeMounts") or () if value_at(mount, "name") in volumes]
        return {**container, "volumeMounts": mounts}

    lists = {key: list(map(mounted, spec[key])) for key in ("initContainers", "containers") if spec.get(key)}
    return {**template, "spec": {**spec, **lists}}
