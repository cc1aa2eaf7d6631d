"""What a release has stored opens, whole, in every later one. The release itself runs here, out of git's history."""

import json
import subprocess

import pytest

from tests.cluster import NAMESPACE, ROOT, Operator, batchjob, job, job_spec, wait_for
from tests.operator.scenes import DIRTY, annotate, cleaner_in, condition, config, reaches, replans, status, steady
from tools.commits import unpack

FORMATS = {1: "19d7f4e"}
TOTALS = ("tasks_finished_total", "carbon_emitted_grams_total", "carbon_saved_grams", "wait_seconds_count")
KINDS = {"BatchJob": batchjob, "Job": job}


def checkout(commit, folder):
    try:
        return unpack(commit, folder, "planner", "operator", "helm")
    except subprocess.CalledProcessError:
        pytest.skip(f"needs commit {commit} in the checkout's history")


def totals(operator):
    return {name: operator.metric(f"lowtide_{name}") for name in TOTALS}


def statuses(cluster, name):
    return [status(cluster, name, kind=kind) for kind in KINDS]


def history(cluster):
    return cluster.api.get("ConfigMap", "lowtide-history", NAMESPACE)["data"]


@pytest.mark.parametrize("commit", FORMATS.values(), ids=map("format {}".format, FORMATS))
def test_an_upgrade_keeps_what_waits_what_runs_and_what_has_been_counted(empty_cluster, tmp_path, commit):
    cluster, old = empty_cluster, checkout(commit, tmp_path / "old")
    cluster.helm("install", "lowtide", old / "helm/lowtide", "-n", NAMESPACE, "--create-namespace", "--set=replicas=0")
    wait_for(lambda: cluster.api.all("BatchJob") == [], "lowtide's API")
    for name in ("north", "south", "west"):
        cluster.add_nodes(name)
    settings = config(steady(tmp_path, "north"), steady(tmp_path, "south", DIRTY), cleaner_in(tmp_path, "west"))
    del settings["objective"]["minSaving"]  # the release does not know it
    work = {
        "waiting": (job_spec(), {"home": "west"}, "Planned"),
        "running": (job_spec(2, runtime="1h"), {"home": "south", "regions": "north", "duration": "10m"}, "Running"),
        "finished": (job_spec(), {"home": "south", "regions": "north"}, "Succeeded"),
        "deleted": (job_spec(runtime="4s"), {"home": "north", "duration": "1s", "deadline": "2s"}, "Succeeded"),
    }

    with Operator(
        cluster, settings, tmp_path / "before", env={"PYTHONPATH": f"{old}/planner:{old}/operator"}
    ) as operator:
        operator.wait_ready()
        for name, (spec, annotations, _) in work.items():
            for make in KINDS.values():
                cluster.api.create(make(name, spec, **annotations))
        for name, (_, _, phase) in work.items():
            for kind in KINDS:
                reaches(cluster, name, phase, kind=kind)
        for kind in KINDS:  # from here on, only the ledger knows of these
            cluster.api.delete(kind, "deleted")
        counted, missed = totals(operator), operator.metric("lowtide_deadlines_missed_total")
        assert operator.stop() == 0
    before = {name: statuses(cluster, name) for name in ("waiting", "running", "finished")}
    learnt, pods = history(cluster), cluster.api.all("Pod", fields="status.phase=Running")
    assert "reason" not in before["waiting"][0]  # so it was the old release that ran
    assert (counted["tasks_finished_total"], missed, len(pods)) == (4, 2, 2)

    cluster.helm("upgrade", "lowtide", ROOT / "helm/lowtide", "-n", NAMESPACE, "--reuse-values")
    with Operator(cluster, settings, tmp_path / "after") as operator:
        replans(operator.wait_ready())
        assert totals(operator) == pytest.approx(counted)
        assert operator.metric("lowtide_deadlines_missed_total") == missed
        assert statuses(cluster, "finished") == before["finished"]
        for name in ("waiting", "running"):
            for was, now in zip(before[name], statuses(cluster, name), strict=True):
                # What waits gets a learnt run time, and with it another expected bill.
                revised = {"terms", "carbon", "saving", "explanation"} if name == "waiting" else set()
                assert {key: now[key] for key in was.keys() - {"conditions", "tasks"} - revised}.items() <= was.items()
                assert {key: now["tasks"][0][key] for key in was["tasks"][0].keys() - revised}.items() <= was["tasks"][
                    0
                ].items()
                assert condition(now, "OnTime")["status"] == "True"
        assert operator.metric("lowtide_curve_used", region="north", resource="cpu") == 4

        for pod in pods:
            cluster.api.patch("Pod", f"{pod['metadata']['name']}/status", {"status": {"phase": "Succeeded"}})
        for kind in KINDS:
            annotate(cluster, "waiting", kind, release="true")
            assert reaches(cluster, "running", "Succeeded", kind=kind)["carbon"]["savedGrams"] > 0
            reaches(cluster, "waiting", "Succeeded", kind=kind)
        assert (operator.metric("lowtide_tasks_finished_total"), len(cluster.api.all("Pod"))) == (8, 6)
        assert operator.stop() == 0
    assert [line for line in operator.log.splitlines() if " INFO " not in line] == []
    assert all(json.loads(history(cluster)[key]).keys() >= json.loads(text).keys() for key, text in learnt.items())
