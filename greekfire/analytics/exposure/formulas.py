"""The trades whose value on a path has a formula: shares, forwards, fixed payments, and lognormal Europeans."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.params import Lowered, count, table
from greekfire.core.scenarios import TODAY
from greekfire.core.timeline import SAME_DATE, Array, Flags
from greekfire.formulas.terminal import OptionTerms
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.kernel.functions import normal_cdf, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value
from greekfire.models.dynamics import Dynamics
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract
from greekfire.products.payoff import Payoff, Today
from greekfire.products.vanilla import side
from greekfire.simulation.stepping import PathState

_LEAST_DEVIATION = 1e-12
_LEAST_STRIKE = 1e-30


class Known(NamedTuple):
    """What one such trade pays: assets, cash, and options on a multiple of one asset."""

    size: float
    expiry: float
    paid_at: float
    cash: float = 0.0
    holdings: Sequence[float] = ()  # by asset
    options: tuple[tuple[float, OptionTerms], ...] = ()
    asset: int = 0
    multiple: float = 1.0
    never_ends: bool = False


def known_terms(
    contract: Contract, today: Today, payoffs: Sequence[Payoff], model: MarketModel, times: Array
) -> Known | None:
    """For one unit. None where no formula holds on every path at each of the times."""
    expiry, weights = contract.expiry, today.level.weights
    if contract.is_the_underlying:
        return Known(1.0, 0.0, 0.0, holdings=weights.tolist(), never_ends=True) if today.level.is_linear else None
    if not (contract.pays_on_final_level and today.level.is_linear):
        return None
    paid_at = float(contract.payment_times(np.array([expiry]))[0])
    if ((times >= expiry - SAME_DATE) & (times < paid_at - SAME_DATE)).any():  # What it owes depends on the past.
        return None
    used = np.flatnonzero(weights).tolist()
    assets = [model.assets[k] for k in used]
    if any(each.quanto_drag is not None or any(paid.amount for paid in each.dividends) for each in assets):
        return None
    if model.short_rate and (paid_at > expiry or not all(each.follows_rate for each in assets)):
        return None
    (payoff,) = payoffs
    _, options, cash, _ = payoff.grid_terms(expiry)
    if len(options) == 2 and _make_a_forward(*options):
        weight, call = options[0]
        return Known(1.0, expiry, paid_at, cash - weight * call.strike, (weight * weights).tolist())
    is_lognormal = len(used) == 1 and assets[0].has_formula and not (assets[0].jumps or model.short_rate)
    if not (is_lognormal and weights[used[0]] > 0):
        return None
    return Known(1.0, expiry, paid_at, cash, (), options, used[0], float(weights[used[0]]))


def _make_a_forward(first: tuple[float, OptionTerms], second: tuple[float, OptionTerms]) -> bool:
    weight, strike = first[0], first[1].strike
    return (first, second) == ((weight, OptionTerms("call", strike)), (-weight, OptionTerms("put", strike)))


class _Runs(NamedTuple):
    """For each node, a run of rows in some tables."""

    starts: Table
    counts: Table

    @classmethod
    def of(cls, is_live: Flags) -> "_Runs":
        counts = is_live.sum(axis=1)
        return cls(table(counts.cumsum() - counts, "integer"), table(counts, "integer"))


class _Options(Lowered):
    """Options on one asset. Each is worth in_spot * spot * N(d) + in_cash * N(d - deviation), d linear in log spot."""

    asset: int
    runs: _Runs
    in_spot: Table
    in_cash: Table
    slopes: Table
    offsets: Table
    deviations: Table  # negative for a put, as is its slope


class _Bonds(Lowered):
    runs: _Runs
    maturities: Table
    amounts: Table


class Formulas(Lowered):
    """The netted value of all those trades at each node, in that node's money."""

    times: Table
    holdings: Table  # by node and asset
    cash: Table
    bonds: _Bonds | None  # in place of `cash`, where rates are random
    options: tuple[_Options, ...]
    assets: Value

    def at(self, node: Value, path: PathState, dynamics: Dynamics) -> Value:
        spots = dynamics.spots(path.x)
        value = self.cash[node] + total(self.holdings[node * self.assets + k] * each for k, each in enumerate(spots))
        if bonds := self.bonds:
            loop = Loop("bonds", bonds.runs.counts[node])
            with loop.body() as index:
                row = bonds.runs.starts[node] + index
                worth = bonds.amounts[row] * dynamics.bond(bonds.maturities[row], self.times[node], path.rates)
            value += loop.sum(worth)
        for each in self.options:
            loop = Loop(f"options {each.asset}", each.runs.counts[node])
            row = each.runs.starts[node] + loop.index
            d = each.slopes[row] * dynamics.coordinate.log_ratio(path.x[each.asset]) + each.offsets[row]
            value += spots[each.asset] * loop.sum(each.in_spot[row] * normal_cdf(d))
            value += loop.sum(each.in_cash[row] * normal_cdf(d - each.deviations[row]))
        return value


def lower_formulas(known: Sequence[Known], model: MarketModel, references: Sequence[float], times: Array) -> Formulas:
    """A path's coordinates are relative to the `references`."""
    holdings, cash = np.zeros((len(times), len(model.assets))), defaultdict[float, float](float)
    options = defaultdict[int, defaultdict[tuple[float, ...], Array]](lambda: defaultdict(lambda: np.zeros(2)))
    for each in with_checkpoints(known):
        cash[each.paid_at] += each.size * each.cash
        for asset in np.flatnonzero(each.holdings).tolist():
            worth = np.ones(len(times))
            if not each.never_ends:
                worth = _growths(model, asset, times, each.expiry) * _discounts(model, times, each.paid_at)
            holdings[:, asset] += each.size * each.holdings[asset] * worth
        for weight, terms in each.options:
            sign, (vanillas, in_cash) = side(terms.option), terms.as_vanillas_and_cash()
            amounts = np.array([sign * vanillas * each.multiple, in_cash - sign * vanillas * terms.strike])
            key = each.expiry, each.paid_at, terms.strike / each.multiple, sign
            options[each.asset][key] += each.size * weight * amounts

    maturities, amounts = np.array([(0.0, 0.0), *(each for each in cash.items() if each[1])]).T
    discounts, bonds = _discounts(model, times[:, None], maturities), None
    if model.short_rate:
        columns = np.nonzero(discounts)[1]
        bonds = _Bonds(_Runs.of(discounts > 0), table(maturities[columns]), table(amounts[columns]))
    return Formulas(
        times=table(times),
        holdings=table(holdings),
        cash=table(np.zeros(len(times)) if bonds else (discounts * amounts).sum(axis=1)),
        bonds=bonds,
        options=tuple(_options(k, rows, model, references[k], times) for k, rows in sorted(options.items())),
        assets=count(len(model.assets)),
    )


def _options(asset: int, rows: dict[tuple[float, ...], Array], model: MarketModel, spot: float, at: Array) -> _Options:
    expiries, paid_at, strikes, signs = np.array(list(rows)).T
    in_level, in_cash = np.array(list(rows.values())).T
    times, variance = at[:, None], curve_of(model.assets[asset].volatility.law().lognormal_volatility(), 2)
    growths, discounts = _growths(model, asset, times, expiries), _discounts(model, times, paid_at)
    deviations = np.sqrt(np.maximum(variance.integral(expiries) - variance.integral(times), _LEAST_DEVIATION**2))
    offsets = np.log(spot * growths / np.maximum(strikes, _LEAST_STRIKE)) / deviations + deviations / 2
    is_live = discounts > 0
    columns = in_level * growths * discounts, in_cash * discounts, signs / deviations, signs * offsets
    return _Options(asset, _Runs.of(is_live), *(table(each[is_live]) for each in (*columns, signs * deviations)))


def _discounts(model: MarketModel, times: Array, paid_at: Array | float) -> Array:
    """By today's curve. They are 0 once the payment has been made."""
    ratios = model.discounts(np.asarray(paid_at), TODAY) / model.discounts(times, TODAY)
    return np.where(times < paid_at - SAME_DATE, ratios, 0.0)


def _growths(model: MarketModel, asset: int, times: Array, expiries: Array | float) -> Array:
    """An asset's forward to each expiry, over its spot at each time."""
    own = model.assets[asset]

    def log_forward(until: Array | float) -> Array:
        drops = (np.log1p(-(each.fraction or 0.0)) * (each.time <= until + SAME_DATE) for each in own.dividends)
        return np.asarray(own.rate.integral(until) - own.dividend_yield.integral(until) + sum(drops))

    return np.asarray(np.exp(log_forward(expiries) - log_forward(times)))
