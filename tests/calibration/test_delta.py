import math

import numpy as np
import pytest
import QuantLib as ql

import greekfire
from greekfire.calibration.carry import Carry
from greekfire.calibration.inputs import Conventions
from greekfire.calibration.surface import surface_volatilities

MARKET = {"spot": 150, "rate": 0.005, "dividend_yield": 0.045}
SMILES = [
    {"expiry": 1 / 365, "atm": 0.12, "rr25": -0.005, "bf25": 0.002, "rr10": -0.009, "bf10": 0.007},
    {"expiry": 0.5, "atm": 0.1, "rr25": -0.018, "bf25": 0.003, "rr10": -0.034, "bf10": 0.011},
    {"expiry": 2, "atm": 0.11, "rr25": -0.025, "bf25": 0.002, "rr10": -0.048, "bf10": 0.012},
    {"expiry": 5, "atm": 0.125, "rr25": -0.02, "bf25": 0.004},
]
DELTA_TYPES = {
    ("spot", False): ql.DeltaVolQuote.Spot,
    ("forward", False): ql.DeltaVolQuote.Fwd,
    ("spot", True): ql.DeltaVolQuote.PaSpot,
    ("forward", True): ql.DeltaVolQuote.PaFwd,
}
every_convention = pytest.mark.parametrize("convention", DELTA_TYPES)


def calculator(convention, expiry, side, volatility):
    discounts = (math.exp(-MARKET[name] * expiry) for name in ("rate", "dividend_yield"))
    kind = ql.Option.Call if side > 0 else ql.Option.Put
    return ql.BlackDeltaCalculator(kind, DELTA_TYPES[convention], MARKET["spot"], *discounts, volatility * expiry**0.5)


@every_convention
@pytest.mark.parametrize("smile", SMILES[:3])
def test_strikes_are_quantlibs(convention, smile):
    conventions = Conventions(delta=convention[0], premium_adjusted=convention[1])
    quotes = greekfire.calibrate(market=MARKET, delta_quotes=[smile], conventions=conventions).quotes
    for quote, delta in zip(quotes, (-10, -25, 0, 25, 10), strict=True):
        wing = smile[f"bf{abs(delta)}"] + np.sign(delta) * smile[f"rr{abs(delta)}"] / 2 if delta else 0
        assert quote.volatility == pytest.approx(smile["atm"] + wing, abs=1e-15)
        theirs = calculator(convention, smile["expiry"], delta, quote.volatility)
        strike = theirs.strikeFromDelta(delta / 100) if delta else theirs.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)
        assert quote.strike == pytest.approx(strike, rel=1e-8)


@every_convention
def test_the_surface_prices_the_brokers_strangles_and_keeps_the_risk_reversals(convention):
    conventions = {"delta": convention[0], "premium_adjusted": convention[1], "butterfly": "market"}
    answer = greekfire.calibrate(market=MARKET, delta_quotes=SMILES, conventions=conventions)
    assert not answer.warnings
    for smile in SMILES:
        expiry = smile["expiry"]
        forward = 150 * math.exp(-0.04 * expiry)
        pillars = [quote.fitted_volatility for quote in answer.quotes if quote.expiry == expiry]
        middle = len(pillars) // 2
        assert pillars[middle] == pytest.approx(smile["atm"], abs=1e-4)
        for step, delta in enumerate((25, 10)[:middle], 1):
            assert pillars[middle + step] - pillars[middle - step] == pytest.approx(smile[f"rr{delta}"], abs=1e-4)
            flat = smile["atm"] + smile[f"bf{delta}"]
            strikes = [
                calculator(convention, expiry, side, flat).strikeFromDelta(side * delta / 100) for side in (-1, 1)
            ]

            def strangle(volatilities, strikes=strikes, forward=forward, expiry=expiry):
                legs = zip((ql.Option.Put, ql.Option.Call), strikes, volatilities, strict=True)
                return sum(ql.blackFormula(kind, strike, forward, each * expiry**0.5) for kind, strike, each in legs)

            fitted = strangle(surface_volatilities(answer.market, np.full(2, expiry), np.array(strikes)))
            assert strangle([flat - 1e-4] * 2) < fitted < strangle([flat + 1e-4] * 2)


@pytest.mark.parametrize(
    ("smile", "conventions", "words"),
    [
        ({"expiry": 1, "atm": 0.1, "rr25": -0.5, "bf25": 0.01}, {}, "25-delta call has a volatility of -0.14"),
        ({"expiry": 40, "atm": 0.1, "rr25": 0, "bf25": 0}, {}, "no strike gives a 25-delta put"),
        ({"expiry": 10, "atm": 0.9, "rr25": 0, "bf25": 0}, {"premium_adjusted": True}, "no strike gives"),
        ({"expiry": 1, "atm": 0.1, "rr25": 0, "bf25": 0.1, "rr10": 0, "bf10": -0.05}, {}, "out of order"),
    ],
)
def test_a_smile_that_has_no_strikes_is_refused(smile, conventions, words):
    with pytest.raises(greekfire.Refusal, match=words) as raised:
        greekfire.calibrate(market=MARKET, delta_quotes=[SMILES[0], smile], conventions=conventions)
    assert raised.value.loc == ("delta_quotes", 1)


def test_a_missing_foreign_rate_is_warned_of():
    answer = greekfire.calibrate(market={"spot": 150, "rate": 0.005}, delta_quotes=SMILES[1:2])
    assert [notice.code for notice in answer.warnings] == ["forward_assumed"]


def test_with_a_lag_the_forward_and_the_spot_delta_run_from_the_spot_date_to_delivery():
    # Wednesday's spot date is Friday. Overnight is delivered on Monday, and a week on the next Friday.
    market = {"spot": 38.5, "rate": 0.36, "dividend_yield": 0.04, "valuation_date": "2027-01-06"}
    smiles = [{"expiry": expiry, "atm": 0.13, "rr25": 0, "bf25": 0} for expiry in ("ON", "1W")]
    answer = greekfire.calibrate(market=market, delta_quotes=smiles, conventions={"spot_lag": 2, "atm": "forward"})
    for (_, middle, call), expiry, carried in zip((answer.quotes[:3], answer.quotes[3:]), (1, 7), (3, 7), strict=True):
        discounts = (math.exp(-rate * carried / 365) for rate in (0.36, 0.04))
        theirs = ql.BlackDeltaCalculator(ql.Option.Call, 0, 38.5, *discounts, 0.13 * (expiry / 365) ** 0.5)
        assert middle.expiry == expiry / 365
        assert middle.strike == pytest.approx(theirs.atmStrike(ql.DeltaVolQuote.AtmFwd), rel=1e-10)
        assert call.strike == pytest.approx(theirs.strikeFromDelta(0.25), rel=1e-8)
    # The weekend of the first delivery does not run on into later forwards.
    forwards = Carry(answer.market).forward(np.array([1 / 365, 3.0]))
    assert forwards == pytest.approx(38.5 * np.exp(0.32 * np.array([3 / 365, 3.0])), rel=1e-9)


def test_deltas_switch_to_forward_ones_at_a_tenor():
    answer = greekfire.calibrate(market=MARKET, delta_quotes=SMILES[1:3], conventions={"forward_delta_from": "2Y"})
    for call, kind in ((answer.quotes[3], "spot"), (answer.quotes[8], "forward")):
        theirs = calculator((kind, False), call.expiry, 1, call.volatility)
        assert call.strike == pytest.approx(theirs.strikeFromDelta(0.25), rel=1e-8)
