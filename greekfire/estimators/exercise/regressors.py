"""What an exercise rule may know of the market besides the level, and what it may hedge with."""

from collections.abc import Sequence

from greekfire.core.params import Lowered, real
from greekfire.kernel.functions import at_least, exp, sqrt, total
from greekfire.kernel.value import Value
from greekfire.models.market_model import MarketModel
from greekfire.simulation.exercise import Decision

_TINY = 1e-30


class Regressors(Lowered):
    """Its numbers are by asset, and only scale what is regressed on."""

    volatilities: tuple[Value, ...]
    volatility_traits: tuple[Value, ...]
    yield_traits: tuple[Value, ...]
    lead_scale: Value

    @classmethod
    def of(cls, model: MarketModel, expiry: float) -> "Regressors":
        volatilities = [max(asset.typical_volatility(expiry), 1e-4) for asset in model.assets]
        yields = [float(asset.dividend_yield.integral(expiry)) for asset in model.assets]
        lead_scale = 2 / (max(volatilities) * max(expiry, 1e-9) ** 0.5)
        return cls(tuple(map(real, volatilities)), _scaled(volatilities), _scaled(yields), real(lead_scale))

    def features(self, decision: Decision) -> tuple[Value, ...]:
        """Numbers between -1 and 1: the level's variance, its mix of assets, and how close the runner-up is."""
        level, spots, features = decision.level, decision.observation.spots, []
        sizes = [abs(exposure) for exposure in level.exposures(spots)]
        shares = [size / (total(sizes) + _TINY) for size in sizes]
        if variances := {k: at_least(factors[0], 0.0) for k, factors in enumerate(decision.state.factors) if factors}:
            usual = {k: 2.0 * self.volatilities[k] * self.volatilities[k] for k in variances}
            features.append(total(shares[k] * variance / (variance + usual[k]) for k, variance in variances.items()))
        if len(spots) > 1:
            for traits in (self.volatility_traits, self.yield_traits):
                features.append(total(share * trait for share, trait in zip(shares, traits, strict=True)))
        if not level.is_linear:
            lead = abs(level.of(spots) - total(level.rival_exposures(spots))) / (total(sizes) + _TINY)
            features.append(exp(-lead * self.lead_scale))
        return tuple(features)

    def shocks(self, decision: Decision) -> tuple[tuple[Value, ...], tuple[Value, ...]]:
        """Martingale increments from the step just taken: those of its diffusion, and those of its jumps."""
        transition = decision.transition
        if transition is None:
            return (), ()
        normals = transition.draws.normals
        others: list[Value] = []
        if len(transition.before.x) > 1:
            z, square, others = self._of_several_assets(decision, transition.before.x, normals)
        else:
            z = normals[0]
            square = z * z - 1.0
            if any(transition.step.factors):
                y = normals[1]
                others = [y, y * y - 1.0, z * y]
        return (z, square, z * (square - 2.0), *others), transition.step.laws[0].jump_shocks

    def _of_several_assets(
        self, decision: Decision, before: Sequence[Value], normals: Sequence[Value]
    ) -> tuple[Value, Value, list[Value]]:
        """The level's own noise, its centred square, and the runner-up's terms."""
        level, correlation = decision.level, decision.dynamics.correlation
        spots = decision.dynamics.spots(before)
        noises = correlation.correlate(normals[: len(before)])

        def standardised(exposures: Sequence[Value]) -> tuple[list[Value], Value, Value]:
            loads = [each * volatility for each, volatility in zip(exposures, self.volatilities, strict=True)]
            variance = correlation.variance_of(loads)
            scale = 1.0 / sqrt(variance + _TINY)
            noise = scale * total(load * each for load, each in zip(loads, noises, strict=True))
            return [scale * load for load in loads], noise, variance * scale * scale

        own, z, z_variance = standardised(level.exposures(spots))
        if level.is_linear:
            return z, z * z - z_variance, []
        rival, y, y_variance = standardised(level.rival_exposures(spots))
        apart = correlation.variance_of([a - b for a, b in zip(own, rival, strict=True)])
        return z, z * z - z_variance, [y, y * y - y_variance, (z - y) * (z - y) - apart]


def _scaled(traits: Sequence[float]) -> tuple[Value, ...]:
    scale = max(map(abs, traits)) or 1.0
    return tuple(real(trait / scale) for trait in traits)
