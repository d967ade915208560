"""Netting sets in a line."""

import greekfire
from tests.support import MARKET, assert_near

CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
PUT = CALL | {"option": "put"}
FORWARD = {"type": "forward", "strike": 100, "expiry": 1}
KNOCK_OUT = CALL | {"type": "barrier", "barrier": 85, "direction": "down", "knock": "out"}


def cash(time):
    return {"type": "script", "expiry": time, "events": [{"at": [time], "do": "pay(1)"}]}


def exposure(positions, times, market=MARKET, simulation=None, **fields):
    """`positions` are pairs of a quantity and a contract."""
    trades = [{"quantity": quantity, "contract": contract} for quantity, contract in positions]
    simulation = {"paths": 1 << 14, "seed": 1, "backend": "numpy", **(simulation or {})}
    return greekfire.exposure(market=market, trades=trades, times=list(times), simulation=simulation, **fields)


def assert_profile(answer, truths, *, max_error, max_quantile_error=None, tolerance=0.0):
    """`truths` has some figures for each time."""
    for point, figures in zip(answer.profile, truths, strict=True):
        for name, truth in figures.items():
            most = (name == "potential_exposure" and max_quantile_error) or max_error
            assert_near(
                getattr(point, name), truth, max_error=most, tolerance=tolerance, name=f"{name} at {point.time}"
            )
