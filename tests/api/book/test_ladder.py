"""A book's ladder, against Black and Scholes and against its trades priced by hand on the moved market."""

import numpy as np
import pytest
from pydantic import ValidationError

from greekfire.api.book.ladder import book_ladder, read_book_ladder
from greekfire.core.errors import Refusal, detail
from greekfire.pipeline.pricer import prepare
from tests.api.analysis.support import CALL, NOTE, black_scholes
from tests.support import MARKET, PLAIN, assert_agree, assert_near, run, warning_codes

ACME = {**MARKET, "name": "ACME"}
SMALL = {"paths": 4096, "backend": "numpy", "seed": 1}


def ladder(simulation=(), **fields):
    return book_ladder(read_book_ladder({"simulation": SMALL | dict(simulation), **fields}))


def test_shared_named_and_own_markets_all_move():
    trades = [
        {"contract": CALL, "quantity": 3},
        {"contract": {**CALL, "strike": 110}, "market": "ACME", "side": "sell", "multiplier": 2},
        {"contract": CALL, "market": {**MARKET, "name": "B", "spot": 90}},
    ]
    shifts = {"spot_shifts": ["-10%", 0, 0.2], "volatility_shifts": [0, -0.05]}
    points = ladder(trades=trades, market=MARKET, markets=[ACME], greeks=["delta"], **shifts).points

    def worth(factor, volatility):
        calls = [(3, 100, 100), (-2, 100, 110), (1, 90, 100)]
        return sum(n * black_scholes(spot * factor, volatility, strike=strike)["price"] for n, spot, strike in calls)

    assert [(p.spot_shift, p.volatility_shift) for p in points] == [(s, v) for v in (0, -0.05) for s in (-0.1, 0, 0.2)]
    for point in points:
        factor, volatility = 1 + point.spot_shift, 0.25 + point.volatility_shift
        assert_near(point.total.price, worth(factor, volatility), max_error=0.1)
        assert_near(point.change, worth(factor, volatility) - worth(1, 0.25), max_error=0.1)
        assert_near(point.total.greeks["delta"], 3 * black_scholes(100 * factor, volatility)["delta"], max_error=0.02)


def test_the_error_of_a_change_is_its_scatter_and_far_below_the_totals():
    book = {"trades": [{"contract": CALL}], "market": MARKET, "spot_shifts": [0.01]}
    points = [ladder({**PLAIN, "paths": 1024, "seed": seed}, **book).points[0] for seed in range(60)]
    truth = black_scholes(101)["price"] - black_scholes()["price"]
    scores = [(point.change.value - truth) / point.change.std_error for point in points]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert all(point.change.std_error < point.total.price.std_error / 10 for point in points)


def test_a_notes_initial_level_stays_where_it_is_today():
    (point,) = ladder(trades=[{"contract": NOTE}], market=MARKET, spot_shifts=[-0.2]).points
    by_hand = run({**NOTE, "initial_level": 100}, {**MARKET, "spot": 80}, paths=4096)
    assert_agree(point.total.price, by_hand.price, max_error=0.3)
    assert point.change.value < -10


def test_a_surface_by_moneyness_keeps_its_volatilities_by_strike():
    surface = {"type": "surface", "times": [1], "moneyness": [0.8, 1, 1.2], "values": [[0.28, 0.25, 0.23]]}
    book = {"trades": [{"contract": CALL}], "market": {**MARKET, "volatility": surface}, "spot_shifts": [0.2]}
    (point,) = ladder({"steps": 32, "paths": 16384}, **book).points
    assert_near(point.total.price, black_scholes(120)["price"], max_error=0.04, tolerance=0.1)  # By moneyness: 0.9 more


def test_shares_move_with_the_spot_and_need_no_volatility():
    text = "symbol,quantity,asset class,spot\nKO,100,stock,60\n"
    points = ladder(file={"text": text}, spot_shifts=[-0.1, 0.1], volatility_shifts=[-0.05]).points
    assert [point.change.value for point in points] == pytest.approx([-600, 600])


def test_a_bad_trade_is_left_out_everywhere_and_a_point_that_would_lack_one_has_no_figures():
    quiet = {**MARKET, "name": "Quiet", "volatility": 0.04}
    trades = [
        {"contract": CALL},
        {"id": "typo", "contract": {**CALL, "strike": "x"}},
        {"contract": CALL, "market": quiet},
    ]
    unused = {**ACME, "volatility": 0}
    answer = ladder(trades=trades, market=MARKET, markets=[unused], spot_shifts=[0], volatility_shifts=[-0.05, -0.01])
    too_far, near = answer.points
    assert (too_far.total, too_far.change) == (None, None)
    assert "Quiet" in too_far.error
    assert (near.total.left_out, near.error) == (1, None)
    assert warning_codes(answer) == {"trades_left_out"}
    assert "typo" in answer.warnings[0].message


def test_a_trade_that_fails_only_once_shifted_takes_its_point_with_it():
    script = {"type": "script", "expiry": 1, "events": [{"at": [1], "do": "pay(log(spot - 90))"}]}
    calm = {**MARKET, "volatility": 0.001}
    down, up = ladder(trades=[{"id": "log", "contract": script}], market=calm, spot_shifts=[-0.5, 0.1]).points
    assert (down.change, up.error) == (None, None)
    assert down.error.startswith("trade log:")


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"time_shifts": [0.5]}, ["time_shifts"]),
        ({"simulation": {"max_seconds": 1}}, ["simulation", "max_seconds"]),
        ({"spot_shifts": [0] * 40, "volatility_shifts": [0] * 40}, ["spot_shifts"]),
        ({"contract": CALL}, ["contract"]),
    ],
)
def test_what_a_books_ladder_refuses(fields, loc):
    with pytest.raises((Refusal, ValidationError)) as refused:
        ladder(trades=[{"contract": CALL}], market=MARKET, **fields)
    assert list(detail(refused.value)[0]["loc"]) == loc


def test_each_trade_keeps_its_own_engine_at_every_point():
    put = {"type": "american", "option": "put", "strike": 100, "expiry": 1}
    trades = [{"contract": CALL, "quantity": 2}, {"contract": put, "quantity": -1}]
    points = ladder({"engine": "auto"}, trades=trades, market=MARKET, spot_shifts=[-0.1, 0.1]).points
    for point in points:
        spot = 100 * (1 + point.spot_shift)
        simulated = run(put, {**MARKET, "spot": spot}, paths=1 << 16, backend="cpu").price
        assert point.total.price.std_error < 1e-3
        assert_near(simulated, 2 * black_scholes(spot)["price"] - point.total.price.value, max_error=0.02)


def test_a_book_with_very_many_dates_is_prepared_a_part_at_a_time(monkeypatch):
    asian = {**CALL, "type": "asian", "fixings": 12}
    book = {"trades": [{"contract": {**asian, "strike": 90 + 5 * each}} for each in range(5)], "market": MARKET}
    whole, sizes = ladder(**book, spot_shifts=[-0.1, 0.1]).points, []
    monkeypatch.setattr("greekfire.pipeline.book._DATES_AT_ONCE", 30)
    monkeypatch.setattr(
        "greekfire.analytics.ladder.prepare", lambda part, on: sizes.append(len(part)) or prepare(part, on)
    )
    for point, same in zip(ladder(**book, spot_shifts=[-0.1, 0.1]).points, whole, strict=True):
        assert_agree(point.change, same.change, max_error=0.05)
    assert max(sizes) == 2
