"""JobSets and RayJobs under their real controllers."""

import random
import time
from collections import Counter

import pytest

from tests.cluster import ApiError, wait_for
from tests.cluster.controllers import run_jobset, run_kuberay
from tests.cluster.kinds import group, is_suspended, jobset, rayjob, serving, template
from tests.operator.proxy import FaultyProxy
from tests.operator.scenes import (
    CLEAN,
    DIRTY,
    annotate,
    cleaner_in,
    condition,
    config,
    jobs_seen,
    pinned_to,
    reaches,
    region,
    region_of,
    status,
    steady,
)
from tests.operator.test_faults import inflict, leads, total

pytestmark = pytest.mark.late

GPU = "nvidia.com/gpu"
JOBSETS_PER_FAULT = 3


@pytest.fixture
def with_jobset(cluster):
    with serving(cluster, "JobSet"), run_jobset(cluster):
        yield cluster


def pods_of(cluster, name):
    return cluster.api.all("Pod", labels=f"jobset.sigs.k8s.io/jobset-name={name}")


def training(name, **annotations):
    """A leader that only CPU nodes admit, and two workers that each fill a GPU node."""
    worker = template(8, tolerations=[{"key": "gpu", "operator": "Exists"}])
    worker["spec"]["containers"][0]["resources"]["limits"] = {GPU: "1"}
    return jobset(name, group("leader", template(2)), group("workers", worker, 2), duration="1m", **annotations)


def test_an_urgent_jobset_runs_while_a_patient_one_waits_and_each_keeps_to_one_region(
    with_jobset, start_operator, tmp_path
):
    cluster = with_jobset
    for name in ("north", "south"):
        cluster.add_nodes(name, capacity={"cpu": 4})
        cluster.add_nodes(name, 2, capacity={"cpu": 8, GPU: 1}, taints=["gpu"])
    cluster.add_nodes("east", 2, capacity={"cpu": 8, GPU: 1}, taints=["gpu"])  # the cleanest, with no node for a leader
    regions = cleaner_in(tmp_path, "north", cpu=None), steady(tmp_path, "south", 200, cpu=None)
    operator = start_operator(config(*regions, steady(tmp_path, "east", 1, cpu=None)))
    cluster.api.create(training("patient", home="north"))
    planned = reaches(cluster, "patient", "Planned", kind="JobSet")
    assert (planned["reason"], planned["terms"]["requests"]) == ("CleanerLater", {"cpu": 18, GPU: 2})
    assert "waves" not in planned["terms"]
    assert "autoscaler" not in condition(planned, "Planned")["message"]
    groups = cluster.api.get("JobSet", "patient")["spec"]["replicatedJobs"]
    terms = {"nodeSelectorTerms": [{"matchExpressions": [pinned_to("north")]}]}
    affinity = {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": terms}}
    groups[0]["template"]["spec"]["template"]["spec"]["affinity"] = affinity
    with pytest.raises(ApiError, match="immutable"):  # which is why a selector steers it
        cluster.api.patch("JobSet", "patient", {"spec": {"replicatedJobs": groups}})

    cluster.api.create(training("urgent", home="north", regions="*", priority="high"))

    assert reaches(cluster, "urgent", "Succeeded", kind="JobSet")["carbon"]["savedGrams"] > 0
    assert [region_of(cluster, pod) for pod in pods_of(cluster, "urgent")] == ["south"] * 3
    assert (status(cluster, "patient", kind="JobSet")["phase"], pods_of(cluster, "patient")) == ("Planned", [])

    annotate(cluster, "patient", "JobSet", release="true")

    assert reaches(cluster, "patient", "Succeeded", kind="JobSet")["carbon"]["grams"] > 0
    pods = pods_of(cluster, "patient")
    assert [region_of(cluster, pod) for pod in pods] == ["north"] * 3
    assert all(pod["metadata"]["annotations"]["karpenter.sh/do-not-disrupt"] for pod in pods)
    assert "Traceback" not in operator.log


def test_every_jobset_runs_exactly_once_whatever_fails(with_jobset, start_operator, tmp_path):
    cluster, rng = with_jobset, random.Random(1)
    waves = [(seconds, DIRTY if seconds % 20 else CLEAN) for seconds in range(0, 600, 10)]
    regions = region(tmp_path, "north", *waves), steady(tmp_path, "south", 200)
    settings = config(*regions, operator={"leaseDuration": "5s"})
    for name in ("north", "south"):
        cluster.add_nodes(name, 4)
    faults = ["kill", "freeze", "apiserver", "kill"]
    names = [f"set-{number}" for number in range(JOBSETS_PER_FAULT * len(faults))]

    def submit(name):
        said = {"home": "south", "regions": rng.choice(["", "*"]), "deadline": f"{rng.randint(10, 30)}s"}
        cluster.api.create(jobset(name, duration="5s", **said))

    with FaultyProxy(cluster, 1) as proxy, jobs_seen(cluster) as seen:
        operators = [start_operator(settings, kubeconfig=proxy.kubeconfig(tmp_path / "kubeconfig")) for _ in range(2)]
        proxy.rate = 0.1
        for number, fault in enumerate(faults):
            for name in names[number :: len(faults)]:
                submit(name)
            leader = wait_for(lambda: next((one for one in operators if leads(one) and one.ready()), None), "a leader")
            time.sleep(rng.uniform(0, 2))
            inflict(fault, leader, cluster, rng, feed=None)
        wait_for(lambda: total(operators, "lowtide_tasks_finished_total") >= len(names), timeout=300)
        proxy.rate = 0
        wait_for(lambda: total(operators, "lowtide_tasks_finished_total") == len(names), "each to be counted once")

    assert Counter(map(len, seen.values())) == {1: 2 * len(names)}
    for name in names:
        ended = reaches(cluster, name, "Succeeded", kind="JobSet")
        assert [region_of(cluster, pod) for pod in pods_of(cluster, name)] == [ended["region"]] * 2
    assert proxy.injected
    assert not any("Traceback" in one.log for one in operators)


def test_kuberay_holds_a_rayjob_and_then_makes_its_cluster_in_the_planned_region(cluster, start_operator, tmp_path):
    """No Ray runs on simulated nodes, so the job is followed to its start alone."""
    cluster.add_nodes("north", capacity={"cpu": 16})
    cluster.add_nodes("south", capacity={"cpu": 800})

    def state():
        return cluster.api.get("RayJob", "tune")["status"]["jobDeploymentStatus"]

    with serving(cluster, "RayJob", "RayCluster"), run_kuberay(cluster):
        start_operator(config(cleaner_in(tmp_path, "north"), steady(tmp_path, "south", DIRTY)))
        cluster.api.create(rayjob("tune", home="north", duration="1m"))
        wait_for(lambda: state() == "Suspended")
        reaches(cluster, "tune", "Planned", kind="RayJob")
        assert is_suspended(cluster.api.get("RayJob", "tune"))
        assert not cluster.api.all("Pod")

        annotate(cluster, "tune", "RayJob", release="true")

        wait_for(lambda: condition(status(cluster, "tune", kind="RayJob"), "PodsRunning")["reason"] == "Running")
        pods = wait_for(lambda: len(found := cluster.api.all("Pod", fields="status.phase=Running")) >= 2 and found)
        assert {region_of(cluster, pod) for pod in pods} == {"north"}
        assert state() != "ValidationFailed"
