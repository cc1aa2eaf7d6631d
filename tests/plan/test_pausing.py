"""Tasks that may be paused: plans, replans and the release rule, on cases that can be worked out by hand."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from lowtide.model import Pausing, Plan, Running, Series, Stretch
from lowtide.model.snapshot import Quota
from lowtide.model.units import HOUR
from lowtide.plan import by_urgency, due, explain, plan, replan
from lowtide.plan.online.interim import place_beside
from lowtide.plan.pausing.search import Costs, Work, cheapest_stretches
from tests.plan.support import CARBON_ALONE, T0, late, needing, places, pool, region, snapshot, task

TWO_VALLEYS = [100, 100, 900, 900, 900, 100, 100, 100, 900, 900, 900, 900]
KEY = "train", 0


def pausable(one, shortest=1.0, restart=0.0):
    return one._replace(pausing=Pausing(shortest * HOUR, restart * HOUR))


def training(hours=4, slack=6, cpu=4, shortest=1.0, restart=0.5, **more):
    return pausable(task("train", hours, slack, cpu, **more), shortest, restart)


def hours(result, key=KEY):
    return [((start - T0) / HOUR, (end - T0) / HOUR) for start, end in result.stretches.get(key, ())]


def at(hour):
    return T0 + hour * HOUR


def valleys(cpu=4, **more):
    return [region("a", TWO_VALLEYS, cpu, **more)]


@pytest.fixture
def first():
    """The plan for `training()`: two hours, a pause of three, and the rest with its restart."""
    return plan(snapshot(valleys(), [training()]))


def rest():
    return training().rest(2 * HOUR, "a", at(2))


def test_it_sits_out_the_dirty_hours_and_the_curve_follows(first):
    assert hours(first) == [(0, 2), (5, 7.5)]
    assert places(first) == {"train": ("a", 0)}
    assert first.placements[KEY].task == training()
    assert first.curves["a"]["cpu"].tolist() == [4, 4, 0, 0, 0, 4, 4, 4, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "one",
    [task("train", 4, 6, 4), training(shortest=4), training(restart=2), training(home=None, also=("a", "b"))],
    ids=["not-pausable", "too-short", "dear-restart", "unsteered"],
)
def test_what_is_never_paused(one):
    assert not plan(snapshot([*valleys(), region("b", TWO_VALLEYS)], [one])).stretches


def test_no_stretch_but_the_last_is_shorter_than_it_allows():
    result = plan(snapshot(valleys(), [training(hours=3.5, slack=4, shortest=2.5, restart=0)]))
    assert hours(result) == [(0, 2.5), (5, 6)]


@pytest.mark.parametrize(("grams", "stretches"), [(1, 2), (1000, 0)])
def test_a_pause_must_gain_the_minimum_saving(grams, stretches):
    result = plan(snapshot(valleys(), [training()], objective={**CARBON_ALONE, "minSaving": grams}))
    assert len(hours(result)) == stretches


def test_pauses_leave_time_before_a_deadline_for_an_overrun():
    """Without a deadline, only the waiting is limited, and an overrun does not add to that."""
    tight = training(slack=3.5)
    assert hours(plan(snapshot(valleys(), [tight._replace(deadline=None)])))[-1][1] == 7.5
    assert hours(plan(snapshot(valleys(), [tight])))[-1][1] <= 7.5 - 3.5 / 10


@pytest.mark.parametrize(("slack", "left"), [(15, 1.5), (27, 2.7), (35, 8), (42, 15), (200, 15)])
def test_ample_slack_is_kept_for_a_run_half_as_long_again(slack, left):
    one = training(hours=30, slack=slack).rest(10 * HOUR, "a", at(10))
    assert one.deadline - one.last_safe_start(0) - one.duration == pytest.approx(left * HOUR, abs=1)


def test_all_its_stretches_are_in_the_one_region_that_is_best_with_pauses():
    regions = [region("a", [250] * 12), region("b", TWO_VALLEYS), region("c", [900, 900, 50, 50, *[900] * 8])]
    result = plan(snapshot(regions, [training(also=("b", "c"))]))
    assert (places(result), hours(result)) == ({"train": ("b", 0)}, [(0, 2), (5, 7.5)])


@pytest.mark.parametrize("limit", ["region", "pool", "quota"])
def test_stretches_keep_out_of_the_way_of_other_work(limit):
    tasks = [training(restart=0), task("fixed", 1, 0, 4, submit=5)]
    regions = valleys(4 if limit == "region" else 16, pools=[pool("p", 4), pool("q", 12)] if limit == "pool" else ())
    tasks = [needing(one, *["p"] * (limit == "pool"), quota="ml" if limit == "quota" else None) for one in tasks]
    result = plan(snapshot(regions, tasks, quotas=[Quota("ml", {"cpu": 4})]))
    assert hours(result) == [(0, 2), (6, 8)]


def test_a_pause_can_meet_a_deadline_that_no_unbroken_run_can():
    room = {"cpu": Series.regular(T0, HOUR, [4, 4, 4, 0, 4, 4, 4, 0, 4])}
    regions = [region("a", [100] * 12, room=room)]
    assert late(plan(snapshot(regions, [task("train", 4, 3, 4)]))) == ["train"]
    assert hours(plan(snapshot(regions, [training(slack=3)]))) == [(0, 3), (4, 5.5)]


def test_the_room_to_resume_is_kept_and_the_pause_is_free_for_others(first):
    newcomer = task("other", 2, 6, 4, submit=2)
    snap = snapshot(valleys(), [rest(), newcomer], at=2)
    result = replan(snap, first)
    assert hours(result) == [(5, 7.5)]
    assert places(result)["other"][1] in (2, 7.5)
    assert [(one.task, one.start) for one in place_beside(snap, first, snap.tasks)] == [(newcomer, at(7.5))]


def test_a_stretch_yields_to_another_deadline(first):
    result = replan(snapshot(valleys(), [rest(), task("urgent", 2, 0, 4, submit=5)], at=2), first)
    assert (late(result), places(result)["urgent"]) == ([], ("a", 5))
    assert result.placements[KEY].task == rest()
    assert places(result)["train"][1] >= 2.25, "it is not resumed the moment that it has stopped"


def test_a_running_task_is_given_a_pause_and_loses_it_with_the_reason_for_it():
    running = [Running(training(), "a", T0)]
    paused = replan(snapshot(valleys(), [], at=0.5, running=running), None)
    assert (hours(paused), paused.placements) == ([(0, 2), (5, 7.5)], {})
    flat = [region("a", [100] * 12, 4)]
    unpaused = replan(snapshot(flat, [], at=1, running=running), paused)
    assert (unpaused.stretches, unpaused.curves["a"]["cpu"][:5].tolist()) == ({}, [4, 4, 4, 0, 0])
    assert hours(replan(snapshot(flat, [], at=1.9, running=running), paused)) == hours(paused), "it is too near"


def test_a_task_is_not_paused_in_a_region_that_takes_no_new_work(first):
    running = [Running(training()._replace(regions=()), "a", T0)]
    assert not replan(snapshot(valleys(), [], at=1, running=running), first).stretches


def test_a_stretch_that_loses_its_room_moves_and_the_others_stay():
    other = training(cpu=1)._replace(job="other", home="b", regions=("b",))
    regions = [*valleys(), region("b", TWO_VALLEYS)]
    before = plan(snapshot(regions, [training(), other]))
    running = [Running(task("hog", 4, 0, 4), "a", at(2)), Running(other, "b", T0)]
    after = replan(snapshot(regions, [rest()], at=2, running=running), before)
    assert (hours(after), hours(after, other.key)) == ([(6, 8.5)], [(0, 2), (5, 7.5)])


def test_a_run_past_the_horizon_keeps_slack_for_dirtier_hours_than_these():
    """The coming day has its ups and downs, but every other day of the last two weeks was far dirtier."""

    def idle_hours(past):
        intensity = Series.regular(at(-14 * 24), HOUR, [*np.resize(np.repeat(past, 24), 14 * 24), *[100, 100, 200] * 4])
        one = training(hours=200, slack=40, restart=0)
        spans = hours(plan(snapshot([replace(region("a", [0]), intensity=intensity)], [one]))) or [(0, 200)]
        return spans[-1][1] - 200

    assert (idle_hours([100, 900]), idle_hours([130, 130])) == (0, 3)


@pytest.mark.parametrize("seed", range(5))
def test_noise_in_the_forecast_moves_no_stretch(seed):
    rng, day = np.random.default_rng(seed), 300 + 100 * np.sin(np.arange(48) * np.pi / 12)
    tasks = [pausable(task(f"t{i}", rng.integers(20, 26), 20, 2), 2, 1 / 6) for i in range(4)]
    before = last = plan(snapshot([region("a", day, 8)], tasks, horizon="48h"))
    assert len(before.stretches) == 4
    for _ in range(4):
        last = replan(snapshot([region("a", day + rng.uniform(-5, 5, 48), 8)], tasks, horizon="48h"), last)
        assert last.stretches == before.stretches


def test_promised_stretches_outlive_a_restart():
    """The promise is as good as the earlier stretch that a fresh plan takes."""
    snap = snapshot([region("a", [100, 100, 900, 900, 900, *[100] * 7], 4)], [rest()], at=2.5)
    bare = Plan(snap.start, HOUR, {}, (), {}, 0, 0, "fallback", stretches={KEY: (Stretch(at(6), at(8.5)),)})
    assert (hours(replan(snap, bare)), hours(plan(snap))) == ([(6, 8.5)], [(5, 7.5)])


def test_one_plan_serves_from_the_start_to_the_resumption(first):
    def release(hour, tasks=(), running=()):
        return due(snapshot(valleys(), tasks, at=hour, running=running), first)

    running = [Running(training(), "a", T0)]
    assert (release(1, running=running).pauses, release(1, running=running).next) == ([], at(2))
    assert release(2, running=running).pauses == [(training(), "a", at(5))]
    assert (release(2, [rest()]).starts, release(2, [rest()]).next) == ([], at(5))
    assert release(5, [rest()]).starts == [(rest(), "a", at(5))]
    resumed = release(5.5, running=[Running(rest(), "a", at(5))])
    assert (resumed.pauses, resumed.next) == ([], None)


@pytest.mark.parametrize(
    ("one", "start", "hour", "until"),
    [
        pytest.param(training(), 1.5, 2, None, id="not-before-its-shortest-stretch"),
        pytest.param(training(), 1.5, 2.5, 5, id="after-it"),
        pytest.param(training(hours=1.5), 0, 2, None, id="outran-its-estimate"),
        pytest.param(training(hours=8), 0, 4.9, None, id="the-pause-is-nearly-over"),
        pytest.param(training(slack=2.5), 0, 2, 3.75, id="less-slack-ends-it-sooner"),
        pytest.param(training(slack=0.5), 0, 2, None, id="no-slack"),
        pytest.param(task("train", 4, 6, 4), 0, 2, None, id="no-longer-pausable"),
    ],
)
def test_a_planned_pause_is_checked_against_the_task_as_it_is(first, one, start, hour, until):
    release = due(snapshot(valleys(), [], at=hour, running=[Running(one, "a", at(start))]), first)
    assert [pause.until for pause in release.pauses] == ([at(until)] if until else [])


def test_a_cluster_resumes_it_by_its_last_safe_start_without_room(first):
    full = [Running(task("hog", 24, 0, 4), "a", at(2))]
    last_safe = (rest().last_safe_start(0) - T0) / HOUR
    releases = [due(snapshot(valleys(elastic=True), [rest()], at=hour, running=full), first) for hour in (5, last_safe)]
    assert [len(release.starts) for release in releases] == [0, 1]


def test_an_explanation_bills_the_restart_and_names_the_pause():
    snap = snapshot(valleys(), [training()], watts={"cpu": 250})
    (found,) = explain(snap, list((result := plan(snap)).placements.values()), plan=result)
    assert (found.kwh, found.grams, found.baseline_grams) == pytest.approx((4.5, 450, 2000))
    assert found.message.endswith(
        "It is to pause from 2026-03-01T02:00:00Z until 2026-03-01T05:00:00Z, while the grid is dirtier, "
        "and to end at 2026-03-01T07:30:00Z."
    )
    snap = replace(snap, now=at(2), tasks=[rest()])
    (found,) = explain(snap, list((result := replan(snap, result)).placements.values()), plan=result)
    assert found.message.startswith("Resumes in a at 2026-03-01T05:00:00Z: the grid is cleaner then")


def test_an_explanation_knows_that_a_later_stretch_takes_room(first):
    snap = snapshot(valleys(), [training(), task("other", 2, 9, 4, submit=4)], at=0.5)
    snap = replace(snap, tasks=snap.tasks[1:], running=[Running(training(), "a", T0)])
    (found,) = explain(snap, list((result := replan(snap, first)).placements.values()), plan=result)
    assert found.runner_up.reason == "there is no room in a"


def test_without_a_solver_it_resumes_at_once():
    result = by_urgency(snapshot(valleys(), [rest()], at=3))
    assert (places(result), result.stretches) == ({"train": ("a", 3)}, {})


def test_a_task_with_stretches_of_seconds_has_pauses_of_seconds():
    regions = [replace(region("a", [0], 4), intensity=Series.regular(T0, 5, TWO_VALLEYS))]
    one = task("train", 20 / HOUR, 30 / HOUR, 4)._replace(pausing=Pausing(5))
    result = plan(snapshot(regions, [one], slot="5s", horizon="1m"))
    assert [(start - T0, end - T0) for start, end in result.stretches[KEY]] == [(0, 10), (25, 35)]


def test_each_stretch_has_its_start_up_time():
    result = plan(snapshot(valleys(), [training(restart=0)._replace(startup=HOUR / 4)]))
    assert hours(result) == [(0, 2), (5, 7.5)]


def test_the_rest_of_a_task_keeps_its_deadline():
    assert (rest().duration, rest().start_by + rest().duration) == (2.5 * HOUR, training().deadline)
    assert Pausing(HOUR, 600).work([Stretch(0, 4000), Stretch(5000, 9000), Stretch(9500, 9600)]) == 7400
    with pytest.raises(ValueError, match="not a whole task"):
        rest().rest(HOUR, "a", at(6))


@pytest.mark.parametrize("seed", range(30))
def test_the_search_finds_what_trying_everything_does(seed):
    rng, step, count = np.random.default_rng(seed), 900.0, 13
    edges, first = step * np.arange(count + 1), float(rng.choice([0, 200]))
    sums, full = (np.append(0, one.cumsum()) for one in (rng.uniform(10, 200, count), rng.random(count) < 0.1))
    shortest, running = float(rng.choice([900, 1500])), bool(rng.integers(2))
    first_pause = float(rng.choice([0, 1000])) if running else first + shortest
    work = Work(first, running, float(rng.integers(2000, 6000)), first_pause, shortest, 1800, 200, *edges[-2:])
    costs = Costs(lambda times: np.interp(times, edges, sums), lambda end: end / 1000, 3.0)

    def courses():
        for cuts in (cuts for size in (1, 3, 5, 7) for cuts in combinations([first, *edges[1:-1]], size)):
            ran = list(zip(cuts[::2], cuts[1::2], strict=False))
            left = work.length + len(ran) * work.overhead - sum(end - start for start, end in ran)
            course = (*ran, (cuts[-1], cuts[-1] + left))
            if (
                (cuts[0] == first or not running)
                and (left > work.overhead and course[-1][1] <= work.last_end)
                and all(end >= (first_pause if start == first else start + shortest) for start, end in ran)
                and all(after[0] - before[1] >= 1800 for before, after in pairwise(course))
                and not np.diff(np.interp(course, edges, full)).any()
            ):
                yield course

    found = cheapest_stretches(work, costs, lambda times: np.interp(times, edges, step * full), step)
    least = min(map(costs.of, courses()), default=None)
    assert (found and costs.of(found)) == pytest.approx(least, abs=1e-4)


def test_a_plan_without_pausable_tasks_has_no_stretches_left_over(first):
    result = replan(replace(snapshot(valleys(), [task("train", 4, 6, 4)]), now=at(0.1)), first)
    assert (result.stretches, len(result.placements)) == ({}, 1)
