import numpy as np
import pytest

from lowtide.model.series import Series

STEPS = Series(np.array([10.0, 20, 40]), np.array([1.0, 5, 3]))


def test_a_value_holds_from_its_time_and_the_ends_extend():
    assert STEPS.at([0, 10, 19.9, 20, 1e9]).tolist() == [1, 1, 1, 5, 3]


def test_the_mean_is_weighted_by_time():
    assert STEPS.mean([0, 15, 30, 25], [20, 25, 70, 25]).tolist() == [1, 3, 3.5, 5]


@pytest.mark.parametrize(("times", "values"), [([], []), ([1, 1], [2, 3]), ([1, 2], [3, np.nan]), ([1], [2, 3])])
def test_a_malformed_series_is_refused(times, values):
    with pytest.raises(ValueError, match="a series needs"):
        Series(np.array(times, float), np.array(values, float))
