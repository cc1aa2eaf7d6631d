"""The whole commands on real grids and job sizes, scored by a judge that shares no code with lowtide."""

import pytest

from benchmarks.scenarios import Case
from benchmarks.textbook import least_grams


@pytest.mark.parametrize(("jobs", "seed", "start"), [(20, 11, "2023-02-13"), (1000, 12, "2023-09-18")])
def test_a_queue(shared, tmp_path, jobs, seed, start):
    case = Case.make(shared / "tools", "queue", tmp_path, jobs=jobs, seed=seed, start=start)
    case.run("plan", "--at", f"{start}T00:00:00Z")
    score = case.score("out.json")
    assert score["late"] == 0
    if jobs == 20:
        assert 1000 * score["kg"] <= 1.01 * least_grams(case.judge, whole=True, seconds=600)
    else:
        assert score["captured"] >= 98


def test_a_week_at_one_site(shared, tmp_path):
    case = Case.make(shared / "tools", "site", tmp_path, seed=13, zone="US-CAL-CISO", start="2023-07-10")
    case.run("replay", "--forecast", "perfect", "--policy", "lowtide", "--schedule", tmp_path / "out.csv")
    score = case.score("out.csv")
    assert score["captured"] > max(92, case.greenest()["captured"])
    assert score["late"] <= case.judge.score(case.judge.immediate)["late"] + 0.001 * len(case.judge.cpu)
