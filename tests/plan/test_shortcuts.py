"""What is done only to save time gives what the plain way would."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from lowtide.model.basis import Basis
from lowtide.model.series import Series
from lowtide.model.snapshot import Quota, Running
from lowtide.model.units import HOUR
from lowtide.plan import plan, tuning
from lowtide.plan.budget import Budget
from lowtide.plan.online.arrivals import expected_arrivals, past_arrivals
from lowtide.plan.problem.arrays import kinds
from lowtide.plan.problem.candidates import Candidates
from lowtide.plan.problem.prices import at_cost
from lowtide.plan.problem.problem import Problem
from lowtide.plan.problem.profile import overlap
from lowtide.plan.relaxation.bound import least_paid
from lowtide.plan.replanning import replan_within
from lowtide.plan.schedule.insertion import InsertionSearch
from lowtide.plan.schedule.local_search import eject
from tests.plan.support import T0, check, late, needing, places, region, snapshot, task


def varied(seed):
    """Tasks that are alike in all but one thing, in regions with links, doubts and prices for two resources."""
    rng = np.random.default_rng(seed)
    regions = [region(name, rng.uniform(20, 600, 12), 50) for name in "abc"]
    regions[2] = replace(regions[2], basis=Basis("another source", error=30))
    links = [{"between": ["a", "b"], "cost": "1h", "delay": "90m"}, {"between": ["b", "c"], "cost": "2h"}]
    ways = [("a", "bc"), ("b", "ac"), ("c", ""), (None, "ab"), (None, "bc")]
    tasks = [
        task(f"t{i}", hours, 5, cpu, home=home, also=also, weight=weight, memory=memory * cpu * 2.0**30)
        for i, ((home, also), hours, cpu, weight, memory) in enumerate(product(ways, (0.3, 30), (1, 3), (1, 4), (1, 8)))
    ]
    tasks += [one._replace(job=f"slow-{one.job}", startup=420.0) for one in tasks[::5]]
    problem = Problem(snapshot(regions, tasks, links=links, objective={"migration": 10, "waiting": 1}))
    free = at_cost(problem)
    return problem, replace(free, room=rng.uniform(0, 1, free.room.shape) * np.array([1e-3, 1e-10])[:, None, None])


@pytest.mark.parametrize(("seed", "with_carbon"), [(0, True), (1, True), (2, False)])
def test_costing_like_windows_once_finds_each_tasks_own_least(seed, with_carbon):
    problem, prices = varied(seed)
    every = Candidates.within(problem, problem.demand, HOUR, exact=True, with_carbon=with_carbon)
    own_least = np.minimum.reduceat(every.paid(problem, problem.demand, prices), every.firsts())
    assert least_paid(problem, problem.demand, prices, with_carbon=with_carbon) == pytest.approx(own_least)


@pytest.mark.parametrize("seed", range(3))
def test_the_searchs_tables_agree_with_the_bounds_costs_even_far_past_the_horizon(seed, monkeypatch):
    monkeypatch.setattr(tuning, "TIE_BREAK", 0.0)
    monkeypatch.setattr(tuning, "COST_TABLES", 7)
    (problem, prices), rng = varied(seed), np.random.default_rng(seed)
    search, demand = InsertionSearch.unpriced(problem).at(prices), problem.demand
    owner = np.arange(len(demand)).repeat(3)
    where = np.array([rng.choice(problem.route(row).regions) for row in owner])
    start = rng.integers(0, np.tile([5, 24, 900], len(demand)) * int(HOUR)).astype(float)
    paid = Candidates.at(problem, demand, owner, where, start).paid(problem, demand, prices) / demand.kwh[owner]
    costs = [search.cost(row, place) for row, *place in zip(owner, where, start, strict=True)]
    assert costs == pytest.approx(paid.tolist())


def test_each_regions_profile_in_the_fleets_has_its_own_room_and_runs():
    shrinking = Series(T0 + np.array([0.0, 2 * HOUR]), np.array([8.0, 3.0]))
    regions = [region("a", [1], shrinking), region("b", [1]), region("c", [1], 5)]
    running = [Running(task("x", 3, cpu=2), "a", T0), Running(task("y", 1, cpu=4, home="c"), "c", T0 - HOUR / 4)]
    problem = Problem(snapshot(regions, [], at=0.5, running=running))
    steps = [((one.times / HOUR).tolist(), (one.free[0] / 1000).tolist()) for one in map(problem.base, range(3))]
    assert steps == [([0.5, 2, 3], [6, 1, 3]), ([0.5], [np.inf]), ([0.5, 0.75], [1, 5])]
    assert (problem.most_room[:, 0] / 1000).tolist() == [8, np.inf, 5]


def test_a_later_replan_in_the_same_slot_counts_only_what_is_left_of_it():
    site = replace(region("a", [0]), intensity=Series.regular(T0, HOUR / 2, [100, 300, 500, 700]))
    forecasts = [Problem(snapshot([site], [], at=at)).forecast[0, :2].tolist() for at in (0, 1 / 3, 0.75, 0)]
    assert forecasts == [[200, 600], [250, 600], [300, 600], [200, 600]]


@pytest.mark.parametrize("distinct", [5, 20_000], ids=["few values", "too many to pack"])
def test_a_long_table_has_the_kinds_that_numpy_gives_it(distinct):
    columns = np.random.default_rng(0).integers(distinct, size=(5, 15_000)) / 7
    assert kinds(*columns).tolist() == np.unique(columns.T, axis=0, return_inverse=True)[1].ravel().tolist()


@pytest.mark.parametrize("seed", range(5))
def test_two_sets_of_intervals_overlap_in_the_points_that_both_hold(seed):
    rng = np.random.default_rng(seed)
    some, others = (np.sort(rng.choice(40, 12, replace=False)).reshape(-1, 2).tolist() for _ in range(2))

    def points(intervals):
        return {point for since, until in intervals for point in range(2 * since, 2 * until + 1)}

    assert points(overlap(some, others)) == points(some) & points(others)


def test_homes_that_take_turns_are_each_expected_to_send_as_much_work():
    names = "abcde"
    flow = [
        task(f"p{i}", submit=i / 8 - 72, home=names[i % 5], also=names * (i % 2), cpu=1 + i % 5) for i in range(570)
    ]
    problem = Problem(snapshot([region(name, [1], 20) for name in names], [], arrivals=flow))
    past = past_arrivals(problem)
    expected = expected_arrivals(problem, past)
    assert len(expected) < 0.7 * 10 * tuning.ARRIVAL_BATCHES
    assert np.bincount(expected.route, expected.kwh) == pytest.approx(np.bincount(past.route, past.kwh) / 6, rel=0.1)


def test_an_ejection_stops_searching_once_it_has_lost_what_it_gained():
    tasks = [task("wide", cpu=20), *(task(f"t{i}") for i in range(20))]
    search = InsertionSearch.unpriced(Problem(snapshot([region("a", [110, 100, 900], 20)], tasks, horizon="3h")))
    search.schedule.assign(0, (0, 0.0))
    search.schedule.assign(np.arange(1, 21), (0, HOUR))
    search.schedule.profile(0).take(0, HOUR, np.array([20_000.0]))  # so that those who are ejected cannot go there
    eject(search, np.array([0]), 100)
    assert (search.schedule.start / HOUR).tolist() == [0, *[1] * 20]
    assert search.budget.work == 2


def test_a_task_that_stays_late_costs_little_work_and_is_still_put_on_time_when_it_can_be():
    tasks = [task(f"t{i}", slack=9, cpu=2) for i in range(11)]
    budgets = Budget(), Budget()
    first = replan_within(snapshot([region("a", [1], 3)], tasks), None, budgets[0])
    again = replan_within(snapshot([region("a", [50], 3)], tasks), first, budgets[1])
    assert len(late(again)) == len(late(first)) == 1
    assert budgets[1].work < budgets[0].work / 5
    assert not late(replan_within(snapshot([region("a", [99], 4)], tasks), again, Budget()))


def test_packing_afresh_beside_the_promises_ends_when_the_time_is_up():
    tasks = [task(f"t{i}", 1 + i / 100) for i in range(60)]
    first = plan(snapshot([region("a", [500, 100, 100, 500], 99)], tasks))
    changed, budget = snapshot([region("a", [100, 100, 500, 500], 99)], tasks), Budget(lambda: budget.work >= 5)
    second = replan_within(changed, first, budget)
    check(changed, second)
    assert (budget.work, second.stop, places(second)) == (5, "time-limit", places(first))


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_remembers_like_tasks_answers_as_a_new_one_would(seed):
    rng = np.random.default_rng(seed)
    regions = [region(name, rng.uniform(20, 600, 12), 5) for name in "abc"]
    tasks = [
        needing(task(f"t{i}", 1.5, 6, 1 + i // 20, home="abc"[i % 3], also="abc"), quota="q" if i % 10 > 6 else None)
        for i in range(40)
    ]
    snap = snapshot(regions, tasks, quotas=[Quota("q", {"cpu": 3})], objective={"migration": 20, "waiting": 1})
    search = InsertionSearch.unpriced(Problem(snap))
    for row in range(len(tasks)):
        place = search.cheapest(row)
        assert place == search.at(search.prices).cheapest(row)
        if place:
            search.schedule.assign(row, place)
        if row % 7 == 6:
            search.schedule.unassign(rng.choice(search.schedule.assigned()))


def test_a_window_of_months_has_no_more_places_than_the_grid_has_slots():
    problem = Problem(snapshot([region("a", [300, 100, 200])], [task("x")], objective={"waiting": 1}))
    overloaded = replace(problem.demand, last=np.array([2000 * HOUR]))
    assert len(Candidates.within(problem, overloaded, HOUR, exact=False)) == len(problem.grid)
    assert least_paid(problem, overloaded, at_cost(problem)) == pytest.approx(101 * problem.demand.kwh)
