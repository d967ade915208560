"""Europeans, spreads and digitals on a surface, by Black's formula at its interpolated volatility.

They are read as options on the gross spot (see `Forwards`), whose smile the local volatility is built from.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from greekfire.core.black import black_price, black_vega
from greekfire.core.figures import Figures
from greekfire.core.scenarios import Scenario
from greekfire.core.timeline import Array
from greekfire.engines.differences import extrapolated_figures, summed
from greekfire.formulas.setting import side_of
from greekfire.models.implied.dupire import gross_variances
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract

_BUMP = 0.004  # of each risk factor's natural size
_SCALE_OF_TIME = 256.0  # Options whose expiries are within this factor share their bumps, and are read together.


class _Options(NamedTuple):
    """European options as arrays.

    Each field has an entry for each option, which pays `vanillas` calls or puts, and `cash` in the money.
    """

    expiries: Array
    payment_times: Array
    strikes: Array
    sides: Array
    vanillas: Array
    cash: Array


def quoted_figures(contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[str]) -> list[Figures]:
    by_scale = defaultdict[float, list[tuple[int, tuple[float, ...]]]](list)
    for index, contract in enumerate(contracts):
        scale = _SCALE_OF_TIME ** np.round(np.log(contract.expiry * 4) / np.log(_SCALE_OF_TIME)) / 4
        by_scale[float(scale)] += [(index, row) for row in _options_in(contract, model)]
    parts: list[list[Figures]] = [[] for _ in contracts]
    for years, options in by_scale.items():
        indices, rows = zip(*options, strict=True)
        volatility = model.typical_volatility(years)
        move = _BUMP * min(volatility * years**0.5, 1.0)
        bumps = {"spot": move, "volatility": _BUMP * volatility, "rate": move / years, "today": _BUMP * years / 4}
        values = partial(_values, model, _Options(*np.array(rows).T))
        found = extrapolated_figures(values, greeks, bumps, model.assets[0].spot)
        for index, figures in zip(indices, found, strict=True):
            parts[index].append(figures)
    return [summed(each, ("price", *greeks)) for each in parts]


def _options_in(contract: Contract, model: MarketModel) -> list[tuple[float, ...]]:
    """Rows of `_Options`, with strikes in units of the spot."""
    today, expiry, rows = contract.today(model.market), contract.expiry, list[tuple[float, ...]]()
    (payoff,), scale = contract.payoffs(today), today.level.weights[0]
    paid_at = float(contract.payment_times(np.array([expiry]))[0])
    for weight, option in payoff.grid_terms(expiry).options:
        vanillas, cash = option.as_vanillas_and_cash()
        strike = option.strike / scale
        rows.append((expiry, paid_at, strike, side_of(option.option), weight * vanillas * scale, weight * cash))
    return rows


def _values(model: MarketModel, options: _Options, _: int, scenarios: list[Scenario]) -> Array:
    return np.array([_value(model, options, scenario) for scenario in scenarios])


def _value(model: MarketModel, options: _Options, scenario: Scenario) -> Array:
    (asset,), expiries, sides = model.assets, options.expiries, options.sides
    forwards, surface = asset.forwards(scenario), asset.volatility.quoted_surface()
    assert surface is not None
    kept, forward = forwards.kept(expiries), forwards.gross(expiries)
    # The spot cannot fall below 0, so a call with no strike is the forward and such a put is worthless.
    is_struck = options.strikes > 0
    strikes = np.where(is_struck, options.strikes / kept + forwards.paid(expiries), forward)
    total, slope = gross_variances(surface, forwards, scenario.size("volatility"), expiries, np.log(strikes))
    deviation = np.sqrt(total)
    vanilla = kept * black_price(forward, strikes, deviation, sides > 0)
    # A digital is the slope of the vanilla in its strike, so the skew counts.
    skew = black_vega(forward, strikes, deviation) * slope / (2 * deviation * strikes)
    chance = ndtr(sides * (np.log(forward / strikes) / deviation - deviation / 2)) - sides * skew
    vanilla = np.where(is_struck, vanilla, (sides > 0) * forwards.net(expiries))
    paid = options.vanillas * vanilla + options.cash * np.where(is_struck, chance, sides > 0)
    return np.asarray(paid * model.discounts(options.payment_times, scenario))
