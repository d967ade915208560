"""Heston and Bates, by a Fourier integral along z = 1/2 + iu.

On that line the moment E[S^z] always exists, so the integrand is smooth whatever the expiry or the Feller condition.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from greekfire.core.curves import Array
from greekfire.core.params import real
from greekfire.core.reuse import reused
from greekfire.formulas.characteristic import Complex, Parameters, jump_exponent, variance_loadings
from greekfire.formulas.integrals import shifted
from greekfire.formulas.lognormal import LognormalLaw
from greekfire.formulas.parts import Binaries, Forward, InTheMoney, taylor
from greekfire.formulas.setting import JumpLaw, Law, NoFormula, Setting
from greekfire.kernel.functions import log, stop_gradient
from greekfire.kernel.value import Value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_OCTAVES = np.concatenate([[0.0], 2.0 ** np.arange(-1, 30)])
_OCTAVE_WIDTHS = np.diff(_OCTAVES)
_LOG_NEGLIGIBLE = -32.0
_CHANGE_PER_PANEL = 40  # in the integrand's complex log, on the first grid
_MONEYNESS_GRAIN = 0.25  # Grids are chosen for a multiple of it, so that nearby strikes share theirs.
_TOLERANCE = 1e-11
_MAX_PANELS = 4000
_MAX_LOG_MONEYNESS = 15.0  # Rounding errors grow as the root of the moneyness.


@dataclass(frozen=True)
class HestonLaw(Law):
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def name(self, jumps: JumpLaw | None) -> str:
        return "Bates" if jumps else "Heston"

    def floored(self, floor: float, expiry: float) -> Law:
        # In no time the variance cannot move.
        return self if expiry else LognormalLaw(max(self.v0**0.5, floor))

    def binaries(self, setting: Setting, strike: float, side: int) -> Binaries:
        with np.errstate(all="ignore"):
            found, error = _integrals(self, setting.jumps, setting.expiry, setting.log_moneyness(strike))
        (cash_above, asset_below), setting.precision = found, max(setting.precision, error)
        return _FourierBinaries(tuple(map(real, cash_above)), tuple(map(real, asset_below)), real(strike), side)


def characteristic_function(
    u: ArrayLike,
    expiry: float,
    v0: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
    jump_intensity: float = 0.0,
    jump_mean: float = 0.0,
    jump_volatility: float = 0.0,
) -> Complex:
    """E[exp(iu log(S / forward))] under Heston, or under Bates with jumps. `u` may be complex, with -1 <= Im u <= 0."""
    z = 1j * np.asarray(u, np.complex128)
    jumps = JumpLaw(jump_intensity, jump_mean, jump_volatility) if jump_intensity else None
    with np.errstate(all="ignore"):
        exponent = _exponent(HestonLaw(v0, kappa, theta, xi, rho), jumps, expiry, z)
    return np.where((z == 0) | (z == 1), 1, np.exp(exponent.value))


class _Exponent(NamedTuple):
    """log E[(S / forward)^z], which is linear in v0, in theta and in the jumps' time."""

    value: Complex
    per_v0: Complex
    per_theta: Complex
    jumps_per_year: Complex | float
    per_v0_slope: Complex
    """In the time to expiry."""


def _exponent(model: HestonLaw, jumps: JumpLaw | None, expiry: float, z: Complex) -> _Exponent:
    parameters = Parameters(model.v0, model.kappa, model.theta, model.xi, model.rho)
    if jumps:
        parameters = parameters._replace(
            intensity=jumps.intensity, jump_mean=jumps.mean, jump_volatility=jumps.volatility
        )
    per_v0, per_theta = variance_loadings(parameters, expiry, z)
    jumps_per_year = jump_exponent(parameters, 1.0, z)
    pull = model.kappa - model.rho * model.xi * z
    return _Exponent(
        value=model.v0 * per_v0 + model.theta * per_theta + jumps_per_year * expiry,
        per_v0=per_v0,
        per_theta=per_theta,
        jumps_per_year=jumps_per_year,
        per_v0_slope=0.5 * z * (z - 1) - pull * per_v0 + 0.5 * model.xi**2 * per_v0 * per_v0,
    )


def _derivative_factors(model: HestonLaw, exponent: _Exponent, z: Complex) -> Complex:
    """What the integrand is multiplied by, a row for each derivative in `_FourierBinaries`."""
    _, per_v0, per_theta, jumps_per_year, per_v0_slope = exponent
    # Vega shifts the roots of v0 and theta together.
    vega = 2 * math.sqrt(model.v0) * per_v0 + 2 * math.sqrt(model.theta) * per_theta
    volga = vega * vega + 2 * (per_v0 + per_theta)
    theta = -(model.v0 * per_v0_slope + model.theta * model.kappa * per_v0 + jumps_per_year)
    return np.array([np.ones_like(z), z, z * z, vega, z * vega, volga, theta])


def _integrals(model: HestonLaw, jumps: JumpLaw | None, expiry: float, moneyness: float) -> tuple[Array, float]:
    """Rows for P(S > strike) and E[S / strike; S < strike]; a column for the value and each derivative.

    With them comes their relative error: what the last refinement changed, and what lies beyond the cut-off.
    """
    if not abs(moneyness) < _MAX_LOG_MONEYNESS:
        raise NoFormula
    panels = _panels_per_octave(model, expiry, math.ceil(abs(moneyness) / _MONEYNESS_GRAIN) * _MONEYNESS_GRAIN)
    previous = np.full(1, np.inf)
    while panels.sum() <= _MAX_PANELS:
        widths = np.repeat(_OCTAVE_WIDTHS[: len(panels)] / panels, panels * len(_NODES))
        u, integrands, scale = _at_the_money(model, jumps, expiry, widths)
        phases = u * moneyness
        # einsum, unlike a matrix product, starts no threads.
        table: Array = np.einsum("pfkn,kn->pf", integrands, np.array([np.cos(phases), np.sin(phases)]))
        if ((changes := np.abs(table - previous)) <= _TOLERANCE * scale).all():
            error = float(np.nanmax(changes / scale)) + math.exp(_LOG_NEGLIGIBLE)
            return table * math.exp(moneyness / 2), error * math.exp(abs(moneyness) / 2)
        previous = table
        panels = 2 * panels
    raise NoFormula


@reused
def _at_the_money(model: HestonLaw, jumps: JumpLaw | None, expiry: float, widths: Array) -> tuple[Array, Array, Array]:
    """The nodes, given the width of each one's panel; the weighted integrands there; and each derivative's scale.

    Integrands are by row and column of `_integrals`, and then multiply the cosine and the sine of node times moneyness.
    """
    widths = widths[:: len(_NODES), None]
    z = 0.5 + 1j * (np.cumsum(widths, axis=0) - widths * (1 + _NODES) / 2).ravel()
    exponent = _exponent(model, jumps, expiry, z)
    weighted = np.exp(exponent.value) * (widths * _WEIGHTS / (2 * math.pi)).ravel()
    integrands = np.array([weighted / z, weighted / (1 - z)])[:, None] * _derivative_factors(model, exponent, z)
    return z.imag, np.stack([integrands.real, -integrands.imag], axis=2), np.abs(integrands[0]).sum(axis=1)


@reused
def _panels_per_octave(model: HestonLaw, expiry: float, moneyness: float) -> NDArray[np.int_]:
    """The first grid, which ends where the integrand is negligible, for a moneyness up to this either way."""
    # Jumps are left out of the cut-off, as their factor can dip and recover but never exceeds 1.
    probe = _exponent(model, None, expiry, 0.5 + 1j * _OCTAVES).value
    negligible = np.flatnonzero(probe.real < _LOG_NEGLIGIBLE)
    if not len(negligible):
        raise NoFormula
    end = max(negligible[0], 1) + 1
    changes = np.abs(np.diff(probe[:end])) + moneyness * _OCTAVE_WIDTHS[: end - 1]
    return np.asarray(np.ceil(changes / _CHANGE_PER_PANEL), int)


class _FourierBinaries(Binaries):
    """The two rows of `_integrals`, as Taylor series in the log moneyness, the volatility and today."""

    cash_above: tuple[Value, ...]
    asset_below: tuple[Value, ...]
    strike: Value
    side: int

    def value(self, forward: Forward) -> InTheMoney:
        moneyness = log(forward.price / self.strike)
        move = moneyness - stop_gradient(moneyness)
        shift = shifted("volatility")
        moves = [(), (move,), (move, move), (shift,), (move, shift), (shift, shift), (shifted("today"),)]
        cash_above = taylor(self.cash_above, moves)
        asset_below = self.strike * taylor(self.asset_below, moves)
        if self.side > 0:
            return InTheMoney(forward.price - asset_below, cash_above)
        return InTheMoney(asset_below, 1.0 - cash_above)
