"""What the other cluster tests rely on."""

import os
import subprocess
import sys

from tests.cluster import REGION_LABEL, ROOT, export_rows, job, job_spec, wait_for, write_carbon


def test_pods_run_fail_or_stick_as_their_annotations_say(cluster):
    [node] = cluster.add_nodes("north")
    specs = {
        "good": job_spec(),
        "bad": job_spec(fail=True),
        "long": job_spec(runtime="1h"),
        "stuck": job_spec(waiting="ImagePullBackOff"),
    }
    for name, spec in specs.items():
        cluster.api.create(job(name, spec, managed=False))

    def pod(name):
        return cluster.api.all("Pod", labels=f"job-name={name}")[0]

    wait_for(lambda: cluster.api.get("Job", "good")["status"]["succeeded"])
    wait_for(lambda: cluster.api.get("Job", "bad")["status"]["failed"])
    wait_for(lambda: pod("long")["status"]["phase"] == "Running")
    state = wait_for(lambda: pod("stuck")["status"]["containerStatuses"][0]["state"])
    assert state == {"waiting": {"reason": "ImagePullBackOff"}}
    assert pod("long")["spec"]["nodeName"] == node["metadata"]["name"]
    assert node["metadata"]["labels"][REGION_LABEL] == "north"


def test_objects_and_tokens_outlast_a_restart(empty_cluster):
    empty_cluster.add_nodes("north")
    account = empty_cluster.api_for("default", "default")
    empty_cluster.restart_apiserver()
    assert len(empty_cluster.api.all("Node")) == 1
    assert account.http.get("/api/v1/nodes").status_code == 403  # known, though it has no rights


def test_a_process_ends_when_its_parent_is_killed(tmp_path):
    os.mkfifo(held := tmp_path / "held")
    script = (
        "import os, pathlib, sys; from tests.cluster import Process;"
        "child = Process(['sleep', '3600'], pathlib.Path(sys.argv[1])); os.kill(os.getpid(), 9)"
    )
    with subprocess.Popen([sys.executable, "-c", script, held], cwd=ROOT) as parent:
        assert held.read_bytes() == b""  # returns only when the child has let go of its log
    assert parent.returncode == -9


def test_an_exports_rows_land_on_short_slots(shared, tmp_path):
    rows = export_rows(shared / "data/carbon/DE_2023_hourly.csv", since="2023-01-01", count=2)
    write_carbon(tmp_path / "fast.csv", rows, slot=10, start=25)
    assert (tmp_path / "fast.csv").read_text().split() == [
        "time,intensity",
        "1970-01-01T00:00:20Z,185.8",
        "1970-01-01T00:00:30Z,185.7",
    ]
