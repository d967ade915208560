import mpmath
import numpy as np
import pytest

from greekfire.core.black import (
    black_price,
    black_vega,
    deviation_of_log_time_value,
    implied_deviation,
    log_time_value,
)


def exact_price(forward, strike, deviation, is_call):
    forward, strike, deviation = map(mpmath.mpf, (forward, strike, deviation))
    side = 1 if is_call else -1
    d1 = mpmath.log(forward / strike) / deviation + deviation / 2
    return side * (forward * mpmath.ncdf(side * d1) - strike * mpmath.ncdf(side * (d1 - deviation)))


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60):
        yield


def random_options(count, widest):
    """From seconds to decades, and up to `widest` deviations from the money."""
    random = np.random.default_rng(1)
    deviations = np.exp(random.uniform(np.log(1e-5), np.log(4), count))
    distances = random.choice([-1, 0, 1], count, p=[0.48, 0.04, 0.48]) * widest * random.random(count) ** 3
    return 100 * np.exp(distances * deviations), deviations


def test_out_of_the_money_prices_and_their_volatilities_have_full_precision():
    strikes, deviations = random_options(600, widest=30)
    calls = strikes >= 100
    prices = np.array([float(exact_price(100, *each)) for each in zip(strikes, deviations, calls, strict=True)])
    assert prices.min() < 1e-150
    np.testing.assert_allclose(black_price(100, strikes, deviations, calls), prices, rtol=1e-12)
    np.testing.assert_allclose(implied_deviation(prices, 100, strikes, calls), deviations, rtol=1e-14)


def test_in_the_money_volatilities_lose_only_what_the_price_has_lost():
    strikes, deviations = random_options(300, widest=5)
    calls = strikes < 100
    prices = np.array([float(exact_price(100, *each)) for each in zip(strikes, deviations, calls, strict=True)])
    rounding = 2 * np.spacing(prices) / black_vega(100, strikes, deviations)
    errors = np.abs(implied_deviation(prices, 100, strikes, calls) - deviations)
    assert (errors <= rounding + 1e-14 * deviations).all()


@pytest.mark.parametrize("strike", [40, 100, 130])
def test_vega_is_the_derivative_of_the_price(strike):
    exact = mpmath.diff(lambda deviation: exact_price(100, strike, deviation, True), 0.3)
    assert black_vega(100, strike, 0.3) == pytest.approx(float(exact), rel=1e-13)


def test_the_log_is_inverted_where_the_price_underflows_or_nears_its_bound():
    distances, deviations = np.meshgrid([0, 1e-9, 1e-3, 0.5, 3, 30], np.geomspace(1e-6, 30, 60))
    found = deviation_of_log_time_value(distances, log_time_value(distances, deviations)[0])
    np.testing.assert_allclose(found, deviations, rtol=1e-13)


@pytest.mark.filterwarnings("error")
def test_a_price_on_or_outside_its_bounds_has_no_volatility():
    assert np.isnan(implied_deviation([9, 10, 100, 101, np.nan], 100, 90, True)).all()
    assert np.isnan(implied_deviation([-1, 0, 90], 100, 90, False)).all()


@pytest.mark.filterwarnings("error")
def test_without_volatility_an_option_is_worth_its_intrinsic_value():
    assert black_price(100, [90, 100, 110], 0.0, True).tolist() == [10, 0, 0]
