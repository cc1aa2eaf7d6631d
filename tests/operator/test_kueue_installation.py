"""From Kueue's arrival in a cluster where lowtide runs already, to lowtide's removal."""

import pytest

from tests.cluster import NAMESPACE, Operator, job_spec, mutating_policy_api, wait_for
from tests.cluster.controllers import run_kueue
from tests.cluster.queues import priority_class, queued_job
from tests.operator.queue_scenes import add_queue, becomes, holds, ran_in, shown, waits_without_quota, workload
from tests.operator.scenes import cleaner_in, config, event

COPIES_THE_LABEL = {"frameworks": ["batch/job"], "labelKeysToCopy": ["lowtide.dev/managed"]}


@pytest.mark.late
def test_kueue_comes_later_the_policy_spares_running_work_and_an_uninstall_frees_the_queues(empty_cluster, tmp_path):
    cluster = empty_cluster
    cluster.add_nodes("north")
    cluster.add_nodes("south", capacity={"cpu": 800})
    cluster.install()
    settings = config(cleaner_in(tmp_path, "north"), cleaner_in(tmp_path, "south"), operator={"leaseDuration": "10s"})
    with (
        Operator(cluster, settings, tmp_path / "operator").wait_ready() as operator,
        run_kueue(cluster, integrations=COPIES_THE_LABEL),
    ):
        wait_for(lambda: holds(cluster.api.get("AdmissionCheck", "lowtide"), "Active"), "the check")
        wait_for(lambda: "Workload" in cluster.api.get("Heartbeat", "lowtide")["spec"]["kinds"])
        cluster.api.delete("AdmissionCheck", "lowtide")
        add_queue(cluster, cpu={"any": 5}, preemption={"withinClusterQueue": "LowerPriority"})  # so it is made again
        add_queue(cluster, "unchecked", checks=())
        cluster.api.create(priority_class("high", 100))
        cluster.api.create(queued_job("running", job_spec(4, runtime="1h"), managed=False))
        becomes(cluster, "running", "Admitted")

        # Without the policy, Kueue would preempt for a Workload that it has no room for, before it asks the check.
        has_policy = mutating_policy_api() is not None
        important = queued_job(
            "important", job_spec(4 if has_policy else 1), home="north", duration="5s", deadline="1h"
        )
        important["metadata"]["labels"]["kueue.x-k8s.io/priority-class"] = "high"
        cluster.api.create(important)
        cluster.api.create(queued_job("elsewhere", queue="unchecked", home="north"))
        cluster.api.create(queued_job("patient", home="north"))

        for name in ("important", "patient"):
            waits_without_quota(cluster, name)
        assert "schedulingStats" not in workload(cluster, "running")["status"]  # it has never been evicted
        becomes(cluster, "elsewhere", "Finished")
        assert (
            "AdmissionCheck" in event(cluster, "elsewhere", "NotPlanned" if has_policy else "ManagedByKueue")["message"]
        )
        cluster.api.delete("Job", "important")

        hook = cluster.helm("get", "hooks", "lowtide", "-n", NAMESPACE).split("\n---\n")
        cluster.kubectl("apply", "-f", "-", stdin="\n---\n".join(part for part in hook if "kind: Job\n" not in part))
        said = cluster.kubectl("lowtide", "uninstall", "--kubeconfig", cluster.kubeconfig_for("lowtide-cleanup"))

        assert "clusterqueue/main no longer lists the check lowtide" in said
        cluster.api.create(queued_job("afterwards", home="north"))
        for name in ("patient", "afterwards"):
            becomes(cluster, name, "Finished")
        assert (ran_in(cluster, "patient"), shown(cluster, "patient")["reason"]) == (["north"], "Uninstalled")
        wait_for(lambda: not cluster.api.get("AdmissionCheck", "lowtide"), "the check to go")
        assert "Traceback" not in operator.log
