"""QuantLib's finite-difference engine on a strip of American puts, and its far more accurate fixed-point engine."""

import itertools
from collections.abc import Sequence

import numpy as np
import QuantLib as ql

SPOT, RATE, YIELD, VOLATILITY = 100.0, 0.05, 0.01, 0.25
_TODAY = ql.Date(2, 1, 2025)
_STEPS = (25, 50, 100, 200, 400, 800, 1600, 3200, 6400)
_NODES = (50, 100, 141, 200, 283, 400, 566, 800, 1600)

Grid = tuple[int, int]  # time steps and nodes


def _process() -> ql.BlackScholesMertonProcess:
    ql.Settings.instance().evaluationDate, days = _TODAY, ql.Actual365Fixed()
    rate, income = (ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, each, days)) for each in (RATE, YIELD))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(_TODAY, ql.NullCalendar(), VOLATILITY, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), income, rate, volatility)


def _prices(strikes: Sequence[float], engine: ql.PricingEngine) -> list[float]:
    prices = []
    for strike in strikes:
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(_TODAY, _TODAY + 365))
        put.setPricingEngine(engine)
        prices.append(put.NPV())
    return prices


def true_prices(strikes: Sequence[float]) -> list[float]:
    return _prices(strikes, ql.QdFpAmericanEngine(_process(), ql.QdFpAmericanEngine.highPrecisionScheme()))


def prices_on(grid: Grid, strikes: Sequence[float]) -> list[float]:
    return _prices(strikes, ql.FdBlackScholesVanillaEngine(_process(), *grid))


def cheapest_grid(strikes: Sequence[float], most_error: float) -> Grid:
    """The one with the fewest cells on which every price is within `most_error` of the truth."""
    truth = true_prices(strikes)
    for grid in sorted(itertools.product(_STEPS, _NODES), key=np.prod):
        if all(abs(prices_on(grid, [k])[0] - true) <= most_error for k, true in zip(strikes, truth, strict=True)):
            return grid
    raise RuntimeError(f"no grid reaches an error of {most_error:g}")
