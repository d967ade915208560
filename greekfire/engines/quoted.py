"""Europeans, spreads and digitals, by Black's formula at their implied volatility.

They are read as options on the gross spot (see `Forwards`), whose smile the local volatility is built from.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from greekfire.core.black import black_price, black_vega
from greekfire.core.buckets import Buckets
from greekfire.core.curves import curve_of
from greekfire.core.figure_arrays import FigureArray, FigureArrays
from greekfire.core.figures import Figures
from greekfire.core.reuse import reused
from greekfire.core.scenarios import TODAY, RiskFactor, Scenario
from greekfire.core.timeline import Array
from greekfire.engines.differences import REFINEMENTS, extrapolated_array, extrapolated_figures, rounding_of, summed
from greekfire.formulas.setting import side_of
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.base import VolatilityModel
from greekfire.models.dividends import Dividend
from greekfire.models.implied.dupire import variance_left
from greekfire.models.implied.quotes import Forwards
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract

_BUMP = 0.004  # of each risk factor's natural size
_BUCKET_BUMP = 0.001
_CORNER = 1e-7  # A strike on a bucket's own moneyness takes the mean of the slopes on either side.
_KINDS = ("spot", "volatility", "rate", "dividend_yield", "today")
_VALUES_AT_ONCE = 16_384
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
        found = extrapolated_figures(values, greeks, bumps, model.assets[0].spot, has_mesh=False)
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


def quoted_prices(contracts: Sequence[Contract], model: MarketModel, scenarios: Sequence[Scenario]) -> FigureArray:
    """By scenario and contract."""
    options, by_contract = _all_options(contracts, model)
    values = _values(model, options, 0, list(scenarios)) @ by_contract
    return FigureArray(values, {"rounding": rounding_of(values)})


def quoted_buckets(contracts: Sequence[Contract], model: MarketModel, buckets: Buckets) -> list[FigureArrays]:
    options, by_contract = _all_options(contracts, model)
    (asset,), expiries, paid_at = model.assets, options.expiries, options.payment_times
    forwards, discounts = asset.forwards(TODAY), model.discounts(paid_at, TODAY)
    surface, dividend_dates = asset.volatility.quoted_surface(), model.dividend_dates(math.inf)
    knots = np.concatenate([expiries, dividend_dates, surface.times if surface else []])
    in_time, values = buckets.by_time(expiries), _paid(model, options, forwards, 0.0) * discounts
    step = _BUCKET_BUMP * min(model.typical_volatility(expiries.max()), 1.0)

    def slopes(paid: Callable[[float], Array]) -> FigureArray:
        steps = [step / 2**refinements for refinements in range(REFINEMENTS)]
        return extrapolated_array([(paid(each) - paid(-each)) * discounts / (2 * each) for each in steps])

    def with_carry(size: float) -> Array:
        """With no cash dividends an option sees only its own forward, and one shift serves every bucket."""
        if not forwards.has_cash_dividends:
            return in_time * _paid(model, options, asset.forwards(Scenario.of(dividend_yield=-size)), 0.0)
        shifts = with_checkpoints(buckets.zero_rate_shifts(knots))
        return np.array([_paid(model, options, forwards.with_more_carry(shift, size), 0.0) for shift in shifts])

    carry = slopes(with_carry)
    discounting = FigureArray(-buckets.by_time(paid_at) * paid_at * values)
    found = {"rho": discounting + carry * float(asset.follows_rate), "dividend": carry * -1.0}
    if not buckets.is_whole:
        # A digital is a vanilla's slope in the strike, so it also feels the slope of a bucket's weight.
        vanillas = options._replace(vanillas=options.cash, cash=np.zeros_like(options.cash))
        whole, of_vanillas = (slopes(partial(_paid, model, each, forwards)) for each in (options, vanillas))
        below, at, above = (buckets.by_moneyness(options.strikes / asset.spot + side * _CORNER) for side in (-1, 0, 1))
        skews = -options.sides * (above - below) / (2 * _CORNER * asset.spot)
        found["vega"] = whole * (in_time[:, None] * at) + of_vanillas * (in_time[:, None] * skews)
    summed_up = {key: each.mapped(lambda array: _summed_into(array, by_contract)) for key, each in found.items()}
    return [{key: each[..., index] for key, each in summed_up.items()} for index in range(len(contracts))]


def _all_options(contracts: Sequence[Contract], model: MarketModel) -> tuple[_Options, Any]:
    """And the sparse matrix that adds up each contract's."""
    pairs = [(index, row) for index, contract in enumerate(contracts) for row in _options_in(contract, model)]
    indices, rows = zip(*pairs, strict=True)
    shape = len(rows), len(contracts)
    return _Options(*np.array(rows).T), sparse.csr_array((np.ones(len(rows)), (range(len(rows)), indices)), shape)


def _summed_into(array: Array, by_contract: Any) -> Array:
    return np.reshape(array.reshape(-1, array.shape[-1]) @ by_contract, (*array.shape[:-1], -1))


def _values(model: MarketModel, options: _Options, _: int, scenarios: list[Scenario]) -> Array:
    (asset,), rows = model.assets, []
    surface, forwards = asset.volatility.quoted_surface(), asset.forwards(TODAY)
    if not surface or surface.follows_spot or forwards.has_cash_dividends:
        for each in with_checkpoints(scenarios):
            paid = _paid(model, options, asset.forwards(each), each.size("volatility"))
            rows.append(paid * model.discounts(options.payment_times, each))
        return np.array(rows)
    # Only a shift of volatility moves such a smile, so it is read once for each, and scenarios are valued together.
    levels = np.log(_gross_strikes(options, forwards))[:, None]
    at_once = max(1, _VALUES_AT_ONCE // len(levels))
    for start in with_checkpoints(range(0, len(scenarios), at_once)):
        together = _side_by_side(scenarios[start : start + at_once])
        shifts, places = np.unique(np.ravel(together.size("volatility")), return_inverse=True)
        terms = _fixed_smile(asset.volatility, asset.dividends, options.expiries, levels, shifts)[:, places]
        paid = _paid_on(options, asset.forwards(together), list(terms))
        rows.append(paid * model.discounts(options.payment_times, together))
    return np.concatenate(rows)


def _side_by_side(scenarios: Sequence[Scenario]) -> Scenario:
    """One whose every shift is a column, with a row for each of these."""
    sizes: Any = np.array([[each.size(kind) for each in scenarios] for kind in _KINDS])[..., None]
    return Scenario(tuple(zip(map(RiskFactor, _KINDS), sizes, strict=True)))


@reused
def _fixed_smile(
    volatility: VolatilityModel, dividends: tuple[Dividend, ...], expiries: Array, levels: Array, shifts: Array
) -> Array:
    """By term of `total_variances`, shift and option. No spot or rate counts, so a live spot finds it made."""
    forwards = Forwards(1.0, curve_of(0.0), curve_of(0.0), dividends)
    by_shift = [volatility.total_variances(forwards, expiries, levels, each) for each in with_checkpoints(shifts)]
    return np.swapaxes(by_shift, 0, 1)


def _gross_strikes(options: _Options, forwards: Forwards) -> Array:
    """Where there is no strike, any level will do."""
    expiries = options.expiries
    struck = options.strikes / forwards.kept(expiries) + forwards.paid(expiries)
    return np.where(options.strikes > 0, struck, forwards.gross(expiries))


def _paid(model: MarketModel, options: _Options, forwards: Forwards, volatility_shift: float) -> Array:
    """Undiscounted."""
    levels = np.log(_gross_strikes(options, forwards))[:, None]
    terms = model.assets[0].volatility.total_variances(forwards, options.expiries, levels, volatility_shift)
    return _paid_on(options, forwards, terms)


def _paid_on(options: _Options, forwards: Forwards, terms: Sequence[Array]) -> Array:
    expiries, sides = options.expiries, options.sides
    kept, forward, strikes = forwards.kept(expiries), forwards.gross(expiries), _gross_strikes(options, forwards)
    total, slope = (each[..., 0] for each in variance_left(terms, expiries, forwards.today)[:2])
    deviation = np.sqrt(total)
    vanilla = kept * black_price(forward, strikes, deviation, sides > 0)
    # A digital is the slope of the vanilla in its strike, so the skew counts.
    skew = black_vega(forward, strikes, deviation) * slope / (2 * deviation * strikes)
    chance = ndtr(sides * (np.log(forward / strikes) / deviation - deviation / 2)) - sides * skew
    # The spot cannot fall below 0, so a call with no strike is the forward and such a put is worthless.
    is_struck = options.strikes > 0
    vanilla = np.where(is_struck, vanilla, (sides > 0) * forwards.net(expiries))
    return np.asarray(options.vanillas * vanilla + options.cash * np.where(is_struck, chance, sides > 0))
