"""Early-exercise premiums under a surface's local volatility, by finite differences.

A tree at one volatility overstates a put's premium under a falling skew, by as much as a spread. These premiums are
those of the model that will price the options, so American quotes come back as they went in.
"""

from collections.abc import Callable

import numpy as np

from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, Mask, Rows
from greekfire.core.black import Array
from greekfire.engines.pde import PdeEngine
from greekfire.engines.tree import early_exercise_premiums
from greekfire.models.market_model import MarketModel
from greekfire.models.surface import Surface
from greekfire.products.american import American
from greekfire.products.european import European

_MOST_STRIKES = 20
_NEGLIGIBLE = 1e-5  # A premium, as a fraction of the spot.
_MOST_SCALE = 4.0


def premium_scales(
    chain: Chain, carry: Carry, volatilities: Array, surface: Surface, checkpoint: Callable[[], None]
) -> Array:
    """For each row, its premium under the surface over the tree's at its fitted volatility: smooth in the strike."""
    scales, model = np.ones(len(chain.used)), MarketModel.of(carry.in_own_currency(surface))
    for rows in chain.by_expiry(volatilities > 0):
        checkpoint()
        sides = [side for side in (rows[chain.is_call[rows]], rows[~chain.is_call[rows]]) if len(side)]
        sample = np.concatenate([_spread_over(side) for side in sides])
        expiries, strikes, is_call = chain.expiries[sample], chain.strikes[sample], chain.is_call[sample]
        by_tree = early_exercise_premiums(carry, expiries, strikes, is_call, volatilities[sample])
        floor = _NEGLIGIBLE * carry.spot
        if by_tree.max() < floor:
            continue
        by_grid = local_premiums(model, float(expiries[0]), strikes, is_call)
        ratios = np.clip(np.nan_to_num((by_grid + floor) / (by_tree + floor), nan=1.0), 1 / _MOST_SCALE, _MOST_SCALE)
        for side in sides:
            is_same = is_call == chain.is_call[side[0]]
            scales[side] = np.interp(chain.strikes[side], strikes[is_same], ratios[is_same])
    return scales


def _spread_over(rows: Rows) -> Rows:
    return np.asarray(rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_STRIKES).round().astype(int))])


def local_premiums(model: MarketModel, expiry: float, strikes: Array, is_call: Mask) -> Array:
    """What the finite-difference engine gives for each American option, less what it gives for the European."""
    terms = [
        {"option": "call" if call else "put", "strike": strike, "expiry": expiry}
        for call, strike in zip(is_call, strikes.tolist(), strict=True)
    ]
    contracts = [kind.model_validate(each) for kind in (American, European) for each in terms]
    found = PdeEngine().value(contracts, model, ())
    american, european = np.reshape([figures["price"].value if figures else np.nan for figures in found], (2, -1))
    return np.asarray(np.maximum(american - european, 0.0))
