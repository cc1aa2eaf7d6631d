"""Resuming paused work with no operator, for `uninstall` and `rescue`."""

import time
from collections.abc import Collection

from lowtide_operator.api import kinds, names
from lowtide_operator.api.types import StatusExplanation, TaskStatus
from lowtide_operator.decide.carbon import CarbonMeter
from lowtide_operator.decide.decisions import Observed
from lowtide_operator.decide.pausing import follow_pause, resumed
from lowtide_operator.integrations.base import Integration
from lowtide_operator.state.workload import LOCAL, Workload


def resume(
    integration: Integration, workload: Workload, due: Collection[int], why: StatusExplanation, above_curve: str | None
) -> tuple[Workload, int]:
    """Resume those of the `due` tasks that lowtide's pause holds. Gives the workload then, and how many they were."""
    known, observed = integration.progress(workload), Observed(time.time() // 1, CarbonMeter({}, {}))
    after: dict[int, TaskStatus] = {}
    for task in workload.status.tasks:
        if task.index in due and (progress := known.get(task.index)) and progress.paused_at:
            # The operator may have died before it could record the pause.
            running = resumed(follow_pause(workload, task, progress, observed), observed.now, above_curve)
            after[task.index] = running.model_copy(update={"reason": None, "planned_stretches": None})
    if not after:
        return workload, 0
    # Its pods are still under our quota, which was lowered at the pause. An operator that returns restores it.
    for cluster, region in {(task.cluster, task.region) for task in after.values() if task.under_quota}:
        client = integration.clusters[cluster or LOCAL].client
        client.delete(kinds.QUOTA, workload.ref.namespace, names.quota_name(region or ""))
    changes = {
        "reason": why.reason,
        "conditions": [one for one in workload.status.conditions if one.type != "PodsRunning"],
        "tasks": [after.get(task.index, task) for task in workload.status.tasks],
    }
    return integration.resume(workload, workload.status.model_copy(update=changes), after.keys()), len(after)
