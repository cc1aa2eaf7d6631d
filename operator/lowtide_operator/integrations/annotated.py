"""Kinds whose own status belongs to another controller, so that lowtide keeps its status in an annotation."""

import json

from lowtide.formats.kinds import pod_sets_of
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import BatchJobStatus, read_status
from lowtide_operator.integrations.base import Integration
from lowtide_operator.state.workload import PodSet, Traits, Workload

GIVEN = "given"
"""The key under which a completed manifest has what the reader needs from other objects."""


class AnnotatedIntegration(Integration):
    """One patch changes both the spec and the status, so there is no moment between the two for a crash."""

    traits = Traits()  # its priority class is its owner's, and the object stays in its cluster

    @classmethod
    def pod_sets(cls, manifest: Json) -> list[PodSet]:
        return [PodSet(one.template, one.replicas) for one in pod_sets_of(manifest, **manifest.get(GIVEN, {}))]

    @classmethod
    def stored_status(cls, obj: Json) -> BatchJobStatus:
        """The status that lowtide last gave this very object. A copy or a child may carry another's annotation."""
        status = read_status(obj["metadata"].get("annotations", {}).get(names.STATUS_ANNOTATION))
        return status if status.uid == obj["metadata"]["uid"] else BatchJobStatus()

    @staticmethod
    def as_running(status: BatchJobStatus) -> BatchJobStatus:
        """The status to store with a start. The patch is the start, so it never says `Starting`."""
        tasks = [task.model_copy(update={"phase": "Running"}) for task in status.tasks]
        return status.model_copy(update={"phase": "Running", "tasks": tasks}) if tasks else status

    def write_status(self, workload: Workload, status: BatchJobStatus) -> Workload:
        return self._patch(workload, status, {})

    def _patch(self, workload: Workload, status: BatchJobStatus, spec: Json, marks: Json | None = None) -> Workload:
        """Store the status, along with a merge patch of the spec, and one of the labels and annotations."""
        text = json.dumps(status.to_json() | {"uid": workload.uid}, separators=(",", ":"))
        annotations = {**(marks or {}).get("annotations", {}), names.STATUS_ANNOTATION: text}
        metadata = {**(marks or {}), "resourceVersion": workload.version, "annotations": annotations}
        stored = self._client.patch(self.kind, *workload.ref[1:], {"metadata": metadata, "spec": spec})
        return self._wrote(workload, stored)
