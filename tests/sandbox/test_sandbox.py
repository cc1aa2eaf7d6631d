"""`make sandbox`, as a newcomer uses it."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from lowtide.model.units import parse_time
from tests.cluster import ROOT, Process, export_rows, wait_for
from tools.sandbox import clock


def shell(lines):
    return subprocess.run(["bash", "-ec", "\n".join(lines)], cwd=ROOT, capture_output=True, text=True)


def processes_in(folder):
    listed = subprocess.run(["ps", "-eww", "-o", "args"], capture_output=True, text=True, check=True).stdout
    return [line for line in listed.splitlines() if str(folder) in line]


@pytest.mark.cluster
def test_the_printed_lines_work_and_ctrl_c_leaves_nothing(tmp_path):
    with Process(
        [sys.executable, "-m", "tools.sandbox", "--hour", "2"], tmp_path / "out", {"PYTHONPATH": str(ROOT)}
    ) as sandbox:
        sandbox.wait_for(lambda: "Ctrl-C" in sandbox.log, "the sandbox", timeout=300)
        source, apply, *looks = re.findall(r"^    (\S.*)", sandbox.log, re.MULTILINE)
        folder = Path(source.split()[1]).parent
        assert len(processes_in(folder)) >= 6
        assert shell([source, apply]).returncode == 0
        wait_for(
            lambda: shell([source, "kubectl get batchjobs"]).stdout.count("Succeeded") == 4, "the jobs", timeout=300
        )
        looked = shell([source, *looks])
        assert looked.returncode == 0, looked.stderr

        os.kill(sandbox.pid, signal.SIGINT)
        wait_for(lambda: sandbox.exit_code is not None, "the sandbox to stop")
        assert sandbox.exit_code == 0
        assert processes_in(folder) == []
        assert not folder.exists()


@pytest.mark.parametrize("since", [None, "2023-06-01"])
def test_a_real_file_is_played_row_by_row(shared, since):
    file = shared / "data/carbon/DE_2023_hourly.csv"
    hourly = clock.intensities(clock.example_config({"europe-west3": file}), since and parse_time(since))
    assert hourly["europe-west3"][:48] == pytest.approx(export_rows(file, since=since or "", count=48), abs=0.051)


@pytest.mark.parametrize(("option", "said"), [("DE.csv", "names no region"), ("europe-west3=DE.csv", "DE.csv")])
def test_a_bad_file_stops_it_before_anything_starts(option, said):
    command = [sys.executable, "-m", "tools.sandbox", "--carbon", option]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    assert said in result.stderr
