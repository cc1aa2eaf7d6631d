import json

import pytest

from tests.cluster import wait_for, write_carbon


@pytest.fixture
def plugin(cluster):
    """Runs `kubectl lowtide`, checks its exit code, and gives what it printed, or with `-o json` its value."""

    def run(*arguments, code=0, stream="stdout"):
        result = cluster.run("kubectl", "lowtide", *arguments)
        print(result.stdout, result.stderr, sep="")
        assert result.returncode == code
        assert "Traceback" not in result.stderr
        return json.loads(result.stdout) if "json" in arguments else getattr(result, "stderr" if code else stream)

    return run


@pytest.fixture
def config(cluster, tmp_path):
    """Two regions in which nothing is worth starting for hours. `north` is cleanest."""
    regions = []
    for name, values in {"north": [400] * 4 + [50] * 4 + [200] * 48, "south": [600] * 6 + [300] * 50}.items():
        cluster.add_nodes(name)
        regions.append({"name": name, "carbon": write_carbon(tmp_path / f"{name}.csv", values, slot=3600)})
    return {"regions": regions, "defaults": {"home": "south"}, "operator": {"leaseDuration": "6s"}}


@pytest.fixture
def submit(cluster):
    """Creates jobs, and waits until the operator has given each a phase other than Pending."""

    def phase(obj):
        live = cluster.api.get(obj["kind"], obj["metadata"]["name"], obj["metadata"]["namespace"])
        stored = live["metadata"].get("annotations", {}).get("operator.lowtide.dev/status", "{}")
        return (live.get("status", {}) if obj["kind"] == "BatchJob" else json.loads(stored)).get("phase", "Pending")

    def create(*objects):
        for obj in objects:
            cluster.api.create(obj)
        wait_for(lambda: all(phase(obj) != "Pending" for obj in objects), "the jobs to be planned")

    return create
