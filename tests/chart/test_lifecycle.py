"""Install, upgrade and uninstall on a real API server.

KWOK runs no container, so these tests play the kubelet: they run the command of the chart's pod as a process, with the
rights of that pod's ServiceAccount.
"""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from tests.cluster import (
    CHART,
    NAMESPACE,
    ROOT,
    Operator,
    batchjob,
    job,
    job_spec,
    mutating_policy_api,
    wait_for,
    write_carbon,
)
from tests.cluster.objects import pod
from tests.docs.manual import commands
from tests.operator.scenes import status

# The hook's pod then runs until `uninstall` says that it has ended.
HELD_HOOK = {"podAnnotations": {"test.lowtide.dev/runtime": "1h"}}
RESTRICTED = {"pod-security.kubernetes.io/enforce": "restricted"}
# The Lease, the operator's records, and the PriorityClass that the running job's next pod would need.
KEPT = {"lease/lowtide", "configmap/lowtide-ledger", "configmap/lowtide-history", "priorityclass/lowtide-north"}
EXAMPLE_JOBS = ["nightly-etl", "render-frames", "train-model", "urgent-report"]


def mounted_config(cluster):
    return yaml.safe_load(cluster.api.get("ConfigMap", "lowtide-config", NAMESPACE)["data"]["config.yaml"])


def statuses(cluster):
    return {each["metadata"]["name"]: each["status"] for each in cluster.api.all("BatchJob")}


def uninstall(cluster, operator):
    api = cluster.api
    with ThreadPoolExecutor() as pool:
        helm = pool.submit(cluster.helm, "uninstall", "lowtide", "-n", NAMESPACE)
        running = {"labels": "job-name=lowtide-cleanup", "fields": "status.phase=Running"}
        [pod] = wait_for(lambda: api.all("Pod", NAMESPACE, **running), "the hook's pod")
        env = cluster.env | {"KUBECONFIG": str(cluster.kubeconfig_for(pod["spec"]["serviceAccountName"]))}
        command = pod["spec"]["containers"][0]["command"]
        hook = pool.submit(subprocess.run, command, env=env, capture_output=True, text=True, timeout=240)
        wait_for(lambda: hook.done() or not api.get("Deployment", "lowtide", NAMESPACE)["spec"]["replicas"])
        if not hook.done():
            operator.stop()
        result = hook.result()
        api.patch("Pod", pod["metadata"]["name"] + "/status", {"status": {"phase": "Succeeded"}}, NAMESPACE)
        helm.result()
    assert result.returncode == 0, result.stdout + result.stderr


def test_held_jobs_outlast_an_upgrade_and_an_uninstall_strands_nothing(empty_cluster, tmp_path):
    cluster, api = empty_cluster, empty_cluster.api
    cluster.add_nodes("north")
    cluster.add_namespace(NAMESPACE, RESTRICTED)
    carbon = write_carbon(tmp_path / "north.csv", [900] * 6 + [10] * 60, slot=3600)
    values = {"replicas": 2, "config": {"regions": [{"name": "north", "carbon": carbon}]}, **HELD_HOOK}
    cluster.install(values)
    cluster.kubectl("-n", NAMESPACE, "rollout", "status", "deployment/lowtide")

    with Operator(cluster, mounted_config(cluster), tmp_path) as operator:
        api.create(batchjob("held", tasks=2, priority="low"))
        api.create(batchjob("running", job_spec(runtime="1h"), release="true"))
        api.create(job("plain", priority="low"))
        api.create(pod("gated", job_spec(4), deadline="1d", duration="2h"))
        wait_for(lambda: [each["phase"] for each in statuses(cluster).values()] == ["Planned", "Running"])
        [before] = wait_for(lambda: api.all("Pod", "default", fields="status.phase=Running"))
        planned = statuses(cluster)["held"]["plannedStart"]

        values["config"]["replan"] = "1m"
        cluster.install(values | {"image": {"tag": "next"}})
        cluster.kubectl("-n", NAMESPACE, "rollout", "status", "deployment/lowtide")
        assert operator.stop() == 0
        operator.configure(mounted_config(cluster))
        operator.start()
        wait_for(lambda: operator.ready() and operator.metric("lowtide_planner_runs_total"), "a plan after the upgrade")
        assert (statuses(cluster)["held"]["phase"], statuses(cluster)["held"]["plannedStart"]) == ("Planned", planned)
        assert len(api.all("Pod", "default", fields="spec.nodeName!=")) == 1
        assert api.all("ResourceQuota")

        uninstall(cluster, operator)

    wait_for(lambda: len(api.all("Pod", "default", fields="status.phase=Succeeded")) == 4, "the held jobs to run")
    assert api.get("Pod", before["metadata"]["name"])["status"]["phase"] == "Running"
    assert len(api.all("Job", "default")) == 4
    assert [each for kind in ("BatchJob", "Job") for each in api.all(kind) if each["metadata"].get("finalizers")] == []
    kinds = (
        "resourcequota,priorityclass,vcc,clusterrole,clusterrolebinding,role,rolebinding,configmap,lease,serviceaccount"
    )
    policies = "validatingadmissionpolicy" + (",mutatingadmissionpolicy" if mutating_policy_api() else "")
    left = cluster.kubectl("get", f"{kinds},{policies}", "-A", "-o", "name")
    assert {re.sub(r"\..*/", "/", name) for name in left.split() if "lowtide" in name} <= KEPT
    assert api.create(job("later", job_spec() | {"suspend": False}))["spec"]["suspend"] is False
    assert "schedulingGates" not in api.create(pod("later", gates=()))["spec"]


def test_helm_brings_the_operator_back_after_the_plugins_uninstall(empty_cluster):
    empty_cluster.install({"replicas": 2})
    empty_cluster.kubectl("lowtide", "uninstall", "-n", NAMESPACE)
    assert empty_cluster.api.get("Deployment", "lowtide", NAMESPACE)["spec"]["replicas"] == 0

    empty_cluster.install({"replicas": 2})

    assert empty_cluster.api.get("Deployment", "lowtide", NAMESPACE)["spec"]["replicas"] == 2


@pytest.mark.parametrize("page", ["README.md", "docs/install.md"])
def test_the_commands_on_the_page_work_in_their_order(empty_cluster, tmp_path, page):
    cluster = empty_cluster
    cluster.add_nodes("europe-west3", 2, {"nvidia.com/gpu": 1})
    install, *rest = (words for words in commands(ROOT / page) if words[0] in ("helm", "kubectl"))
    assert "kubectl get batchjobs" in cluster.helm(*install[1:])
    wait_for(lambda: cluster.api.all("BatchJob") == [], "lowtide's API")

    with Operator(cluster, mounted_config(cluster), tmp_path) as operator:
        operator.wait_for(lambda: cluster.api.all("CapacityCurve"), "the first plan")
        for words in rest:
            result = cluster.run(*words)
            assert result.returncode == 0, result.stderr
            if "apply" in words:
                wait_for(lambda: all(each["plannedStart"] for each in statuses(cluster).values()), "every job's plan")
                assert_table_shows_the_plan(cluster)
            if "uninstall" in words:
                operator.kill()


def test_the_readmes_steps_save_carbon_on_three_regions_and_explain_themselves(empty_cluster, tmp_path):
    cluster = empty_cluster
    for region in ("europe-west3", "europe-north1", "us-east4"):
        cluster.add_nodes(region, 1, {"cpu": 16})
    cluster.install()

    with Operator(cluster, mounted_config(cluster), tmp_path) as operator:
        operator.wait_ready()
        cluster.kubectl("apply", "-f", "examples/")
        wait_for(lambda: all(each["plannedStart"] for each in statuses(cluster).values()), "every job's plan")

        etl = statuses(cluster)["nightly-etl"]
        assert (etl["region"], etl["carbon"]["savedGrams"] > etl["carbon"]["grams"]) == ("europe-north1", True)
        # Whether it also waits depends on the time of day.
        wait_for(lambda: re.search(r"nightly-etl .* Cleaner(Later)?Elsewhere", cluster.kubectl("get", "batchjobs")))
        # At some times of day it starts at once, and has left the queue by now.
        listed = "job/reindex" in cluster.kubectl("lowtide", "status")
        assert listed or status(cluster, "reindex", kind="Job")["phase"] == "Succeeded"
        assert "at home" not in cluster.kubectl("lowtide", "explain", "nightly-etl")
        # No node has a GPU. By the time of day, the job still waits for its window or its pod is pending.
        wait_for(
            lambda: re.search(r"autoscaler|Insufficient\s+nvidia", cluster.kubectl("lowtide", "explain", "train-model"))
        )


def assert_table_shows_the_plan(cluster):
    header, *rows = (line.split() for line in cluster.kubectl("get", "batchjobs").splitlines())
    assert header == ["NAME", "PHASE", "PRIORITY", "REGION", "PLANNED", "START", "SAVING", "WHY", "AGE"]
    assert [row[0] for row in rows] == EXAMPLE_JOBS
    assert [row[2:4] for row in rows] == [[priority, "europe-west3"] for priority in ("low", "low", "normal", "high")]
    assert all(row[4].endswith("Z") and re.fullmatch(r"-?[\d.]+", row[5]) for row in rows), rows
    assert statuses(cluster)["nightly-etl"]["explanation"]["reason"] in cluster.kubectl(
        "describe", "batchjob", "nightly-etl"
    )


def test_every_example_of_values_installs_over_the_last(empty_cluster):
    """The Prometheus Operator's own CRDs are not at hand, so two that accept anything stand in for them."""
    for kind in ("ServiceMonitor", "PrometheusRule"):
        empty_cluster.api.create(monitoring_crd(kind))
    empty_cluster.add_namespace(NAMESPACE, {"pod-security.kubernetes.io/warn": "restricted"})
    wait_for(lambda: [empty_cluster.api.all("ServiceMonitor"), empty_cluster.api.all("PrometheusRule")])
    for file in [*sorted((ROOT / "examples/values").glob("*.yaml")), ROOT / "tests/chart/everything.yaml"]:
        result = empty_cluster.run("helm", "upgrade", "--install", "lowtide", CHART, "-n", NAMESPACE, "-f", file)
        assert (result.returncode, result.stderr) == (0, "")
        assert mounted_config(empty_cluster).keys() == yaml.safe_load(file.read_text())["config"].keys()


def monitoring_crd(kind):
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{kind.lower()}s.monitoring.coreos.com"},
        "spec": {
            "group": "monitoring.coreos.com",
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": f"{kind.lower()}s"},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        },
    }
