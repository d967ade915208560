"""The moments E[(S / forward)^z] of Heston's and Bates's models, for complex z."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core.black import Array

Complex = NDArray[np.complex128]
_NEGLIGIBLE = 1e-100  # The square of a smaller kappa or xi may underflow.


class Parameters(NamedTuple):
    """The parameters of Bates's model. With no intensity of jumps, Bates's model is Heston's."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float
    intensity: float = 0.0
    jump_mean: float = 0.0
    jump_volatility: float = 0.0


def log_moment(model: Parameters, expiry: Array | float, z: Complex) -> Complex:
    per_v0, per_theta = variance_loadings(model, expiry, z)
    return model.v0 * per_v0 + model.theta * per_theta + jump_exponent(model, expiry, z)


def variance_loadings(model: Parameters, expiry: Array | float, z: Complex) -> tuple[Complex, Complex]:
    """The log moment is linear in v0 and theta. This form of its two factors needs no tracking of branches."""
    source = z * (z - 1)
    if max(model.kappa, model.xi) < _NEGLIGIBLE:
        return source * expiry / 2, 0 * source * expiry
    pull = model.kappa - model.rho * model.xi * z
    root = np.sqrt(pull * pull - model.xi**2 * source)
    span = -np.expm1(-root * expiry) / root
    limit = source / (pull + root)
    half = limit * span / 2
    excess = model.xi**2 * half
    per_v0 = source * span / (2 + 2 * excess)
    logarithm = _log1p(excess) / model.xi**2 if model.xi > _NEGLIGIBLE else half
    return per_v0, model.kappa * (limit * expiry - 2 * logarithm)


def jump_exponent(model: Parameters, expiry: Array | float, z: Complex) -> Complex | float:
    if not model.intensity:
        return 0.0
    mean_size = np.expm1(model.jump_mean + model.jump_volatility**2 / 2)
    per_jump = np.expm1(z * model.jump_mean + (z * model.jump_volatility) ** 2 / 2) - z * mean_size
    return np.asarray(model.intensity * expiry * per_jump)


def explosion_time(model: Parameters, power: Array) -> Array:
    """When E[S^power] becomes infinite, for a power below 0 or above 1: the first zero of per_v0's denominator."""
    pull = model.kappa - model.rho * model.xi * power
    square = pull * pull - model.xi**2 * power * (power - 1)
    root = np.sqrt(np.abs(square))
    with np.errstate(all="ignore"):
        without_turning = np.where(pull > 0, np.inf, 2 * np.arctanh(-root / pull) / root)
        return np.where(square < 0, 2 * np.arctan2(root, -pull) / root, without_turning)


def _log1p(z: Complex) -> Complex:
    """NumPy's loses the real part of a small complex number, and SciPy's is slow."""
    return np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)
