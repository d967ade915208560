"""A market of each kind."""

from contextlib import contextmanager
from unittest import mock

from greekfire.estimators import leverage
from greekfire.models import leverage_fits

CARRY = {"spot": 100, "rate": 0.04, "dividend_yield": 0.01}
VARIANCE = {"type": "heston", "v0": 0.05, "kappa": 2.0, "theta": 0.06, "xi": 0.6, "rho": -0.6}
JUMPS = {"intensity": 0.8, "mean": -0.1, "volatility": 0.15}
GRID = {
    "type": "local",
    "times": [0, 1],
    "spots": [50, 80, 100, 120, 200],
    "values": [[0.4, 0.3, 0.25, 0.22, 0.2], [0.35, 0.28, 0.24, 0.22, 0.22]],
}
SMILE = {
    "type": "surface",
    "times": [0.5, 1, 1.5],
    "strikes": [70, 85, 100, 115, 130],
    "values": [[0.3, 0.27, 0.245, 0.23, 0.225], [0.29, 0.265, 0.245, 0.232, 0.227], [0.28, 0.26, 0.245, 0.235, 0.23]],
}
CURVES = {
    **CARRY,
    "rate": {"times": [0.5, 2], "values": [0.03, 0.06]},
    "volatility": {"type": "term_structure", "times": [0.5, 2], "values": [0.22, 0.3]},
}
DIVIDENDS = {**CARRY, "volatility": 0.25, "dividends": [{"time": 0.25, "amount": 3}, {"time": 0.75, "amount": 4}]}
LOCAL = {**CARRY, "volatility": GRID}
SURFACE = {**CARRY, "volatility": SMILE}
HESTON = {**CARRY, "volatility": VARIANCE}
MERTON = {**CARRY, "volatility": 0.2, "jumps": JUMPS}
BATES = {**HESTON, "jumps": JUMPS}


def pair(correlation, first=0.25, second=0.35):
    assets = [
        {"name": "A", "spot": 100, "volatility": first},
        {"name": "B", "spot": 104, "volatility": second, "dividend_yield": 0.02},
    ]
    return {"assets": assets, "correlation": correlation, "rate": 0.04}


def alone(market, index):
    return {**market["assets"][index], "rate": market["rate"]}


@contextmanager
def small_leverage_fits():
    """For tests of how a fit is run, rather than of how well it fits. None is remembered from before."""
    leverage_fits.forget_fits()
    with (
        mock.patch.multiple(leverage_fits, _PATHS=256, _STEPS=4),
        mock.patch.multiple(leverage, _PASSES=(2, 1), _LEAST_PATHS=64),
    ):
        yield
