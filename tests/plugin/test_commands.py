import json
import re
from pathlib import Path

import yaml

from tests.cluster import batchjob, job, job_spec, wait_for


def test_status_and_explain(cluster, start_operator, config, submit, plugin):
    assert "Is the operator running?" in plugin("status", stream="stderr")
    start_operator(config)
    submit(
        batchjob("etl", job_spec(8), tasks=2, duration="1h", regions="*", deadline="12h"),
        batchjob("broken", volume="lots"),
        job("report", namespace=cluster.add_namespace("team-a")),
    )
    wait_for(lambda: len([c for c in cluster.api.all("CapacityCurve") if any(c["status"]["load"]["cpu"])]) == 2)

    shown = plugin("status")
    assert re.search(r"north .*csv.*\n +intensity +[▁-█]+ +now 400, 50 to 400 g/kWh\n", shown)
    assert re.search(r"load +·+[▁-█]+·+ +now 0, peak 16 CPUs", shown)
    assert re.search(r"\netl +Planned +normal +north +in \dh", shown)
    assert "report" not in shown
    assert "\x1b" not in shown
    assert re.search(r"\nteam-a +job/report +Planned", plugin("-A", "status"))
    data = plugin("status", "-A", "-o", "json")
    assert data["phases"] == {"Invalid": 1, "Planned": 2}
    assert [region["intensity"][0] for region in data["regions"]] == [400, 600]

    status = cluster.api.get("BatchJob", "etl")["status"]
    told = plugin("explain", "etl")
    for fact in ("north (home is south)", status["plannedStart"], "cleaner there", "Runner-up:", status["saving"]):
        assert fact in told
    assert plugin("explain", "batchjob/etl", "-o", "json")["explanation"] == status["explanation"]
    assert "lowtide.dev/volume: must be" in plugin("explain", "broken")
    assert yaml.safe_load(plugin("-n", "team-a", "explain", "report", "-oyaml"))["region"] == "south"
    assert "in namespace team-a" in plugin("explain", "report", "-A")


def test_release(cluster, start_operator, config, submit, plugin):
    operator = start_operator(config)
    submit(batchjob("etl", regions="*"), batchjob("later"), batchjob("broken", volume="lots"), job("report"))
    assert plugin("release", "etl", "job/report", "--timeout", "2m").splitlines() == [
        "batchjob/etl released, and started in south",
        "job/report released, and started in south",
    ]
    wait_for(lambda: cluster.api.get("BatchJob", "etl")["status"]["phase"] == "Succeeded")
    assert not cluster.api.get("Job", "report")["spec"]["suspend"]
    assert "unchanged: it is Succeeded" in plugin("release", "etl")
    assert "until it is corrected: lowtide.dev/volume" in plugin("release", "broken", code=1)
    (child,) = cluster.api.all("Job", labels="lowtide.dev/batchjob=etl")
    assert "released by hand" in plugin("explain", child["metadata"]["name"])

    operator.stop()
    assert "the operator must be running" in plugin("release", "later", "--timeout", "1s", stream="stderr")
    operator.start()
    wait_for(lambda: cluster.api.get("BatchJob", "later")["status"]["phase"] == "Succeeded")


def test_names_that_lead_nowhere(cluster, plugin):
    for obj in (batchjob("twin"), job("twin"), job("foreign", managed=False)):
        cluster.api.create(obj)
    assert "`batchjob/twin -n default` or `job/twin -n default`" in plugin("explain", "twin", code=2)
    assert "has not seen it yet" in plugin("explain", "job/twin")
    assert "did you mean 'twin'?" in plugin("explain", "twni", code=1)
    assert "lacks the label" in plugin("release", "foreign", code=1)
    assert "give a namespace with -n" in plugin("explain", "default/twin", code=2)


def test_contexts_and_a_user_with_rights_in_one_namespace(cluster, plugin, tmp_path):
    cluster.api.create(batchjob("etl", namespace=cluster.add_namespace("viewers")))
    cluster.kubectl(
        "create", "rolebinding", "view", "-n=viewers", "--clusterrole=view", "--serviceaccount=viewers:default"
    )
    wait_for(lambda: "batchjobs" in str(cluster.api.get("ClusterRole", "view")["rules"]))
    settings = json.loads(cluster.kubeconfig_for("default", "viewers").read_text())
    settings["contexts"].append(
        {"name": "mine", "context": settings["contexts"][0]["context"] | {"namespace": "viewers"}}
    )
    (file := Path(tmp_path, "kubeconfig")).write_text(json.dumps(settings))
    assert "1 pending" in plugin("status", "--kubeconfig", file, "--context", "mine")
    assert "forbidden" in plugin("release", "etl", "--kubeconfig", file, "--context", "mine", code=1)
    assert "absent" in plugin("status", "--kubeconfig", file, "--context", "absent", code=2)
