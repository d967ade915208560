import json
import math
import subprocess
import sys

import numpy as np
import pytest

import greekfire
from greekfire.api.calibration import calibrate
from greekfire.app import index_chain
from greekfire.core import limits
from tests.calibration.chains import black_quotes

QUOTES = [*black_quotes(0.5, 101, 0.04, half_spread=0.05), *black_quotes(1, 102, 0.04, half_spread=0.05)]
SMILE = {"expiry": 1, "atm": 0.1, "rr25": 0, "bf25": 0}
REQUEST = {"market": {"spot": 100}, "quotes": QUOTES}


@pytest.fixture(scope="module")
def chain():
    request = index_chain.index_chain(6, 25)
    request["quotes"] += [{"left_out": "unreadable: <b>"}, {**request["quotes"][0], "expiry": -1}]
    return request


@pytest.fixture(scope="module")
def answer(chain):
    return greekfire.calibrate(chain)


def test_there_is_a_row_for_each_quote_and_the_fit_sums_them_up(chain, answer):
    assert [row.strike for row in answer.quotes] == [quote.get("strike") for quote in chain["quotes"]]
    assert [row.left_out for row in answer.quotes[-2:]] == ["unreadable: <b>", "expired"]
    used = [(quote, row) for quote, row in zip(chain["quotes"], answer.quotes, strict=True) if not row.left_out]
    errors = np.array([row.fitted_volatility - row.volatility for _, row in used])
    inside = np.mean([quote["bid"] <= row.fitted_price <= quote["ask"] for quote, row in used])
    assert answer.fit.used == len(used) > 150
    assert answer.fit.rms_volatility_error == pytest.approx(math.sqrt(np.mean(errors**2)))
    assert answer.fit.max_volatility_error == pytest.approx(np.abs(errors).max())
    assert answer.fit.share_inside_spread == pytest.approx(inside)
    assert inside > 0.97
    assert not answer.warnings


def test_the_market_is_tidy_and_survives_json(answer):
    saved = json.loads(answer.model_dump_json())
    assert list(saved["market"]) == ["spot", "rate", "dividend_yield", "volatility"]
    assert greekfire.CalibrationAnswer.model_validate(saved) == answer


def test_the_market_prices_a_quote_at_its_true_worth(answer):
    expiry = sorted({row.expiry for row in answer.quotes if not row.left_out})[-2]
    contract = {"type": "european", "option": "put", "strike": 5800, "expiry": expiry}
    priced = greekfire.price(contract=contract, market=answer.market, simulation={"paths": 65536})
    assert priced.price.std_error < 0.5
    assert priced.price.value == pytest.approx(
        index_chain.price(expiry, 5800, "put"), abs=1 + 4 * priced.price.std_error
    )
    assert "surface_repaired" not in [notice.code for notice in priced.warnings]


def test_the_answer_prints_its_fit_and_its_reasons(answer):
    assert f"{answer.fit.used} of {len(answer.quotes)} quotes used" in str(answer)
    assert "1 unreadable, 1 expired" in str(answer)


def test_dates_and_names_are_kept():
    market = {"spot": 100, "name": "ACME", "valuation_date": "2026-01-02", "day_count": "act/360"}
    quotes = [{"expiry": "2026-07-01", "strike": strike, "volatility": "20%"} for strike in (90, 100, 110)]
    answer = greekfire.calibrate(market=market, quotes=quotes)
    assert market.items() <= answer.model_dump(mode="json")["market"].items()
    assert answer.quotes[0].expiry == 0.5
    assert answer.fit.share_inside_spread is None


def test_a_request_sent_on_as_json_still_leaves_the_rate_to_the_quotes():
    sent_on = json.loads(greekfire.CalibrationRequest(**REQUEST).model_dump_json())
    assert greekfire.calibrate(sent_on).market.rate == pytest.approx(0.04, abs=1e-5)


def test_a_model_that_misses_by_far_says_so():
    quotes = [
        {"expiry": expiry, "strike": strike, "volatility": volatility}
        for expiry, volatility in ((0.25, 0.2), (0.5, 0.4), (2, 0.21), (3, 0.4))
        for strike in (90, 100, 110)
    ]
    assert "poor_fit" in [each.code for each in greekfire.calibrate(REQUEST, quotes=quotes, model="heston").warnings]


@pytest.mark.parametrize(
    ("change", "loc", "words"),
    [
        ({"market": {}}, ("market", "spot"), "required"),
        ({"market": {"spot": 100, "volatility": 0.2}}, ("market", "volatility"), "leave it out"),
        ({"market": {"assets": [{"name": "A", "spot": 1}]}}, ("market", "assets"), "one asset"),
        ({"market": {"spot": 100, "dividends": [{"time": 0.1, "amount": 101}]}}, ("market", "dividends"), "forward"),
        ({"market": {"spot": 1, "jumps": {"intensity": 1, "mean": 0, "volatility": 0}}}, ("market", "jumps"), "heston"),
        ({"quotes": [{**QUOTES[0], "expiry": "2027-01-15"}]}, ("quotes", 0, "expiry"), "valuation_date"),
        ({"quotes": [{"expiry": 1, "strike": 100, "price": 5}]}, ("quotes", 0, "option"), "call or put"),
        ({"quotes": [{"expiry": 1, "volatility": 0.2}]}, ("quotes", 0, "strike"), "required"),
        ({"quotes": []}, ("quotes",), "no quotes"),
        ({"quotes": [{**quote, "bid": 0} for quote in QUOTES]}, ("quotes",), "too few.*36 zero bid"),
        ({"quotes": QUOTES[:12], "model": "bates"}, ("quotes",), "bates needs 8"),
        ({"quotes": [None] * (limits.MAX_QUOTES + 1)}, ("quotes",), "at most 100,000"),
        ({"quotes": [{**QUOTES[0], "expiry": 1 + day / 365} for day in range(501)]}, ("quotes",), "501 expiries"),
        ({"delta_quotes": [SMILE]}, ("delta_quotes",), "not both"),
        ({"quotes": [], "delta_quotes": [SMILE], "model": "heston"}, ("delta_quotes",), "too few"),
        ({"quotes": [], "delta_quotes": [{**SMILE, "rr10": 0}]}, ("delta_quotes", 0, "bf10"), "both"),
        ({"conventions": {"delta": "forward"}}, ("conventions",), "delta_quotes"),
        ({"model": "sabr"}, ("model",), "surface, heston, bates"),
    ],
)
def test_bad_input_is_refused_with_the_fix(change, loc, words):
    with pytest.raises(greekfire.Refusal, match=words) as raised:
        greekfire.calibrate(REQUEST, **change)
    assert raised.value.loc == loc


@pytest.mark.parametrize("model", ["surface", "heston"])
def test_progress_rises_to_one_and_can_stop_the_fit(model):
    request = greekfire.CalibrationRequest(**REQUEST, model=model)
    shares = []
    calibrate(request, lambda progress: shares.append(progress.share_done))
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)

    def stop(progress):
        if progress.stage == "fitting the model":
            raise InterruptedError

    with pytest.raises(InterruptedError):
        calibrate(request, stop)


def test_a_plain_price_loads_no_calibration():
    script = """import sys, greekfire
greekfire.price(contract={"type": "european", "option": "call", "strike": 1, "expiry": 1},
                market={"spot": 1, "volatility": 0.2}, simulation={"backend": "numpy", "paths": 1024})
print([name for name in ("greekfire.calibration.fitting", "scipy.optimize") if name in sys.modules])"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
