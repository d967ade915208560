"""Theta from the price, delta and gamma, path by path."""

from greekfire.core.errors import Unsuitable
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Estimator, Rank
from greekfire.estimators.outputs import PRICE, Term
from greekfire.estimators.valuation import Traits, Valuation


class PricingEquation(Estimator):
    name = "pricing_equation"
    is_biased = False

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        pays = greek == "theta" and traits.averages_under_flat_market and not traits.is_monitored
        return Rank.FROM_OTHER_GREEKS if pays else None

    def check(self) -> None:
        if self.greek != "theta":
            raise Unsuitable("it gives theta only")
        if self.valuation.dynamics.has_jumps or _volatility_now(self.valuation) is None:
            raise Unsuitable("it needs one asset with no jumps, whose volatility is a number, a curve or a local grid")
        if self.valuation.model.short_rate:
            raise Unsuitable("under a short_rate the equation needs derivatives by that rate too")
        if any(leg.is_observed_today for leg in self.valuation.claim.legs):
            raise Unsuitable("the equation does not hold where the contract can pay or end today")

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        (underlying,) = valuation.model.assets
        rate = valuation.model.discounting.initial
        volatility = 0.0 if valuation.dynamics.is_noiseless else _volatility_now(valuation) or 0.0
        carry = (
            underlying.rate.initial - underlying.dividend_yield.initial - (underlying.quanto_drag or 0.0) * volatility
        )
        parts = [
            (rate, [Term(1.0, PRICE)]),
            (-carry * underlying.spot, self.other_greek(valuation, "delta")),
            (-0.5 * volatility**2 * underlying.spot**2, self.other_greek(valuation, "gamma")),
        ]
        return [term._replace(weight=factor * term.weight) for factor, terms in parts for term in terms]


def _volatility_now(valuation: Valuation) -> float | None:
    asset, *others = valuation.model.assets
    return None if others else asset.volatility.instantaneous(asset.spot)
