import QuantLib as ql
from pydantic import TypeAdapter

from greekfire.models.market import Market
from greekfire.products.catalogue import AnyContract
from greekfire.products.closed_form import closed_form

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga")
MARKET = {"spot": 100, "volatility": 0.25, "rate": 0.05, "dividend_yield": 0.02}
CURVES = {
    "spot": 100,
    "rate": {"times": [0.3, 0.8], "values": [0.01, 0.05]},
    "dividend_yield": {"times": [0.45, 2], "values": [0.03, 0.01]},
    "volatility": {"type": "term_structure", "times": [0.2, 0.7, 1.5], "values": [0.35, 0.27, 0.3]},
}
HESTON = {"type": "heston", "v0": 0.05, "kappa": 1.2, "theta": 0.08, "xi": 0.7, "rho": -0.6}
JUMPS = {"intensity": 0.8, "mean": -0.12, "volatility": 0.2}
TODAY = ql.Date(4, 1, 2027)
_CONTRACTS = TypeAdapter(AnyContract)


def formula(contract, market=MARKET, greeks=()):
    return closed_form(_CONTRACTS.validate_python({"expiry": 1, **contract}), Market.model_validate(market), greeks)


def price(contract, market=MARKET):
    return formula(contract, market).price


def date(years):
    return TODAY + round(360 * years)


def ql_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual360()))


def ql_market(market):
    ql.Settings.instance().evaluationDate = TODAY
    spot = ql.QuoteHandle(ql.SimpleQuote(market["spot"]))
    return spot, ql_curve(market["dividend_yield"]), ql_curve(market["rate"])


def ql_process(market):
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), market["volatility"], ql.Actual360())
    return ql.BlackScholesMertonProcess(*ql_market(market), ql.BlackVolTermStructureHandle(volatility))


def ql_side(option):
    return ql.Option.Call if option == "call" else ql.Option.Put


def ql_terms(contract):
    payoff = ql.PlainVanillaPayoff(ql_side(contract["option"]), contract["strike"])
    return payoff, ql.EuropeanExercise(date(contract["expiry"]))


def ql_price(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def random_case(rng):
    """Terms and a flat market, in the range where QuantLib's formulas are sound."""
    terms = {"option": rng.choice(["call", "put"]), "strike": rng.uniform(70, 135), "expiry": rng.choice([0.25, 1, 3])}
    rates = {"rate": rng.uniform(0, 0.1), "dividend_yield": rng.uniform(-0.02, 0.08)}
    return terms, {"spot": 100, "volatility": rng.uniform(0.1, 0.6), **rates}
