"""Heston's stochastic variance, stepped by Andersen's martingale-corrected QE scheme or by full truncation."""

import math

from greekfire.core.shifts import Shifts
from greekfire.core.timeline import Grid
from greekfire.kernel.functions import at_least, exp, freeze, log, maximum, normal_cdf, polynomial, sqrt, where
from greekfire.kernel.value import Value
from greekfire.models.law import Diffusing, Law, Parameters
from greekfire.models.market import Heston

_SWITCH = 1.5  # Andersen's ratio of variance to squared mean, above which the exponential branch is used
_LEAST_XI = 1e-6
_TINY = 1e-14


class HestonVariance:
    factors, is_flat, ignores_spot, is_rough = 1, False, True, True

    def __init__(self, quote: Heston, grid: Grid, parameters: Parameters, *, quadratic: bool, alone: bool) -> None:
        self._v0, self._theta = parameters.number(quote.v0), parameters.number(quote.theta)
        self._kappa, self._rho = parameters.number(quote.kappa), parameters.number(quote.rho)
        self._xi = parameters.number(quote.xi) + (_LEAST_XI if quote.xi < _LEAST_XI else 0.0)
        self._quadratic, self._alone = quadratic, alone
        self.typical = typical_volatility(quote, grid.expiry)
        self.has_density = quadratic and alone and abs(quote.rho) < 1 and min(quote.v0, quote.theta * quote.kappa) > 0
        self.has_own_noise = quadratic and abs(quote.rho) < 1 and quote.theta * quote.kappa > 0

    def start(self, shifts: Shifts, asset: int) -> tuple[Value, ...]:
        return (_shifted(self._v0, shifts("volatility", asset)),)

    def law(self, step: Diffusing) -> tuple[Law, tuple[Value, ...]]:
        # Any rotation gives independent normals, so for one asset its angle need not be differentiated.
        cosine = freeze(self._rho) if self._alone else self._rho
        sine = sqrt(1.0 - cosine * cosine)
        variance_noise = cosine * step.noise + sine * step.own_normals[0]
        own_noise = sine * step.noise - cosine * step.own_normals[0]
        theta = _shifted(self._theta, step.shifts("volatility", step.asset))
        advance = self._quadratic_exponential if self._quadratic else self._full_truncation
        following, integral, correlated_growth = advance(step.hidden[0], theta, step.length, variance_noise)
        own_variance = (1.0 - self._rho * self._rho) * integral
        law = Law(correlated_growth - 0.5 * own_variance, sqrt(own_variance), own_noise, integral, -0.5 * integral)
        return law, (following,)

    def _full_truncation(self, v: Value, theta: Value, dt: Value, z: Value) -> tuple[Value, Value, Value]:
        integral = maximum(v, 0.0) * dt
        shock = sqrt(integral) * z
        following = v + self._kappa * (theta * dt - integral) + self._xi * shock
        return following, integral, self._rho * (shock - 0.5 * self._rho * integral)

    def _quadratic_exponential(self, v: Value, theta: Value, dt: Value, z: Value) -> tuple[Value, Value, Value]:
        """The next variance, its integral, and the log of a mean-one factor that moves the spot with it."""
        kappa, xi, rho = self._kappa, self._xi, self._rho
        decay = exp(-kappa * dt)
        memory = dt * _mean_decay(kappa * dt)
        mean = at_least(v * decay + theta * kappa * memory, _TINY)
        spread = v * (xi * xi * decay * memory) + 0.5 * theta * kappa * xi * xi * memory * memory
        loading = rho * (1.0 + 0.5 * kappa * dt) / xi - 0.25 * rho * rho * dt
        twice_inverse = 2.0 * mean * mean / at_least(spread, _TINY * _TINY)
        is_quadratic = twice_inverse > 2 / _SWITCH

        # Quadratic: a (b + z)^2. Exponential: zero, or with chance `live` an exponential of mean `scale`.
        ratio = at_least(twice_inverse, 2 / _SWITCH)
        one_plus_b_squared = ratio + sqrt(ratio * (ratio - 1.0))
        inverse_live = 0.5 + spread / (2.0 * mean * mean)
        a, scale = mean / one_plus_b_squared, mean * inverse_live
        quadratic_surprise = a * ((2.0 * sqrt(one_plus_b_squared - 1.0) + z) * z - 1.0)
        exponential = scale * maximum(-log(inverse_live * at_least(normal_cdf(-z), 1e-30)), 0.0)
        surprise = where(is_quadratic, quadratic_surprise, exponential - mean)

        # The log of the mean of exp(loading * surprise). It exists unless the step is long and rho positive.
        room = at_least(1.0 - loading * where(is_quadratic, 2.0 * a, scale), 0.01)
        pull = loading / room
        logarithm = log(where(is_quadratic, room, 1.0 + pull * mean))
        quadratic_mean = loading * a * (2.0 * pull * (mean - a) - 1.0) - 0.5 * logarithm
        log_mean = where(is_quadratic, quadratic_mean, logarithm - loading * mean)

        integral = at_least(theta * (dt - memory) + v * memory + 0.5 * dt * surprise, _TINY * dt)
        return at_least(mean + surprise, 0.0), integral, loading * surprise - log_mean


def _shifted(variance: Value, shift: Value) -> Value:
    return variance + shift * (2.0 * sqrt(variance) + shift)


def _mean_decay(x: Value) -> Value:
    """(1 - exp(-x)) / x."""
    series = polynomial(x, [1 / 120, -1 / 24, 1 / 6, -1 / 2, 1.0])
    return where(x < 1e-2, series, (1.0 - exp(-x)) / at_least(x, 1e-2))


def typical_volatility(quote: Heston, expiry: float) -> float:
    reversion = max(quote.kappa * expiry, 1e-9)
    return math.sqrt(quote.theta + (quote.v0 - quote.theta) * -math.expm1(-reversion) / reversion)


def explosion_time(quote: Heston, power: float) -> float:
    """When the spot's moment of this power, above 1, becomes infinite (Andersen and Piterbarg, 2007)."""
    drift = quote.rho * quote.xi * power - quote.kappa
    discriminant = drift**2 - quote.xi**2 * power * (power - 1)
    root = max(math.sqrt(abs(discriminant)), 1e-12)
    if discriminant < 0:
        return 2 * math.atan2(root, drift) / root
    return math.log((drift + root) / (drift - root)) / root if drift > root else math.inf
