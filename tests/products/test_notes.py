"""Notes as their term sheets have them, against a plain simulation, induction on a grid and formulas."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import greekfire
from tests.api.analysis.support import ladder_of
from tests.models import peer
from tests.products.term_sheet import by_induction, simulated
from tests.support import GREEKS, MARKET, PLAIN, assert_figures, assert_near, by_formula, run, warning_codes

ROOT = Path(__file__).parents[2]
NOTE = {"type": "autocallable", "expiry": 1, "observations": 4, "protection_barrier": 0.8}
PHOENIX = {**NOTE, "autocall_barrier": 1.02, "coupon": 0.03, "coupon_barrier": 0.9}
STEP_DOWN = {
    **NOTE,
    "autocall_barrier": [1.1, None, 1, 0.95],
    "autocall_premium": [0.02, 0.04, 0.06, 0.08],
    "coupon": [0.01, 0.02, 0.03, 0.04],
    "coupon_barrier": [0.9, 0.9, 0.85, 0.8],
    "put_strike": 0.9,
}
RUNNING = {
    **PHOENIX,
    "observations": [-0.75, -0.5, -0.25, 0.5, 1],
    "coupon": [0.01, 0.02, 0.04, 0.03, 0.03],
    "memory": True,
    "missed_coupons": 2,
    "initial_level": 105,
}
SETTINGS = {"paths": 1 << 15, "seed": 1, "backend": "numpy"}


def redeemed(note, market=MARKET, **simulation):
    return greekfire.price(contract=note, market=market, redemption=True, simulation=SETTINGS | simulation)


def test_every_term_at_once_against_a_plain_simulation():
    note = {**STEP_DOWN, "non_call": 1, "memory": True, "protection_monitoring": 24}
    note |= {"payment_dates": [0.3, 0.9, 0.95, 1.5], "underlying": {"type": "worst_of"}}
    assets = [
        {"name": "A", "spot": 40, "volatility": 0.2, "dividend_yield": 0.01},
        {"name": "B", "spot": 900, "volatility": 0.3, "dividend_yield": 0.03},
    ]
    answer = redeemed(note, {"assets": assets, "correlation": 0.6, "rate": 0.08})
    worth, called, lost = simulated(note, 0.08, [0.01, 0.03], [0.2, 0.3], 0.6, paths=300_000, seed=5)
    redemption = answer.redemption
    pairs = [(answer.price, worth), (redemption.loss, lost)]
    pairs += [(redemption.expected_life, np.where(called < 0, 1, (called + 1) / 4))]
    pairs += [(chance, called == k) for k, chance in enumerate(redemption.called)]
    pairs += [(chance, (called >= 0) & (called <= k)) for k, chance in enumerate(redemption.called_by)]
    pairs += [(redemption.repaid_at_expiry, (called < 0) & ~lost.astype(bool))]
    assert [chance.value > 0 for chance in redemption.called] == [False, False, True, True]
    assert redemption.called_by[-1].std_error < 0.9 * sum(chance.std_error for chance in redemption.called)
    for estimate, sample in pairs:
        assert_near(estimate, sample.mean(), max_error=sample.std() / 150, tolerance=4 * sample.std() / 300_000**0.5)


@pytest.mark.parametrize(
    ("terms", "method"),
    [({"payment_lag": 0.3}, "one_step_survival"), ({"protection_monitoring": 12}, "auto")],
)
def test_a_step_down_notes_greeks(terms, method):
    note = {**STEP_DOWN, **terms}
    truth = peer.differences(lambda market: by_induction(note, market), MARKET)
    answer = run(note, MARKET, ["delta", "gamma", "vega", "rho"], paths=1 << 15, greek_method=method)
    assert_figures(answer, truth, precision=4e-3, tolerance=1e-4)


def test_a_reverse_convertible_is_a_bond_less_knock_in_puts():
    note = {**NOTE, "protection_monitoring": "continuous", "put_strike": 0.95}
    put = {"type": "barrier", "option": "put", "strike": 95, "barrier": 80, "direction": "down", "knock": "in"}
    puts, bond = by_formula(run(put, MARKET, GREEKS, paths=256)), 100 * math.exp(-0.05)
    truth = {name: -value / 0.95 for name, value in puts.items()}
    for name, value in {"price": bond, "rho": -bond, "theta": 0.05 * bond}.items():
        truth[name] += value
    assert_figures(run(note, MARKET, GREEKS, paths=1 << 15), truth, precision=5e-3)
    assert_near(run(note, crossing="sampled").price, truth["price"], max_error=0.06)


@pytest.mark.parametrize(
    "terms", [{"non_call": 1, "payment_lag": 0.2}, {"protection_monitoring": 8, "autocall_barrier": 1.2}]
)
def test_the_issuers_call(terms):
    note = {**NOTE, "coupon": 0.05, "coupon_barrier": 0.85, "autocall_premium": 0.01, "issuer_call": True, **terms}
    truth = by_induction(note, MARKET)
    assert truth < by_induction({**note, "issuer_call": False}, MARKET) - 1
    assert_near(run(note, paths=1 << 15, steps=8).price, truth, max_error=0.04, tolerance=0.02)


def test_an_issuer_calls_a_rich_bond_at_the_first_chance():
    note = {**NOTE, "coupon": 0.2, "protection_barrier": 0, "issuer_call": True, "non_call": 1}
    answer = redeemed(note, paths=1024, steps=4)
    assert_near(answer.price, 20 * math.exp(-0.0125) + 120 * math.exp(-0.025), max_error=0.5)
    assert [chance.value for chance in answer.redemption.called] == pytest.approx([0, 1, 0, 0])
    assert answer.redemption.expected_life.value == pytest.approx(0.5)


@pytest.mark.parametrize("day_count", ["act/365", "30/360", "bus/252"])
def test_a_redemption_names_the_observations_to_come(day_count):
    market = {**MARKET, "valuation_date": "2027-03-01", "calendar": "XNYS", "day_count": day_count}
    schedule = {"every": "3M", "start": "2026-10-04"}
    note = {**PHOENIX, "expiry": "2027-10-04", "observations": schedule, "initial_level": 100}
    found = redeemed(note, market, paths=256).redemption
    # 4 April is a Sunday. So is 4 July, which closes the exchange on the Monday too.
    assert [str(day) for day in found.dates] == ["2027-04-05", "2027-07-06", "2027-10-04"]
    undated = redeemed(PHOENIX, paths=256).redemption
    assert (undated.times, undated.dates) == ((0.25, 0.5, 0.75, 1), None)


def test_the_error_bars_of_a_redemption_hold_the_truth():
    """The call is so unlikely that most runs see none."""
    note = {**NOTE, "observations": [0.5], "autocall_barrier": 1.9}
    called = norm.sf((math.log(1.9) - (0.03 - 0.25**2 / 2) / 2) / (0.25 * 0.5**0.5))
    lost = norm.cdf((math.log(0.8) - (0.03 - 0.25**2 / 2)) / 0.25)
    covered = np.zeros(3)
    for seed in range(40):
        found = redeemed(note, paths=2048, seed=seed, variance_reduction=[]).redemption
        pairs = [(found.called[0], called), (found.loss, lost), (found.expected_life, 1 - called / 2)]
        covered += [estimate.ci[0] <= truth <= estimate.ci[1] for estimate, truth in pairs]
        assert found.loss.std_error < 0.01
    assert covered.min() >= 34


def test_the_printed_answer_has_the_redemption():
    assert "chance of call 4" in str(redeemed(PHOENIX, paths=256))
    assert "redemption" not in run(PHOENIX, paths=256).model_dump()


def test_a_running_note_pays_the_latest_missed_coupons_with_its_next():
    certain = {**RUNNING, "coupon_barrier": 0}
    extra = run(certain, **PLAIN).price.value - run({**certain, "missed_coupons": 0}, **PLAIN).price.value
    assert extra == pytest.approx((2 + 4) * math.exp(-0.025))


def test_a_running_note_counts_its_lists_and_non_call_from_its_start():
    running = {**RUNNING, "missed_coupons": 0, "non_call": 4, "autocall_barrier": [9, 9, 9, 0.5, 0.9]}
    fresh = {**PHOENIX, "observations": 2, "memory": True, "initial_level": 105, "autocall_barrier": [None, 0.9]}
    assert run(running).price.value == pytest.approx(run(fresh).price.value, rel=1e-12)


def test_a_knocked_in_note_past_its_last_observation_is_a_bond_less_a_put():
    note = {**RUNNING, "observations": [-1, -0.5], "coupon": 0.03, "protection_monitoring": [-0.1], "knocked_in": True}
    put = by_formula(run({"type": "european", "option": "put", "strike": 105}, paths=256))["price"]
    answer = redeemed(note)
    assert_near(answer.price, 100 * math.exp(-0.05) - put / 1.05, max_error=0.01)
    assert answer.redemption.called == ()


def test_a_level_below_the_barrier_today_knocks_the_note_in():
    note = {**PHOENIX, "initial_level": 130, "protection_monitoring": "continuous"}
    answer = run(note)
    assert answer.price == run({**note, "knocked_in": True}).price
    assert "barrier_hit_today" in warning_codes(answer)


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"missed_coupons": None}, "missed_coupons"),
        ({"missed_coupons": 4}, "missed_coupons"),
        ({"memory": False}, "missed_coupons"),
        ({"autocall_barrier": None, "autocall_premium": 0.1}, "autocall_premium"),
        ({"initial_level": None}, "initial_level"),
        ({"underlying": {"type": "worst_of"}}, "initial_levels"),
        ({"protection_monitoring": "continuous"}, "knocked_in"),
        ({"protection_monitoring": {"every": "1W", "start": -1}}, "knocked_in"),
        ({"knocked_in": True}, "knocked_in"),
        ({"coupon_barrier": [0.9, 0.9]}, "coupon_barrier"),
        ({"non_call": 6}, "non_call"),
        ({"payment_dates": [0, 0, 0, 0.4, 1]}, "payment_dates"),
        ({"payment_dates": [0, 0, 0, 1, 1], "payment_lag": 0.1}, "payment_lag"),
        ({"observations": {"every": "3M", "start": -0.1}, "coupon": 0.02, "initial_level": None}, "initial_level"),
    ],
)
def test_refusals_name_the_field(terms, field):
    with pytest.raises(greekfire.Refusal) as refused:
        run({**RUNNING, **terms})
    assert field in refused.value.loc


def test_a_list_of_text_may_spell_null():
    spelt = {**STEP_DOWN, "autocall_barrier": ["110%", "null", "1", "0.95"]}
    assert run(spelt, paths=256).price == run(STEP_DOWN, paths=256).price


def test_only_a_note_has_a_redemption():
    with pytest.raises(greekfire.Refusal, match="autocallable") as refused:
        redeemed({"type": "european", "option": "call", "strike": 100, "expiry": 1})
    assert refused.value.loc == ("redemption",)


@pytest.mark.parametrize(("spot", "knocked_in"), [(100, False), (80, True)])
def test_ageing_fixes_the_days_that_pass_at_todays_spot(spot, knocked_in):
    note = {**RUNNING, "protection_monitoring": [-0.1, 0.125, 0.75], "knocked_in": False}
    shifts = {"spot_shifts": [100 / spot - 1], "time_shifts": [0.25], "simulation": {"backend": "numpy", "paths": 4096}}
    contract, market = {**note, "payment_dates": [0, 0, 0, 1, 2]}, {**MARKET, "spot": spot}
    (point,) = ladder_of(contract=contract, market=market, **shifts).points
    later = {"expiry": 0.75, "observations": [-1, -0.75, -0.5, 0.25, 0.75], "protection_monitoring": [0.5]}
    later |= {"payment_dates": [-0.25, -0.25, -0.25, 0.75, 1.75], "knocked_in": knocked_in}
    by_hand = run({**note, **later}, **point.result.simulation.model_dump())
    assert point.result.price.value == pytest.approx(by_hand.price.value, rel=1e-9)


@pytest.mark.parametrize("name", ["phoenix", "snowball", "reverse_convertible", "callable_note"])
def test_the_manuals_examples(name):
    """Each is priced as a note is sold: a little under par."""
    request = json.loads((ROOT / "examples" / f"{name}.json").read_text())
    assert f"../examples/{name}.json" in (ROOT / "docs/term-sheets.md").read_text()
    answer = greekfire.price(request, greeks=[], simulation={"paths": 4096})
    assert 0.95 < answer.price.value / request["contract"].get("notional", 100) < 1.005
    if request.get("redemption"):
        assert 0.5 < sum(chance.value for chance in answer.redemption.called) + answer.redemption.loss.value < 1.001


def test_notes_in_a_book_keep_their_own_lists():
    """They share one kernel and one grid, on which their observations fall at different steps."""
    shorter = {**STEP_DOWN, "expiry": 0.6, "coupon": [0.05, 0, 0.01, 0.02], "protection_monitoring": 12}
    notes = [{**STEP_DOWN, "protection_monitoring": 8}, shorter]
    book = greekfire.price_portfolio(trades=[{"contract": note} for note in notes], market=MARKET, simulation=SETTINGS)
    for note, trade in zip(notes, book.trades, strict=True):
        assert_near(trade.result.price, by_induction(note, MARKET), max_error=0.04, tolerance=0.005)
