import json

import pytest
from click.testing import CliRunner

from lowtide.cli.main import main

AT = "2026-03-01T00:00:00Z"
CONFIG = """
horizon: 4h
margin: 0s
watts: {cpu: 1000}
regions: [{name: a, carbon: {provider: csv, path: a.csv}, capacity: {cpu: 2}, pue: 1}]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"2026-03-01T{hour:02}:00:00Z,{100 if hour == 2 else 400}" for hour in range(24))
    (tmp_path / "a.csv").write_text("\n".join(["time,intensity", *rows]))
    (tmp_path / "config.yaml").write_text(CONFIG)
    (tmp_path / "jobs.csv").write_text("name,duration,cpu\netl,1h,2\nwide,1h,3\n")


def lowtide(*words, jobs="jobs.csv", code=0, **options):
    result = CliRunner().invoke(main, [words[0], jobs, "--config", "config.yaml", *words[1:]], **options)
    assert result.exit_code == code, result.output or result.exception
    return result


def test_plan_as_json():
    found = json.loads(lowtide("plan", "--at", AT, "--output", "json").stdout)
    placed = {"job": "etl", "task": 0, "region": "a", "start": "2026-03-01T02:00:00Z", "end": "2026-03-01T03:00:00Z"}
    assert found["placements"] == [placed | {"late": False, "carbonGrams": 200, "baselineCarbonGrams": 800}]
    assert [one["job"] for one in found["unplaced"]] == ["wide"]
    assert (found["start"], found["slotSeconds"], found["curves"]) == (AT, 3600, {"a": {"cpu": [0, 0, 2, 0]}})
    assert (found["carbonGrams"], found["baselineCarbonGrams"]) == (200, 800)
    assert 200 < found["lowerBound"] <= found["objective"] < 220


def test_plan_as_a_table_keeps_names_as_text():
    shown = lowtide("plan", "--at", AT, jobs="-", input="name,duration,cpu\n[red]e\x1btl,1h,2\n").stdout
    assert "[red]e\\x1btl" in shown
    assert "600 g (75.0%) less than running at home from submission" in shown


def test_replay_as_json_with_a_schedule_and_a_report(tmp_path):
    flags = "--forecast", "perfect", "--policy", "lowtide", "--schedule", "out.csv", "--report", "out.html"
    result = lowtide("replay", *flags, "--output", "json")
    ((name, found),) = json.loads(result.stdout)["policies"].items()
    wanted = {"carbonGrams": 200, "savingPercent": 75, "meanWaitHours": 2, "p95WaitHours": 2, "missedDeadlines": 0}
    assert name == "lowtide"
    assert found.items() >= (wanted | {"fairness": 0, "movedPercent": 0}).items()
    assert (tmp_path / "out.csv").read_text().splitlines()[
        1
    ] == "lowtide,etl,0,a,2026-03-01T02:00:00Z,2026-03-01T03:00:00Z"
    assert "75" in (tmp_path / "out.html").read_text()
    assert "wide" in result.stderr


def test_replay_can_move_a_trace_in_time(tmp_path):
    trace = "submit,duration,cpu,deadline\n1993-10-01T07:00:00Z,1h,1,1993-10-01T08:30:00Z\n"
    lowtide(
        "replay",
        "--start",
        "2026-03-01T01:00:00Z",
        "--forecast",
        "perfect",
        "--schedule",
        "out.csv",
        jobs="-",
        input=trace,
    )
    assert (tmp_path / "out.csv").read_text().splitlines()[1].endswith("2026-03-01T01:30:00Z,2026-03-01T02:30:00Z")


@pytest.mark.parametrize(
    ("words", "trace", "message"),
    [
        (["plan", "--at", "soon"], "", "'soon' is not a time"),
        (["plan", "--at", AT], "duration,cpu,submit\n1h,1,2027-01-01T00:00:00Z\n", "use `lowtide replay`"),
        (["plan", "--at", AT], "duration,cpu\nlots,1\n", "'lots' is not a span"),
        (["replay", "--report", "missing/out.html"], "", "create its folder"),
        (["replay", "--policy", "best"], "", "'best' is not one of"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_fix(words, trace, message):
    result = lowtide(*words, jobs="-", input=trace, code=2)
    assert message in result.stderr
    assert not result.stdout


def test_an_input_is_never_overwritten(tmp_path):
    assert "one of the inputs" in lowtide("replay", "--schedule", "jobs.csv", code=2).stderr
    assert (tmp_path / "jobs.csv").read_text().startswith("name,duration")


def test_a_config_without_regions_is_refused_offline(tmp_path):
    (tmp_path / "config.yaml").write_text("slot: 1h\n")
    assert "config.yaml: regions" in lowtide("plan", code=2).stderr
