"""Requests that the service's tests share."""

from scipy.stats import norm

CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
PUT = {**CALL, "option": "put"}
ASIAN = {**CALL, "type": "asian", "fixings": 12}
MARKET = {"spot": 100, "volatility": 0.2, "rate": 0.05}
PLAIN = {"generator": "philox", "variance_reduction": []}

SMALL = {"contract": CALL, "market": MARKET, "simulation": {"paths": 4096}}
# Hours of work: a test that waits for it to end by itself would never pass.
ENDLESS = {"contract": ASIAN, "market": MARKET, "simulation": {**PLAIN, "target_std_error": 1e-9}}

CALL_PRICE = 100 * norm.cdf(0.35) - 100 * 0.951229424500714 * norm.cdf(0.15)
CALL_DELTA = norm.cdf(0.35)


def assert_near(estimate, truth):
    assert 0 < estimate["std_error"] < 0.05 * abs(truth), estimate
    assert abs(estimate["value"] - truth) < 5 * estimate["std_error"], (estimate, truth)
