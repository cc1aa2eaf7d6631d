import pytest

from lowtide.model.account import bill, fairness
from lowtide.model.units import GIB, HOUR, format_mass
from tests.plan.support import T0, region, task

REGIONS = [region("a", [400, 200, 600], pue=1.5), region("b", [100])]
WATTS = {"cpu": 500, "memory": 250}


def billed(one, place, start, end):
    found = bill([(one, place, T0 + start * HOUR, T0 + end * HOUR)], REGIONS, WATTS)
    return found.kwh[0], found.grams[0], found.baseline_grams[0]


def test_a_run_is_billed_over_its_real_length_with_pue():
    assert billed(task("x", memory=2 * GIB), "b", 1, 3) == pytest.approx((2, 200, 900))


def test_a_run_that_was_not_shifted_saves_exactly_nothing():
    _, grams, baseline = billed(task("x", submit=0.3), "a", 0.3, 1.7)
    assert grams == baseline


def test_a_delay_can_do_harm():
    assert billed(task("x", cpu=2), "a", 2, 3) == pytest.approx((1.5, 900, 600))


def test_without_a_home_it_is_billed_at_its_regions_mean():
    assert billed(task("x", cpu=2, home=None, also="ab"), "b", 1, 2) == pytest.approx((1.25, 200, 350))


def test_fairness():
    assert fairness([4, 1], [HOUR, 4 * HOUR]) == 0
    assert fairness([1, 1], [0, 4 * HOUR]) == 2


@pytest.mark.parametrize(
    ("grams", "text"),
    [(0, "0.00 g"), (-1e-9, "0.00 g"), (0.02, "20.0 mg"), (-512, "-512 g"), (1234, "1.23 kg"), (2e9, "2,000 t")],
)
def test_masses(grams, text):
    assert format_mass(grams) == text
