"""From one plan to the next."""

from dataclasses import replace

import numpy as np
import pytest

from lowtide.model.snapshot import Running
from lowtide.model.units import HOUR
from lowtide.plan import plan, replan
from tests.plan.support import T0, check, late, places, region, snapshot, task

DAY_SHAPE = 300 + 150 * np.cos(np.arange(48) * np.pi / 12)
DIP = [300, 300, 200, 100, 250, 300]


def busy(arrivals=False, jitter=0, count=60):
    rng = np.random.default_rng(0)
    tasks = [task(f"t{i}", rng.choice([0.5, 1, 3]), 20, float(rng.choice([1, 2, 4])), also="b") for i in range(count)]
    noise = np.random.default_rng(jitter).uniform(-2.5, 2.5, (2, 48)) * bool(jitter)
    regions = [region("a", DAY_SHAPE + noise[0], 16), region("b", DAY_SHAPE + 3 + noise[1], 16)]
    return snapshot(regions, tasks, horizon="24h", arrivals=tasks if arrivals else ())


@pytest.mark.parametrize("arrivals", [False, True])
def test_a_replan_that_learns_nothing_changes_nothing(arrivals):
    first = plan(busy(arrivals))
    again = replan(replace(busy(arrivals), now=T0 + 300), first)
    assert again.stop == "amended"
    assert places(again) == places(first)


@pytest.mark.parametrize("arrivals", [False, True])
def test_a_jittery_forecast_does_not_reshuffle_the_queue(arrivals):
    first = last = plan(busy(arrivals))
    for hour in (1, 2, 3):
        last = replan(replace(busy(arrivals, jitter=hour), now=T0 + hour * HOUR), last)
        assert last.stop != "amended"
        assert places(last) == places(first)


def test_promises_outlast_a_restart():
    first = plan(busy())
    promised = {key: (one.region, one.start) for key, one in first.placements.items()}
    assert places(plan(busy(jitter=1))) != places(first)
    assert places(plan(replace(busy(jitter=1), promised=promised))) == places(first)


def test_real_news_changes_the_plan():
    first = plan(snapshot([region("a", DIP)], [task("x")]))
    assert places(replan(snapshot([region("a", [*DIP[:5], 20, 300])], [task("x")]), first)) == {"x": ("a", 5)}


def test_a_newcomer_is_placed_without_a_full_solve():
    snap = busy()
    grown = replace(snap, tasks=[*snap.tasks, task("new", slack=20)])
    result = replan(grown, plan(snap))
    check(grown, result)
    assert result.stop == "amended"
    assert 6 <= places(result)["new"][1] <= 18


def test_an_urgent_newcomer_displaces_flexible_work_without_sending_it_somewhere_dirty():
    snap = busy()
    first = plan(snap)
    grown = replace(snap, tasks=[*snap.tasks, task("urgent", slack=0, cpu=16, submit=12)])
    result = replan(grown, first)
    check(grown, result)
    assert not late(result)
    assert min(start for _, start in places(result).values()) > 4


def test_an_edited_deadline_is_heeded():
    snap = busy()
    edited = replace(snap, tasks=[snap.tasks[0]._replace(start_by=T0 + HOUR), *snap.tasks[1:]])
    assert places(replan(edited, plan(snap)))["t0"][1] <= 1


def test_a_missed_start_happens_now():
    snap = snapshot([region("a", DIP)], [task("x", hours=0.25)])
    first = replan(replace(snap, now=T0 + 3 * HOUR), plan(snap))
    assert places(replan(replace(snap, now=T0 + 3.5 * HOUR), first)) == {"x": ("a", 3.5)}


def test_room_that_comes_free_early_is_used():
    snap = snapshot([region("a", [100], 1)], [task("x")], running=[Running(task("r", hours=0.75), "a", T0)])
    first = plan(snap)
    assert places(first) == {"x": ("a", 0.75)}
    assert places(replan(replace(snap, now=T0 + 900, running=()), first)) == {"x": ("a", 0.25)}


def test_an_overrun_puts_off_what_was_to_follow():
    snap = snapshot([region("a", [100], 1)], [task("x")], running=[Running(task("r", hours=0.25), "a", T0)])
    assert places(replan(replace(snap, now=T0 + 1800), plan(snap))) == {"x": ("a", 0.75)}


def history(**kind):
    return [task(f"p{i}", submit=i / 4 - 24, **kind) for i in range(96)]


def test_room_is_kept_for_urgent_work_that_has_not_come_yet():
    tasks, regions = [task(f"t{i}", hours=4) for i in range(20)], [region("a", [900, *[100] * 4, 900], 20)]
    assert plan(snapshot(regions, tasks)).curves["a"]["cpu"].max() == 20
    wary = plan(snapshot(regions, tasks, arrivals=history(hours=0.01, slack=0.25, cpu=5)))
    assert wary.curves["a"]["cpu"][1:3].tolist() == [15, 15]
    assert not late(wary)


def test_the_reserve_yields_to_a_deadline():
    tasks = [task(f"t{i}", hours=4, slack=0) for i in range(20)]
    assert not late(plan(snapshot([region("a", [100], 20)], tasks, arrivals=history(hours=0.01, slack=0.25, cpu=5))))


def test_the_cleanest_hours_are_priced_for_work_that_will_gain_more_from_them():
    regions = [region("a", [110, *[900] * 5, 100, *[900] * 5], 8)]
    assert places(plan(snapshot(regions, [task("x")])))["x"] == ("a", 6)
    assert places(plan(snapshot(regions, [task("x")], arrivals=history(slack=5))))["x"] == ("a", 0)


def test_one_burst_is_not_taken_for_a_steady_flow():
    burst = busy(arrivals=True)
    assert plan(burst).objective <= 1.01 * plan(replace(burst, arrivals=())).objective


@pytest.mark.parametrize("cpu", [100, 200])
def test_an_urgent_newcomer_evicts_as_many_as_it_must(cpu):
    snap = snapshot([region("a", [500, 100, 500], 200)], [task(f"t{i}") for i in range(200)])
    grown = replace(snap, now=T0 + 720, tasks=[*snap.tasks, task("urgent", 2, 0.3, cpu, weight=4, submit=0.2)])
    assert not late(replan(grown, plan(snap)))


def test_a_large_task_is_not_left_in_a_dirty_place_by_a_repair():
    site = region("a", [300, 200, 200, 400, 100, 400, 500, 500, 300, 500, 200, 100], room={"memory": 5})
    waiting = [task("large", 3, 8, 100, memory=2), task("other", 2, 2, memory=3)]
    later = snapshot([site], [*waiting, task("new", 2, 2, 20, memory=4)])
    assert places(replan(later, plan(snapshot([site], waiting)))) == places(plan(later))
