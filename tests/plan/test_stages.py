"""Each stage by itself, against brute force or another solver."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import approx_fprime, linprog

from lowtide.model.snapshot import Quota
from lowtide.model.units import HOUR
from lowtide.plan import PlanError, plan, tuning
from lowtide.plan.budget import Budget
from lowtide.plan.online.arrivals import expected_arrivals, past_arrivals
from lowtide.plan.online.reserve import reserve_for
from lowtide.plan.online.warm_start import with_deadband
from lowtide.plan.problem.pools import hall_sets
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.profile import Profile
from lowtide.plan.relaxation.bound import lagrangian
from lowtide.plan.relaxation.dual import _Dual, find_prices
from lowtide.plan.relaxation.fluid import Fluid
from lowtide.plan.schedule.deadlines import first_come
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.local_search import eject, relocate
from lowtide.plan.schedule.move import Move
from lowtide.plan.schedule.repair import repair
from lowtide.plan.schedule.result import finish
from lowtide.plan.schedule.swaps import swap_until_stable
from tests.plan.support import T0, needing, places, pool, region, snapshot, task

DIP = [300, 300, 200, 100, 250, 300]


def congested(seed, **settings):
    rng = np.random.default_rng(seed)
    tasks = [task(f"t{i}", rng.integers(1, 3), 8, float(rng.integers(1, 4)), also="b") for i in range(16)]
    return Problem(snapshot([region(name, rng.uniform(20, 600, 12), 6) for name in "ab"], tasks, **settings))


def search_of(tasks, hours, cpu=1):
    """A search on one region, with the first tasks starting at these hours."""
    search = InsertionSearch.unpriced(Problem(snapshot([region("a", DIP, cpu)], tasks)))
    for row, hour in enumerate(hours):
        search.schedule.assign(row, (0, hour * HOUR))
    return search


def hours_of(search):
    return (search.schedule.start / HOUR).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_a_profiles_openings_are_the_starts_that_fit(seed):
    rng, free = np.random.default_rng(seed), np.full((2, 100), 5.0)
    profile = Profile(np.zeros(1), free[:, :1])
    for start, length in rng.integers(1, [60, 15], (12, 2)).tolist():
        need = rng.integers(0, 3, 2).astype(float)
        profile.take(start, start + length, need)
        free[:, start : start + length] -= need[:, None]
    openings = profile.openings(np.array([3.0, 2.0]), 6, 2, 70)
    found = [start for first, last in openings for start in range(int(first), int(last) + 1)]
    assert found == [start for start in range(2, 71) if (free[:, start : start + 6] >= [[3], [2]]).all()]


@pytest.mark.parametrize("seed", range(10))
def test_halls_sets_are_the_unions_of_overlapping_sets(seed):
    sets = set(np.random.default_rng(seed).choice([3, 6, 12, 24, 48, 5, 1, 32, 56], 5).tolist())

    def joined(group):
        union = group[0]
        for other in group * len(group):
            union |= other if other & union else 0
        return union

    unions, narrowed = hall_sets(sets, [1] * 6)
    assert set(unions) == {joined(group) for count in range(1, 6) for group in combinations(sets, count)}
    assert all(given == kept for given, kept in narrowed.items())


def test_selectors_too_tangled_to_count_exactly_are_narrowed_and_never_overbook():
    pairs = list(combinations([f"p{i}" for i in range(12)], 2))
    site = region("a", DIP, pools=[pool(f"p{i}", 1) for i in range(12)] + [pool("unused", 99)])
    snap = snapshot([site], [needing(task(f"t{i}"), *pair) for i, pair in enumerate(pairs)])
    assert len(Problem(snap).limits.all) <= tuning.MAX_POOL_SETS + len(pairs)
    made = places(plan(snap))
    assert len(made) == len(pairs)
    for hour in {start for _, start in made.values()}:
        running = [set(pairs[int(job[1:])]) for job, (_, start) in made.items() if start <= hour < start + 1]
        assert all(
            len(set.union(*some)) >= count
            for count in range(1, len(running) + 1)
            for some in combinations(running, count)
        )


def test_a_limit_that_cannot_bind_is_left_out():
    site, quotas = region("a", DIP, pools=[pool("p", 2), pool("q", 9)]), [Quota("team", {"cpu": 3})]
    tasks = [needing(task(f"t{i}"), "p", quota="team") for i in range(4)]
    names = [[one.name for one in Problem(snapshot([site], tasks[:n], quotas=quotas)).limits.all] for n in (2, 3, 4)]
    assert names == [[], ["pool p"], ["quota team", "pool p"]]


def test_merging_keeps_energy_and_volume():
    problem = congested(0)
    demand, groups = problem.demand, Fluid.of(problem, problem.demand).groups
    assert len(groups) < len(demand)
    assert groups.kwh.sum() == pytest.approx(demand.kwh.sum())
    assert groups.duration @ groups.need == pytest.approx(demand.duration @ demand.need)


@pytest.mark.parametrize("seed", range(3))
def test_the_prices_nearly_close_the_gap_to_the_relaxations_lp(seed):
    problem = congested(seed)
    fluid = Fluid.of(problem, problem.demand)
    owner = fluid.candidates.owner
    load = fluid.hours.toarray().T * fluid.groups.need[owner, 0]
    once = np.eye(len(fluid.groups))[:, owner]
    optimum = linprog(fluid.candidates.carbon, load, fluid.room[0], once, np.ones(len(once))).fun
    prices = find_prices(problem, fluid, tuning.SHARP_STAGES, Budget()).prices
    assert lagrangian(problem, problem.demand, prices.discounted(0)) < 0.9 * optimum
    assert 0.99 * optimum < lagrangian(problem, problem.demand, prices) <= optimum * (1 + 1e-9)


def test_the_duals_gradient_is_its_slope():
    problem = congested(0, objective={"peak": 50})
    dual = _Dual(problem, Fluid.of(problem, problem.demand))
    point = dual.origin(None) + np.random.default_rng(0).uniform(1, 30, len(dual.origin(None)))
    assert dual.loss(point, 16)[1] == pytest.approx(
        approx_fprime(point, lambda at: dual.loss(at, 16)[0], 1e-2), abs=1e-3
    )


@pytest.mark.parametrize("seed", range(5))
def test_insertion_finds_the_cheapest_second(seed):
    rng = np.random.default_rng(seed)
    site = region("a", [0], 1)
    site = replace(site, intensity=site.intensity.regular(T0, 10, rng.uniform(20, 600, 30)))
    tasks = [task("fixed", 25 / HOUR), task("x", 17 / HOUR, 150 / HOUR)._replace(startup=float(rng.integers(8)))]
    search = InsertionSearch.unpriced(Problem(snapshot([site], tasks, slot="10s", horizon="5m")))
    search.schedule.assign(0, (0, 63.0))
    delay = tasks[1].startup
    free = [start for start in range(151 - int(delay)) if start + delay + 17 <= 63 or start >= 88]
    assert search.cheapest(1) == (0, min(free, key=lambda s: site.intensity.mean(T0 + s + delay, T0 + s + delay + 17)))


def test_a_move_ejects_only_what_it_must_and_can_be_undone():
    search = search_of([task("x"), task("y"), task("later"), task("new")], [0, 0, 1], cpu=2)
    move = Move(search.schedule)
    assert move.force(3, (0, 0.0), lambda rows: -rows.astype(float), most=9, keep_reserve=False)
    assert move.ejected() == [1]
    move.undo()
    assert search.schedule.region.tolist() == [0, 0, 0, -1]
    assert search.schedule.profile(0).least(0, HOUR).tolist() == [0]


def test_repair_moves_a_lax_task_for_an_urgent_one():
    search = search_of([task("lax"), task("urgent", slack=0)], [0])
    assert repair(search, [1], np.random.default_rng(0), 10) == []
    assert hours_of(search) == [3, 0]


def test_first_come_lets_a_small_task_pass_one_that_does_not_fit():
    search = search_of(
        [task("first", cpu=2), task("wide", cpu=3), task("small", hours=2), task("late", slack=0)], [], 3
    )
    assert (first_come(search), hours_of(search)[:3]) == ([3], [0, 2, 0])


def test_relocation_takes_a_free_place_and_ejection_one_that_is_not():
    search = search_of([task("large", cpu=4), task("small")], [0, 3], cpu=4)
    relocate(search, np.array([0]), 10)
    assert hours_of(search) == [2, 3]
    eject(search, np.array([0]), 10)
    assert hours_of(search) == [3, 2]


def test_swaps_give_the_heaviest_the_earliest_place_that_leaves_all_on_time():
    search = search_of([task("tight", slack=0), task("light"), task("heavy", weight=4)], [0, 1, 2])
    swap_until_stable(search.schedule, Budget())
    assert hours_of(search) == [0, 2, 1]


@pytest.mark.parametrize(
    ("one", "fault"), [(needing(task("x"), "p"), "pool p"), (needing(task("x"), quota="q"), "quota q")]
)
def test_a_schedule_that_exceeds_a_limit_is_never_published(one, fault):
    site = region("a", DIP, pools=[pool("p", 1), pool("other", 9)])
    snap = snapshot([site], [one, one._replace(job="y")], quotas=[Quota("q", {"cpu": 1})])
    schedule = InsertionSearch.unpriced(Problem(snap)).schedule
    schedule.region[:], schedule.start[:] = 0, [0, 1800]
    with pytest.raises(PlanError, match=fault):
        finish(schedule, objective=0, lower_bound=0, stop="converged")


def test_a_steady_flow_is_expected_again_and_its_urgent_part_gets_a_reserve():
    flow = [task(f"p{i}", submit=i / 4 - 72, slack=(0.5, 9)[i % 2], cpu=2) for i in range(288)]
    problem = Problem(snapshot([region("a", DIP, 20)], [], arrivals=flow))
    past = past_arrivals(problem)
    assert expected_arrivals(problem, past).kwh.sum() == pytest.approx(past.kwh.sum() * 12 / 72, rel=0.1)
    assert (reserve_for(problem, past).notice, reserve_for(problem, past).amount.tolist()) == (HOUR / 2, [[2000]])


def test_the_deadband_gives_a_new_problem_that_keeps_only_real_changes():
    warm = plan(snapshot([region("a", [100, 200, 300])], [task("x")])).memo
    problem = Problem(snapshot([region("a", [104, 150, 300])], [task("x")]))
    assert problem.intensity[0, :2].tolist() == [104, 150]
    assert with_deadband(problem, warm).intensity[0, :2].tolist() == [100, 150]
    assert problem.forecast[0, :2].tolist() == [104, 150]


@pytest.mark.parametrize(("every", "hours", "held"), [(40, 1, 14), (400, 1, 2), (40, 2, 2)])
def test_very_wide_jobs_get_their_whole_size_if_they_are_common_and_the_rest_has_room(every, hours, held):
    flow = [
        task(f"p{i}", hours, submit=i / 4 - 100, slack=9 if i % 8 else 0.5, cpu=2 if (i + 1) % every else 14)
        for i in range(399)
    ]
    problem = Problem(snapshot([region("a", DIP, 20)], [], arrivals=flow))
    assert reserve_for(problem, past_arrivals(problem)).amount.tolist() == [[1000 * held]]
