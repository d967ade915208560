"""Shared by the tests of the engine: requests in a line, and bounds in standard errors."""

import math
import os

import pytest

import greekfire
from greekfire.api.pricing import pricing_of
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.tuning.planning import make_plan

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga")
FIRST_ORDER = ("delta", "vega", "theta", "rho")
SECOND_ORDER = ("gamma", "vanna", "volga")
MARKET = {"spot": 100, "volatility": 0.25, "rate": 0.05, "dividend_yield": 0.02}
PLAIN = {"generator": "philox", "variance_reduction": []}
# Student's t with 31 degrees of freedom, as under Sobol, passes this once in 45,000 draws.
MOST_ERRORS = 5
# Each figure's natural size is the price times these powers of the spot, volatility and expiry.
_POWERS = {
    "price": (0, 0, 0),
    "delta": (-1, -1, -0.5),
    "gamma": (-2, -2, -1),
    "vega": (0, -1, 0),
    "theta": (0, 0, -1),
    "rho": (0, -1, 0.5),
    "vanna": (-1, -2, -0.5),
    "volga": (0, -2, 0),
}


def run(contract, market=MARKET, greeks=(), **simulation):
    """Unless told otherwise: a year to expiry, and few paths on the backend that compiles nothing."""
    simulation = {"paths": 1 << 14, "seed": 1, "backend": "numpy", **simulation}
    return greekfire.price(contract={"expiry": 1, **contract}, market=market, greeks=greeks, simulation=simulation)


def plan_of(request):
    return make_plan(pricing_of(request), MarketModel.of(request.market))


def estimates(answer):
    return {"price": answer.price, **answer.greeks}


def by_formula(answer):
    formula = answer.closed_form
    assert formula is not None and formula.exact
    return {"price": formula.price, **formula.greeks}


def warning_codes(answer):
    return {notice.code for notice in answer.warnings}


def natural_size(name, price, spot=100, volatility=0.25, expiry=1):
    """What a figure's error is measured against, since a Greek itself can be near zero."""
    return abs(price) * math.prod(map(pow, (spot, volatility, expiry), _POWERS[name]))


def assert_near(estimate, truth, *, max_error, tolerance=0.0, name="the estimate"):
    """`tolerance` is for the truth's own error, or a known bias. A wide error bar would pass anything, so it fails."""
    said = f"{name} is {estimate.value:.8g} ± {estimate.std_error:.2g}, and should be {truth:.8g}"
    assert abs(estimate.value - truth) <= MOST_ERRORS * estimate.std_error + tolerance + 1e-12 * abs(truth), said
    assert estimate.std_error <= max_error, f"{said} with an error below {max_error:.2g}"


def assert_figures(answer, truth=None, *, precision, tolerance=0.0, **setting):
    """Every figure matches `truth`, or else the formula. `precision` bounds each error and `tolerance` allows for a
    bias, both as shares of the figure's natural size, which `setting` is passed on to."""
    truth = truth or by_formula(answer)
    for name, estimate in estimates(answer).items():
        size = natural_size(name, truth["price"], **setting)
        assert_near(estimate, truth[name], max_error=precision * size, tolerance=tolerance * size, name=name)


def assert_agree(one, other, *, max_error, name="the estimates"):
    """For two estimates on independent paths."""
    error = math.hypot(one.std_error, other.std_error)
    said = f"{name}: {one.value:.8g} and {other.value:.8g}, with a joint error of {error:.2g}"
    assert abs(one.value - other.value) <= MOST_ERRORS * error + 1e-12 * abs(one.value), said
    assert error <= max_error, f"{said}, which should be below {max_error:.2g}"


def digits(answer):
    return {name: (each.value, each.std_error, each.ci) for name, each in estimates(answer).items()}


def lacking(what):
    """A test skips on a machine that lacks a program, but fails under .ci/run, which installs them all."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")
