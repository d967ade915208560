"""Theta from the price, delta and gamma, path by path."""

from collections.abc import Callable

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.settings import Greek
from greekfire.core.timeline import SAME_DATE
from greekfire.estimators.estimator import Estimator, Terms, Traced
from greekfire.estimators.subject import Subject
from greekfire.kernel.program import Output
from greekfire.models.market import Asset, Heston, LocalGrid, Surface
from greekfire.simulation.scene import Unsuitable, dates_of


class PricingEquation(Estimator):
    # Set by whoever chooses methods: the best unbiased estimate of another Greek.
    other_greek: Callable[[Subject, Greek], Terms]

    def check(self) -> None:
        model = self.subject.model
        volatility = model.market.underlyings[0].volatility
        if self.greek != "theta":
            raise Unsuitable("it gives theta only")
        if len(model.assets) > 1 or model.jumps or isinstance(volatility, Heston | Surface):
            raise Unsuitable("it needs one asset with no jumps, whose volatility is a number, a curve or a local grid")
        schedules = [dates for leg in self.subject.legs for dates in dates_of(leg)]
        if any(dates is None or (len(dates) and dates[0] <= SAME_DATE) for dates in schedules):
            raise Unsuitable("the equation does not hold where the contract can pay or end today")

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        market = subject.model.market
        (underlying,) = market.underlyings
        rate, spot = curve_of(market.rate).initial, underlying.spot
        carry = rate - curve_of(underlying.dividend_yield).initial
        variance = 0.0 if subject.model.is_noiseless else _volatility_now(underlying) ** 2
        parts = [
            (rate, [(1.0, Output(subject.worth().id))]),
            (-carry * spot, self.other_greek(subject, "delta")),
            (-0.5 * variance * spot**2, self.other_greek(subject, "gamma")),
        ]
        return Traced([(factor * weight, output) for factor, terms in parts for weight, output in terms])


def _volatility_now(asset: Asset) -> float:
    quote = asset.volatility
    if isinstance(quote, LocalGrid):
        return float(np.interp(0.0, quote.times, [np.interp(asset.spot, quote.spots, row) for row in quote.values]))
    assert not isinstance(quote, Heston | Surface)
    return curve_of(quote).initial
