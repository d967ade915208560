import itertools
import math

import numpy as np
import pytest

from greekfire.api.analysis.ladder import LadderRequest, ladder
from greekfire.simulation.execution import Execution
from tests.api.analysis.support import BARRIER, CALL, HESTON, NOTE, TWO_ASSETS, assert_refused, black_scholes, body
from tests.support import MARKET, PLAIN, assert_figures, assert_near, digits, run, warning_codes

ASIAN = {**CALL, "type": "asian"}
LOOKBACK = {"type": "lookback", "option": "put", "expiry": 1}
TIMES = [0.25, 0.5, 1]


def points(contract=CALL, market=MARKET, simulation=(), execution=None, **fields):
    request = body(contract, market, {"paths": 1 << 13, **dict(simulation)}, **{"spot_shifts": [0], **fields})
    return ladder(LadderRequest.model_validate(request), execution).points


def script(*events, **variables):
    return {"type": "script", "expiry": 1, "variables": variables, "events": [{"at": a, "do": d} for a, d in events]}


def test_every_point_of_the_grid_matches_black_scholes():
    spots, volatilities, times = [-0.2, 0, 0.1], [-0.05, 0.1], [0, 0.75]
    found = points(greeks=["delta", "gamma"], spot_shifts=spots, volatility_shifts=volatilities, time_shifts=times)
    for point, (time, volatility, spot) in zip(found, itertools.product(times, volatilities, spots), strict=True):
        assert (point.time_shift, point.volatility_shift, point.spot_shift) == (time, volatility, spot)
        assert point.spot == pytest.approx(100 * (1 + spot))
        assert_figures(point.result, black_scholes(point.spot, 0.25 + volatility, 1 - time), precision=0.2)
        assert point.result.price.std_error < 0.02


def test_common_paths_keep_a_noisy_call_convex_at_the_finest_spacing():
    """Each path's payoff is convex in the spot. On paths of their own, noise would swamp the second differences."""
    results = [point.result for point in points(simulation=PLAIN, spot_shifts=[k / 1000 for k in range(20)])]
    bends = np.diff([result.price.value for result in results], 2)
    assert bends.min() >= -1e-12
    assert bends.mean() == pytest.approx(black_scholes(spot=101)["gamma"] * 0.1**2, rel=0.3)
    assert results[0].price.std_error > 100 * bends.max()


def test_all_points_share_one_grid_and_one_sampling():
    found = points(
        simulation={"paths": 1024},
        market={**MARKET, "volatility": HESTON},
        contract={**CALL, "expiry": 2},
        spot_shifts=[-0.6, 0],
        time_shifts=[0, 1],
    )
    assert len({point.result.simulation for point in found}) == 1


def test_the_unshifted_point_is_the_price_of_its_echoed_settings():
    (point,) = points(BARRIER, greeks=["delta"])
    assert digits(point.result) == digits(run(BARRIER, greeks=["delta"], **point.result.simulation.model_dump()))


def test_a_later_day_sees_forward_rates_and_forward_variance():
    market = {
        "spot": 100,
        "rate": {"times": [0.5, 1], "values": [0.02, 0.04]},
        "dividend_yield": {"times": [0.5, 1], "values": [0.03, 0.02]},
        "volatility": {"type": "term_structure", "times": [0.5, 1], "values": [0.2, 0.3]},
    }
    (point,) = points(market=market, time_shifts=[0.5])
    truth = black_scholes(volatility=math.sqrt((0.09 - 0.02) / 0.5), expiry=0.5, rate=0.06, dividend_yield=0.01)
    assert_near(point.result.price, truth["price"], max_error=0.02)


def test_a_dividend_that_has_been_paid_is_gone():
    market = {**MARKET, "dividends": [{"time": 0.25, "amount": 10}]}
    (point,) = points(market=market, time_shifts=[0.5])
    assert_near(point.result.price, black_scholes(expiry=0.5)["price"], max_error=0.02)


def test_a_time_shift_may_be_a_date_and_may_reach_expiry():
    market = {**MARKET, "valuation_date": "2027-01-01"}
    found = points({**CALL, "expiry": "2028-01-01"}, market, spot_shifts=["-10%", "10%"], time_shifts=["2028-01-01"])
    assert [point.result.price.value for point in found] == pytest.approx([0, 10])


@pytest.mark.parametrize(
    ("contract", "as_it_stands"),
    [
        ({**ASIAN, "fixings": 4}, {"fixings": [0.15, 0.4], "past_fixings": [100, 100]}),
        ({**ASIAN, "fixings": "continuous"}, {"averaging_start": -0.6, "past_average": 100}),
        (
            {**ASIAN, "fixings": "continuous", "averaging_start": -0.2, "past_average": 80},
            {"averaging_start": -0.8, "past_average": 95},
        ),
        (LOOKBACK, {"running_extremum": 100}),
        ({**BARRIER, "monitoring": [0.5, 1], "barrier": 105, "knock": "in"}, {"monitoring": [0.4], "knocked": True}),
        ({**NOTE, "observations": [0.8, 1]}, {"observations": [0.2, 0.4], "initial_level": 100}),
        ({**CALL, "type": "american", "option": "put", "exercise": 4}, {"exercise": [0.15, 0.4]}),
    ],
)
def test_until_a_later_day_the_spot_stays_put_and_then_it_moves(contract, as_it_stands):
    (point,) = points(contract, spot_shifts=[-0.05], time_shifts=[0.6])
    settings = point.result.simulation.model_dump()
    by_hand = run({**contract, "expiry": 0.4, **as_it_stands}, {**MARKET, "spot": 95}, **settings)
    assert point.result.price.value == pytest.approx(by_hand.price.value, rel=1e-6)


def test_a_contract_that_expires_today_observes_the_shifted_spot():
    found = points({**ASIAN, "expiry": 0, "fixings": 1, "past_fixings": [100]}, spot_shifts=[-0.1, 0.1])
    assert [point.result.price.value for point in found] == pytest.approx([0, 5])


def test_a_script_keeps_what_it_fixed_today():
    at_the_money = script(([0], "strike = spot"), ([1], "pay(max(spot - strike, 0))"), strike=0)
    (point,) = points(at_the_money, spot_shifts=[0.1], time_shifts=[0.5])
    assert_near(point.result.price, black_scholes(spot=110, expiry=0.5)["price"], max_error=0.02)


def test_a_time_shift_passes_a_note_s_observation_at_today_s_spot():
    note = {**NOTE, "coupon_barrier": 1.01, "memory": True}
    (point,) = points(note, spot_shifts=[0.02], time_shifts=[0.6])
    as_it_stands = {"expiry": 0.4, "observations": [-0.1, 0.4], "initial_level": 100, "missed_coupons": 1}
    by_hand = run({**note, **as_it_stands}, {**MARKET, "spot": 102}, **point.result.simulation.model_dump())
    assert point.result.price.value == pytest.approx(by_hand.price.value, rel=1e-9)


@pytest.mark.parametrize(
    ("events", "years", "worth"),
    [
        ([([0.5], "pay(1)")], 0.6, 0),
        ([([0.5], "pay(spot, lag=0.3)")], 0.6, 100 * math.exp(-0.05 * 0.2)),
        ([([1], "pay(time)")], 0.6, math.exp(-0.05 * 0.4)),
        ([([0], "pay(spot)")], 0, 100),
        ([([0], "strike = spot"), ([0], "exercise(1)"), ([1], "pay(strike - 100)")], 0, 1),
    ],
)
def test_a_script_s_events_run_at_today_s_spot_until_the_new_day(events, years, worth):
    (point,) = points(script(*events, strike=0), spot_shifts=[0.1], time_shifts=[years])
    assert_near(point.result.price, worth, max_error=1e-3 * worth)


def test_a_worst_of_note_keeps_its_initial_levels():
    found = points({**NOTE, "underlying": {"type": "worst_of"}}, TWO_ASSETS, spot_shifts=[-0.9, 2])
    assert [point.spot for point in found] == pytest.approx([0.1, 3])
    assert_near(found[1].result.price, 104 * math.exp(-0.05 / 2), max_error=0.01, tolerance=1e-3)
    assert found[0].result.price.value < 10


def test_a_spot_moved_past_the_barrier_knocks_out_with_a_warning():
    (point,) = points(BARRIER, spot_shifts=[-0.2])
    assert point.result.price.value == 0
    assert "barrier_hit_today" in warning_codes(point.result)


@pytest.mark.parametrize(
    "volatility",
    [
        HESTON,
        {"type": "term_structure", "times": TIMES, "values": [0.35, 0.3, 0.25]},
        {"type": "local", "times": TIMES, "spots": [60, 140], "values": [[0.4, 0.3], [0.3, 0.2], [0.25, 0.2]]},
        {
            "type": "surface",
            "times": TIMES,
            "strikes": [70, 100, 130],
            "values": [[v + 0.03, v, v - 0.01] for v in (0.3, 0.27, 0.25)],
        },
    ],
    ids=lambda volatility: volatility["type"],
)
def test_the_ladder_s_slopes_are_the_greeks(volatility):
    market, small = {**MARKET, "volatility": volatility}, 1e-4
    shifts = {"delta": "spot_shifts", "vega": "volatility_shifts", "theta": "time_shifts"}
    for greek, axis in shifts.items():
        here, there = (
            p.result for p in points(market=market, simulation={"steps": 16}, greeks=[greek], **{axis: [0, small]})
        )
        slope = (there.price.value - here.price.value) / (small * 100 if greek == "delta" else small)
        assert_near(here.greeks[greek], slope, max_error=0.03 * abs(slope), tolerance=0.03 * abs(slope), name=greek)


@pytest.mark.parametrize(
    ("fields", "loc", "words"),
    [
        ({"time_shifts": [0, 1.5]}, ("time_shifts", 1), "at most 1"),
        ({"volatility_shifts": [-0.3]}, ("volatility_shifts", 0), "at least -0.25"),
        ({"spot_shifts": [10]}, ("spot_shifts", 0), "10% is 0.1"),
        ({"spot_shifts": [0] * 40, "time_shifts": [0] * 40}, ("spot_shifts",), "1,600 points"),
        ({"simulation": {"max_seconds": 1}}, ("simulation", "max_seconds"), "leave this out"),
        ({"sensitivities": True}, ("sensitivities",), "/v1/price"),
    ],
)
def test_refusals_name_the_field_and_the_fix(fields, loc, words):
    assert_refused(lambda: points(**fields), loc, words)


def test_the_limit_on_work_holds_for_all_points_together():
    execution = Execution()
    execution.max_path_steps = 3 << 13
    assert len(points(execution=execution, spot_shifts=[0, 0.1, 0.2])) == 3
    assert_refused(lambda: points(execution=execution, spot_shifts=[0] * 4), ("simulation", "paths"), "4 points")
