"""Under the real Kueue, with its webhooks and its default configuration."""

import json

import pytest
import yaml

from lowtide.model.units import parse_time
from tests.cluster import REGION_LABEL, ROOT, job_spec, wait_for
from tests.cluster.queues import API, flavor, priority_class, queued_job, queued_jobset, queued_pod
from tests.operator.queue_scenes import (
    activate,
    add_queue,
    becomes,
    finish,
    holds,
    pods_of,
    ran_in,
    shown,
    shows,
    waits_without_quota,
    workload,
)
from tests.operator.scenes import DIRTY, annotate, cleaner_in, condition, config, event, replans, spec_with, steady
from tests.operator.tides import PAUSABLE, Tide, paused, running, tasks_once

LONG = job_spec(4, runtime="1h")
MOVABLE = {"home": "south", "regions": "*"}
STATUS = "operator.lowtide.dev/status"
SIMULATIONS = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: simulations.example.com}
spec:
  group: example.com
  names: {kind: Simulation, plural: simulations}
  scope: Namespaced
  versions: [{name: v1, served: true, storage: true, schema: {openAPIV3Schema: {type: object}}}]
"""


@pytest.fixture
def cluster(queued_cluster):
    queued_cluster.add_nodes("north")
    queued_cluster.add_nodes("south", capacity={"cpu": 800})  # which the scheduler would prefer
    return queued_cluster


def north_is_clean(tmp_path):
    return config(steady(tmp_path, "north"), steady(tmp_path, "south", DIRTY))


def north_is_clean_later(tmp_path, **settings):
    return config(cleaner_in(tmp_path, "north"), steady(tmp_path, "south", DIRTY), **settings)


def age(cluster, name, **times):
    """Change times in its task's status, as if they had come."""
    metadata = workload(cluster, name)["metadata"]
    aged = json.loads(metadata["annotations"][STATUS])
    aged["tasks"][0] |= times
    cluster.api.patch("Workload", metadata["name"], {"metadata": {"annotations": {STATUS: json.dumps(aged)}}})


def rescue(cluster):
    """As the watchdog runs it."""
    return cluster.kubectl("lowtide", "rescue", "-o", "json", "--kubeconfig", cluster.kubeconfig_for())


def test_urgent_jobs_run_while_a_patient_one_waits_and_it_keeps_its_place(cluster, start_operator, tmp_path):
    operator = start_operator(north_is_clean_later(tmp_path))
    add_queue(cluster, cpu={"any": 4})
    cluster.api.create(queued_job("patient", job_spec(4), home="north", duration="5s", deadline="1h"))
    planned = waits_without_quota(cluster, "patient")

    cluster.api.create(queued_job("hurried", job_spec(4), home="north", priority="high"))
    shows(cluster, "hurried", phase="Succeeded")
    cluster.api.create(queued_job("plain", LONG, managed=False))
    becomes(cluster, "plain", "Admitted")
    cluster.api.create(queued_job("younger", LONG, managed=False))
    wait_for(lambda: condition(workload(cluster, "younger")["status"], "QuotaReserved")["reason"] == "Pending")

    assert (planned["reason"], pods_of(cluster, "patient")) == ("CleanerLater", [])
    assert event(cluster, "patient", "Planned")["involvedObject"]["kind"] == "Job"
    listed = json.loads(cluster.kubectl("lowtide", "status", "-o", "json"))
    assert [(one["kind"], one["name"]) for one in listed["queue"]] == [("Job", "patient")]
    assert listed["phases"] == {"Planned": 1, "Succeeded": 1}
    assert cluster.kubectl("lowtide", "explain", "job/patient").startswith("job/patient in namespace default: Planned")

    assert "job/patient released" in cluster.kubectl("lowtide", "release", "patient")
    queued = shows(cluster, "patient", reason="Queued")
    assert "insufficient unused quota" in condition(queued, "PodsRunning")["message"]
    finish(cluster, "plain")

    shows(cluster, "patient", phase="Succeeded")  # which it could not have, had the younger one gone first
    becomes(cluster, "younger", "Admitted")
    assert workload(cluster, "plain")["metadata"]["generation"] == 1
    wait_for(lambda: operator.metric("lowtide_tasks_finished_total") == 2)


def test_each_kind_starts_at_its_time_in_its_region_whether_or_not_flavors_carry_it(cluster, start_operator, tmp_path):
    operator = start_operator(north_is_clean_later(tmp_path))
    add_queue(cluster, "plain")
    add_queue(cluster, "regional", {"south": 64, "north": 64})
    work = {}
    for queue in ("plain", "regional"):
        said = {"queue": queue, **MOVABLE}
        work[f"{queue}-job", "Job", 1] = queued_job(f"{queue}-job", job_spec(runtime="1h"), **said)
        work[f"{queue}-set", "JobSet", 3] = queued_jobset(f"{queue}-set", runtime="1h", **said)
        work[f"{queue}-pod", "Pod", 1] = queued_pod(f"{queue}-pod", LONG, duration="5s", deadline="18m", **said)
    for obj in work.values():
        cluster.api.create(obj)
    sizes = [waits_without_quota(cluster, name, kind)["terms"]["requests"]["cpu"] for name, kind, _ in work]
    assert sizes == [1, 5, 4] * 2
    assert not any(ran_in(cluster, name) for name, _, _ in work)
    cluster.api.create(queued_pod("impatient", queue="plain", home="north"))  # a pod waits only if it has a deadline
    shows(cluster, "impatient", "Pod", phase="Succeeded")
    assert ran_in(cluster, "impatient") == ["north"]

    (tmp_path / "soon").mkdir()
    operator.configure(config(cleaner_in(tmp_path / "soon", "north", 25), steady(tmp_path, "south", DIRTY)))

    for name, kind, pods in work:
        wait_for(lambda name=name, kind=kind: shown(cluster, name, kind)["tasks"][0]["hasRun"], f"{name} to run")
        wait_for(lambda name=name, pods=pods: ran_in(cluster, name) == ["north"] * pods, f"{name}'s pods in north")
        admitted = condition(workload(cluster, name)["status"], "Admitted")["lastTransitionTime"]
        assert parse_time(admitted) >= parse_time(shown(cluster, name, kind)["plannedStart"])
    replans(operator)
    assert operator.metric("lowtide_region_room", region="north", resource="cpu") == 64  # none of it is foreign load
    assert operator.metric("lowtide_curve_used", region="north", resource="cpu") == sum(sizes)
    for name, _, _ in work:
        finish(cluster, name)
    ended = [shows(cluster, name, kind, phase="Succeeded") for name, kind, _ in work]
    wait_for(lambda: operator.metric("lowtide_tasks_finished_total") == len(work) + 1)
    assert all(one["carbon"]["savedGrams"] > 0 for one in ended)
    emitted = sum(one["carbon"]["grams"] for one in [*ended, shown(cluster, "impatient", "Pod")])
    assert operator.metric("lowtide_carbon_emitted_grams_total") == pytest.approx(emitted, rel=1e-5)
    assert "Traceback" not in operator.log


def test_a_queues_quota_is_room_in_the_plan(cluster, start_operator, tmp_path):
    cluster.api.create(flavor("tainted", tolerations=[{"key": "batch", "operator": "Exists", "effect": "NoSchedule"}]))
    north = next(one for one in cluster.api.all("Node") if one["metadata"]["labels"][REGION_LABEL] == "north")
    cluster.api.patch(
        "Node", north["metadata"]["name"], {"spec": {"taints": [{"key": "batch", "effect": "NoSchedule"}]}}
    )
    operator = start_operator(north_is_clean_later(tmp_path))
    add_queue(cluster, cpu={"tainted": 8})
    add_queue(cluster, "southern", {"south": 8})
    cluster.api.create(queued_job("other", LONG, managed=False))
    becomes(cluster, "other", "Admitted")

    for name in ("first", "second"):
        cluster.api.create(queued_job(name, job_spec(4), duration="30s", **MOVABLE))
    cluster.api.create(queued_job("confined", queue="southern", **MOVABLE))
    cluster.api.create(queued_job("huge", job_spec(9), **MOVABLE))

    assert {waits_without_quota(cluster, name)["region"] for name in ("first", "second")} == {"north"}
    replans(operator)
    starts = sorted(parse_time(shown(cluster, name)["plannedStart"]) for name in ("first", "second"))
    assert starts[1] - starts[0] >= 30
    assert (shows(cluster, "confined", phase="Succeeded")["region"], ran_in(cluster, "confined")) == (
        "south",
        ["south"],
    )
    event(cluster, "huge", "CannotPlan")
    wait_for(lambda: workload(cluster, "huge")["spec"]["active"])


def test_preempted_work_returns_to_its_region_and_anothers_hold_stands(cluster, start_operator, tmp_path):
    operator = start_operator(north_is_clean(tmp_path))
    add_queue(cluster, cpu={"any": 4}, preemption={"withinClusterQueue": "LowerPriority"})
    cluster.api.create(priority_class("high", 100))
    cluster.api.create(queued_job("victim", LONG | {"backoffLimit": 6}, **MOVABLE))
    wait_for(lambda: shown(cluster, "victim")["tasks"][0]["hasRun"])

    important = queued_job("important", LONG, managed=False)
    important["metadata"]["labels"]["kueue.x-k8s.io/priority-class"] = "high"
    cluster.api.create(important)
    shows(cluster, "victim", reason="Preempted")
    finish(cluster, "important")
    wait_for(lambda: ran_in(cluster, "victim") == ["north"])

    activate(cluster, "victim", False)
    shows(cluster, "victim", reason="Paused")
    operator.kill()
    operator.start()
    replans(operator.wait_ready())
    cluster.kubectl("lowtide", "rescue")
    assert (workload(cluster, "victim")["spec"]["active"], pods_of(cluster, "victim")) == (False, [])

    activate(cluster, "victim")
    finish(cluster, "victim")
    ended = shows(cluster, "victim", phase="Succeeded")
    assert (ran_in(cluster, "victim"), ended["tasks"][0]["idleSeconds"] > 0) == (["north"], True)


def test_a_pause_gives_the_quota_back_and_the_work_resumes_in_its_region(cluster, start_operator, tmp_path):
    tide = Tide(tmp_path, steady(tmp_path, "south", DIRTY))
    operator = start_operator(tide.clean())
    add_queue(cluster, cpu={"any": 14})
    cluster.api.create(queued_job("train", LONG, **PAUSABLE))
    cluster.api.create(queued_jobset("set", runtime="1h", **PAUSABLE))
    cluster.api.create(queued_job("unbroken", LONG, **(PAUSABLE | {"pausable": None})))
    cluster.api.create(queued_pod("pod", job_spec(runtime="1h"), deadline="1h", **PAUSABLE))
    pausable = "train", "set"

    def all_become(check, which=pausable):
        for name in which:
            tasks_once(cluster, workload(cluster, name)["metadata"]["name"], check, "Workload")

    all_become(running, [*pausable, "unbroken", "pod"])
    operator.configure(tide.dirty())
    all_become(paused)
    cluster.api.create(queued_job("urgent", job_spec(9), managed=False))
    becomes(cluster, "urgent", "Finished")
    assert [ran_in(cluster, name) for name in ("train", "set", "unbroken", "pod")] == [[], [], ["north"], ["north"]]

    operator.configure(tide.clean())
    all_become(running)
    wait_for(lambda: [ran_in(cluster, name) for name in pausable] == [["north"], ["north"] * 3])
    operator.configure(tide.dirty())
    all_become(paused)

    operator.kill()
    activate(cluster, "set")
    activate(cluster, "set", False)  # which makes the hold another's
    cluster.api.patch("Heartbeat", "lowtide", {"spec": {"validUntil": "2000-01-01T00:00:00Z"}})
    for name in pausable:
        age(cluster, name, resumeBy="2000-01-01T00:00:00Z")
    wait_for(lambda: rescue(cluster) and holds(workload(cluster, "train"), "Admitted"))
    finish(cluster, "train")
    operator.start()

    assert len(shows(cluster, "train", phase="Succeeded")["tasks"][0]["stretches"]) == 3
    assert (ran_in(cluster, "train"), cluster.api.get("Job", "train")["status"].get("failed")) == (["north"], None)
    shows(cluster, "set", "JobSet", reason="Paused")
    assert workload(cluster, "set")["spec"]["active"] is False


def test_edits_count_while_it_waits_and_none_makes_kueue_fail_it(cluster, start_operator, tmp_path):
    start_operator(north_is_clean_later(tmp_path))
    add_queue(cluster)
    add_queue(cluster, "regional", {"south": 64, "north": 64})
    add_queue(cluster, "leaving")
    cluster.api.create(queued_job("edited", home="north"))
    cluster.api.create(queued_job("resumed", queue="regional", home="north"))
    cluster.api.create(queued_job("unlabelled", home="north"))
    cluster.api.create(queued_job("stranded", queue="leaving", home="north"))
    cluster.api.create(queued_jobset("moved", home="north"))
    jobs = "edited", "resumed", "unlabelled", "stranded"
    for name in jobs:
        waits_without_quota(cluster, name)
    waits_without_quota(cluster, "moved", "JobSet")

    annotate(cluster, "edited", "Job", deadline="1m")
    activate(cluster, "resumed")  # Kueue gives it the first flavor, which is not that of its home
    cluster.api.patch("Job", "unlabelled", {"metadata": {"labels": {"lowtide.dev/managed": None}}})
    cluster.api.patch("ClusterQueue", "leaving", {"spec": {"admissionChecksStrategy": None}})
    replicated = cluster.api.get("JobSet", "moved")["spec"]["replicatedJobs"]
    for one in replicated:  # Kueue does not carry this over to the Workload
        one["template"]["spec"]["template"]["spec"]["nodeSelector"] = {REGION_LABEL: "south"}
    cluster.api.patch("JobSet", "moved", {"spec": {"replicatedJobs": replicated}})
    annotate(cluster, "moved", "JobSet", release="true")

    for name in (*jobs, "moved"):
        assert condition(becomes(cluster, name, "Finished")["status"], "Finished")["reason"] == "Succeeded"
    assert [ran_in(cluster, name) for name in ("edited", "resumed", "moved")] == [["north"], ["north"], ["south"] * 3]


def test_holds_outlast_restarts_and_the_watchdog_stands_in_for_the_operator(cluster, kueue, start_operator, tmp_path):
    operator = start_operator(north_is_clean_later(tmp_path))
    add_queue(cluster)
    cluster.api.create(queued_job("patient", **MOVABLE))
    cluster.api.create(queued_job("during", home="north"))
    cluster.api.create(queued_job("overdue", home="north"))
    promise = waits_without_quota(cluster, "patient")
    for name in ("during", "overdue"):
        waits_without_quota(cluster, name)

    kueue.kill()
    operator.kill()
    operator.start()
    operator.wait_ready()
    kueue.start()
    kueue.wait_ready()
    annotate(cluster, "during", "Job", release="true")
    shows(cluster, "during", phase="Succeeded")
    assert waits_without_quota(cluster, "patient")["plannedStart"] == promise["plannedStart"]

    operator.kill()
    cluster.api.patch("Heartbeat", "lowtide", {"spec": {"validUntil": "2000-01-01T00:00:00Z"}})
    age(cluster, "overdue", plannedStart="2000-01-01T00:00:00Z")
    cluster.api.create(queued_job("plain", managed=False))
    cluster.api.create(queued_job("newcomer", home="north"))
    for name in ("plain", "newcomer"):
        wait_for(lambda name=name: workload(cluster, name)["status"]["admissionChecks"])

    def rescued():
        rescue(cluster)
        return all(holds(workload(cluster, name), "Admitted") for name in ("plain", "newcomer", "overdue"))

    wait_for(rescued)
    wait_for(lambda: ran_in(cluster, "overdue") == ["north"])
    assert shown(cluster, "overdue")["reason"] == "Rescued"
    assert workload(cluster, "patient")["spec"]["active"] is False


def test_a_dry_run_delays_nothing_and_run_times_are_learnt_once(cluster, start_operator, tmp_path):
    start_operator(north_is_clean_later(tmp_path), flags=["--dry-run"])
    add_queue(cluster)

    cluster.api.create(queued_job("nightly-1", **MOVABLE))
    wait_for(lambda: shown(cluster, "nightly-1")["tasks"][0]["trial"])
    first = shows(cluster, "nightly-1", phase="Succeeded")
    cluster.api.create(queued_job("nightly-2", **MOVABLE))

    assert (first["tasks"][0]["trial"]["region"], ran_in(cluster, "nightly-1")) == ("north", ["south"])
    assert shows(cluster, "nightly-2", phase="Succeeded")["terms"]["runTime"]["runs"] == 1


def test_work_in_a_queue_without_the_check_runs_as_ever_and_is_told_why(cluster, start_operator, tmp_path):
    start_operator(north_is_clean_later(tmp_path))
    add_queue(cluster, checks=())

    cluster.api.create(queued_job("unchecked", home="north"))

    assert becomes(cluster, "unchecked", "Finished")["metadata"]["generation"] == 1
    assert "AdmissionCheck lowtide" in event(cluster, "unchecked", "ManagedByKueue")["message"]
    assert "AdmissionCheck lowtide" in cluster.kubectl("lowtide", "explain", "unchecked")


def test_a_pod_that_must_run_beside_another_is_not_steered_away_from_it(cluster, start_operator, tmp_path):
    start_operator(north_is_clean(tmp_path))
    add_queue(cluster)
    assistant = spec_with(nodeSelector={REGION_LABEL: "south"})["template"]["spec"]
    metadata = {"name": "assistant", "labels": {"role": "assistant"}}
    cluster.api.create({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": assistant})
    term = {"labelSelector": {"matchLabels": metadata["labels"]}, "topologyKey": REGION_LABEL}
    beside = spec_with(affinity={"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}})

    cluster.api.create(queued_pod("step", beside, **MOVABLE))

    assert "podAffinity" in event(cluster, "step", "CannotPlan")["message"]
    wait_for(lambda: ran_in(cluster, "step") == ["south"])


def test_a_kind_that_lowtide_does_not_know_is_planned_once_it_may_be_read(cluster, start_operator, tmp_path):
    cluster.kubectl("apply", "-f", "-", stdin=SIMULATIONS)
    cluster.kubectl("wait", "--for=condition=Established", "crd/simulations.example.com")
    operator = start_operator(north_is_clean_later(tmp_path))
    add_queue(cluster)

    def submit(name):
        """The Workload is made here, as that kind's own controller would make it."""
        metadata = queued_job(name, home="north")["metadata"]
        made = cluster.api.create({"apiVersion": "example.com/v1", "kind": "Simulation", "metadata": metadata})
        owner = {"apiVersion": "example.com/v1", "kind": "Simulation", "name": name, "uid": made["metadata"]["uid"]}
        spec = {"queueName": "main", "podSets": [{"name": "main", "count": 3, "template": job_spec()["template"]}]}
        metadata = {"name": f"of-{name}", "ownerReferences": [owner]}
        cluster.api.create({"apiVersion": API, "kind": "Workload", "metadata": metadata, "spec": spec})

    submit("unreadable")
    becomes(cluster, "unreadable", "Admitted")
    assert "simulations are not planned" in operator.log

    account = "system:serviceaccount:lowtide:lowtide"
    cluster.kubectl("create", "clusterrole", "simulations", "--verb=get,list,watch", "--resource=simulations")
    cluster.kubectl("create", "clusterrolebinding", "simulations", "--clusterrole=simulations", f"--user={account}")
    wait_for(lambda: cluster.run("kubectl", "auth", "can-i", "get", "simulations", f"--as={account}").returncode == 0)
    submit("readable")

    assert event(cluster, "readable", "Planned")["involvedObject"]["kind"] == "Simulation"
    becomes(cluster, "readable", "Evicted")  # upon which that controller would give its quota back
    freed = {"type": "QuotaReserved", "status": "False", "reason": "Pending", "message": ""}
    conditions = [freed | {"lastTransitionTime": "2000-01-01T00:00:00Z"}]
    cluster.api.patch("Workload", "of-readable/status", {"status": {"admission": None, "conditions": conditions}})
    assert "simulation/readable released, and started in north" in cluster.kubectl(
        "lowtide", "release", "simulation/readable"
    )
    (update,) = becomes(cluster, "readable", "Admitted")["status"]["admissionChecks"][0]["podSetUpdates"]
    assert update["nodeSelector"] == {REGION_LABEL: "north"}


def test_the_example_is_planned(cluster, start_operator, tmp_path):
    start_operator(config(cleaner_in(tmp_path, "north"), cleaner_in(tmp_path, "south"), horizon="1h"))
    example = ROOT / "examples/kueue/queue.yaml", ROOT / "examples/kueue/job.yaml"

    for file in example:
        cluster.kubectl("apply", "-f", file)

    name = yaml.safe_load(example[1].read_text())["metadata"]["name"]
    wait_for(lambda: shown(cluster, name)["plannedStart"])
