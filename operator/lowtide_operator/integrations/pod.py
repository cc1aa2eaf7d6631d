"""A plain pod, held by a scheduling gate. Its region can be written only once, so that is done as the gate goes."""

from collections.abc import Mapping, Sequence
from typing import Any

from lowtide.formats.kinds import job_of, run_of
from lowtide.formats.objects import Part
from lowtide.model.annotations import PREFIX
from lowtide.model.errors import FieldError
from lowtide.model.task import Job
from lowtide.model.units import parse_time
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.integrations import parents
from lowtide_operator.integrations.annotated import AnnotatedIntegration
from lowtide_operator.integrations.base import Started
from lowtide_operator.integrations.steering import Steering, template_patch
from lowtide_operator.state.pods import DELETED, EVICTED, is_our_gate, pod_of
from lowtide_operator.state.workload import Hold, Progress, Traits, Workload


class PodIntegration(AnnotatedIntegration):
    """A pod with the label that opts in."""

    kind = kinds.POD
    switch = "pod"
    selector = f"{names.MANAGED_LABEL}=true"
    traits = Traits(pods_exist=True)

    @classmethod
    def read(cls, obj: Json) -> Workload:
        exempt = parents.pod_exemption(obj)
        gated = any(map(is_our_gate, obj["spec"].get("schedulingGates", ())))
        hold: Hold = "Held" if gated else "Foreign" if exempt else "NotHeld"
        if exempt and not gated:  # there may be very many, and nothing about them is ever needed
            return cls._workload({**obj, "spec": {}}, BatchJobStatus(), hold=hold, exempt=exempt)
        return cls._workload(
            obj,
            cls.stored_status(obj),
            hold=hold,
            progress=None if exempt else _progress(obj),
            exempt=exempt,
            parent=parents.possible_parent(obj),
            at_once=bool(exempt) or PREFIX + "deadline" not in obj["metadata"].get("annotations", {}),
        )

    @classmethod
    def describe(cls, workload: Workload, admitted: Sequence[Json] | None) -> Job:
        pod = workload.manifest
        require_no_pod_affinity(pod)
        return job_of(pod, now=workload.created)

    def start(self, workload: Workload, status: BatchJobStatus, steering: Mapping[int, Steering]) -> Started:
        pod = workload.manifest
        others = [gate for gate in pod["spec"].get("schedulingGates", ()) if not is_our_gate(gate)]
        ungated = {"schedulingGates": others or None}
        if workload.exempt:  # whoever does plan it may keep a status of its own there
            change = {"metadata": {"resourceVersion": workload.version}, "spec": ungated}
            return Started(self._wrote(workload, self._client.patch(self.kind, *workload.ref[1:], change)), [0])
        changes = template_patch(pod, steering[0])
        spec = changes.get("spec", {}) | ungated
        return Started(self._patch(workload, self.as_running(status), spec, changes.get("metadata")), [0])


def require_no_pod_affinity(pod: Json) -> None:
    """Raises FieldError for a pod such as Tekton's, which share a volume. In another region it would never start."""
    if Part(pod).part("spec", "affinity", "podAffinity").parts("requiredDuringSchedulingIgnoredDuringExecution"):
        raise FieldError("spec.affinity.podAffinity", "it must run beside other pods, wherever those are")


def _progress(pod: Json) -> Progress:
    metadata, run, started = pod["metadata"], run_of(pod), pod_of(pod).started
    end: dict[str, Any] = {"outcome": run.outcome, "reason": run.reason, "ended": run.ended}
    conditions = pod.get("status", {}).get("conditions", ())
    disrupted = any(one["type"] == "DisruptionTarget" and one["status"] == "True" for one in conditions)
    if "deletionTimestamp" in metadata and run.outcome != "Succeeded":
        asked = parse_time(metadata["deletionTimestamp"]) - metadata.get("deletionGracePeriodSeconds", 0)
        if not run.outcome or (run.ended or 0) > asked:  # else it had failed by itself before
            end = {"outcome": "Failed", "reason": DELETED, "ended": asked}
    if disrupted and end["outcome"] == "Failed":
        end["reason"] = EVICTED
    return Progress(
        namespace=metadata["namespace"],
        name=metadata["name"],
        uid=metadata["uid"],
        deleting="deletionTimestamp" in metadata,
        has_run=started is not None,
        started=started,
        **end,
    )
