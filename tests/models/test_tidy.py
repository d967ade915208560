import contextlib
import contextvars
import random

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import optimize

import greekfire
from greekfire.api.analysis.ladder import LadderRequest, ladder
from greekfire.core.errors import Refusal
from greekfire.kernel.checkpoints import on_checkpoint
from greekfire.models.correlation_matrix import repaired_correlation
from greekfire.models.implied.dupire import local_volatility
from greekfire.models.implied.quotes import Forwards
from greekfire.models.market import Market
from greekfire.models.tidy import tidy as tidying
from tests.models.test_surface import DIVIDENDS, RATE, STRIKES, TIMES, YIELD, black, repricing_error, skewed
from tests.support import assert_near, run, warning_codes

CURVES = {"rate": {"times": [0.5, 2], "values": [0.03, 0.05]}, "dividend_yield": 0.01}
CLOSE_STRIKES = np.arange(80, 120.1, 0.5)
PUT = {"type": "european", "option": "put", "strike": 100}
SMALL = {"type": "surface", "times": [0.5, 1], "values": [[0.24, 0.2, 0.18], [0.23, 0.2, 0.19]]}


def market_of(values, times=TIMES, strikes=STRIKES, **fields):
    rows = [[None if np.isnan(value) else value for value in row] for row in np.array(values, float).tolist()]
    surface = {"type": "surface", "times": list(times), "strikes": list(strikes), "values": rows}
    return Market(**{"spot": 100, "volatility": surface, **CURVES, **fields})


def tidy(market):
    result, repairs, doubts = tidying(market)
    notices = repairs + doubts(market.volatility.times[-1])
    return result.volatility, {notice.code: notice.message for notice in notices}


def bumped(row, column, size, strikes=STRIKES):
    values = skewed(strikes=strikes).value_array.copy()
    values[row, column] += size
    return values


def test_a_sound_surface_is_left_as_it_is():
    market = market_of(skewed(strikes=CLOSE_STRIKES).values, strikes=CLOSE_STRIKES)
    surface, warnings = tidy(market)
    assert (surface.values, warnings) == (market.volatility.values, {})


def test_a_repair_can_be_stopped():
    def stop():
        raise InterruptedError

    strikes = np.arange(70.0, 131, 5)
    context = contextvars.copy_context()
    context.run(on_checkpoint.set, stop)
    with pytest.raises(InterruptedError):
        context.run(tidy, market_of(bumped(2, 6, 0.0123, strikes), strikes=strikes))


def test_rounded_quotes_are_smoothed_in_silence():
    exact = skewed(strikes=CLOSE_STRIKES)
    market = market_of(exact.value_array.round(4), strikes=CLOSE_STRIKES)
    surface, warnings = tidy(market)
    assert not warnings
    assert np.abs(surface.value_array - market.volatility.value_array).max() <= 1e-4 + 1e-15
    truth, raw, smoothed = (
        local_volatility(each, Forwards(100, RATE, YIELD), [0.2, 0.7, 1.4], np.log(np.linspace(88, 112, 50)))
        for each in (exact, market.volatility, surface)
    )
    assert np.abs(raw / truth - 1).max() > 0.5
    assert np.abs(smoothed / truth - 1).max() < 0.03


@pytest.mark.parametrize("dividends", [(), DIVIDENDS])
def test_a_butterfly_is_repaired_and_the_repair_is_repriced(dividends):
    strikes = np.arange(70.0, 131, 5)
    quotes = bumped(2, 6, 0.012, strikes)
    surface, warnings = tidy(market_of(quotes, strikes=strikes, dividends=dividends))
    moves = np.abs(surface.value_array - quotes)
    assert list(warnings) == ["surface_repaired"]
    assert f"{100 * moves.max():.2g} points" in warnings["surface_repaired"]
    assert "time 1 and strike 100" in warnings["surface_repaired"]
    assert moves.max() < 0.012
    assert np.delete(moves, 2, axis=0).max() < 2e-4
    assert repricing_error(surface, dividends=dividends) < 1e-3


@pytest.mark.parametrize("strikes", [[100], [80, 100, 120]])
def test_a_calendar_arbitrage_is_repaired_by_little_more_than_it_needs(strikes):
    quotes = np.outer([0.3, 0.2], np.ones(len(strikes)))
    least = optimize.brentq(lambda move: (0.3 - move) ** 2 * 0.5 - (0.2 + move) ** 2, 0, 0.1)
    surface, warnings = tidy(market_of(quotes, [0.5, 1], strikes, rate=0.01))
    assert list(warnings) == ["surface_repaired"]
    assert least <= np.abs(surface.value_array - quotes).max() < 2 * least


@pytest.mark.parametrize(("factor", "is_refused"), [(0.97, False), (1.03, True)])
def test_the_refusal_comes_where_two_points_stop_being_enough(factor, is_refused):
    def bulge(spike):
        return black(100, 100, 0.2 + spike - 0.02) - (black(100, 98, 0.22) + black(100, 102, 0.22)) / 2

    market = market_of([[0.2, 0.2 + factor * optimize.brentq(bulge, 0, 1), 0.2]], [1], [98, 100, 102], rate=0.01)
    if is_refused:
        with pytest.raises(Refusal, match="butterfly arbitrage at time 1 and strike 100"):
            tidy(market)
    else:
        surface, warnings = tidy(market)
        assert "surface_repaired" in warnings
        assert np.abs(surface.value_array - market.volatility.value_array).max() <= 0.02 + 1e-15


@pytest.mark.parametrize(
    "hole", [np.s_[1, 3], np.s_[0, :2], np.s_[3, -1], np.s_[1], np.s_[:, 4], np.s_[2, [0, 1, 2, 3, 5, 6, 7]]]
)
def test_nulls_are_filled_near_the_truth_and_the_quotes_stay(hole):
    truth = skewed().value_array
    quotes = truth.copy()
    quotes[hole] = np.nan
    surface, warnings = tidy(market_of(quotes))
    assert not warnings
    assert np.nanmax(np.abs(surface.value_array - quotes)) <= 1e-4 + 1e-15
    assert surface.value_array == pytest.approx(truth, rel=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(8))
def test_noisy_grids_with_holes_end_free_of_arbitrage(seed):
    rng = np.random.default_rng(seed)
    strikes = np.linspace(70, 130, rng.integers(15, 40))
    quotes = skewed(strikes=strikes).value_array + rng.uniform(-0.003, 0.003, (len(TIMES), len(strikes)))
    quotes[rng.random(quotes.shape) < 0.2] = np.nan
    surface, warnings = tidy(market_of(quotes, strikes=strikes))
    assert list(warnings) == ["surface_repaired"]
    assert np.nanmax(np.abs(surface.value_array - quotes)) < 0.006
    forwards = 100 * np.exp(RATE.integral(TIMES) - YIELD.integral(TIMES))[:, None]
    calls = black(forwards, strikes, surface.value_array * np.sqrt(TIMES)[:, None])
    assert (np.diff(calls) < 0).all()
    assert (np.diff(calls, 2) > 0).all()


@pytest.mark.parametrize(
    ("fields", "place", "words"),
    [
        ({"strikes": [90, 100, 110], "values": [[0.2, 0, 0.2], [0.2] * 3]}, ("values", 0, 1), "send null"),
        ({"strikes": [0.9, 1, 1.1]}, ("strikes",), "send them as moneyness"),
        ({"moneyness": [90, 100, 110]}, ("moneyness",), "90% is 0.9"),
    ],
)
def test_slips_are_refused_at_their_asset(fields, place, words):
    assets = [{"name": "A", "spot": 1, "volatility": 0.2}, {"name": "B", "spot": 100, "volatility": SMALL | fields}]
    with pytest.raises(Refusal, match=words) as caught:
        tidying(Market(assets=assets, correlation=0))
    assert caught.value.loc == ("market", "assets", 1, "volatility", *place)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "unless the surface has moneyness"),
        ({"strikes": [1, 2, 3], "moneyness": [1, 2, 3]}, "one or the other"),
        ({"strikes": [1], "values": [[None], [None]]}, "at least one quote"),
    ],
)
def test_a_surface_needs_one_kind_of_column_and_a_quote(fields, words):
    with pytest.raises(ValidationError, match=words):
        Market(spot=1, volatility=SMALL | fields)


def test_a_ladder_holds_moneyness_at_todays_strikes_and_keeps_the_warning():
    values = [[None, 0.2, 0.2, 0.2, 0.2], [0.2, 0.2, 0.215, 0.2, 0.2]]

    def points(**columns):
        market = {"spot": 200, "volatility": {**SMALL, "values": values, **columns}}
        request = LadderRequest(
            contract={**PUT, "strike": 200, "expiry": 1},
            market=market,
            spot_shifts=[-0.1, 0],
            time_shifts=[0, 0.1],
            simulation={"paths": 256, "steps": 8, "seed": 1, "backend": "numpy"},
        )
        return [point.result for point in ladder(request).points]

    by_moneyness = points(moneyness=["75%", 0.96875, 1, 1.03125, 1.25])
    by_strike = points(strikes=[150, 193.75, 200, 206.25, 250])
    assert [each.price for each in by_moneyness] == [each.price for each in by_strike]
    assert all([notice.code for notice in each.warnings].count("surface_repaired") == 1 for each in by_moneyness)


def test_greeks_and_sensitivities_are_those_of_the_repaired_quote():
    strikes = [80, 90, 95, 100, 105, 110, 120]
    market = market_of([[None, 0.2, 0.2, 0.212, 0.2, 0.2, 0.2]], [1], strikes, rate=0.01)
    volatility = tidy(market)[0].values[0][3]
    truth = run(PUT, {"spot": 100, "volatility": volatility, "rate": 0.01, "dividend_yield": 0.01}, ["delta", "vega"])
    formula = truth.closed_form
    answer = greekfire.price(
        contract={**PUT, "expiry": 1},
        market=market,
        greeks=["delta", "vega"],
        sensitivities=True,
        simulation={"paths": 1 << 13, "steps": 128, "seed": 1, "backend": "numpy"},
    )
    assert "surface_repaired" in warning_codes(answer)
    assert_near(answer.price, formula.price, max_error=0.03, tolerance=0.08)
    assert_near(answer.greeks["delta"], formula.greeks["delta"], max_error=0.02, tolerance=0.01)
    assert_near(answer.greeks["vega"], formula.greeks["vega"], max_error=0.5, tolerance=0.4)
    by_quote = [answer.sensitivities[f"volatility.values[0][{column}]"].value for column in range(len(strikes))]
    assert sum(by_quote) == pytest.approx(answer.greeks["vega"].value, rel=1e-2)


def repaired(matrix):
    return repaired_correlation(tuple(map(tuple, np.array(matrix, float).tolist())), tuple("ABCDEFGH"[: len(matrix)]))


def test_the_repaired_correlation_is_the_nearest():
    given = np.array([[1, 0.9, 0.9], [0.9, 1, 0.6], [0.9, 0.6, 1]])
    # By symmetry the nearest singular matrix has entries a, a and 2a² - 1.
    a = optimize.minimize_scalar(lambda a: 2 * (a - 0.9) ** 2 + (2 * a * a - 1.6) ** 2, (0.8, 0.9), tol=1e-12).x
    nearest, warning = repaired(given)
    assert nearest == pytest.approx(np.array([[1, a, a], [a, 1, 2 * a * a - 1], [a, 2 * a * a - 1, 1]]), abs=1e-7)
    assert "from 0.9 to 0.895" in warning


@pytest.mark.parametrize("seed", range(20))
def test_a_matrix_within_the_limit_of_a_valid_one_is_repaired(seed):
    rng = np.random.default_rng(seed)
    given = np.corrcoef(rng.normal(size=(8, 4))) + rng.choice([-0.0199, 0.0199], (8, 8))
    if seed % 2:
        given = np.triu(given, 1) + np.triu(given, 1).T + np.eye(8)
    nearest = np.array(repaired(given)[0])
    assert np.abs(nearest - given).max() <= 0.02 + 1e-5
    assert np.linalg.eigvalsh(nearest)[0] > -1e-12
    assert (np.diag(nearest) == 1).all()
    assert repaired(nearest)[1] is None


def test_a_matrix_beyond_the_limit_is_refused():
    opposed = np.full((3, 3), -0.521) + 1.521 * np.eye(3)
    with pytest.raises(Refusal, match="'C' contradict"):
        repaired(opposed)


@pytest.mark.parametrize("correlation", [-0.515, [[1, -0.515, -0.515], [-0.515, 1, -0.515], [-0.515, -0.515, 1]]])
def test_a_price_uses_the_repaired_correlation(correlation):
    assets = [{"name": name, "spot": 100, "volatility": 0.2} for name in "ABC"]
    contract = {**PUT, "underlying": {"type": "worst_of"}}
    answer, valid = (run(contract, {"assets": assets, "correlation": each}) for each in (correlation, -0.5))
    assert warning_codes(answer) - warning_codes(valid) == {"correlation_repaired"}
    assert answer.price.value == pytest.approx(valid.price.value, rel=1e-5)
    assert valid.price.value > 0


@pytest.mark.filterwarnings("error")
def test_any_grid_is_tidied_within_its_limits_or_refused():
    rng = random.Random(1)
    tidy_count = 0
    for _ in range(60):
        times = sorted(rng.sample([1e-9, 0.1, 0.1000001, 1, 100], rng.randint(1, 3)))
        strikes = sorted([100, *rng.sample([1e-9, 50, 100.0000001, 101, 1e12], rng.randint(0, 4))])
        pool = rng.choice([[1e-9, 0.2, 5, np.nan], [0.2, 0.21, np.nan], [0, np.nan], [5, 4.99]])
        quotes = np.array([rng.choices(pool, k=len(strikes)) for _ in times], float)
        quotes[0, 0] = pool[0]
        market = market_of(quotes, times, strikes, rate=rng.choice([-1, 0, 1]), dividends=rng.choice([(), DIVIDENDS]))
        with contextlib.suppress(Refusal):
            values = tidy(market)[0].value_array
            assert ((values >= 0) & (values <= 5)).all()
            assert np.nanmax(np.abs(values - quotes)) <= 0.02 + 1e-15
            tidy_count += 1
    assert tidy_count > 30


def test_a_book_warns_on_each_trade_of_a_repaired_market():
    market = market_of(bumped(2, 6, 0.012, np.arange(70.0, 131, 5)), strikes=np.arange(70.0, 131, 5))
    simulation = {"paths": 256, "steps": 8, "seed": 1, "backend": "numpy"}
    trades = [{"contract": {**PUT, "expiry": expiry}} for expiry in (0.5, 1)]
    book = greekfire.price_portfolio(market=market, trades=trades, simulation=simulation)
    assert ["surface_repaired" in warning_codes(trade.result) for trade in book.trades] == [True, True]
