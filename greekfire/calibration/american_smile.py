"""Early-exercise premiums under a surface's local volatility, by finite differences.

A tree at one volatility overstates a put's premium under a falling skew, by as much as a spread. These premiums are
those of the model that will price the options, so American quotes come back as they went in.

The grid is of the gross spot (see `Forwards`) over its forward, which has no drift and does not jump at a dividend.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from greekfire.calibration.american import early_exercise_premiums
from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, Mask, Rows
from greekfire.core.black import Array

LocalVolatility = Callable[[Array, Array], Array]
"""From times and log spots, to a row for each time and a column for each spot."""

_STEPS = 40
_NODES = np.sinh(np.linspace(-2.8, 2.8, 201))  # In standard deviations of the log.
_MOST_STRIKES = 20
_NEGLIGIBLE = 1e-5  # A premium, as a fraction of the spot.
_MOST_SCALE = 4.0


def premium_scales(
    chain: Chain, carry: Carry, volatilities: Array, local: LocalVolatility, pause: Callable[[], None]
) -> Array:
    """For each row, its premium under `local` over the tree's at its fitted volatility. It is smooth in the strike."""
    scales = np.ones(len(chain.used))
    for rows in chain.by_expiry(volatilities > 0):
        pause()
        sides = [side for side in (rows[chain.is_call[rows]], rows[~chain.is_call[rows]]) if len(side)]
        sample = np.concatenate([_spread_over(side) for side in sides])
        expiries, strikes, is_call = chain.expiries[sample], chain.strikes[sample], chain.is_call[sample]
        by_tree = early_exercise_premiums(carry, expiries, strikes, is_call, volatilities[sample])
        floor = _NEGLIGIBLE * carry.spot
        if by_tree.max() < floor:
            continue
        at_the_money = float(np.interp(carry.spot, chain.strikes[rows], volatilities[rows]))
        by_grid = local_premiums(carry, float(expiries[0]), strikes, is_call, local, at_the_money)
        ratios = np.clip((by_grid + floor) / (by_tree + floor), 1 / _MOST_SCALE, _MOST_SCALE)
        for side in sides:
            is_same = is_call == chain.is_call[side[0]]
            scales[side] = np.interp(chain.strikes[side], strikes[is_same], ratios[is_same])
    return scales


def _spread_over(rows: Rows) -> Rows:
    return np.asarray(rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_STRIKES).round().astype(int))])


def local_premiums(
    carry: Carry, expiry: float, strikes: Array, is_call: Mask, local: LocalVolatility, at_the_money: float
) -> Array:
    """The implicit step's error falls as one over the steps, so two grids cancel most of it."""
    dividend_dates = [each.time for each in carry.market.dividends if 0 < each.time < expiry]
    coarse = np.unique([*np.linspace(0, expiry, _STEPS + 1), *dividend_dates])
    fine = np.interp(np.arange(2 * len(coarse) - 1) / 2, np.arange(len(coarse)), coarse)
    levels = np.exp(_NODES * min(at_the_money * expiry**0.5, 2.0))
    variances = _variances(carry, local, fine, levels)
    premiums = [
        _roll_back(carry, times, levels, each, strikes, is_call)
        for times, each in ((fine, variances), (coarse, variances[::2] + variances[1::2]))
    ]
    return np.asarray(np.maximum(2 * premiums[0] - premiums[1], 0.0))


def _spots(carry: Carry, times: Array, levels: Array) -> Array:
    """A row for each time."""
    return carry.forward_before_dividends(times)[:, None] * (levels - 1) + carry.forward(times)[:, None]


def _variances(carry: Carry, local: LocalVolatility, times: Array, levels: Array) -> Array:
    """Of each step's change in each level."""
    middles = (times[1:] + times[:-1]) / 2
    spots = np.maximum(_spots(carry, middles, levels), 0.0)
    log_spots = np.log(np.maximum(spots, 1e-6 * carry.spot))
    known = np.unique([log_spots.min(), *log_spots[len(middles) // 2], log_spots.max()])
    table = local(middles, known)
    volatilities = np.array([np.interp(at, known, row) for at, row in zip(log_spots, table, strict=True)])
    moves = volatilities * spots / carry.forward_before_dividends(middles)[:, None]
    return np.asarray(moves**2 * np.diff(times)[:, None])


def _roll_back(carry: Carry, times: Array, levels: Array, variances: Array, strikes: Array, is_call: Mask) -> Array:
    """Today's worth of each option at each level: the American ones first, then the European."""
    sides = np.where(is_call, 1.0, -1.0)
    discounts = carry.discount(times)
    spots = _spots(carry, times, levels)
    spots_just_before = _spots(carry, np.nextafter(times, 0), levels)

    def exercised(date: int, spots: Array) -> Array:
        return np.asarray(discounts[date] * np.maximum(sides * (np.maximum(spots[date], 0)[:, None] - strikes), 0))

    gaps = np.diff(levels)
    values = np.tile(exercised(-1, spots), 2)
    count = len(strikes)
    for date in range(len(times) - 1, -1, -1):
        best = np.maximum(exercised(date, spots), exercised(date, spots_just_before))
        values[:, :count] = np.maximum(values[:, :count], best)
        if date:
            # The two end levels stay as they are, since the payoff is straight out there.
            diffusion = variances[date - 1, 1:-1] / (gaps[1:] + gaps[:-1])
            bands = np.zeros((3, len(levels)))
            bands[0, 2:] = -diffusion / gaps[1:]
            bands[2, :-2] = -diffusion / gaps[:-1]
            bands[1] = 1
            bands[1, 1:-1] -= bands[0, 2:] + bands[2, :-2]
            values = linalg.solve_banded((1, 1), bands, values, check_finite=False)
    today = values[len(levels) // 2]
    return np.asarray(today[:count] - today[count:])
