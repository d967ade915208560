import math
import random

import numpy as np
import pytest
import QuantLib as ql
from scipy import special

from greekfire.core.curves import Curve
from tests.formulas.support import CURVES, GREEKS, date, formula, price, ql_price, ql_process, ql_terms, random_case


def test_fixed_strikes_match_quantlib():
    rng = random.Random(1)
    for _ in range(30):
        terms, market = random_case(rng)
        process, past = ql_process(market), [rng.uniform(80, 120) for _ in range(rng.randint(0, 2))]
        times = [day / 360 for day in sorted(rng.sample(range(1, round(360 * terms["expiry"])), 6))]
        days, contract = [date(time) for time in times], {"type": "asian", "average": "geometric", **terms}
        discrete = contract | {"fixings": times, "past_fixings": past}

        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Geometric, math.prod(past), len(past), days, *ql_terms(terms)
        )
        truth = ql_price(option, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process))
        assert price(discrete, market) == pytest.approx(truth, abs=1e-11)

        option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *ql_terms(terms))
        truth = ql_price(option, ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process))
        assert price(contract | {"fixings": "continuous"}, market) == pytest.approx(truth, abs=1e-11)

        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, sum(past), len(past), days, *ql_terms(terms))
        truth = ql_price(option, ql.TurnbullWakemanAsianEngine(process))
        assert price(discrete | {"average": "arithmetic"}, market) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(("strike", "published"), [(35, 5.6212), (40, 2.1768), (45, 0.5555)])
def test_published_turnbull_wakeman(strike, published):
    contract = {"type": "asian", "option": "call", "strike": strike, "expiry": 0.5, "fixings": "continuous"}
    answer = formula(contract, {"spot": 40, "volatility": 0.3, "rate": math.log(1.05)})
    assert (answer.price, answer.exact) == (pytest.approx(published, abs=1e-4), False)


@pytest.mark.parametrize("strike", [None, 98])
def test_geometric_on_curves_matches_the_full_covariance_matrix(strike):
    times = np.array([0.1, 0.35, 0.75, 1.0])
    rate, income, variance = (
        Curve(CURVES[name]["times"], np.power(CURVES[name]["values"], power)).integral(times)
        for name, power in [("rate", 1), ("dividend_yield", 1), ("volatility", 2)]
    )
    means, covariance = math.log(100) + rate - income - variance / 2, np.minimum.outer(variance, variance)
    average = math.log(93 * 100) / 5, np.array([0.2, 0.2, 0.2, 0])
    legs = (average, (math.log(strike), np.zeros(4))) if strike else ((0, np.eye(4)[3]), average)
    long, short = (math.exp(known + w @ means + w @ covariance @ w / 2) for known, w in legs)
    gap = legs[0][1] - legs[1][1]
    deviation = math.sqrt(gap @ covariance @ gap)
    d = math.log(long / short) / deviation + deviation / 2
    truth = math.exp(-rate[3]) * (long * special.ndtr(d) - short * special.ndtr(d - deviation))
    contract = {"type": "asian", "option": "call", "strike": strike, "average": "geometric"}
    assert price(contract | {"fixings": [0, 0.1, 0.35, 0.75], "past_fixings": [93]}, CURVES) == pytest.approx(
        truth, 1e-12
    )


@pytest.mark.parametrize(("average", "strike"), [("geometric", 98), ("geometric", None), ("arithmetic", 98)])
@pytest.mark.parametrize("start", [-0.25, 0, 0.4])
def test_a_continuous_average_is_the_limit_of_fixings(average, strike, start):
    contract = {"type": "asian", "option": "put", "strike": strike, "average": average}
    middles = np.arange(start + 1 / 4000, 1, 1 / 2000)
    fixings = {"fixings": middles[middles > 0].tolist(), "past_fixings": [91] * int(np.sum(middles < 0))}
    continuous = {"fixings": "continuous", "averaging_start": start, "past_average": 91 if start < 0 else None}
    assert price(contract | continuous, CURVES) == pytest.approx(price(contract | fixings, CURVES), 1e-6)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_a_fixing_today_is_a_past_one(average):
    contract = {"type": "asian", "option": "call", "strike": 100, "average": average}
    today = formula(contract | {"fixings": [0, 0.5, 1]}, greeks=GREEKS)
    assert today == formula(contract | {"fixings": 2, "past_fixings": [100]}, greeks=GREEKS)
    assert today.price > 1


def test_averages_that_leave_nothing_to_approximate():
    contract = {"type": "asian", "option": "call", "strike": 20, "fixings": [], "past_fixings": [90, 120]}
    assert price(contract) == pytest.approx(85 * math.exp(-0.05))
    assert price(contract | {"strike": None}) == price({"type": "european", "option": "call", "strike": 105})
    certain = formula(contract | {"fixings": 1})
    assert certain.exact
    assert certain.price == pytest.approx(math.exp(-0.05) * (50 + 100 * math.exp(0.03) / 3))
    assert price({"type": "asian", "option": "call", "average": "geometric", "fixings": 1}) == 0
