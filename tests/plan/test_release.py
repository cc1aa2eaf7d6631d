from dataclasses import replace

import pytest

from lowtide.model.snapshot import Running
from lowtide.model.units import HOUR
from lowtide.plan import due, plan
from tests.plan.support import T0, region, snapshot, task

SNAP = snapshot([region("a", [300, 300, 100, 300], 4), region("b", [900])], [task("x", cpu=3, also="b")])
PLAN = plan(SNAP)


def at(hours, snap=SNAP, made=PLAN, **changes):
    return due(replace(snap, now=T0 + hours * HOUR, **changes), made)


def started(release):
    return [(one.task.job, one.region) for one in release.starts]


def test_before_its_time_nothing_starts():
    release = at(1)
    assert (release.starts, release.limits["a"], release.next) == ([], {"cpu": 0}, T0 + 2 * HOUR)


@pytest.mark.parametrize("hours", [2, 2.5, 30])
def test_at_or_after_its_time_it_starts_under_a_limit_that_admits_it(hours):
    release = at(hours)
    assert (started(release), release.limits["a"], release.next) == ([("x", "a")], {"cpu": 3}, None)


def test_never_twice():
    release = at(2, tasks=[], running=[Running(SNAP.tasks[0], "a", T0 + 2 * HOUR)])
    assert (release.starts, release.limits["a"]) == ([], {"cpu": 3})


def test_it_waits_for_an_overrun_and_the_limit_covers_what_runs():
    release = at(2, running=[Running(task("r", cpu=4), "a", T0)])
    assert (release.starts, release.limits["a"]) == ([], {"cpu": 4})


def test_not_where_it_may_no_longer_run():
    assert at(2, tasks=[SNAP.tasks[0]._replace(regions=("b",))]).starts == []


def test_the_most_urgent_takes_the_last_room():
    snap = snapshot([region("a", [100], 2)], [task("easy", slack=5), task("urgent", slack=1)])
    assert started(at(0, snap, plan(snap), running=[Running(task("r"), "a", T0)])) == [("urgent", "a")]


@pytest.mark.parametrize(("elastic", "starts"), [(True, [("x", "a")]), (False, [])])
@pytest.mark.parametrize("cpu", [pytest.param(8, id="too-large"), pytest.param(4, id="late")])
def test_at_its_latest_start_an_elastic_region_takes_what_does_not_fit(elastic, starts, cpu):
    running = [Running(task("r", hours=9), "a", T0)]
    snap = snapshot(
        [region("a", [100], 4, elastic=elastic)], [task("x", cpu=cpu, slack=2)], running=running, margin="30m"
    )
    made = plan(snap)
    assert at(1, snap, made).starts == []
    assert started(at(1.5, snap, made)) == starts
    if elastic:
        assert at(1, snap, made).next == T0 + 1.5 * HOUR
        assert at(1.5, snap, made).limits["a"] == {"cpu": cpu + 1}
