"""JobSet. While it is suspended, its webhook lets a template's node selector change, but not its affinity."""

from collections.abc import Mapping

from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.integrations.custom import CustomIntegration, counts_any
from lowtide_operator.integrations.patches import merged, setting
from lowtide_operator.integrations.steering import Steering, selector_patch

POD_TEMPLATE = "template", "spec", "template"
"""Where one of the `replicatedJobs` has it."""
RUN_COUNTS = "ready", "succeeded", "failed"


class JobSetIntegration(CustomIntegration):
    """Its pods belong to its Jobs, and carry its name."""

    kind = Kind("jobset.x-k8s.io/v1alpha2", "JobSet", "jobsets")
    switch = "jobset"
    controller = "jobset.sigs.k8s.io/jobset-controller"
    pausable = True

    @classmethod
    def has_run(cls, status: Json) -> bool:
        return bool(status.get("restarts")) or counts_any(status.get("replicatedJobsStatus"), *RUN_COUNTS)

    @classmethod
    def pod_labels(cls, obj: Json) -> Mapping[str, str]:
        return {names.JOBSET_LABEL: obj["metadata"]["name"]}

    @classmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        groups = zip(manifest["spec"]["replicatedJobs"], cls.pod_sets(manifest), strict=True)
        patched = [
            merged(group, setting(selector_patch(pods.template, steering), *POD_TEMPLATE)) for group, pods in groups
        ]
        return {"replicatedJobs": patched}
