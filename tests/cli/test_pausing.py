"""Pausable jobs in the input and output of `plan` and `replay`."""

import json
from pathlib import Path

import pytest

from tests.cli.test_plan_and_replay import AT, CONFIG, files, lowtide  # noqa: F401

STRETCHES = [(AT, "2026-03-01T02:00:00Z"), ("2026-03-01T05:00:00Z", "2026-03-01T07:30:00Z")]
MANIFEST = """
apiVersion: batch/v1
kind: Job
metadata:
  name: train
  annotations: {lowtide.dev/duration: 4h, lowtide.dev/deadline: 10h, lowtide.dev/pausable: 1h, lowtide.dev/restart: 30m}
spec: {template: {spec: {containers: [{name: main, resources: {requests: {cpu: 1}}}]}}}
"""


@pytest.fixture(autouse=True)
def two_valleys(files):  # noqa: F811
    rows = (f"2026-03-01T{hour:02}:00:00Z,{100 if hour in (0, 1, 5, 6, 7) else 900}" for hour in range(24))
    Path("a.csv").write_text("\n".join(["time,intensity", *rows]))
    Path("config.yaml").write_text(CONFIG.replace("4h", "12h"))
    Path("jobs.csv").write_text("name,duration,cpu,deadline,Pausable,restart (min)\ntrain,4h,1,10h,1h,30\n")
    Path("job.yaml").write_text(MANIFEST)


def replayed(*flags):
    shown = lowtide("replay", "--forecast", "perfect", "--policy", "lowtide", "--schedule", "out.csv", *flags).stdout
    return shown, [tuple(row.split(",")[4:]) for row in Path("out.csv").read_text().splitlines()[1:]]


@pytest.mark.parametrize("jobs", ["jobs.csv", "job.yaml"])
def test_a_plan_lists_the_stretches_and_bills_the_restart(jobs):
    (found,) = json.loads(lowtide("plan", "--at", AT, "--output", "json", jobs=jobs).stdout)["placements"]
    assert [(one["start"], one["end"]) for one in found["stretches"]] == STRETCHES
    assert (found["start"], found["end"]) == (AT, STRETCHES[-1][1])
    assert (found["carbonGrams"], found["baselineCarbonGrams"]) == pytest.approx((450, 2000))
    lines = [line.split() for line in lowtide("plan", "--at", AT, jobs=jobs).stdout.splitlines()]
    assert ["train", "2", *STRETCHES[1], "2h30m"] in lines


def test_a_replay_writes_a_row_for_each_stretch():
    shown, rows = replayed()
    assert rows == STRETCHES
    assert "Pauses: lowtide paused 1 task, 1 time in all" in shown
    assert replayed("--pausable", "4h")[1] == STRETCHES, "a job's own word comes first"


def test_flags_make_a_whole_trace_pausable():
    Path("jobs.csv").write_text("name,duration,cpu,deadline\ntrain,4h,1,10h\n")
    shown, rows = replayed()
    assert ("Pauses" in shown, len(rows)) == (False, 1)
    assert replayed("--pausable", "1h", "--restart", "30m")[1] == STRETCHES


@pytest.mark.parametrize(
    ("flags", "fault"),
    [(["--restart", "5m"], "needs --pausable"), (["--pausable", "0"], "above 0"), (["--pausable", "4"], "has no unit")],
)
def test_a_bad_flag_is_named(flags, fault):
    assert fault in lowtide("replay", *flags, code=2).output


@pytest.mark.parametrize(
    ("columns", "cells", "fault"),
    [
        ("pausable", "yes", "'yes' is not a span"),
        ("pausable", "0h", "give one above 0, like 4h"),
        ("pausable,restart", "4h,-1m", "'-1m'"),
        ("pausible", "4h", "did you mean 'pausable'"),
        ("pausable,restrat", "4h,1m", "did you mean 'restart'"),
    ],
)
def test_a_bad_column_is_named(columns, cells, fault):
    Path("jobs.csv").write_text(f"name,duration,cpu,{columns}\ntrain,4h,1,{cells}\n")
    assert fault in lowtide("plan", "--at", AT, code=2).output


@pytest.mark.parametrize("columns", ["start,restarts", "restart,note", "pausable,start"])
def test_columns_that_only_resemble_restart_do_no_harm(columns):
    Path("jobs.csv").write_text(f"name,duration,cpu,{columns}\ntrain,4h,1,1h,3\n")
    assert "1 planned" in lowtide("plan", "--at", AT).stdout


def test_a_job_that_might_resume_elsewhere_is_told_why_it_is_not_paused():
    Path("config.yaml").write_text(CONFIG.replace("}]", "}, {name: b, carbon: {provider: csv, path: a.csv}}]"))
    assert "pausable jobs with no home are not paused (1 in all), such as train" in lowtide("plan", "--at", AT).stderr
