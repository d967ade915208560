import math

import numpy as np
import pytest
from scipy import stats

from greekfire.api.analysis.paths import PathsRequest, sample_paths
from tests.api.analysis.support import BARRIER, CALL, NOTE, TWO_ASSETS, assert_refused, body
from tests.support import MARKET, MOST_ERRORS, warning_codes

DISCOUNT = math.exp(-0.05)


def sample(contract=CALL, market=MARKET, count=50, **simulation):
    return sample_paths(PathsRequest.model_validate(body(contract, market, simulation, count=count)))


def spots(answer):
    return np.array([path.spot for path in answer.paths])


def payoffs(answer):
    return [path.payoff for path in answer.paths]


def test_log_returns_are_independent_normals_of_the_pricing_measure():
    answer = sample(count=1000, steps=4)
    assert answer.times == (0, 0.25, 0.5, 0.75, 1)
    shocks = (np.diff(np.log(spots(answer))) - (0.03 - 0.25**2 / 2) / 4) / (0.25 / 2)
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 1e-4
    assert np.abs(np.corrcoef(shocks.T) - np.eye(4)).max() < MOST_ERRORS / math.sqrt(1000)


def test_with_no_volatility_a_path_follows_the_forward_and_drops_by_its_dividend():
    market = {"spot": 100, "volatility": 0, "rate": 0.1, "dividends": [{"time": 0.3, "amount": 5}]}
    answer = sample(market=market, count=1, steps=2)
    assert answer.times == pytest.approx((0, 0.3, 0.5, 1))
    forward = [100 * math.exp(0.1 * t) - (t >= 0.3) * 5 * math.exp(0.1 * (t - 0.3)) for t in (0, 0.3, 0.5, 1)]
    assert answer.paths[0].spot == pytest.approx(forward)


def test_a_payoff_is_that_of_the_path_shown():
    answer = sample({**BARRIER, "monitoring": 12})
    monthly = spots(answer)[:, 20::20]
    assert len(answer.times) == 241
    assert answer.levels == {"strike": 100, "barrier": 90}
    alive, calls = monthly.min(axis=1) > 90, np.maximum(monthly[:, -1] - 100, 0)
    assert calls[alive].any() and calls[~alive].any()
    assert payoffs(answer) == pytest.approx(DISCOUNT * alive * calls)


def test_an_american_pays_the_exercise_value_of_one_of_its_dates():
    answer = sample({**CALL, "type": "american", "option": "put", "strike": 110, "exercise": 4}, steps=4)
    worth = np.maximum(110 - spots(answer), 0)[:, 1:] * np.exp(-0.05 * np.array(answer.times[1:]))
    misses = np.abs(worth - np.array(payoffs(answer))[:, None])
    assert misses.min(axis=1).max() < 1e-9
    assert (misses[:, -1] > 0.01).any(), "no path was exercised early"


def test_several_assets_come_with_the_level_that_the_contract_observes():
    answer = sample({**NOTE, "underlying": {"type": "worst_of"}}, TWO_ASSETS, count=1000, steps=2)
    a, b = (np.array([path.assets[name] for path in answer.paths]) for name in "AB")
    assert spots(answer) == pytest.approx(np.minimum(a / 100, b / 50))
    correlation = np.corrcoef(np.log(a[:, -1]), np.log(b[:, -1]))[0, 1]
    assert correlation == pytest.approx(0.5, abs=MOST_ERRORS * (1 - 0.5**2) / math.sqrt(1000))
    assert answer.levels == pytest.approx({"autocall_barrier": 1.05, "coupon_barrier": 0.9, "protection_barrier": 0.8})


def test_a_script_that_names_its_assets_has_no_one_spot():
    exchange = {"type": "script", "expiry": 1, "events": [{"at": [1], "do": "pay(A - 2 * B)"}]}
    (path,) = sample(exchange, TWO_ASSETS, count=1).paths
    assert path.spot is None
    assert path.payoff == pytest.approx(DISCOUNT * (path.assets["A"][-1] - 2 * path.assets["B"][-1]))


def test_the_seed_alone_decides_the_paths():
    first = spots(sample(count=3, steps=5))
    assert spots(sample(count=40, steps=5, backend="cpu"))[:3] == pytest.approx(first, rel=1e-12)
    assert not np.isclose(spots(sample(count=3, steps=5, seed=2)), first)[:, 1:].any()


def test_a_contract_that_has_ended_still_has_paths():
    assert spots(sample({**CALL, "expiry": 0}, count=1)).tolist() == [[100, 100]]
    assert payoffs(sample({**BARRIER, "knocked": True}, count=2)) == [0, 0]


def test_settings_that_cannot_apply_are_named():
    answer = sample(count=1, paths=99, generator="sobol")
    assert warning_codes(answer) == {"setting_unused"}
    assert "simulation.paths, simulation.generator" in answer.warnings[0].message


def test_an_answer_too_large_is_refused_with_a_count_that_fits():
    assert_refused(lambda: sample(count=1000, steps=999), ("count",), "at most 500,")
