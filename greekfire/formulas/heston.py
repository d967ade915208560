"""Heston and Bates, by a Fourier integral along z = 1/2 + iu.

On that line the moment E[S^z] always exists, so the integrand is smooth whatever the expiry or the Feller condition.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from greekfire.core.curves import Array
from greekfire.formulas.lognormal import InTheMoney
from greekfire.formulas.merton import mean_jump
from greekfire.formulas.setting import NoFormula, Setting
from greekfire.formulas.taylor import taylor
from greekfire.kernel.functions import freeze, log
from greekfire.kernel.program import evaluate
from greekfire.kernel.value import number
from greekfire.models.market import Heston, Jumps

Complex = NDArray[np.complex128]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_OCTAVES = np.concatenate([[0.0], 2.0 ** np.arange(-1, 30)])
_LOG_NEGLIGIBLE = -32.0
_TOLERANCE = 1e-11
_MAX_PANELS = 4000
_MAX_LOG_MONEYNESS = 15.0  # Rounding errors grow as the root of the moneyness.


class _LogMoment(NamedTuple):
    """log E[(S / forward)^z], and its derivatives in the volatility's shift (twice) and in today."""

    value: Complex
    vega: Complex
    volga: Complex
    theta: Complex


def in_the_money(setting: Setting, model: Heston, strike: float, side: float) -> InTheMoney:
    level = number(strike)
    moneyness = log(setting.forward / level)
    with np.errstate(all="ignore"):
        table = _integrals(model, setting.jumps, setting.expiry, evaluate([moneyness])[0])
    move, shift = moneyness - freeze(moneyness), setting.volatility_shift
    moves = [(), (move,), (move, move), (shift,), (move, shift), (shift, shift), (setting.today,)]
    cash_above, asset_below = (taylor(zip(row, moves, strict=True)) for row in table)
    if side > 0:
        return InTheMoney(setting.forward - level * asset_below, cash_above)
    return InTheMoney(level * asset_below, 1.0 - cash_above)


def _integrals(model: Heston, jumps: Jumps | None, expiry: float, moneyness: float) -> Array:
    """Rows for P(S > strike) and E[S / strike; S < strike]; a column for the value and each derivative."""
    # Jumps are left out of the cut-off, as their factor can dip and recover but never exceeds 1.
    probe = _log_moment(model, None, expiry, 0.5 + 1j * _OCTAVES).value
    negligible = np.flatnonzero(probe.real < _LOG_NEGLIGIBLE)
    if not len(negligible) or not abs(moneyness) < _MAX_LOG_MONEYNESS:
        raise NoFormula
    end = max(negligible[0], 1) + 1
    turns = np.abs(np.diff(probe[:end] + 1j * moneyness * _OCTAVES[:end]))
    splits, previous = np.ceil(turns / 40).astype(int), np.full(1, np.inf)
    while splits.sum() <= _MAX_PANELS:
        widths = np.repeat(np.diff(_OCTAVES[:end]) / splits, splits)[:, None]
        z = 0.5 + 1j * (np.cumsum(widths, axis=0) - widths * (1 + _NODES) / 2).ravel()
        moment = _log_moment(model, jumps, expiry, z)
        weighted = np.exp(moment.value + z * moneyness) * (widths * _WEIGHTS).ravel() / (2 * math.pi)
        payoffs = np.stack([weighted / z, weighted / (1 - z)])
        vega = moment.vega
        factors = np.stack([np.ones_like(z), z, z * z, vega, z * vega, vega * vega + moment.volga, moment.theta])
        # einsum, unlike a matrix product, starts no threads.
        table: Array = np.einsum("pn,fn->pf", payoffs, factors).real
        if (np.abs(table - previous) <= _TOLERANCE * (np.abs(factors) * np.abs(payoffs[0])).sum(axis=1)).all():
            return table
        splits, previous = 2 * splits, table
    raise NoFormula


def _log_moment(model: Heston, jumps: Jumps | None, expiry: float, z: Complex) -> _LogMoment:
    """Solves the Riccati equations in a form that never divides by xi or kappa, and needs no tracking of branches."""
    source, pull = z * (z - 1), model.kappa - model.rho * model.xi * z
    root = np.sqrt(pull * pull - model.xi**2 * source)
    span = np.where(root == 0, expiry, -special.expm1(-root * expiry) / root)
    per_v0 = source * span / (2 + (pull - root) * span)
    per_theta = np.zeros_like(z)
    if model.kappa:
        limit = source / (pull + root)
        excess = model.xi**2 * limit * span / 2
        per_theta = model.kappa * limit * (expiry - span * np.where(excess == 0, 1, special.log1p(excess) / excess))
    v0_slope = source / 2 - pull * per_v0 + model.xi**2 * per_v0 * per_v0 / 2
    yearly: Complex | float = 0.0
    if jumps:
        yearly = jumps.intensity * (np.expm1(z * jumps.mean + (z * jumps.volatility) ** 2 / 2) - z * mean_jump(jumps))
    return _LogMoment(
        value=model.v0 * per_v0 + model.theta * per_theta + yearly * expiry,
        vega=2 * (math.sqrt(model.v0) * per_v0 + math.sqrt(model.theta) * per_theta),
        volga=2 * (per_v0 + per_theta),
        theta=-(model.v0 * v0_slope + model.theta * model.kappa * per_v0 + yearly),
    )
