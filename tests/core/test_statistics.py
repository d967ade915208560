import numpy as np
import pytest
from scipy import stats

from greekfire.core.statistics import controlled, figure_of

UNITS = np.random.default_rng(1).normal(3, 2, 12)


def estimate(means, confidence):
    return figure_of(means).estimate(confidence)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_the_interval_is_students(confidence):
    found = estimate(UNITS, confidence)
    assert (found.value, found.std_error) == pytest.approx((UNITS.mean(), stats.sem(UNITS)), rel=1e-13)
    assert found.ci == pytest.approx(tuple(stats.ttest_1samp(UNITS, 0).confidence_interval(confidence)), rel=1e-10)


@pytest.mark.parametrize(("offset", "scale"), [(1e10, 1), (0, 1e-200), (0, 1e200)])
def test_the_error_survives_cancellation_and_extreme_sizes(offset, scale):
    assert estimate(offset + scale * UNITS, 0.95).std_error / scale == pytest.approx(stats.sem(UNITS), rel=1e-5)


def test_equal_units_have_their_value_and_no_error():
    found = estimate(np.full(7, 0.1), 0.95)
    assert (found.value, found.std_error, found.ci) == (0.1, 0, (0.1, 0.1))


def controlled_by(controls):
    return controlled(UNITS[None], np.array([controls]))[0]


def test_a_control_gives_the_intercept_of_a_regression_and_its_error():
    control = UNITS - 3 + np.random.default_rng(2).normal(size=12)
    found, line = estimate(controlled_by([control]), 0.95), stats.linregress(control, UNITS)
    assert (found.value, found.std_error) == pytest.approx((line.intercept, line.intercept_stderr), rel=1e-12)


def test_a_control_given_twice_moves_the_estimate_once():
    control = UNITS - 3 + np.random.default_rng(2).normal(size=12)
    assert controlled_by([control, 2 * control]).mean() == pytest.approx(controlled_by([control]).mean())


@pytest.mark.parametrize("control", [np.zeros(12), UNITS + 100], ids=["constant", "far from its known mean"])
def test_a_useless_control_is_left_out(control):
    np.testing.assert_array_equal(controlled_by([control]), UNITS)


def test_an_error_bar_that_rests_on_few_groups_is_known_and_widened():
    assert not figure_of(np.random.default_rng(3).normal(size=30_000)).rests_on_few
    one_hit = figure_of(np.eye(1000)[0])
    assert one_hit.rests_on_few
    assert one_hit.noise > 2 * stats.sem(np.eye(1000)[0])
