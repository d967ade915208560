import datetime

import numpy as np
import pytest

import greekfire
from tests.app.samples import CALL, MARKET

FEW = {"paths": 1024}
PAIR = {"assets": [{"name": name, "spot": 100, "volatility": 0.2} for name in "AB"], "correlation": 0.5}
PERFORMANCE = {"type": "worst_of", "initial_levels": [100, 100]}


def doubts(contract, market):
    market = market if "assets" in market else MARKET | market
    return [doubt.message for doubt in greekfire.PriceRequest(contract=CALL | contract, market=market).unit_doubts]


@pytest.mark.parametrize(
    ("contract", "market", "says"),
    [
        ({}, {"rate": 0.75}, 'rate 0.75 is taken as 75%; for 0.75%, send 0.0075 or "0.75%"'),
        ({}, {"rate": "-0.6"}, "rate -0.6 is taken as -60%"),
        ({}, {"rate": {"times": [1, 2], "values": np.array([0.6, 0.8])}}, "rate 0.6 is taken as 60%"),
        ({}, {"dividend_yield": np.float32(0.75)}, "dividend_yield 0.75"),
        ({}, {"volatility": 4}, "volatility 4 is taken as 400%"),
        ({"expiry": 25}, {}, 'expiry 25 is taken as years; for days send "25D"'),
        ({"strike": 10_000}, {}, "100 times the spot of 100"),
        ({"underlying": PERFORMANCE}, PAIR, "100 times the spot of 1;"),
        (
            {"underlying": {"type": "basket"}},
            PAIR | {"assets": [PAIR["assets"][0], PAIR["assets"][1] | {"volatility": 3.5}]},
            "assets[1].volatility 3.5",
        ),
    ],
)
def test_a_number_in_a_doubtful_unit_is_named_with_its_reading(contract, market, says):
    (message,) = doubts(contract, market)
    assert says in message


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        ({"expiry": 24.9, "strike": 2000}, {"volatility": 3, "rate": 0.5, "dividend_yield": -0.5}),
        ({"expiry": "30Y"}, {"volatility": "350%", "rate": "60%"}),
        ({"expiry": "2060-01-02"}, {"valuation_date": "2026-01-02"}),
        ({"expiry": datetime.timedelta(10_000)}, {}),
        ({"expiry": np.timedelta64(10_000, "D")}, {}),
        ({}, {"dividend_yield": {"times": [0.004, 1], "values": [0.7, 0.02]}}),
        ({"strike": 5, "underlying": {"type": "basket", "weights": [1, -1]}}, PAIR),
        ({"strike": 1, "underlying": PERFORMANCE}, PAIR),
    ],
)
def test_honest_input_is_not_doubted(contract, market):
    assert doubts(contract, market) == []


def warned(answer):
    return "check_units" in [notice.code for notice in answer.warnings]


@pytest.mark.parametrize(("rate", "is_doubted"), [(0.75, True), ("75%", False)])
def test_every_way_in_agrees(rate, is_doubted):
    market = MARKET | {"rate": rate}
    book = {"trades": [{"contract": CALL, "market": "A"}], "markets": [market | {"name": "A"}]}
    answers = [
        greekfire.price(contract=CALL, market=market, simulation=FEW),
        greekfire.price(greekfire.PriceRequest(contract=CALL, market=market), simulation=FEW),
    ]
    for each in (
        greekfire.price_portfolio(book, simulation=FEW),
        greekfire.price_portfolio(greekfire.PortfolioRequest(**book), simulation=FEW),
        greekfire.price_portfolio(f"type,strike,rate\neuropean,100,{rate}".encode(), **CALL, **MARKET, **FEW),
    ):
        answers += [each, each.trades[0].result]
    assert list(map(warned, answers)) == [is_doubted] * len(answers)


@pytest.mark.parametrize(("coupon", "warns"), [(2, True), ([0, 1.5], True), ("200%", False), (0.02, False)])
def test_a_coupon_of_2_probably_means_2_percent(coupon, warns):
    note = {"type": "autocallable", "expiry": 1, "observations": 2, "protection_barrier": 0.6, "coupon": coupon}
    request = greekfire.PriceRequest(contract=note, market={"spot": 100, "volatility": 0.2})
    assert any("coupon" in doubt.message for doubt in request.unit_doubts) == warns
