"""Replays of jobs that may be paused. The properties are checked on the real stretches, with no code of the planner."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from lowtide.model import Pausing, Stretch
from lowtide.model.fingerprint import Fingerprint
from lowtide.model.snapshot import Quota
from lowtide.model.task import Job
from lowtide.model.units import HOUR, format_time
from lowtide.plan import tuning
from lowtide.replay import replay, schedule_csv
from lowtide.replay.clock import Clock
from lowtide.replay.policies.planned import Planned
from tests.plan.support import T0, config, needing, pool, region, task
from tests.replay.test_replay import HOURS, fleet, site

VALLEYS = np.where(np.isin(HOURS, [0, 1, 5, 6, 7]), 100, 900)
RESTART = 600


def training(name="train", hours=4, slack=6, cpu=1, shortest=1, restart=1800, **more):
    return task(name, hours, slack, cpu, **more)._replace(pausing=Pausing(shortest * HOUR, restart))


def in_hours(stretches):
    return [((start - T0) / HOUR, (end - T0) / HOUR) for start, end in stretches]


def test_the_bill_has_the_restart_and_the_baseline_has_none(tmp_path):
    prices = (f"{format_time(T0 + hour * HOUR)},{10 if hour < 4 else 20}" for hour in HOURS)
    (tmp_path / "price.csv").write_text("\n".join(["time,price (EUR/MWh)", *prices]))
    price = {"provider": "csv", "path": str(tmp_path / "price.csv")}
    result = replay([training()], fleet(site(tmp_path, "a", VALLEYS, 4, price=price)), forecast="perfect")
    summary, outcome = result.summary("lowtide"), result.outcomes["lowtide"]
    assert (summary.energy_kwh, summary.carbon_grams, summary.saved_grams) == pytest.approx((4.5, 450, 2000 - 450))
    assert (summary.cost, summary.saved_cost) == pytest.approx((0.02 + 0.05, 0.04 - 0.07))
    assert (outcome.bill.baseline_grams[0], summary.saved_by_place_grams) == pytest.approx((2000, 0))
    assert (summary.pauses, summary.mean_wait_hours, summary.missed_deadlines) == (1, 0, 0)
    assert result.summary("immediate").pauses is None
    assert outcome.load("a").at(T0 + HOUR * np.array([1, 3, 6, 8])).tolist() == [1, 0, 1, 0]
    rows = [row.split(",") for row in schedule_csv(result).splitlines()[1:]]
    assert [row[0] for row in rows] == ["lowtide", "lowtide", "immediate", "greenest-window", "sequential"]
    assert [(row[4][11:16], row[5][11:16]) for row in rows[:2]] == [("00:00", "02:00"), ("05:00", "07:30")]


@pytest.mark.parametrize(("hours", "stretches"), [(1.5, []), (3, [(0, 2), (5, 6.5)]), (4.9, [(0, 2), (5, 8.4)])])
@pytest.mark.parametrize("learns", [False, True])
def test_the_real_run_time_decides_the_last_stretch(tmp_path, hours, stretches, learns):
    prints = {"train": Fingerprint.of(Job("train", {"cpu": 1}, T0, 4 * HOUR))} if learns else None
    settings, runtimes = fleet(site(tmp_path, "a", VALLEYS, 4)), {"train": round(hours * HOUR)}
    result = replay([training()], settings, runtimes=runtimes, fingerprints=prints, forecast="perfect")
    assert in_hours(result.outcomes["lowtide"].stretches.get(("train", 0), ())) == stretches
    assert not result.summary("lowtide").missed_deadlines


def test_without_a_deadline_its_pauses_count_as_waiting(tmp_path):
    """A neighbour's overrun keeps it from resuming."""
    tasks = [training(slack=4, cpu=4)._replace(deadline=None), task("hog", 1, 0, 4, submit=3)]
    settings = fleet(site(tmp_path, "a", VALLEYS, 4))
    outcome = replay(tasks, settings, runtimes={"hog": 3 * HOUR}, forecast="perfect").outcomes["lowtide"]
    assert in_hours(outcome.stretches["train", 0]) == [(0, 2), (6, 8.5)]
    assert (outcome.overdue[0], outcome.late[0]) == (HOUR / 2, True)


def random_case(seed, *, cpus):
    """Two regions, each with two pools, and a quota on half of the jobs. Some jobs may move, and some be paused."""
    rng, hours = np.random.default_rng(seed), np.arange(12 * 24)
    regions = [
        region(name, 300 + 200 * np.sin(hours * np.pi / 12 + rng.uniform(0, 6)) + rng.uniform(0, 60, len(hours)), cpus,
               pools=[pool(f"{name}-small", cpus / 3), pool(f"{name}-large", 2 * cpus / 3)])
        for name in "ab"
    ]  # fmt: skip
    tasks = []
    for i in range(14):
        shape = rng.uniform(0.5, 30), rng.choice([3, 12, 30]), float(rng.integers(1, 5))
        one = task(f"t{i}", *shape, submit=rng.uniform(0, 24), also=rng.choice(["", "b"]))
        one = needing(one, *["a-small", "b-small"] * (i % 3 == 0), quota="ml" if i % 2 else None)
        one = one._replace(deadline=None) if i % 4 == 0 else one
        tasks.append(one._replace(pausing=Pausing(rng.choice([1, 4]) * HOUR, RESTART)) if i % 5 else one)
    return regions, tasks, Quota("ml", {"cpu": cpus})


def replayed(regions, tasks, quota, runtimes, solve_time=0.0):
    clock = Clock(tasks, runtimes, config(horizon="24h", margin="10m", objective={}), lambda _: regions, quotas=[quota])
    clock.run(policy := Planned(solve_time=solve_time), lambda _: None)
    assert not policy.failures
    paused = clock.stretches()
    return [(one, at, paused.get(one.key, [Stretch(start, end)])) for one, at, start, end in clock.runs.values()]


def most_at_once(runs, counts):
    spans = [(*span, one.requests["cpu"]) for one, at, spans in runs if counts(one, at) for span in spans]
    return max((sum(cpu for start, end, cpu in spans if start <= time < end) for time, _, _ in spans), default=0)


def is_late(one, spans, runtime):
    return spans[-1].end > (one.start_by + runtime if one.deadline is None else one.deadline)


@pytest.mark.parametrize("seed", range(6))
def test_a_crowded_cluster_keeps_every_rule(seed):
    """Run times are wrong either way, and on odd seeds each plan is ten minutes old when it comes."""
    (regions, tasks, quota), rng = random_case(seed, cpus=12), np.random.default_rng(seed)
    runtimes = {one.job: round(one.duration * rng.uniform(0.6, 1.4)) for one in tasks}
    runs = replayed(regions, tasks, quota, runtimes, solve_time=600 * (seed % 2))
    assert len(runs) == len(tasks)
    assert any(len(spans) > 1 for _, _, spans in runs)
    for one, at, spans in runs:
        lengths, restarts = [end - start for start, end in spans], RESTART * (len(spans) - 1)
        assert at in one.regions
        assert spans[0].start >= one.submit
        assert sum(lengths) == runtimes[one.job] + restarts
        assert all(one.pausing and length >= one.pausing.shortest for length in lengths[:-1])
        assert all(after.start - before.end >= tuning.SHORTEST_PAUSE for before, after in pairwise(spans))
        assert sum(lengths[:-1]) - max(0, restarts - RESTART) < one.duration, "paused after outrunning its estimate"
    most = partial(most_at_once, runs)
    assert most(lambda one, _: one.needs.quotas) <= 12
    for name in "ab":
        assert most(lambda _, at, name=name: at == name) <= 12
        assert most(lambda one, at, name=name: at == name and one.needs.pools) <= 4


@pytest.mark.parametrize("seed", range(3))
def test_a_paused_job_is_on_time_though_it_runs_longer_than_it_declared(seed):
    regions, tasks, quota = random_case(seed, cpus=300)
    runtimes = {one.job: one.duration + min(one.duration / 4, (one.start_by - one.submit) / 10) // 1 for one in tasks}
    paused = [run for run in replayed(regions, tasks, quota, runtimes) if len(run[2]) > 1]
    assert len(paused) >= 3
    assert not [one.job for one, _, spans in paused if is_late(one, spans, runtimes[one.job])]
