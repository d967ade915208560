"""A trade with a `trade_date`, against the same trade stated as it stands, and against its terms worked by hand."""

import datetime
import math

import pytest

import greekfire
from greekfire.api.analysis.paths import PathsRequest, sample_paths
from greekfire.api.pricing import pricing_of
from greekfire.pipeline.ageing import aged_trade
from greekfire.pipeline.book import price_trade
from greekfire.products.catalogue import CONTRACTS
from tests.api.analysis.support import assert_refused, black_scholes, ladder_of
from tests.support import MARKET, assert_agree, assert_near, digits, estimates, run, warning_codes

START, TODAY, END = "2027-01-14", "2027-05-03", "2028-01-14"
CLOSES = {START: 100, "2027-02-15": 108, "2027-03-15": 88, "2027-04-14": 94}
LATER = {**MARKET, "spot": 97, "valuation_date": TODAY, "closes": CLOSES}
LEFT = 256 / 365
QUARTERS = ["2027-04-14", "2027-07-14", "2027-10-14", END]
MONTHS = ["2027-02-15", "2027-03-15", "2027-07-14", END]
CALL = {"type": "european", "option": "call", "strike": 100}
BARRIER = {**CALL, "type": "barrier", "barrier": 90, "direction": "down"}
LOOKBACK = {"type": "lookback", "option": "put"}
NOTE = {
    "type": "autocallable",
    "observations": QUARTERS,
    "autocall_barrier": [1.1, 1.05, 1, 0.95],
    "coupon": [0.01, 0.02, 0.03, 0.04],
    "coupon_barrier": 0.95,
    "memory": True,
    "protection_barrier": 0.9,
    "payment_lag": "2BD",
}
RUNNING = {"initial_level": 100, "missed_coupons": 1}
PAIR = {
    "assets": [
        {"name": "A", "spot": 97, "volatility": 0.25, "closes": CLOSES},
        {"name": "B", "spot": 52, "volatility": 0.3, "closes": {START: 50, "2027-04-14": 55}},
    ],
    "correlation": 0.4,
    "rate": 0.05,
    "valuation_date": TODAY,
}
# Each term sheet, and the fields in which it could say by hand where it stands.
TRADES = {
    "fixings": ({**CALL, "type": "asian", "fixings": MONTHS}, {"past_fixings": [108, 88]}),
    "knocked in": ({**BARRIER, "knock": "in"}, {"knocked": True}),
    "not knocked": ({**BARRIER, "knock": "out", "barrier": 85, "rebate": 2, "payment_lag": 0.1}, {}),
    "window": ({**BARRIER, "knock": "out", "window": ["2027-04-01", "2027-09-01"]}, {}),
    "dated barrier": ({**BARRIER, "knock": "in", "monitoring": QUARTERS}, {}),
    "lookback": (LOOKBACK, {"running_extremum": 108}),
    "between closes": ({**LOOKBACK, "running_extremum": 111}, {}),
    "dated lookback": ({**LOOKBACK, "monitoring": MONTHS}, {"running_extremum": 108}),
    "bermudan": ({**CALL, "type": "american", "option": "put", "exercise": QUARTERS}, {}),
    "note": (NOTE, RUNNING),
    "callable": ({**NOTE, "issuer_call": True}, RUNNING),
    "note knocked in": ({**NOTE, "protection_monitoring": "continuous"}, {**RUNNING, "knocked_in": True}),
    "note watched": ({**NOTE, "protection_monitoring": QUARTERS}, {**RUNNING, "knocked_in": False}),
}


def aged(contract, market=LATER, greeks=(), **settings):
    return run({"trade_date": START, "expiry": END, **contract}, market, greeks, **{"paths": 4096, **settings})


def script(*events, **variables):
    return {"type": "script", "variables": variables, "events": [{"at": at, "do": do} for at, do in events]}


@pytest.fixture
def unaided(monkeypatch):
    """Every product ages as a new one would, with no fields for its past."""
    for contract in CONTRACTS.values():
        monkeypatch.setattr(contract, "restated", lambda self, history: None)


@pytest.mark.parametrize("name", TRADES)
def test_it_is_worth_the_trade_as_it_stands(name):
    contract, as_it_stands = TRADES[name]
    by_hand = run({**contract, "expiry": END, **as_it_stands}, LATER, ["delta"], paths=4096)
    answer = aged(contract, greeks=["delta"])
    for figure, estimate in estimates(answer).items():
        assert_agree(estimate, estimates(by_hand)[figure], max_error=0.15, name=figure)
    assert answer.pending.value == 0
    assert (answer.closed_form is None) == (by_hand.closed_form is None)


@pytest.mark.parametrize(
    "name", [name for name in TRADES if "note" not in name and name not in ("callable", "bermudan")]
)
def test_the_replay_alone_ages_any_payoff(name, unaided):
    contract, as_it_stands = TRADES[name]
    greeks = ["delta", "theta"]
    by_hand, answer = run({**contract, "expiry": END, **as_it_stands}, LATER, greeks), aged(contract, greeks=greeks)
    assert answer.closed_form is None
    for figure, error in {"price": 0.05, "delta": 0.02, "theta": 0.8}.items():
        assert_agree(estimates(answer)[figure], estimates(by_hand)[figure], max_error=error, name=figure)


@pytest.mark.parametrize("is_restated", [True, False])
def test_a_continuous_average_runs_straight_between_the_closes(is_restated, request):
    if not is_restated:
        request.getfixturevalue("unaided")
    asian = {**CALL, "type": "asian", "fixings": "continuous"}
    so_far = (32 * 104 + 28 * 98 + 30 * 91 + 19 * 95.5) / 109
    by_hand = run({**asian, "expiry": END, "averaging_start": START, "past_average": so_far}, LATER)
    answer = aged(asian)
    assert_agree(answer.price, by_hand.price, max_error=0.01)
    assert "closes_sparse" in warning_codes(answer)


@pytest.mark.parametrize("day_count", ["act/360", "30/360", "bus/252"])
@pytest.mark.parametrize("today", ["2027-05-31", "2027-04-17"])
def test_every_day_count_keeps_the_dates(day_count, today):
    market = {**LATER, "day_count": day_count, "valuation_date": today}
    by_hand = run({**NOTE, "expiry": END, **RUNNING}, market, paths=4096)
    answer = aged({**NOTE, "expiry": "1Y", "observations": {"every": "3M"}}, market)
    assert answer.price.value == pytest.approx(by_hand.price.value, rel=1e-9)


def test_each_engine_values_it_or_says_that_it_does_not_apply():
    for engine in ("formula", "pde"):
        answer = aged({**BARRIER, "knock": "in"}, engine=engine, paths=None)
        assert_near(answer.price, black_scholes(spot=97, expiry=LEFT)["price"], max_error=1e-4)
        assert_refused(lambda engine=engine: aged(NOTE, engine=engine), ("simulation", "engine"), "does not apply")


def test_a_worst_of_is_knocked_in_by_one_asset_s_close():
    note = {**NOTE, "underlying": {"type": "worst_of"}, "protection_monitoring": "continuous"}
    as_it_stands = {"underlying": {"type": "worst_of", "initial_levels": [100, 50]}, "missed_coupons": 1}
    by_hand = run({**note, "expiry": END, **as_it_stands, "knocked_in": True}, PAIR, paths=4096)
    assert_agree(aged(note, PAIR).price, by_hand.price, max_error=0.2)


def test_a_close_on_a_barrier_is_at_it():
    answer = aged({**NOTE, "payment_lag": "1M"}, {**LATER, "closes": {START: 100, "2027-04-14": 110}})
    assert [answer.price.value, answer.pending.value] == pytest.approx([101 * math.exp(-0.05 * 11 / 365)] * 2)


def test_a_count_s_date_within_a_weekend_takes_the_last_close():
    """The first of five dates in 362 days is 72.4 days on, which is Saturday 27 March."""
    first = {**script(({"count": 5}, "pay(spot, lag=0.5)\nstop()")), "expiry": "2028-01-11"}
    answer = aged(first, {**LATER, "rate": 0, "closes": {"2027-03-26": 91, "2027-03-29": 95}})
    assert answer.pending.value == 91


def test_a_close_is_fixed_when_the_spot_moves():
    forward_start = script(([0], "strike = spot"), ([END], "pay(max(spot - strike, 0))"), strike=0)
    answer, truth = aged(forward_start, greeks=["delta", "gamma"]), black_scholes(spot=97, expiry=LEFT)
    for figure, estimate in estimates(answer).items():
        assert_near(estimate, truth[figure], max_error=0.03 * truth[figure], name=figure)


def test_a_script_s_time_counts_from_its_trade_date():
    answer = aged(script(([0.7], "if time == 0.7: pay(time, lag=2 - time)")))
    assert answer.price.value == pytest.approx(0.7 * math.exp(-0.05 * (2 - 109 / 365)))


@pytest.mark.parametrize("engine", ["monte_carlo", "formula", "pde"])
@pytest.mark.parametrize(
    ("contract", "amount", "days"),
    [
        ({**CALL, "expiry": "2027-02-15", "payment_lag": "3M"}, 8, 14),
        ({**BARRIER, "knock": "out", "rebate": 3, "rebate_at": "expiry"}, 3, 256),
        ({**BARRIER, "knock": "out", "rebate": 3, "payment_lag": "7W"}, 3, 0),
        ({**BARRIER, "knock": "out", "rebate": 3}, 0, 0),
        ({**CALL, "type": "asian", "strike": 90, "fixings": MONTHS[:2]}, 8, 256),
        ({**LOOKBACK, "expiry": "2027-04-14", "payment_lag": "1M"}, 14, 11),
        ({**CALL, "type": "american", "option": "put", "expiry": "2027-03-15"}, 0, 0),
        (script(([MONTHS[0]], "pay(spot, lag=1)\nstop()"), ([END], "pay(spot)")), 108, 288),
    ],
)
def test_a_trade_that_has_ended_is_worth_what_it_is_owed(contract, amount, days, engine):
    settings = {"engine": engine, "variance_reduction": ["control_geometric"]}
    answer, worth = aged(contract, greeks=["delta", "theta", "rho"], **settings), amount * math.exp(-0.05 * days / 365)
    found = [each.value for each in (answer.pending, *estimates(answer).values())]
    assert found == pytest.approx([worth, worth, 0, 0.05 * worth, -days / 365 * worth], abs=1e-9)
    assert answer.price.std_error < 1e-9
    assert not answer.warnings


def test_what_is_pending_moves_with_the_rate_that_discounts_it():
    market = {**LATER, "discount_spread": 0.01}
    contract = {**script(([MONTHS[0]], "pay(spot, lag=1)"), ([END], "pay(1)")), "trade_date": START, "expiry": END}
    answer = greekfire.price(contract=contract, market=market, sensitivities=True, simulation={"backend": "numpy"})
    pending, last = 108 * math.exp(-0.06 * 288 / 365), math.exp(-0.06 * LEFT)
    assert (answer.pending.value, answer.price.value) == pytest.approx((pending, pending + last))
    assert answer.sensitivities["discount_spread"].value == pytest.approx(-288 / 365 * pending - LEFT * last)


def test_today_s_observation_is_in_the_price_and_is_not_pending():
    answer = aged(NOTE, {**LATER, "spot": 111, "valuation_date": "2027-04-14", "closes": {START: 100}})
    assert_near(answer.price, 101 * math.exp(-0.05 * 2 / 365), max_error=0.02)
    assert answer.pending.value == 0


def test_only_the_closes_that_bear_on_it_are_needed():
    bare = {**LATER, "closes": {}}
    assert aged(CALL, bare).closed_form.price == pytest.approx(black_scholes(spot=97, expiry=LEFT)["price"])
    assert aged(script((QUARTERS, "pay(1)")), bare).price.value > 2.9
    assert aged(script(([MONTHS[0], END], "pay(A)")), PAIR).price.value == pytest.approx(97, rel=1e-3)


@pytest.mark.parametrize(
    ("contract", "market", "loc", "words"),
    [
        (NOTE, {**LATER, "closes": {"2027-04-14": 94}}, ("market", "closes"), START),
        (LOOKBACK, {**LATER, "name": "ACME", "closes": {}}, ("market", "closes"), f"ACME on {START}"),
        (script(([MONTHS[0]], "pay(B)")), PAIR, ("market", "assets", 1, "closes"), "B on 2027-02-15"),
        ({**BARRIER, "knock": "in", "monitoring": ["2027-02-01"]}, LATER, ("market", "closes"), "2027-02-01"),
        ({**CALL, "trade_date": "2027-05-04"}, LATER, ("contract", "trade_date"), "after valuation_date"),
        ({**CALL, "expiry": "2027-01-04"}, LATER, ("contract", "expiry"), "years from trade_date"),
        (script((["2027-03-20"], "pay(spot)")), LATER, ("market", "closes"), "2027-03-20"),
        (CALL, MARKET, ("contract", "trade_date"), "needs market.valuation_date"),
        (CALL, {**LATER, "closes": {START: -1}}, ("market", "closes", START), "send a number"),
        (CALL, {**LATER, "closes": [100]}, ("market", "closes"), "levels by date"),
        ({**NOTE, "missed_coupons": 1}, LATER, ("contract", "missed_coupons"), "leave this out"),
        (script(([MONTHS[0]], "pay(log(100 - spot))")), LATER, ("contract",), "NaN"),
    ],
)
def test_refusals_name_the_field_and_the_fix(contract, market, loc, words):
    assert_refused(lambda: aged(contract, market), loc, words)


def test_the_echo_gives_the_same_digits():
    answer = aged(NOTE, greeks=["delta"])
    assert digits(aged(NOTE, greeks=["delta"], **answer.simulation.model_dump())) == digits(answer)


def test_a_note_s_redemption_and_paths_are_of_what_remains():
    request = {"contract": {**NOTE, "trade_date": START, "expiry": END}, "market": LATER}
    redemption = greekfire.price(request, redemption=True, simulation={"backend": "numpy", "paths": 1024}).redemption
    assert redemption.dates == tuple(map(datetime.date.fromisoformat, QUARTERS[1:]))
    paths = sample_paths(PathsRequest(**request, count=2, simulation={"backend": "numpy", "steps": 3}))
    assert (paths.times[-1], paths.levels["autocall_barrier"]) == pytest.approx((LEFT, 105))


def test_a_book_ages_each_trade_and_warns_of_those_that_are_struck_afresh():
    contracts = [
        {**NOTE, "trade_date": START},
        {**NOTE, "trade_date": "2027-01-15"},
        {**NOTE, "observations": 4},
        script(([0], "strike = spot"), ([END], "pay(spot - strike)"), strike=0),
        {**LOOKBACK, "running_extremum": 100},
    ]
    trades = [{"contract": {**each, "expiry": END}} for each in contracts]
    book = greekfire.price_portfolio(trades=trades, market=LATER, simulation={"backend": "numpy", "paths": 4096})
    running, missing, *others = book.trades
    assert_agree(running.result.price, aged(NOTE, seed=2).price, max_error=0.1)
    assert "2027-01-15" in missing.error[0]["msg"]
    assert ["struck_today" in warning_codes(each.result) for each in (running, *others)] == [False, True, True, False]


@pytest.mark.parametrize(("expiry", "warns"), [("13M", True), ("1Y", False), ("2028-01-10", False)])
def test_a_short_last_period_that_earns_a_whole_coupon_is_warned_of(expiry, warns):
    note = {**NOTE, "observations": {"every": "3M"}, "coupon": 0.02, "autocall_barrier": 1, "expiry": expiry}
    assert ("short_period" in warning_codes(run(note, {**MARKET, "valuation_date": START}, paths=256))) == warns


def test_theta_is_the_slope_of_a_time_shift():
    contract = {**NOTE, "trade_date": START, "expiry": END, "coupon_barrier": 0.9, "payment_lag": "1M"}
    request = {"greeks": ["theta"], "spot_shifts": [0], "simulation": {"backend": "numpy", "paths": 1 << 15}}
    here, there = ladder_of(contract=contract, market=LATER, time_shifts=[0, 0.02], **request).points
    slope = (there.result.price.value - here.result.price.value) / 0.02
    assert here.result.pending.value == pytest.approx(math.exp(-0.05 * 11 / 365))
    assert_near(here.result.greeks["theta"], slope, max_error=0.5, tolerance=0.7)


def test_the_statement_has_the_cash_that_was_paid():
    coupons = {**script((MONTHS, "pay(spot)")), "trade_date": START, "expiry": END}
    pricing = pricing_of(greekfire.PriceRequest(contract=coupons, market=LATER))
    paid = aged_trade(pricing).statement.paid_within
    assert [paid(days / 365) for days in (48, 49, 77)] == [0, 88, 196]
    assert aged_trade(pricing, 1.0).statement.paid_within(1.0) == 2 * 97


@pytest.mark.parametrize("contract", [CALL, {**BARRIER, "knock": "out"}, script(([0.5], "pay(spot * time)"))])
def test_a_trade_goes_back_with_the_dates_that_it_has(contract):
    request = greekfire.PriceRequest(contract={**contract, "expiry": 0.5}, market=MARKET, simulation={"paths": 4096})
    earlier = price_trade(aged_trade(pricing_of(request).with_settings(backend="numpy"), -0.25)).price.estimate(0.95)
    by_hand = script(([0.75], "pay(spot * 0.5)")) if "events" in contract else contract
    assert_agree(earlier, run({**by_hand, "expiry": 0.75}).price, max_error=0.05)
