"""Heston's stochastic variance, stepped by Andersen's (2008) martingale-corrected QE scheme or by full truncation."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from scipy import special

from greekfire.core import limits
from greekfire.core.fields import Correlation
from greekfire.core.params import real
from greekfire.core.scalars import Number
from greekfire.core.schema import revised
from greekfire.core.settings import Scheme
from greekfire.core.timeline import FIRST_ORDER_STEPS, Array, StepRule
from greekfire.formulas.heston import HestonLaw
from greekfire.kernel.functions import at_least, exp, log, maximum, normal_cdf, polynomial, select, sqrt, stop_gradient
from greekfire.kernel.value import Operand, Value
from greekfire.models.base import Lowering, VolatilityModel, shifted_volatilities
from greekfire.models.law import Diffusion, Law, StepStart

_Variance = Annotated[float, Number(0, limits.MAX_VOLATILITY**2, "it is a variance, so a volatility of 20% is 0.04")]
_QE_STEPS = StepRule(per_year=32, least=32, most=512)
_STEPS_PER_TURNOVER = 0.8
_STEPS_PER_REVERSION = 4
_FASTEST_TURNOVER = 1000  # a year
_MOST_STEPS = 1024
_SWITCH = 1.5  # Andersen's ratio of variance to squared mean, above which the exponential branch is used
_MILD_TILT = 1 / 64  # Below it, the two series give the log of a step's mean to about 1e-13.
_GEOMETRIC_SERIES = (1.0,) * 6  # 1 / (1 - x)
_LOG_SERIES = (1 / 12, 1 / 10, 1 / 8, 1 / 6, 1 / 4)  # -(log(1 - x) + x) / (2 x^2)
_LEAST_XI = 1e-6
_TINY = 1e-14


class Heston(VolatilityModel):
    """Heston's stochastic variance."""

    schemes: ClassVar[tuple[Scheme, ...]] = ("qe", "log_euler", "euler")

    type: Literal["heston"] = "heston"
    v0: _Variance
    """Today's variance."""
    kappa: Annotated[float, Number(0, 100)]
    """The speed of mean reversion, per year."""
    theta: _Variance
    """The long-run variance."""
    xi: Annotated[float, Number(0, 10, percent=True)]
    """The volatility of variance."""
    rho: Correlation
    """The correlation of the spot with its variance."""

    def typical(self, spot: float, expiry: float) -> float:
        reversion = max(self.kappa * expiry, 1e-9)
        return math.sqrt(self.theta + (self.v0 - self.theta) * -math.expm1(-reversion) / reversion)

    def mean_variances(self, times: Array) -> Array:
        """From each time to the next."""
        decays = np.exp(-self.kappa * times[:-1]) * special.exprel(-self.kappa * np.diff(times))
        return np.asarray(self.theta + (self.v0 - self.theta) * decays)

    def dispersion(self, time: float) -> float:
        """The variance's own variance at a time, over the square of its mean."""
        kept, gained, scale = self._chi_squared_law(time)
        return 4 * scale * (kept + gained / 2) / max((kept + gained) ** 2, _TINY * _TINY)

    def chance_below(self, share: float, time: float) -> float:
        """That the variance at a time is below this share of its mean."""
        kept, gained, scale = self._chi_squared_law(time)
        return float(special.chndtr(share * (kept + gained) / scale, gained / scale, kept / scale))

    def _chi_squared_law(self, time: float) -> tuple[float, float, float]:
        """The two parts of the variance's mean, kept of v0 and gained since, and the scale of its chi-squared law."""
        memory = time * float(special.exprel(-self.kappa * time))
        return self.v0 * math.exp(-self.kappa * time), self.theta * self.kappa * memory, self.xi**2 * memory / 4

    def is_random(self) -> bool:
        return self.v0 > 0 or self.kappa * self.theta > 0

    def own_share(self) -> float:
        return 1 - self.rho**2

    def step_rule(self, scheme: Scheme, *, is_monitored: bool) -> StepRule:
        return _QE_STEPS if scheme == "qe" and not is_monitored else FIRST_ORDER_STEPS

    def step_density(self, lowering: Lowering) -> Array:
        """Steps are short beside the time that the variance takes to revert, or to move by its own size."""
        timeline = lowering.timeline
        means = self.theta + (self.v0 - self.theta) * np.exp(-self.kappa * timeline.midpoints)
        typical = self.typical(lowering.spot, timeline.horizon) ** 2
        turnover = np.minimum(self.xi**2 / np.maximum((means + typical) / 2, _TINY), _FASTEST_TURNOVER)
        per_year = np.maximum(_STEPS_PER_TURNOVER * turnover, _STEPS_PER_REVERSION * self.kappa)
        steps = np.maximum(per_year, _QE_STEPS.steps(timeline.horizon) / timeline.horizon) * timeline.lengths
        return np.asarray(steps * min(_MOST_STEPS / steps.sum(), 1))

    def explosion_time(self, power: float) -> float:
        """Andersen and Piterbarg (2007)."""
        drift = self.rho * self.xi * power - self.kappa
        discriminant = drift**2 - self.xi**2 * power * (power - 1)
        root = max(math.sqrt(abs(discriminant)), 1e-12)
        if discriminant < 0:
            return 2 * math.atan2(root, drift) / root
        return math.log((drift + root) / (drift - root)) / root if drift > root else math.inf

    def undefined_sensitivities(self) -> tuple[str, ...]:
        return ("rho",) if abs(self.rho) == 1 else ()

    def shifted(self, shift: float) -> Self:
        today, long_run = shifted_volatilities([math.sqrt(self.v0), math.sqrt(self.theta)], shift)
        return revised(self, v0=today**2, theta=long_run**2)

    def aged(self, years: float) -> Self:
        return self

    def law(self) -> HestonLaw:
        return HestonLaw(self.v0, self.kappa, self.theta, self.xi, self.rho)

    def lower(self, lowering: Lowering) -> Diffusion:
        is_quadratic = lowering.scheme == "qe"
        is_refined = lowering.timeline.is_corrected
        has_light_tails = self.explosion_time(4) > lowering.timeline.horizon
        has_final_noise = is_quadratic and abs(self.rho) < 1 and self.theta * self.kappa > 0
        return HestonDiffusion(
            v0=real(self.v0, market_input=True),
            kappa=real(self.kappa, market_input=True),
            theta=real(self.theta, market_input=True),
            xi=real(self.xi, market_input=True),
            rho=real(self.rho, market_input=True),
            least_xi=real(_LEAST_XI if self.xi < _LEAST_XI else 0.0),
            is_quadratic=is_quadratic,
            is_refined=is_refined,
            is_only_asset=lowering.is_only_asset,
            typical=self.typical(lowering.spot, lowering.timeline.horizon),
            has_density=has_final_noise and lowering.is_only_asset and self.v0 > 0,
            has_own_noise=has_final_noise and self.v0 > 0,
            has_final_noise=has_final_noise,
            has_martingale=is_refined and lowering.is_only_asset and has_light_tails,
        )


class _VarianceStep(NamedTuple):
    following: Value
    integral: Value
    correlated_growth: Value  # the log of a factor of mean one, which moves the spot with its variance
    surprise: Value  # the following variance, less its mean


class HestonDiffusion(Diffusion):
    normals = 1
    ignores_spot = True
    variance_can_vanish = True

    v0: Value
    kappa: Value
    theta: Value
    xi: Value
    rho: Value
    least_xi: Value
    is_quadratic: bool
    is_refined: bool  # under a bias correction, with terms that the textbook schemes leave out
    is_only_asset: bool

    def start(self, volatility_shift: Value) -> tuple[Value, ...]:
        return (_shifted(self.v0, volatility_shift),)

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        # Any rotation gives independent normals, so for one asset its angle need not be differentiated.
        cosine = stop_gradient(self.rho) if self.is_only_asset else self.rho
        sine = sqrt(1.0 - cosine * cosine)
        variance_noise = cosine * start.noise + sine * start.own_normals[0]
        own_noise = sine * start.noise - cosine * start.own_normals[0]
        theta = _shifted(self.theta, start.shift("volatility"))
        # Leverage scales the spot's exposure to both noises, and leaves the variance alone.
        advance = self._quadratic_exponential if self.is_quadratic else self._full_truncation
        following, integral, correlated_growth, surprise = advance(
            start.factors[0], theta, start.length, variance_noise, self.rho * start.leverage
        )
        integral = integral * (start.leverage * start.leverage)
        own_variance = (1.0 - self.rho * self.rho * self._revealed_share(start.length)) * integral
        law = Law(correlated_growth - 0.5 * own_variance, sqrt(own_variance), own_noise, integral, -0.5 * integral)
        if self.is_refined and self.is_only_asset:
            slope = self.rho * self.xi * start.leverage * start.length
            law = law._replace(variance_slope=slope, log_martingale=law.growth + law.deviation * own_noise)
        return law._replace(variance_shock=surprise, noise_loading=sine), (following,)

    def _revealed_share(self, dt: Value) -> Operand:
        """How much of the variance's noise over a step its end tells of: 2 tanh(x / 2) / x, for x = kappa dt.

        Mean reversion hides the rest. Andersen's trapezoid takes the share as one, and so loses x² / 12 of that noise.
        """
        if not (self.is_refined and self.is_quadratic):
            return 1.0
        return 2.0 * _mean_decay(self.kappa * dt) / (1.0 + exp(-self.kappa * dt))

    def _full_truncation(self, v: Value, theta: Value, dt: Value, z: Value, rho: Value) -> _VarianceStep:
        integral = maximum(v, 0.0) * dt
        shock = sqrt(integral) * z
        following = v + self.kappa * (theta * dt - integral) + (self.xi + self.least_xi) * shock
        return _VarianceStep(following, integral, rho * (shock - 0.5 * rho * integral), self.xi * shock)

    def _quadratic_exponential(self, v: Value, theta: Value, dt: Value, z: Value, rho: Value) -> _VarianceStep:
        kappa = self.kappa
        xi = self.xi + self.least_xi
        decay = exp(-kappa * dt)
        memory = dt * _mean_decay(kappa * dt)
        mean = at_least(v * decay + theta * kappa * memory, _TINY)
        # Half the variance of the following variance.
        spread = v * (0.5 * xi * xi * decay * memory) + 0.25 * theta * kappa * xi * xi * memory * memory
        spread = at_least(spread, 0.5 * _TINY * _TINY)
        end_weight = 0.5 * dt * self._revealed_share(dt)  # in the variance's integral
        loading = rho * (1.0 + kappa * end_weight) / xi - 0.5 * rho * rho * end_weight
        square = mean * mean
        least_gap = (1 - 0.5 * _SWITCH) * square
        is_quadratic = square - spread > least_gap

        # Quadratic: a (b + z)^2. Matching two moments gives a b^2 and a for one root and one division.
        centre = sqrt(at_least(square - spread, least_gap))
        a = spread / (mean + centre)
        quadratic_surprise = (a * z + 2.0 * sqrt(a * centre)) * z - a
        # Exponential: zero, or with chance `live` an exponential of mean `scale`.
        inverse_live = 0.5 + spread / square
        scale = mean * inverse_live
        exponential = scale * maximum(-log(inverse_live * at_least(normal_cdf(-z), 1e-30)), 0.0)
        surprise = select(is_quadratic, quadratic_surprise, exponential - mean)

        # The log of the mean of exp(loading * surprise). It exists unless the step is long and rho positive.
        tilt = 2.0 * loading * a
        room = at_least(1.0 - select(is_quadratic, tilt, loading * scale), 0.01)
        pull = loading / room
        logarithm = log(select(is_quadratic, room, 1.0 + pull * mean))
        log_mean = select(is_quadratic, tilt * (pull * centre - 0.5) - 0.5 * logarithm, logarithm - loading * mean)

        # On nearly every short step a series does for that, and spares a logarithm and a division.
        series = tilt * (loading * centre * polynomial(tilt, _GEOMETRIC_SERIES) + tilt * polynomial(tilt, _LOG_SERIES))
        is_mild = is_quadratic & (abs(tilt) < _MILD_TILT)
        surprise = select(is_mild, quadratic_surprise, surprise)
        log_mean = select(is_mild, series, log_mean)

        integral = at_least(theta * (dt - memory) + v * memory + end_weight * surprise, _TINY * dt)
        return _VarianceStep(at_least(mean + surprise, 0.0), integral, loading * surprise - log_mean, surprise)


def _shifted(variance: Value, shift: Value) -> Value:
    return variance + shift * (2.0 * sqrt(variance) + shift)


def _mean_decay(x: Value) -> Value:
    """(1 - exp(-x)) / x."""
    series = polynomial(x, [1 / 120, -1 / 24, 1 / 6, -1 / 2, 1.0])
    # The guard lies below the join: at it, the denominator would lose its derivative.
    return select(x < 1e-2, series, (1.0 - exp(-x)) / at_least(x, 5e-3))
