from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.forecast import RIDGE, day_ahead, savings
from lowtide.forecast import learn
from lowtide.forecast.features import WEEK, features
from lowtide.forecast.learn import Forecaster
from tests.forecast.support import solar_days


@pytest.mark.parametrize("grid", RIDGE)
@pytest.mark.slow
def test_the_day_ahead_error_is_below_ridge_regressions(real_data, grid):
    assert day_ahead(grid)["lowtide"] < RIDGE[grid]


def test_the_benchmark_scores_a_perfect_forecast_in_full_and_a_flat_one_at_nothing():
    values = solar_days(6)
    perfect = values[np.arange(96)[:, np.newaxis] + np.arange(1, 25)]
    saved, attainable = savings(values, perfect)
    assert saved == attainable > 0
    assert savings(values, np.repeat(values[:96, np.newaxis], 24, axis=1))[0] == 0


def test_no_feature_sees_past_its_origin():
    z, origin = np.sqrt(solar_days(28)), np.array([3 * WEEK])
    changed = np.where(np.arange(len(z)) > origin, 5.0, z)
    np.testing.assert_array_equal(features(z, origin, 0, 1)[0], features(changed, origin, 0, 1)[0])


def test_one_reading_gives_the_typical_day_at_its_level():
    typical = solar_days(1)
    forecast = Forecaster().predict(np.array([2 * typical[-1]]), 23, 48, typical)
    assert forecast == pytest.approx(2 * np.tile(typical, 2), rel=0.08)


def test_history_overcomes_a_wrong_typical_day():
    values, wrong = solar_days(61), np.roll(solar_days(1), 9)

    def error(days):
        past = values[-24 - days * 24 : -24]
        return np.abs(Forecaster().predict(past, 23, 24, wrong) - values[-24:]).mean()

    assert error(60) < error(7) < error(1)
    assert error(60) < 25


def test_gaps_do_not_move_the_daily_dip():
    past = solar_days(30)
    past[np.random.default_rng(0).random(len(past)) < 0.3] = np.nan
    past[200:300], past[-1] = np.nan, 400
    assert Forecaster().predict(past, 23, 24).argmin() == 12


@given(st.lists(st.sampled_from([np.nan, 0, 1, 5000]), max_size=30), st.integers(1, 120), st.sampled_from([0, 400]))
def test_any_history_gives_a_forecast_near_its_own_range(pattern, repeats, last):
    past = np.array([*pattern * repeats, last], float)
    forecast = Forecaster().predict(past, 1000, 100)
    assert len(forecast) == 100
    assert (forecast >= 0).all()
    assert (forecast <= 2.2 * np.nanmax(past)).all()


@pytest.mark.parametrize(("days", "fits"), [(8, 8), (120, 2)])
def test_a_short_history_is_fitted_daily_and_a_long_one_weekly(days, fits):
    values, forecaster = solar_days(days + 8), Forecaster()
    with patch.object(learn, "_fit", wraps=learn._fit) as fit:
        for hour in range(24 * days, len(values), 12):
            forecaster.predict(values[: hour + 1], hour, 24)
    assert fit.call_count == fits
