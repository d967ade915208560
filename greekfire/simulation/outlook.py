"""What an exercise policy may know of the market besides the level, and what it may hedge with."""

from collections.abc import Sequence

from greekfire.core.curves import curve_of
from greekfire.kernel.functions import at_least, exp, sqrt, total
from greekfire.kernel.value import Value, number
from greekfire.models.model import Model, Step
from greekfire.products.payoff import Outlook
from greekfire.products.underlying import Level

_TINY = 1e-30
Hidden = Sequence[tuple[Value, ...]]


def features_of(level: Level, model: Model, x: Sequence[Value], hidden: Hidden) -> tuple[Value, ...]:
    """Numbers between -1 and 1: the level's variance, its mix of assets, and how close the runner-up is."""
    spots, expiry, features = model.spots(x), max(model.grid.expiry, 1e-9), []
    sizes = [abs(exposure) for exposure in level.exposures(spots)]
    shares = [size / (total(sizes) + _TINY) for size in sizes]
    typical = [max(volatility.typical, 1e-4) for volatility in model.volatilities]
    if any(hidden):
        variances = [(k, at_least(state[0], 0.0)) for k, state in enumerate(hidden) if state]
        features.append(total(shares[k] * v / (v + number(2 * typical[k] ** 2)) for k, v in variances))
    if len(spots) > 1:
        yields = [float(curve_of(asset.dividend_yield).integral(expiry)) for asset in model.market.underlyings]
        for traits in (typical, yields):
            scale = max(map(abs, traits)) or 1.0
            features.append(total(share * number(trait / scale) for share, trait in zip(shares, traits, strict=True)))
    if not level.is_linear:
        lead = abs(level.of(spots) - total(level.rival_exposures(spots))) / (total(sizes) + _TINY)
        features.append(exp(-lead * number(2 / (max(typical) * expiry**0.5))))
    return tuple(features)


def outlook_after(
    level: Level, model: Model, before: Sequence[Value], after: Sequence[Value], step: Step, normals: Sequence[Value]
) -> Outlook:
    z, others = normals[0], []
    if len(before) > 1:
        spots, noises = model.spots(before), model.correlation.correlate(normals[: len(before)])

        def standardised(exposures: Sequence[Value]) -> tuple[list[Value], Value, Value]:
            loads = [each * number(part.typical) for each, part in zip(exposures, model.volatilities, strict=True)]
            variance = model.correlation.variance_of(loads)
            scale = 1.0 / sqrt(variance + _TINY)
            noise = scale * total(load * each for load, each in zip(loads, noises, strict=True))
            return [scale * load for load in loads], noise, variance * scale * scale

        own, z, z_variance = standardised(level.exposures(spots))
        if not level.is_linear:
            rival, y, y_variance = standardised(level.rival_exposures(spots))
            apart = model.correlation.variance_of([a - b for a, b in zip(own, rival, strict=True)])
            others = [y, y * y - y_variance, (z - y) * (z - y) - apart]
        square = z * z - z_variance
    else:
        square = z * z - 1.0
        if any(step.hidden):
            y = normals[1]
            others = [y, y * y - 1.0, z * y]
    shocks = (z, square, z * (square - 2.0), *others)
    return Outlook(features_of(level, model, after, step.hidden), shocks, step.laws[0].jump_shocks)
