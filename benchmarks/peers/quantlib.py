"""QuantLib's Monte Carlo engines for discrete arithmetic Asians and for early exercise. They use one core."""

import QuantLib as ql

from benchmarks.peers.estimate import FIXINGS, RATE, SPOT, STRIKE, VOLATILITY, Estimate

_TODAY = ql.Date(2, 1, 2025)


def _process(days_in_year: int) -> ql.BlackScholesProcess:
    """QuantLib counts whole days. Shrinking the year to so many of them, and scaling the rates, makes dates even."""
    today, days, scale = _TODAY, ql.Actual365Fixed(), 365 / days_in_year
    ql.Settings.instance().evaluationDate = today
    return ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE * scale, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY * scale**0.5, days)),
    )


def asian(paths: int, control: bool = False) -> Estimate:
    dates = [_TODAY + day for day in range(1, FIXINGS + 1)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, STRIKE), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    settings = {"brownianBridge": False, "controlVariate": control, "requiredSamples": paths, "seed": 1}
    option.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(_process(FIXINGS), "pseudorandom", **settings))
    return Estimate(option.NPV(), option.errorEstimate())


def asian_with_control(paths: int) -> Estimate:
    return asian(paths, control=True)


def bermudan(paths: int) -> Estimate:
    """Longstaff and Schwartz's method, with the put exercised on each of 50 steps."""
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 110), ql.AmericanExercise(_TODAY, _TODAY + 365))
    paired = {"antitheticVariate": True, "requiredSamples": paths // 2, "seed": 1}
    rule = {"nCalibrationSamples": paths // 16, "polynomOrder": 3}
    option.setPricingEngine(ql.MCAmericanEngine(_process(365), "pseudorandom", timeSteps=50, **paired, **rule))
    return Estimate(option.NPV(), option.errorEstimate())
