"""QuantLib's Heston and Bates prices, and its own calibration of Heston. It uses one core."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import QuantLib as ql

_TODAY = ql.Date(2, 1, 2025)


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    ql.Settings.instance().evaluationDate = _TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, ql.Actual365Fixed()))


def volatility_grid(
    spot: float, rate: float, parameters: Sequence[float], days: Sequence[int], strikes: Sequence[float]
) -> dict[str, Any]:
    """A calibration request. `parameters` are v0, kappa, theta, xi and rho, and for Bates the jumps' three."""
    market = (_curve(rate), _curve(0), ql.QuoteHandle(ql.SimpleQuote(spot)))
    if len(parameters) == 5:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*market, *parameters)), 1e-12, 100_000)
    else:
        engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*market, *parameters)), 1e-12, 100_000)
    quotes = []
    for day in days:
        expiry = day / 365
        growth = math.exp(rate * expiry)
        for strike in strikes:
            kind = ql.Option.Call if strike > spot * growth else ql.Option.Put
            option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(_TODAY + day))
            option.setPricingEngine(engine)
            deviation = ql.blackFormulaImpliedStdDev(
                kind, strike, spot * growth, option.NPV() * growth, 1, 0, 0.3, 1e-12
            )
            quotes.append({"expiry": expiry, "strike": strike, "volatility": deviation / math.sqrt(expiry)})
    return {"market": {"spot": spot, "rate": rate}, "quotes": quotes}


def calibrate_heston(request: Mapping[str, Any]) -> float:
    """The rms error in volatility, after one Levenberg-Marquardt search on 64 Gauss-Laguerre nodes."""
    spot = request["market"]["spot"]
    curves = (_curve(request["market"]["rate"]), _curve(0))
    model = ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), 0.1, 1.0, 0.1, 0.5, -0.5))
    engine = ql.AnalyticHestonEngine(model, 64)
    helpers = []
    for quote in request["quotes"]:
        term = ql.Period(round(365 * quote["expiry"]), ql.Days)
        quoted = ql.QuoteHandle(ql.SimpleQuote(quote["volatility"]))
        error = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.HestonModelHelper(term, ql.NullCalendar(), spot, quote["strike"], quoted, *curves, error))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return math.sqrt(sum(helper.calibrationError() ** 2 for helper in helpers) / len(helpers))
