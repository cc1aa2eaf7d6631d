"""SparkApplication, of Kubeflow's Spark Operator. It has a suspend field from release 2.4."""

from collections.abc import Mapping

from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.integrations.base import Cron
from lowtide_operator.integrations.custom import CustomIntegration
from lowtide_operator.integrations.patches import value_at
from lowtide_operator.integrations.steering import Steering, eviction_annotations, region_selection
from lowtide_operator.state.workload import Traits

_VERSION = "sparkoperator.k8s.io/v1beta2"
_ROLES = "driver", "executor"


class SparkIntegration(CustomIntegration):
    """Its controller runs it again after a change to anything but `suspend`, so a start changes only that."""

    kind = Kind(_VERSION, "SparkApplication", "sparkapplications")
    switch = "sparkapplication"
    traits = Traits(exact_pods=False)
    cron = Cron(
        Kind(_VERSION, "ScheduledSparkApplication", "scheduledsparkapplications"),
        labels=("metadata", "labels"),
        spec=("spec", "template"),
    )
    steers_first = True

    @classmethod
    def has_run(cls, status: Json) -> bool:
        state = value_at(status, "applicationState", "state")
        was_paused = state in ("SUSPENDING", "SUSPENDED") and bool(status.get("executionAttempts"))
        return was_paused or state in ("RUNNING", "SUCCEEDING", "COMPLETED")

    @classmethod
    def pod_labels(cls, obj: Json) -> Mapping[str, str]:
        return {names.SPARK_LABEL: obj["metadata"]["name"]}

    @classmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        spec = manifest["spec"]
        # Its webhook refuses a selector for the whole application beside one for a role.
        by_role = any("nodeSelector" in spec[role] for role in _ROLES)
        patch = {} if by_role else region_selection(spec, steering)
        for role in _ROLES:
            changes = region_selection(spec[role], steering) if by_role else {}
            own = (value_at(spec[role], "template", "metadata", "annotations") or {}) | spec[role].get(
                "annotations", {}
            )
            if added := eviction_annotations(own, steering):
                changes["annotations"] = added
            patch[role] = changes
        return patch
