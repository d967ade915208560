import math

import numpy as np
import pytest

import greekfire
from greekfire.app import index_chain
from greekfire.core.curves import curve_of
from greekfire.core.errors import Refusal
from tests.calibration.chains import black_quotes, prepared

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.array([0.1, 0.5, 1.0, 3.0])
RATES = np.array([0.05, 0.045, 0.04, 0.042])
FORWARDS = np.array([100.4, 99.8, 101.9, 104.0])
EXACT = [quote for each in zip(TIMES, FORWARDS, RATES, strict=True) for quote in black_quotes(*each)]


def test_exact_prices_give_their_curves_and_volatilities():
    found = prepared({"spot": 100}, EXACT)
    np.testing.assert_allclose(found.carry.market.rate.values, RATES, atol=1e-11)
    np.testing.assert_allclose(found.carry.forward(TIMES), FORWARDS, rtol=1e-12)
    np.testing.assert_allclose(found.volatilities, 0.25, rtol=1e-9)
    assert found.chain.used.all()
    assert not found.codes


def test_flat_curves_come_back_as_numbers():
    quotes = [quote for time in TIMES for quote in black_quotes(time, 100 * math.exp(0.03 * time), 0.04)]
    market = prepared({"spot": 100}, quotes).carry.market
    assert (market.rate, market.dividend_yield) == (0.04, 0.01)


@pytest.mark.parametrize(
    "sent",
    [
        {"rate": {"times": TIMES.tolist(), "values": RATES.tolist()}},
        {"dividends": [{"time": 0.3, "amount": 2}, {"time": 2, "amount": 30}]},
    ],
)
def test_the_yield_takes_up_what_was_not_sent(sent):
    found = prepared({"spot": 100, **sent}, EXACT)
    np.testing.assert_allclose(found.carry.forward(TIMES), FORWARDS, rtol=1e-11)
    assert found.carry.market.model_dump(mode="json", include=set(sent), exclude_unset=True) == sent


def test_a_rate_of_zero_is_kept():
    assert prepared({"spot": 100, "rate": 0}, EXACT).carry.market.rate == 0


def test_a_yield_that_is_sent_is_kept_and_the_forwards_give_the_rate():
    quotes = [quote for time in TIMES for quote in black_quotes(time, 100 * math.exp(0.03 * time), 0.04)]
    market = prepared({"spot": 100, "dividend_yield": 0.01}, quotes).carry.market
    assert (market.rate, market.dividend_yield) == (0.04, 0.01)


@pytest.mark.parametrize(("sent", "codes"), [(0.01, []), (0.03, ["forward_mismatch"])])
def test_two_curves_that_are_sent_are_kept_and_checked(sent, codes):
    quotes = black_quotes(1, 100 * math.exp(0.03), 0.04, half_spread=0.05)
    found = prepared({"spot": 100, "rate": 0.04, "dividend_yield": sent}, quotes)
    assert found.carry.market.dividend_yield == sent
    assert found.codes == codes


@pytest.mark.parametrize("seed", range(4))
def test_stale_quotes_move_neither_the_rate_nor_the_forwards(seed):
    request = index_chain.index_chain(12, 40, seed)
    random = np.random.default_rng(seed)
    for quote in request["quotes"]:
        if quote["bid"] > 100 and random.random() < 0.2:
            move = random.uniform(10, 80)
            quote.update(bid=quote["bid"] + move, ask=quote["ask"] + move)
    found = prepared(**request)
    times = np.unique(found.chain.expiries)
    np.testing.assert_allclose(-np.log(found.carry.discount(times)) / times, index_chain.RATE, atol=1.5e-3)
    np.testing.assert_allclose(found.carry.forward(times), [index_chain.forward(time) for time in times], rtol=3e-4)
    assert not found.codes


def test_last_trades_are_warned_of_and_give_no_wild_yield():
    random = np.random.default_rng(0)
    times = np.arange(10, 40) / 365
    # Each expiry's calls and puts last traded when the spot was elsewhere.
    quotes = [
        {**quote, "price": max(round(quote["price"] + drift + random.normal(0, 0.05), 2), 0.01)}
        for time in times
        for index, drift in enumerate(random.normal(0, 0.05, 2))
        for quote in black_quotes(time, 100, 0, range(96, 105))[index::2]
    ]
    found = prepared({"spot": 100, "rate": 0}, quotes)
    assert found.codes == ["noisy_prices"]
    assert np.std(np.diff(np.log(found.carry.forward(times))) * 365) < 0.05  # Taken alone, they give about 0.4.


def test_a_dividend_that_was_not_sent_keeps_its_step_in_the_forwards():
    random = np.random.default_rng(0)
    times = np.arange(4, 12) / 52
    forwards = np.where(times > 0.15, 97.0, 100.0)
    quotes = []
    for time, forward in zip(times, forwards, strict=True):
        for quote in black_quotes(time, forward, 0, range(94, 105), half_spread=0.04):
            error = random.uniform(-0.02, 0.02)
            quotes.append({**quote, "bid": quote["bid"] + error, "ask": quote["ask"] + error})
    found = prepared({"spot": 100, "rate": 0}, quotes)
    np.testing.assert_allclose(found.carry.forward(times), forwards, atol=0.04)
    assert found.chain.used.all()


def test_a_lone_pair_far_from_the_money_does_not_set_a_forward():
    stale = black_quotes(0.75, 80, 0.04, strikes=[55])
    found = prepared({"spot": 100}, EXACT + stale)
    assert 99.8 < found.carry.forward(np.array([0.75]))[0] < 101.9


def test_a_week_says_too_little_of_the_rate():
    quotes = black_quotes(0.02, 100, 0.04, strikes=[98, 100, 102], half_spread=0.05)
    assert prepared({"spot": 100}, quotes).codes == ["rate_uncertain"]


def test_calls_alone_give_no_forward():
    assert prepared({"spot": 100}, EXACT[::2]).codes == ["forward_assumed"]


def test_a_spot_out_of_step_is_remarked_on_and_the_forwards_stand():
    found = prepared({"spot": 104}, EXACT)
    np.testing.assert_allclose(found.carry.forward(TIMES), FORWARDS, rtol=1e-11)
    assert found.codes == ["spot_mismatch"]


def chain_file(spot):
    """The options are struck off a spot of 100, with a rate of 4% and a yield of 1%."""
    quotes = [
        quote
        for days in (3, 10, 91, 365)
        for quote in black_quotes(days / 365, 100 * math.exp(0.03 * days / 365), 0.04, strikes=range(96, 105, 2))
    ]
    rows = [f"{round(each['expiry'] * 365)},{each['strike']},{each['option']},{each['price']}" for each in quotes]
    return "\n".join([f"Spot,{spot}", "Date,2026-03-13", "DTE,Strike,Type,Mid", *rows]).encode()


@pytest.mark.parametrize("spot", [100.1, 99.0])
def test_a_files_spot_gives_way_to_the_options_own(spot):
    answer = greekfire.calibrate(chain_file(spot))
    assert answer.market.spot == pytest.approx(100, abs=1e-4)
    assert curve_of(answer.market.dividend_yield).initial == pytest.approx(0.01, abs=1e-4)
    assert [notice.code for notice in answer.warnings] == ["spot_moved"]


def test_a_spot_that_was_sent_is_kept_with_a_warning_about_theta():
    answer = greekfire.calibrate(chain_file(100), spot=100.1)
    (warning,) = answer.warnings
    assert (answer.market.spot, warning.code) == (100.1, "spot_mismatch")
    assert "theta by about 12.2%" in warning.message  # log(1.001) in three days
    assert not greekfire.calibrate(chain_file(100)).warnings


def test_dividends_that_swamp_the_strikes_are_refused():
    market = {"spot": 100, "rate": 0.5, "dividends": [{"time": 0.5, "amount": 2}]}
    quotes = [{"expiry": 100, "strike": strike, "volatility": 0.3} for strike in (80, 100, 120)]
    with pytest.raises(Refusal, match="the cash dividends, with interest, swamp"):
        greekfire.calibrate(market=market, quotes=quotes)


def test_an_expiry_whose_forward_no_rate_reaches_is_left_out():
    in_hours = black_quotes(0.0005, 100, 0.05, strikes=[99.5, 100, 100.5])
    by_the_yield = prepared({"spot": 100.3}, in_hours + EXACT)
    assert (set(by_the_yield.reasons), by_the_yield.codes) == ({None}, ["spot_mismatch"])
    later = black_quotes(0.5, 100.3 * math.exp(0.025), 0.05)
    found = prepared({"spot": 100.3, "dividend_yield": 0}, in_hours + later)
    assert found.reasons == ["forward out of reach"] * len(in_hours) + [None] * len(later)
    assert found.codes == ["spot_mismatch"]
