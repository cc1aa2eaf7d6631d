"""examples/pausable/training.yaml: its script is run as its container would run it."""

import os
import signal
import subprocess

import pytest
import yaml

from lowtide.formats.manifests import job_from_manifest
from lowtide.model.units import HOUR
from tests.cluster import ROOT

pytestmark = pytest.mark.slow

_, JOB = yaml.safe_load_all((ROOT / "examples/pausable/training.yaml").read_text())
(CONTAINER,) = JOB["spec"]["template"]["spec"]["containers"]
GIVEN = {one["name"]: one["value"] for one in CONTAINER["env"]}


def start(folder, **changes):
    env = {**os.environ, **GIVEN, "CHECKPOINT": str(folder / "step"), "STEP_SECONDS": "0.01", **changes}
    return subprocess.Popen(CONTAINER["command"], env=env, stdout=subprocess.PIPE, text=True)


def test_it_declares_what_its_script_does():
    job = job_from_manifest(JOB, now=0)
    assert (job.pausable, job.restart) == (4 * HOUR, 600)
    assert job.duration == int(GIVEN["STEPS"]) * int(GIVEN["STEP_SECONDS"])


def test_it_saves_its_work_on_sigterm_and_carries_on_from_there(tmp_path):
    with start(tmp_path, STEPS="1000000") as first:
        assert [first.stdout.readline().strip() for _ in range(3)][::2] == ["starting at step 0", "finished step 2"]
        first.send_signal(signal.SIGTERM)
        *_, last = first.stdout.read().splitlines()
    saved = int((tmp_path / "step").read_text())
    assert (last, first.returncode) == (f"saved at step {saved}", 143)
    assert saved >= 2

    with start(tmp_path, STEPS=str(saved + 2)) as second:
        lines = second.stdout.read().splitlines()
    assert lines == [f"starting at step {saved}", f"finished step {saved + 1}", f"finished step {saved + 2}"]
    assert second.returncode == 0
