"""The benchmarks' checker, on scenarios small enough to work out by hand or to solve exactly."""

from itertools import product

import numpy as np
import pytest
import yaml

from benchmarks.checker import Checker, rules
from benchmarks.scenarios import write_jobs
from benchmarks.textbook import least_grams
from lowtide.model.units import HOUR, format_time, parse_time

ORIGIN = parse_time("2023-01-02T00:00:00Z")


def at(hours):
    return format_time(ORIGIN + HOUR * hours)


def job(name, *, cpu=1, hours=2, submit=0, deadline=6, **more):
    row = {"name": name, "submit": at(submit), "cpu": cpu, "duration": f"{hours}h", "priority": "high", "home": "a"}
    return row | {"regions": "", "deadline": at(deadline) if deadline else "", "pausable": "", "restart": ""} | more


def checker(folder, jobs, cpus=2, a=(400, 300, 100, 200, 500, 600), b=(50,)):
    """A CPU draws one kilowatt, and each region's intensities repeat."""
    regions = []
    for name, values in {"a": a, "b": b}.items():
        rows = (f"{at(hour)},{value}\n" for hour, value in enumerate(np.resize(values, 400)))
        (folder / f"{name}.csv").write_text("time,intensity\n" + "".join(rows))
        carbon = {"provider": "csv", "path": f"{name}.csv"}
        regions.append({"name": name, "capacity": {"cpu": cpus}, "pue": 1, "carbon": carbon})
    (folder / "config.yaml").write_text(yaml.safe_dump({"regions": regions, "watts": {"cpu": 1000}}))
    write_jobs(folder / "jobs.csv", jobs)
    return Checker(folder)


def check(folder, jobs, *stretches):
    rows = (f"lowtide,{name},0,{region},{at(start)},{at(end)}\n" for name, region, start, end in stretches)
    (folder / "out.csv").write_text("policy,job,task,region,start,end\nother,x,0,a,,\n" + "".join(rows))
    return checker(folder, jobs).check(folder / "out.csv")


def test_a_score(tmp_path):
    score = check(tmp_path, [job("x", cpu=2), job("y", hours=1)], ("x", "a", 1.5, 3.5), ("y", "a", 3.5, 4.5))
    assert score.grams == pytest.approx(2 * (150 + 100 + 100) + (100 + 250))
    assert score.saved == pytest.approx(1 - 1050 / (2 * 700 + 100))
    assert (score.late, score.wait) == (0, 2.5)


@pytest.mark.parametrize(("deadline", "start", "late"), [(6, 4, 0), (6, 4.1, 1), (None, 2, 0), (None, 2.1, 1)])
def test_lateness_goes_by_the_deadline_or_else_the_priority(tmp_path, deadline, start, late):
    assert check(tmp_path, [job("x", deadline=deadline)], ("x", "a", start, start + 2)).late == late


def test_a_paused_job_is_billed_for_its_stretches_and_its_restart(tmp_path):
    paused = job("x", pausable="1h", restart="30m")
    score = check(tmp_path, [paused], ("x", "a", 5, 6.5), ("x", "a", 2, 3))
    assert (score.grams, score.late, score.wait) == (pytest.approx(100 + 600 + 200), 1, 2)


def test_without_a_deadline_pauses_use_up_the_priority_delay(tmp_path):
    paused = job("x", deadline=None, pausable="1h")
    assert [check(tmp_path, [paused], ("x", "a", 0, 1), ("x", "a", at, at + 1)).late for at in (3, 3.1)] == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_with_pauses_lies_between_free_restarts_and_the_best_of_all_schedules(tmp_path, seed):
    """Two jobs compete for one CPU. With restarts of a whole hour, some best schedule is in whole hours."""
    rates, restart = np.random.default_rng(seed).choice([50, 100, 600, 900], 10), seed % 2
    jobs = [job(name, hours=hours, deadline=10, pausable="1h", restart=f"{restart}h") for name, hours in ("x3", "y2")]
    schedules = np.array(list(product(range(3), repeat=10)))
    valid = np.ones(len(schedules), bool)
    for number, hours in ((1, 3), (2, 2)):
        runs = (schedules == number).astype(int)
        resumptions = (np.diff(runs, prepend=0) > 0).sum(axis=1) - 1
        valid &= runs.sum(axis=1) == hours + restart * resumptions
    best = ((schedules[valid] > 0) @ rates).min()
    assert 0.999 * np.sort(rates)[:5].sum() <= checker(tmp_path, jobs, cpus=1, a=rates).bound <= best + 1e-6


def test_the_bound_with_pauses_pays_for_a_restart(tmp_path):
    paused = job("x", deadline=4, pausable="1h", restart="30m")
    assert checker(tmp_path, [paused], a=(100, 900)).bound == pytest.approx(100 + 100 + 450)


@pytest.mark.parametrize(
    ("given", "stretches", "fault"),
    [
        ({"submit": 1}, [("a", 0.9, 2.9)], "x starts before"),
        ({}, [("b", 0, 2)], "x runs where it may not"),
        ({}, [("a", 0, 1.9)], "x runs too long or too briefly"),
        ({"cpu": 2}, [("a", 3.1, 5.1)], "a runs 3 CPUs, and has 2"),
        ({}, [], "not in both, such as x"),
        ({}, [("a", 0, 1), ("a", 2, 3)], "x is paused sooner"),
        ({"pausable": "90m"}, [("a", 0, 1), ("a", 2, 3)], "x is paused sooner"),
        ({"pausable": "1h", "restart": "5m"}, [("a", 0, 1), ("a", 2, 3)], "too briefly"),
        ({"pausable": "1h"}, [("a", 0, 1), ("a", 0.5, 1.5)], "x runs twice at once"),
        ({"pausable": "1h", "regions": "*"}, [("a", 0, 1), ("b", 2, 3)], "x changes region"),
    ],
)
def test_a_broken_rule_is_named(tmp_path, given, stretches, fault):
    with pytest.raises(ValueError, match=fault):
        check(tmp_path, [job("x", **given), job("y", hours=1)], ("y", "a", 5, 6), *(("x", *s) for s in stretches))


@pytest.mark.parametrize(
    ("rule", "places"),
    [
        (rules.immediate, [(0, 0), (0, 120), (0, 240)]),
        (rules.greenest_window, [(0, 120), (0, 0), (1, 0)]),
        (rules.threshold, [(0, 120), (0, 240), (0, 360)]),
    ],
)
def test_the_simple_rules(tmp_path, rule, places):
    schedule = rule(checker(tmp_path, [job("x", cpu=2), job("y", cpu=2), job("z", cpu=2, regions="*")]))
    assert list(zip(schedule.region, schedule.start, strict=True)) == places


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_just_under_the_optimum_of_the_lp(tmp_path, seed):
    """With whole hours, the plain LP is the very one that the bound is the dual of."""
    rng = np.random.default_rng(seed)
    jobs = [
        job(f"j{i}", cpu=rng.integers(1, 4), hours=rng.integers(1, 5), deadline=16, regions=rng.choice(["", "*"]))
        for i in range(25)
    ]
    made = checker(tmp_path, jobs, cpus=9, a=rng.integers(50, 600, 24), b=rng.integers(50, 600, 24))
    assert 0.997 <= made.bound / least_grams(made, whole=False, seconds=60) <= 1 + 1e-9
