"""Pausing and resuming on a real control plane, with Kubernetes' own Job controller."""

import time

import pytest

from lowtide.model.units import format_time, parse_time
from tests.cluster import batchjob, job, job_spec, wait_for
from tests.cluster.controllers import run_jobset
from tests.cluster.kinds import group, is_suspended, jobset, play_start, pytorchjob, rayjob, serving, trainjob
from tests.operator.scenes import children, condition, event, quota_cpu, reaches, region_of, replans, status, steady
from tests.operator.test_remote import TEAM, give_access
from tests.operator.tides import MARK, PAUSABLE, Tide, paused, running, tasks_once
from tests.plugin.test_rescue import watchdog

BOTH = (("train", "BatchJob"), ("plain", "Job"))


def endless(cpu=2, stopping=None, **fields):
    """A Job's spec, with no retry to spare. Its pod runs until the test ends it."""
    spec = job_spec(cpu, runtime="1h") | fields
    if stopping:
        spec["template"]["metadata"]["annotations"]["test.lowtide.dev/stopping"] = stopping
    return spec


def set_status(cluster, kind, obj, change):
    plural, metadata = f"{kind.lower()}s", obj["metadata"]
    group = "/api/v1" if kind == "Pod" else f"/apis/{obj.get('apiVersion', 'batch/v1')}"
    path = f"{group}/namespaces/{metadata['namespace']}/{plural}/{metadata['name']}/status"
    cluster.api.request(
        "PATCH", path, json={"status": change}, headers={"Content-Type": "application/merge-patch+json"}
    )


def jobs(cluster):
    return {one["metadata"]["name"]: one for one in cluster.api.all("Job")}


def suspended(cluster):
    return {name for name, one in jobs(cluster).items() if one["spec"]["suspend"]}


def live_pods(cluster):
    pods = cluster.api.all("Pod", fields="status.phase=Running")
    return [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]


def all_become(cluster, check, which=BOTH):
    return [task for name, kind in which for task in tasks_once(cluster, name, check, kind)]


def lowtide(cluster, *arguments):
    return cluster.kubectl("lowtide", *arguments)


@pytest.fixture
def tide(cluster, tmp_path):
    cluster.add_nodes("north")
    return Tide(tmp_path)


def start_and_pause(cluster, start_operator, tide, *manifests):
    operator = start_operator(tide.clean())
    which = [(cluster.api.create(one)["metadata"]["name"], one["kind"]) for one in manifests]
    all_become(cluster, running, which)
    operator.configure(tide.dirty())
    all_become(cluster, paused, which)
    return operator


def test_work_sits_out_a_dirty_spell_across_a_crash_and_is_billed_for_its_stretches(cluster, start_operator, tmp_path):
    for name in ("north", "south"):
        cluster.add_nodes(name)
    tide, limited = Tide(tmp_path, steady(tmp_path, "south", 5)), endless(activeDeadlineSeconds=3600)
    manifests = batchjob("train", limited, tasks=2, **PAUSABLE), job("plain", limited, **PAUSABLE)
    operator = start_and_pause(cluster, start_operator, tide, *manifests)

    wait_for(lambda: not cluster.api.all("Pod") and quota_cpu(cluster, "north") == {"default": 0})
    wait_for(lambda: all("startTime" not in one["status"] for one in jobs(cluster).values()))
    assert [MARK in one["metadata"]["annotations"] for one in jobs(cluster).values()] == [True] * 3
    assert operator.metric("lowtide_tasks_paused", region="north") == 3
    assert status(cluster, "train")["reason"] == "PausedByPlan"
    assert event(cluster, "plain", "PausedByPlan")["type"] == "Normal"
    assert "2 paused" in lowtide(cluster, "status")
    rows = lowtide(cluster, "explain", "plain").partition("STRETCH")[2].splitlines()[1:]
    assert [row.split()[-1] for row in rows if row.split()[0].isdecimal()] == ["done", "planned"]
    # The room to resume is in the published curve.
    assert max(cluster.api.get("CapacityCurve", "north")["spec"]["curve"]["cpu"]) >= 6

    # A new leader neither resumes the work nor forgets what is done. The Jobs are as if paused for two hours.
    before = all_become(cluster, paused)
    generations = {name: one["metadata"]["generation"] for name, one in jobs(cluster).items()}
    operator.kill()
    for one in jobs(cluster).values():
        set_status(cluster, "Job", one, {"startTime": format_time(time.time() - 7200)})
    operator.start()
    replans(operator.wait_ready(), 1)
    assert {name: one["metadata"]["generation"] for name, one in jobs(cluster).items()} == generations
    kept = [[task[key] for key in ("stretches", "resumeBy", "pausing")] for task in all_become(cluster, paused)]
    assert kept == [[task[key] for key in ("stretches", "resumeBy", "pausing")] for task in before]

    operator.configure(tide.clean())
    all_become(cluster, running)
    wait_for(lambda: len(live_pods(cluster)) == 3)
    assert {region_of(cluster, pod) for pod in live_pods(cluster)} == {"north"}
    assert quota_cpu(cluster, "north")["default"] >= 4
    assert not any(MARK in one["metadata"]["annotations"] for one in jobs(cluster).values())
    event(cluster, "train", "Resumed")
    for pod in live_pods(cluster):
        set_status(cluster, "Pod", pod, {"phase": "Succeeded"})

    for name, kind in BOTH:
        for task in reaches(cluster, name, "Succeeded", kind=kind)["tasks"]:
            first, second = ([parse_time(one[key]) for key in ("start", "end")] for one in task["stretches"])
            seconds = first[1] - first[0] + second[1] - second[0] - task.get("idleSeconds", 0)
            kilowatts = before[0]["carbon"]["energyKwh"] / 302 * 3600  # expected: five minutes and a restart
            assert first[1] - first[0] >= 5
            assert first[1] < second[0]
            assert task["carbon"]["energyKwh"] == pytest.approx(kilowatts * seconds / 3600, rel=0.1)
    assert [one["status"].get("failed", 0) for one in jobs(cluster).values()] == [0] * 3
    wait_for(lambda: operator.metric("lowtide_resumptions_total") == 3)
    assert operator.metric("lowtide_paused_seconds_total") > 0


def test_an_owner_has_the_last_word(cluster, start_operator, tide):
    names = ("taken", "toggled", "resumed", "released", "slow")
    manifests = [job(name, endless(stopping="1h" if name == "slow" else None), **PAUSABLE) for name in names]
    operator = start_and_pause(cluster, start_operator, tide, *manifests, batchjob("train", endless(), **PAUSABLE))
    (child,) = (one["metadata"]["name"] for one in children(cluster, "train"))

    assert lowtide(cluster, "release", "released", "--timeout", "2m").strip() == "job/released released, and resumed"
    operator.kill()
    for name in ("taken", child):
        cluster.kubectl("annotate", "job", name, f"{MARK}-")
    for name, value in (("toggled", False), ("toggled", True), ("resumed", False)):
        cluster.api.patch("Job", name, {"spec": {"suspend": value}})
    operator.configure(tide.clean())
    operator.start()

    theirs = [("taken", "Job"), ("toggled", "Job"), ("train", "BatchJob")]
    all_become(cluster, lambda task: task.get("reason") == "Paused" and task["stalled"], theirs)
    assert len(all_become(cluster, running, [("resumed", "Job")])[0]["stretches"]) == 2
    replans(operator.wait_ready())
    # A pod that is still saving its work is waited for.
    assert suspended(cluster) == {"taken", "toggled", child, "slow"}
    cluster.kubectl("delete", "pods", "-l", "job-name=slow", "--force", "--grace-period=0")
    all_become(cluster, running, [("slow", "Job")])

    # What its owner resumes may be paused again, but not what was released.
    cluster.api.patch("Job", "taken", {"spec": {"suspend": False}})
    all_become(cluster, running, [("taken", "Job")])
    operator.configure(tide.dirty())
    all_become(cluster, paused, [("taken", "Job"), ("resumed", "Job")])
    assert "released" not in suspended(cluster)
    assert len(status(cluster, "released", kind="Job")["tasks"][0]["stretches"]) == 2


def test_the_watchdog_resumes_what_is_due_and_what_a_crash_left_unrecorded(cluster, start_operator, tide):
    names = ("due", "unrecorded", "patient")
    operator = start_and_pause(cluster, start_operator, tide, *(batchjob(one, endless(), **PAUSABLE) for one in names))
    wait_for(lambda: not cluster.api.all("Pod") and quota_cpu(cluster, "north") == {"default": 0})
    assert watchdog(cluster) == []

    operator.kill()
    cluster.api.patch("Heartbeat", "lowtide", {"spec": {"validUntil": "2000-01-01T00:00:00Z"}})
    due, unrecorded = (cluster.api.get("BatchJob", name) for name in names[:2])
    due["status"]["tasks"][0]["plannedStretches"][0]["start"] = format_time(time.time() - 1)
    # As if the operator had died between its write to the Job and that to the status.
    for key in ("pausedAt", "resumeBy", "stretches", "reason"):
        del unrecorded["status"]["tasks"][0][key]
    for one in (due, unrecorded):
        set_status(cluster, "BatchJob", one, {"tasks": one["status"]["tasks"]})

    assert watchdog(cluster) == ["batchjob/due", "batchjob/unrecorded"]
    wait_for(lambda: len(live_pods(cluster)) == 2)
    assert watchdog(cluster) == []
    assert [len(status(cluster, name)["tasks"][0]["stretches"]) for name in names] == [2, 2, 1]

    # An operator that comes back in a dry run holds nothing.
    start_operator(tide.dirty(), flags=["--dry-run"])
    all_become(cluster, running, [(name, "BatchJob") for name in names])
    wait_for(lambda: len(live_pods(cluster)) == 3)


def test_neither_an_orphan_nor_an_uninstall_leaves_work_paused(cluster, start_operator, tide):
    manifests = [make(name, endless(), **PAUSABLE) for make, name in ((batchjob, "train"), (job, "plain"))]
    start_and_pause(cluster, start_operator, tide, *manifests, batchjob("orphan", endless(), **PAUSABLE))
    cluster.kubectl("delete", "batchjob", "orphan", "--cascade=orphan")
    wait_for(lambda: not children(cluster, "orphan")[0]["spec"]["suspend"])

    assert "job/plain in default resumed" in lowtide(cluster, "uninstall", "--yes")
    assert not suspended(cluster)
    wait_for(lambda: {"plain", "train"} <= {pod["metadata"]["name"][:5] for pod in live_pods(cluster)})


def test_work_in_another_cluster_is_paused_only_with_the_right_to_resume_it(cluster, remote, start_operator, tmp_path):
    remote.add_nodes("north")
    for each in (cluster, remote):
        each.add_namespace(TEAM)
    give_access(cluster, remote, tmp_path / "access")
    role = remote.api.get("ClusterRole", "lowtide-remote-jobs")
    older = [rule for rule in role["rules"] if rule["resources"] != ["jobs/status"]]
    remote.api.patch("ClusterRole", "lowtide-remote-jobs", {"rules": older})
    tide = Tide(tmp_path, kubeconfigSecret="far", namespaces=[TEAM])
    operator = start_operator(tide.clean())
    cluster.api.create(batchjob("train", endless(), namespace=TEAM, **PAUSABLE))
    tasks_once(cluster, "train", running, namespace=TEAM)

    operator.configure(tide.dirty())
    assert "jobs/status" in event(cluster, "train", "CannotPause", TEAM)["message"]
    assert not suspended(remote)
    remote.api.patch("ClusterRole", "lowtide-remote-jobs", {"rules": role["rules"]})
    tasks_once(cluster, "train", paused, namespace=TEAM)
    wait_for(lambda: not remote.api.all("Pod"))

    operator.configure(tide.clean())
    tasks_once(cluster, "train", running, namespace=TEAM)
    wait_for(lambda: live_pods(remote))
    assert condition(status(cluster, "train", TEAM), "Pausable")["status"] == "True"


@pytest.mark.late
def test_other_kinds_are_paused_by_their_own_field_or_told_that_they_cannot_be(cluster, start_operator, tide):
    """JobSet's own controller and webhook run. Stand-ins make the pods of the other kinds."""
    workers = group("workers", endless()["template"], 2)
    workers["template"]["spec"]["activeDeadlineSeconds"] = 3600
    played = [("trainer", "TrainJob"), ("torch", "PyTorchJob")]
    pausable, others = [("set", "JobSet"), *played], (("trainer", trainjob), ("torch", pytorchjob), ("ray", rayjob))

    def own_pods():
        return cluster.api.all("Pod", labels="jobset.sigs.k8s.io/jobset-name=set")

    with serving(cluster, "JobSet", "TrainJob", "PyTorchJob", "RayJob"), run_jobset(cluster):
        operator = start_operator(tide.clean())
        for manifest in (jobset("set", workers, **PAUSABLE), *(make(name, **PAUSABLE) for name, make in others)):
            cluster.api.create(manifest)
        pods = [pod for name, kind in played for pod in play_start(cluster, kind, name)]
        play_start(cluster, "RayJob", "ray")
        all_become(cluster, running, pausable)

        operator.configure(tide.dirty())
        all_become(cluster, paused, pausable)
        assert [is_suspended(cluster.api.get(kind, name)) for name, kind in pausable] == [True] * 3
        assert not is_suspended(cluster.api.get("RayJob", "ray"))
        assert "a RayJob cannot be suspended in a way" in event(cluster, "ray", "CannotPause")["message"]
        wait_for(lambda: not own_pods())
        for pod in pods:
            cluster.api.delete("Pod", pod["metadata"]["name"])
        for one in jobs(cluster).values():  # as if paused for two hours
            set_status(cluster, "Job", one, {"startTime": format_time(time.time() - 7200)})

        operator.configure(tide.clean())
        for name, kind in played:
            play_start(cluster, kind, name)
        assert [len(task["stretches"]) for task in all_become(cluster, running, pausable)] == [2] * 3
        wait_for(lambda: [pod["status"]["phase"] for pod in own_pods()] == ["Running"] * 2)
        assert not cluster.api.get("JobSet", "set")["status"].get("restarts")
        assert [one["status"].get("failed", 0) for one in jobs(cluster).values()] == [0] * 2
