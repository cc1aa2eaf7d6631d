"""Argo's Workflow. It has no fixed size, so that is what it says, or else what its past runs took."""

import threading
from contextlib import suppress
from dataclasses import replace

from cachetools import TTLCache, cached

from lowtide.formats.kinds import job_of, run_of
from lowtide.formats.kinds.workflow import SIZE_ANNOTATION, mean_requests
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError
from lowtide.model.fingerprint import Fingerprint
from lowtide.model.units import Resources
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.integrations.base import Cron
from lowtide_operator.integrations.custom import CustomIntegration
from lowtide_operator.integrations.patches import merged, value_at
from lowtide_operator.integrations.steering import Steering, eviction_annotations, region_selection
from lowtide_operator.kube.client import Client
from lowtide_operator.state.amounts import largest
from lowtide_operator.state.workload import Progress, Traits, Workload

PAST_RUNS = 5
"""A Workflow is taken to be as large as the largest of this many of its latest successful runs."""
_LISTING_SECONDS = 5
"""For how long one listing of a namespace's past runs serves, since Workflows are large and come in bursts."""
_VERSION = "argoproj.io/v1alpha1"
_KIND = Kind(_VERSION, "Workflow", "workflows")


class WorkflowIntegration(CustomIntegration):
    """It owns its pods itself. One that is made from a WorkflowTemplate is shifted in time alone.

    Argo can be set to fail such a Workflow if its spec overrides the template's, and nothing shows whether it is.
    """

    kind = _KIND
    switch = "workflow"
    traits = Traits(exact_pods=False)
    cron = Cron(
        Kind(_VERSION, "CronWorkflow", "cronworkflows"),
        labels=("spec", "workflowMetadata", "labels"),
        spec=("spec", "workflowSpec"),
    )

    @classmethod
    def read(cls, obj: Json) -> Workload:
        # Argo stores the spec that it goes by, with the WorkflowTemplate's and its own defaults, in the status.
        whole, own = value_at(obj, "status", "storedWorkflowTemplateSpec"), obj.get("spec")
        if isinstance(whole, dict) and isinstance(own, dict):
            obj = {**obj, "spec": {**whole, "suspend": None, "shutdown": None, **own}}
        workload = super().read(obj)
        return replace(
            workload,
            # Argo does not act on `argo stop` or `argo terminate` until the Workflow is resumed.
            released=workload.released or bool(value_at(obj, "spec", "shutdown")),
            # It counts this deadline down while the Workflow is suspended, so any wait could fail it.
            at_once=value_at(obj, "spec", "activeDeadlineSeconds") is not None,
        )

    @classmethod
    def has_run(cls, status: Json) -> bool:
        is_large = status.get("compressedNodes") or status.get("offloadNodeStatusVersion")
        return bool(is_large) or any(phase in ("Running", "Succeeded", "Failed") for phase in _pod_phases(status))

    @classmethod
    def progress_of(cls, obj: Json) -> Progress:
        """Suspension only keeps new steps from starting."""
        progress = super().progress_of(obj)
        return replace(progress, suspended=False) if "Running" in _pod_phases(obj.get("status")) else progress

    @classmethod
    def given(cls, client: Client, manifest: Json) -> Json:
        if SIZE_ANNOTATION in manifest["metadata"]["annotations"]:
            return {}
        sizes = _past_sizes(client, manifest["metadata"]["namespace"]).get(_family(manifest), [])
        return {"size": largest(sizes[-PAST_RUNS:])}

    @classmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        spec = manifest["spec"]
        if "workflowTemplateRef" in spec:
            return {}
        patch = region_selection(spec, steering)
        # A template's own selector replaces the Workflow's.
        steps = [dict(one.data) for one in Part(spec).parts("templates")]
        steered = [merged(one, region_selection(one, steering)) if one.get("nodeSelector") else one for one in steps]
        if steered != steps:
            patch["templates"] = steered
        if added := eviction_annotations(dict(Part(spec).part("podMetadata", "annotations").data), steering):
            patch["podMetadata"] = {"annotations": added}
        return patch


def _pod_phases(status: object) -> list[object]:
    nodes = value_at(status, "nodes")
    listed = nodes.values() if isinstance(nodes, dict) else ()
    return [node.get("phase") for node in listed if value_at(node, "type") == "Pod"]


def _family(obj: Json) -> tuple[str, str]:
    """What the runs of one Workflow have in common: what made them, and their name without its serial number."""
    like = Fingerprint.of(job_of(obj, now=0, size={"cpu": 1}))
    return like.owner, like.stem


@cached(TTLCache(256, _LISTING_SECONDS), lock=threading.Lock())
def _past_sizes(client: Client, namespace: str) -> dict[tuple[str, str], list[Resources]]:
    """By family, the mean size of each successful Workflow that the cluster still has, the oldest first."""
    runs = []
    for obj in client.list(_KIND, namespace, labelSelector="workflows.argoproj.io/phase=Succeeded"):
        with suppress(FieldError):
            if size := mean_requests(obj):
                runs.append((run_of(obj).ended or 0, _family(obj), size))
    sizes: dict[tuple[str, str], list[Resources]] = {}
    for _, family, mean in sorted(runs, key=lambda run: run[0]):
        sizes.setdefault(family, []).append(mean)
    return sizes
