"""The pods that Airflow, Tekton and CI runners make, and the children that have only inherited the label."""

import json
import signal

import pytest

from lowtide.model.units import parse_time
from lowtide_operator.integrations import workload_of
from tests.cluster import CHART, REGION_LABEL, batchjob, job, job_spec, mutating_policy_api, wait_for
from tests.cluster.kinds import SSD, serving, workflow
from tests.cluster.objects import GATE, pod, quota
from tests.operator.scenes import (
    CLEAN,
    DIRTY,
    LATER,
    cleaner_in,
    condition,
    config,
    event,
    reaches,
    region,
    region_of,
    replans,
    signal_solver,
    spec_with,
    status,
    steady,
)
from tests.plugin.test_rescue import watchdog

MOVABLE = {"home": "south", "regions": "north"}
PATIENT = {**MOVABLE, "duration": "5s", "deadline": "19m"}
FOR_EVER = job_spec(runtime="1h")
OPTED_IN = {"lowtide.dev/managed": "true"}
OTHER_GATE = "example.org/approval"


@pytest.fixture
def regions(cluster, tmp_path):
    """`north` is cleaner than `south` now, and far cleaner later, so work that may wait does."""
    cluster.add_nodes("south", capacity={"cpu": 800})  # which the scheduler would prefer
    cluster.add_nodes("north")
    return steady(tmp_path, "south", 2 * DIRTY), region(tmp_path, "north", (0, DIRTY), (LATER, CLEAN))


@pytest.fixture
def only_labelled(cluster):
    """Makes pods with just the label, under the chart's policy. Where there can be none, they need the gate too."""
    if not (api := mutating_policy_api()):
        yield pod
        return
    policy = cluster.helm("template", CHART, "-s", "templates/gate.yaml", "-a", f"{api}/MutatingAdmissionPolicy")
    cluster.kubectl("apply", "-f-", stdin=policy)
    yield lambda *given, **annotations: pod(*given, gates=(), **annotations)
    cluster.kubectl("delete", "--ignore-not-found", "-f-", stdin=policy)


def gates(obj):
    return [gate["name"] for gate in obj["spec"].get("schedulingGates", ())]


def lands(cluster, name):
    return wait_for(lambda: region_of(cluster, cluster.api.get("Pod", name)), f"{name} to be bound", timeout=90)


def plugin(cluster, *arguments):
    return json.loads(cluster.kubectl("lowtide", *arguments, "-o", "json"))


def test_a_pod_is_steered_at_once_and_counted_however_it_ends(cluster, start_operator, regions, only_labelled):
    operator = start_operator(config(*regions))
    replans(operator, 1)  # a pod does not wait for the solver's process to come up
    wait_for(lambda: gates(cluster.api.create(only_labelled("probe"), dry_run=True)) == [GATE])
    test = {"key": "example.org/broken", "operator": "DoesNotExist"}
    terms = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [{"matchExpressions": [test]}]}}
    cluster.api.create(job("job", **MOVABLE))
    cluster.api.create(only_labelled("task-1", spec_with(affinity={"nodeAffinity": terms}), **MOVABLE))
    cluster.api.create(only_labelled("runner", FOR_EVER, regions="*"))

    done = reaches(cluster, "task-1", "Succeeded", kind="Pod")
    assert (lands(cluster, "task-1"), lands(cluster, "runner"), done["region"]) == ("north",) * 3
    assert done["carbon"]["savedGrams"] > 0
    assert condition(done, "OnTime")["status"] == "True"
    assert reaches(cluster, "job", "Planned", kind="Job")["plannedStart"] > done["completionTime"]
    assert "north" in event(cluster, "task-1", "Started")["message"]
    assert not [one for one in cluster.api.events("task-1") if one["type"] == "Warning"]

    # A CI runner deletes its pod while that runs. Airflow deletes its own as it ends, here before lowtide looks.
    cluster.api.create(only_labelled("task-2", FOR_EVER, **MOVABLE))
    assert reaches(cluster, "task-2", "Running", kind="Pod")["terms"]["runTime"]["runs"] >= 1
    wait_for(lambda: cluster.api.get("Pod", "task-2")["status"]["phase"] == "Running")
    operator.freeze()
    end = {"json": {"status": {"phase": "Succeeded"}}, "headers": {"Content-Type": "application/merge-patch+json"}}
    cluster.api.request("PATCH", "/api/v1/namespaces/default/pods/task-2/status", **end)
    for name in ("task-2", "runner"):
        cluster.api.delete("Pod", name)
    operator.thaw()

    wait_for(lambda: operator.metric("lowtide_tasks_finished_total", region="north", outcome="Succeeded") == 2)
    wait_for(lambda: operator.metric("lowtide_tasks_finished_total", region="north", outcome="Failed") == 1)
    assert operator.metric("lowtide_carbon_saved_grams") > done["carbon"]["savedGrams"]
    assert operator.metric("lowtide_wait_seconds_count") == 3


def test_with_a_deadline_it_waits_at_its_gate_inside_its_quota(cluster, start_operator, tmp_path):
    cluster.add_nodes("south")
    cluster.add_nodes("north")
    cluster.api.create(quota("team", {"requests.cpu": "2"}))
    wait_for(lambda: cluster.api.get("ResourceQuota", "team")["status"]["used"])
    start_operator(config(steady(tmp_path, "south", DIRTY), cleaner_in(tmp_path, "north", 30)))
    cluster.api.create(pod("report", **PATIENT))
    cluster.api.create(pod("approved", gates=[OTHER_GATE, GATE], **PATIENT))

    done = reaches(cluster, "report", "Succeeded", kind="Pod")
    assert cluster.api.get("Pod", "report")["status"]["startTime"] >= done["plannedStart"]
    assert (lands(cluster, "report"), done["reason"] != "LatestStart") == ("north", True)
    assert done["carbon"]["grams"] < done["carbon"]["baselineGrams"] / 5

    assert OTHER_GATE in event(cluster, "approved", "SchedulingGated")["message"]
    assert gates(cluster.api.get("Pod", "approved")) == [OTHER_GATE]
    cluster.api.patch("Pod", "approved", {"spec": {"schedulingGates": None}})
    assert reaches(cluster, "approved", "Succeeded", kind="Pod")["region"] == lands(cluster, "approved") == "north"


def test_a_gated_pods_quota_is_no_room_for_a_job(cluster, start_operator, regions):
    cluster.api.create(quota("team", {"requests.cpu": "4"}))
    wait_for(lambda: cluster.api.get("ResourceQuota", "team")["status"]["used"])
    operator = start_operator(config(*regions))
    cluster.api.create(pod("held", job_spec(3), **PATIENT))
    reaches(cluster, "held", "Planned", kind="Pod")
    cluster.api.create(batchjob("wide", job_spec(1) | {"parallelism": 3, "completions": 3}, **MOVABLE))

    wait_for(lambda: status(cluster, "wide")["terms"]["waves"] == 3)
    replans(operator)
    assert status(cluster, "held", kind="Pod")["phase"] == "Planned"


def test_a_pod_waits_neither_for_room_nor_for_the_planner_nor_if_it_is_wrong(cluster, start_operator, tmp_path):
    cluster.add_nodes("south", capacity={"cpu": 4})
    cluster.add_nodes("north", capacity={"cpu": 4})
    operator = start_operator(config(steady(tmp_path, "south", DIRTY, cpu=4), steady(tmp_path, "north", cpu=4)))
    replans(operator, 1)
    for name, place in (("first", "north"), ("second", "south")):
        cluster.api.create(pod(name, job_spec(4, runtime="1h"), duration="5m", **MOVABLE))
        assert lands(cluster, name) == place

    cluster.api.create(pod("third", **MOVABLE))
    started = reaches(cluster, "third", "Running", kind="Pod")
    assert (started["explanation"]["reason"], started["region"]) == ("CannotWait", "south")

    cluster.api.create(pod("misspelt", dedline="1h"))
    cluster.api.create(pod("unsized", job_spec(0)))
    cluster.api.create(pod("never-held", gates=()))
    beside = {"requiredDuringSchedulingIgnoredDuringExecution": [{"labelSelector": {}, "topologyKey": REGION_LABEL}]}
    cluster.api.create(pod("tied", spec_with(affinity={"podAffinity": beside}), **MOVABLE))
    assert "beside other pods" in event(cluster, "tied", "CannotPlan")["message"]
    assert "nodeAffinity" not in cluster.api.get("Pod", "tied")["spec"]["affinity"]
    assert "did you mean" in event(cluster, "misspelt", "CannotPlan")["message"]
    assert "CPU request" in event(cluster, "unsized", "CannotPlan")["message"]
    assert GATE in event(cluster, "never-held", "AlreadyRunning")["message"]

    signal_solver(operator, signal.SIGSTOP)
    cluster.api.create(pod("unplanned", **MOVABLE))
    reaches(cluster, "unplanned", "Running", kind="Pod")
    signal_solver(operator, signal.SIGCONT)
    assert not any(map(gates, cluster.api.all("Pod")))


def child(obj, parent):
    owner = {key: parent[key] for key in ("apiVersion", "kind")} | {
        key: parent["metadata"][key] for key in ("name", "uid")
    }
    return obj | {"metadata": obj["metadata"] | {"ownerReferences": [owner]}}


def test_children_and_services_are_neither_planned_nor_left_held(cluster, start_operator, regions):
    operator = start_operator(config(*regions))
    inherited = spec_with(schedulingGates=[{"name": GATE}])
    inherited["template"]["metadata"]["labels"] = OPTED_IN
    service = pod("web", FOR_EVER, **PATIENT)
    service["spec"]["restartPolicy"] = "Always"
    template = {
        "metadata": {key: service["metadata"][key] for key in ("labels", "annotations")},
        "spec": service["spec"],
    }
    spec = {"selector": {"matchLabels": OPTED_IN}, "template": template}
    queued = pod("queued", gates=["kueue.x-k8s.io/admission", GATE], **PATIENT)
    queued["metadata"]["labels"]["kueue.x-k8s.io/queue-name"] = "main"
    jobset = {"apiVersion": "jobset.example.org/v1", "kind": "JobSet", "metadata": {"name": "set", "uid": "1"}}
    cluster.api.create(batchjob("batch", inherited, priority="high", **MOVABLE))
    cluster.api.create(job("plain", inherited, priority="high", **MOVABLE))
    cluster.api.create(queued)
    cluster.api.create(child(job("member", priority="high"), jobset))
    driver = cluster.api.create(pod("driver", FOR_EVER, **MOVABLE))
    lands(cluster, "driver")
    cluster.api.create(child(pod("executor", **PATIENT), driver))
    cluster.api.create(child(job("helper", **PATIENT), driver))
    cluster.api.create({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "web"}, "spec": spec})
    try:
        reaches(cluster, "batch", "Succeeded")
        reaches(cluster, "plain", "Succeeded", kind="Job")
        wait_for(lambda: cluster.api.get("Job", "helper")["status"]["succeeded"])
        assert len(wait_for(lambda: [one for one in cluster.api.all("Pod") if "web" in one["metadata"]["name"]])) == 1
        wait_for(lambda: [gates(one) for one in cluster.api.all("Pod") if gates(one)] == [["kueue.x-k8s.io/admission"]])
        assert "Pod driver" in event(cluster, "executor", "NotPlanned")["message"]
        assert cluster.api.get("Job", "member")["spec"]["suspend"]  # until its JobSet resumes it
        names = [one["metadata"]["name"] for one in cluster.api.all("Pod")]
        assert [name for name in names if status(cluster, name, kind="Pod").get("phase")] == ["driver"]
        wait_for(lambda: operator.metric("lowtide_tasks_finished_total") == 2)
        assert operator.metric("lowtide_wait_seconds_count") == operator.metric("lowtide_jobs") == 3
        assert plugin(cluster, "status")["phases"] == {"Running": 1, "Unmanaged": 2, "Succeeded": 2}
        assert "part of JobSet set" in cluster.kubectl("lowtide", "explain", "member")
    finally:
        cluster.kubectl("delete", "deployment", "web", "--cascade=foreground")


def test_a_workflows_steps_are_planned_only_if_it_is_not(cluster, start_operator, regions):
    cluster.add_nodes("north", labels=SSD)
    with serving(cluster, "Workflow"):
        replans(start_operator(config(*regions)), 1)
        whole = cluster.api.create(workflow("whole", **PATIENT))
        loose = workflow("loose")
        loose["metadata"]["labels"] = {}
        loose = cluster.api.create(loose)
        reaches(cluster, "whole", "Planned", kind="Workflow")
        for parent in (whole, loose):
            name = parent["metadata"]["name"]
            cluster.api.create(child(pod(f"{name}-step", FOR_EVER, **MOVABLE), parent))
            cluster.api.create(child(job(f"{name}-job", **PATIENT), parent))

        assert lands(cluster, "loose-step") == "north"
        reaches(cluster, "loose-job", "Planned", kind="Job")
        lands(cluster, "whole-step")
        assert "affinity" not in cluster.api.get("Pod", "whole-step")["spec"]
        wait_for(lambda: cluster.api.get("Job", "whole-job")["status"]["succeeded"])
        assert condition(status(cluster, "whole-job", kind="Job"), "Managed")["reason"] == "ParentPlanned"


def test_the_plugin_and_the_watchdog_let_pods_go(cluster, start_operator, regions):
    operator = start_operator(config(*regions))
    for name in ("released", "left"):
        cluster.api.create(pod(name, FOR_EVER, **PATIENT))
        reaches(cluster, name, "Planned", kind="Pod")
    assert {one["name"] for one in plugin(cluster, "status")["queue"]} == {"released", "left"}
    assert plugin(cluster, "explain", "pod/left")["region"] == "north"
    cluster.kubectl("lowtide", "release", "released")
    assert lands(cluster, "released") == "south"

    operator.kill()
    cluster.api.create(pod("unseen", FOR_EVER, **MOVABLE))
    steered = spec_with(nodeSelector={REGION_LABEL: "north"})
    cluster.api.create(child(pod("part", steered, home="south"), cluster.api.get("Pod", "released")))
    cluster.api.patch("Heartbeat", "lowtide", {"spec": {"validUntil": "2000-01-01T00:00:00Z"}})
    assert watchdog(cluster) == ["pod/part", "pod/unseen"]
    assert (lands(cluster, "unseen"), lands(cluster, "part")) == ("south", "north")
    assert gates(cluster.api.get("Pod", "left")) == [GATE]


def test_with_pods_switched_off_a_gated_one_does_not_fail_the_watchdog(cluster):
    """Pods can still be read then, for the sake of room and of Kueue."""
    rules = cluster.api.get("ClusterRole", "lowtide")["rules"]
    kept = [one for one in rules if not (one["resources"] == ["pods"] and "patch" in one["verbs"])]
    cluster.api.patch("ClusterRole", "lowtide", {"rules": kept})
    try:
        may_patch = "auth", "can-i", "patch", "pods", "--as=system:serviceaccount:lowtide:lowtide"
        wait_for(lambda: cluster.run("kubectl", *may_patch).stdout.strip() == "no")
        cluster.api.create(pod("gated"))
        cluster.api.create(job("plain"))
        assert watchdog(cluster) == ["job/plain"]
    finally:
        cluster.api.patch("ClusterRole", "lowtide", {"rules": rules})


def test_a_dry_run_moves_no_pod_and_claims_no_wait_for_one(cluster, start_operator, regions):
    start_operator(config(*regions), flags=["--dry-run"])
    cluster.api.create(pod("task", FOR_EVER, **MOVABLE))
    cluster.api.create(pod("patient", FOR_EVER, **PATIENT))

    assert (lands(cluster, "task"), lands(cluster, "patient")) == ("south", "south")
    task, patient = (
        wait_for(lambda name=name: status(cluster, name, kind="Pod")["tasks"][0]["trial"])
        for name in ("task", "patient")
    )
    assert (task["region"], patient["region"]) == ("north", "north")
    assert parse_time(task["start"]) <= parse_time(task["recordedAt"]) < parse_time(patient["start"])


def ended(phase="Running", *, deleted=None, finished=None, conditions=()):
    state = {"terminated": {"exitCode": 1, "reason": "Error", "finishedAt": finished}} if finished else {"running": {}}
    metadata = {"uid": "1", "resourceVersion": "1", "creationTimestamp": "2026-01-01T00:00:00Z"}
    metadata |= {"deletionTimestamp": deleted, "deletionGracePeriodSeconds": 30} if deleted else {}
    obj = pod("work", gates=())
    obj["metadata"] |= metadata
    obj["status"] = {"phase": phase, "containerStatuses": [{"state": state}], "conditions": list(conditions)}
    progress = workload_of(obj).progress
    return progress.outcome, progress.reason, progress.ended and progress.ended - parse_time("2026-01-01T00:00:00Z")


def test_a_deletion_ends_a_pod_unless_it_had_ended_by_itself():
    early, late, gone = (f"2026-01-01T00:01:{second}Z" for second in ("00", "20", "40"))
    assert ended() == (None, None, None)
    assert ended(deleted=gone) == ended("Failed", deleted=gone, finished=late) == ("Failed", "PodDeleted", 70)
    assert ended("Failed", deleted=gone, finished=early) == ("Failed", "Error", 60)
    assert ended("Succeeded", deleted=gone, finished=late) == ("Succeeded", None, 80)
    assert ended(deleted=gone, conditions=[{"type": "DisruptionTarget", "status": "True"}])[1] == "Evicted"
