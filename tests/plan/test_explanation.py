import pytest

from lowtide.model.snapshot import Running
from lowtide.model.units import HOUR
from lowtide.plan import explain, plan
from tests.plan.support import T0, region, snapshot, task

DIP = [300, 300, 200, 100, 250, 300]
FULL = [Running(task("r", hours=2), "a", T0)]


def explained(*args, **kwargs):
    snap = snapshot(*args, watts={"cpu": 1000}, **kwargs)
    return explain(snap, list(plan(snap).placements.values()))[0]


def test_figures_and_words():
    found = explained([region("a", [400, *DIP[1:]])], [task("x")], at=1)
    assert (found.kwh, found.grams, found.baseline_grams, found.now_grams) == pytest.approx((1, 100, 400, 300))
    assert found.runner_up == ("a", T0 + 2 * HOUR, pytest.approx(200))
    assert (
        found.message
        == "Starts in a at 2026-03-01T03:00:00Z: the grid is cleaner then than in a now, and it is on time."
    )


@pytest.mark.parametrize(
    ("reason", "regions", "one", "running"),
    [
        ("StartsNow", [region("a", [100])], task("x"), []),
        ("CleanerLater", [region("a", DIP)], task("x"), []),
        ("CleanerElsewhere", [region("a", [100]), region("b", [50])], task("x", also="b"), []),
        ("CleanerLaterElsewhere", [region("a", [200]), region("b", DIP)], task("x", also="b"), []),
        ("WaitsForRoom", [region("a", [100], 1)], task("x"), FULL),
        ("RoomElsewhere", [region("a", [100], 1), region("b", [200])], task("x", slack=0, also="b"), FULL),
        ("Late", [region("a", [100], 1)], task("x", slack=1), FULL),
    ],
)
def test_reasons(reason, regions, one, running):
    assert explained(regions, [one], running=running).reason == reason


def test_no_runner_up_without_a_choice():
    assert explained([region("a", DIP)], [task("x", slack=0)]).runner_up is None
