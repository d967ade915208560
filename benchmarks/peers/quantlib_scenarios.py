"""A loop over scenarios and options in QuantLib, as a desk would write it: each at its own implied volatility."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

_TODAY = ql.Date(2, 1, 2025)
_RATE, _YIELD = 0.04, 0.013


def changes(
    contracts: Sequence[dict[str, Any]],
    volatilities: Sequence[float],
    spot: float,
    moves: Sequence[float],
    grid: tuple[int, int],
) -> list[float]:
    ql.Settings.instance().evaluationDate, days, quote = _TODAY, ql.Actual365Fixed(), ql.SimpleQuote(spot)
    rate, income = (ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, each, days)) for each in (_RATE, _YIELD))
    options = []
    for contract, volatility in zip(contracts, volatilities, strict=True):
        flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(_TODAY, ql.NullCalendar(), volatility, days))
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(quote), income, rate, flat)
        side = ql.Option.Call if contract["option"] == "call" else ql.Option.Put
        expiry, is_american = _TODAY + round(365 * contract["expiry"]), contract["type"] == "american"
        exercise = ql.AmericanExercise(_TODAY, expiry) if is_american else ql.EuropeanExercise(expiry)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(side, contract["strike"]), exercise)
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(process, *grid) if is_american else ql.AnalyticEuropeanEngine(process)
        )
        options.append(option)
    values = []
    for move in (0, *moves):
        quote.setValue(spot * (1 + move))
        values.append(sum(option.NPV() for option in options))
    return [value - values[0] for value in values[1:]]
