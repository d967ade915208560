"""Fits Heston's and Bates's models: a rough search from several starts, then a precise one from the best."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from greekfire.calibration.heston_errors import Errors, Target
from greekfire.calibration.surface import Smile
from greekfire.core.black import Array
from greekfire.formulas.characteristic import Parameters
from greekfire.models.jumps import Jumps

LEAST_PRICE = 1e-10
"""As a fraction of the forward: the precise search cannot tell lower prices apart."""

MOST_RHO = 0.99

_LOWEST = Parameters(1e-6, 0.01, 1e-6, 1e-3, -MOST_RHO, 1e-4, -2.0, 0.01)
_HIGHEST = Parameters(25.0, 100.0, 25.0, 10.0, MOST_RHO, 50.0, 1.0, 2.0)
_IS_LOGGED = np.array([name not in ("rho", "jump_mean") for name in Parameters._fields])
_HESTON_COUNT = 5
_BATES_COUNT = 8
_ROUGH_TOLERANCE = 1e-3
_PRECISE_TOLERANCE = 1e-8

# kappa, xi over the volatility at the money, and rho.
_VARIANCE_STARTS = ((2.0, 3.0, -0.6), (10.0, 8.0, -0.3), (0.5, 1.5, 0.2))
# The intensity, and the mean and volatility of a jump over the volatility at the money.
_JUMP_STARTS = ((0.1, -1.0, 0.8), (1.0, -0.4, 0.4), (5.0, -0.1, 0.15), (0.5, 0.4, 0.4))
_NARROWEST_SPREAD = 0.1  # Of the median, so that a locked quote does not outweigh the chain.


class _Found(NamedTuple):
    cost: float
    model: Parameters


def fit_heston(
    smiles: Sequence[Smile], jumps: Jumps | None, progress: Callable[[float], None], most_rho: float = MOST_RHO
) -> Parameters:
    """Any `jumps` stay as they are."""
    targets = _targets(smiles, progress)
    starts = _variance_starts(targets)
    if jumps:
        starts = [_with_jumps(start, jumps.intensity, jumps.mean, jumps.volatility) for start in starts]
    best = _best(_rough(targets), starts, _HESTON_COUNT, _ROUGH_TOLERANCE, _part(progress, 0, 0.7), most_rho)
    return _best(_precise(targets), [best], _HESTON_COUNT, _PRECISE_TOLERANCE, _part(progress, 0.7, 1), most_rho)


def fit_bates(smiles: Sequence[Smile], progress: Callable[[float], None]) -> Parameters:
    """Jumps of several kinds are tried, on top of the best Heston and on a plain one."""
    targets = _targets(smiles, progress)
    rough = _rough(targets)
    plain = _variance_starts(targets)
    heston = _best(rough, plain, _HESTON_COUNT, _ROUGH_TOLERANCE, _part(progress, 0, 0.2))
    volatility = _typical_volatility(targets)
    jumps = [(intensity, mean * volatility, size * volatility) for intensity, mean, size in _JUMP_STARTS]
    starts = [_with_jumps(variance, *each) for variance in (heston, plain[0]) for each in jumps]
    best = _best(rough, starts, _BATES_COUNT, _ROUGH_TOLERANCE, _part(progress, 0.2, 0.8))
    return _best(_precise(targets), [best], _BATES_COUNT, _PRECISE_TOLERANCE, _part(progress, 0.8, 1))


def at_their_limits(model: Parameters) -> list[str]:
    """The parameters of the variance that the search would have taken further."""
    ranges = zip(Parameters._fields[:_HESTON_COUNT], model, _LOWEST, _HIGHEST, strict=False)
    return [name for name, value, *ends in ranges if any(abs(value - end) < 1e-3 * abs(end) for end in ends)]


def _targets(smiles: Sequence[Smile], progress: Callable[[float], None]) -> list[Target]:
    targets = []
    for smile, weights in zip(smiles, _weights(smiles), strict=True):
        progress(0)
        targets.append(Target(smile, weights))
    return targets


def _rough(targets: Sequence[Target]) -> Errors:
    return Errors(targets, order=8, octaves=12, least_price=1e-7)


def _precise(targets: Sequence[Target]) -> Errors:
    return Errors(targets, order=16, octaves=16, least_price=LEAST_PRICE)


def _typical_volatility(targets: Sequence[Target]) -> float:
    return targets[len(targets) // 2].at_the_money


def _variance_starts(targets: Sequence[Target]) -> list[Parameters]:
    v0 = targets[0].at_the_money ** 2
    theta = targets[-1].at_the_money ** 2
    volatility = _typical_volatility(targets)
    return [Parameters(v0, kappa, theta, xi * volatility, rho) for kappa, xi, rho in _VARIANCE_STARTS]


def _with_jumps(model: Parameters, intensity: float, mean: float, volatility: float) -> Parameters:
    return model._replace(intensity=intensity, jump_mean=mean, jump_volatility=volatility)


def _weights(smiles: Sequence[Smile]) -> list[Array]:
    """One over the spread in volatility. A quote that has none counts as one of the median spread."""
    spreads = []
    for smile in smiles:
        halves = np.array([smile.asks - smile.volatilities, smile.volatilities - smile.bids])
        spreads.append(np.where(np.isnan(halves), halves[::-1], halves).sum(axis=0))
    every = np.concatenate(spreads)
    median = np.median(every[every > 0]) if (every > 0).any() else 1.0
    return [1 / np.maximum(np.nan_to_num(each / median, nan=1.0), _NARROWEST_SPREAD) for each in spreads]


def _part(progress: Callable[[float], None], start: float, end: float) -> Callable[[float], None]:
    return lambda share: progress(start + share * (end - start))


def _best(
    errors: Errors,
    starts: Sequence[Parameters],
    count: int,
    tolerance: float,
    progress: Callable[[float], None],
    most_rho: float = MOST_RHO,
) -> Parameters:
    shares = np.linspace(0, 1, len(starts) + 1)
    parts = [_part(progress, *shares[index : index + 2]) for index in range(len(starts))]
    pairs = zip(starts, parts, strict=True)
    return min(_search(errors, start, count, tolerance, each, most_rho) for start, each in pairs).model


def _search(
    errors: Errors, start: Parameters, count: int, tolerance: float, progress: Callable[[float], None], most_rho: float
) -> _Found:
    """Moves the first `count` parameters, the positive ones by their logs."""
    is_logged = _IS_LOGGED[:count]
    evaluations = 0

    def point_of(model: Parameters) -> Array:
        values = np.clip(model, _LOWEST._replace(rho=-most_rho), _HIGHEST._replace(rho=most_rho))[:count]
        return np.asarray(np.log(values, out=values, where=is_logged))

    def model_at(point: Array) -> Parameters:
        return Parameters(*np.where(is_logged, np.exp(point), point).tolist(), *start[count:])

    def values(point: Array) -> Array:
        nonlocal evaluations
        evaluations += 1
        progress(evaluations / (evaluations + 10))
        return errors.values(model_at(point))

    def derivatives(point: Array) -> Array:
        return errors.derivatives(model_at(point), count) * np.where(is_logged, np.exp(point), 1.0)

    found = optimize.least_squares(
        values,
        point_of(start),
        derivatives,
        bounds=(point_of(_LOWEST), point_of(_HIGHEST)),
        ftol=tolerance,
        xtol=tolerance,
        gtol=1e-15,
        max_nfev=12 * count,
    )
    return _Found(float(found.cost), model_at(found.x))
