"""Hull and White's short rate. The rate and its integral are Gaussian together with the spots, so a step is exact."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from scipy import special

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Correlation, items
from greekfire.core.params import real
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.core.timeline import Array
from greekfire.core.unions import OneOf
from greekfire.formulas.hull_white import Duration
from greekfire.kernel.functions import at_least, sqrt
from greekfire.kernel.value import Operand, Value, is_constant, lift
from greekfire.models.law import Law
from greekfire.models.numeraire import Numeraire, RateState, RateStep

_ByAsset = Annotated[tuple[Correlation, ...], items(1, limits.MAX_ASSETS)]
_ROUNDING = 1e-9
_LEAST_OWN_VARIANCE = 0.15  # of the whole at the money. With less, there is none where the smile is lowest.


class HullWhite(Schema):
    """A Gaussian short rate that reprices the market's `rate`. It drives both the drift and the discounting."""

    type: Literal["hull_white"] = "hull_white"
    mean_reversion: Annotated[float, Number(0, 10, percent=True)]
    """Per year. It may be 0."""
    volatility: Annotated[float, Number(0, 0.1, "it is the rate's own, so 100 basis points is 0.01", percent=True)]
    """Of the rate itself, and not of its logarithm."""
    correlation: Annotated[Correlation | _ByAsset, OneOf("a number, or a list with one for each asset")] = 0.0
    """With each asset. The rate is independent of a stochastic variance."""

    def correlations(self, assets: int) -> Array:
        return np.zeros(assets) + self.correlation

    def with_asset(self, asset: int) -> Self:
        """As that asset alone sees it."""
        if not isinstance(self.correlation, tuple):
            return self
        return self.model_copy(update={"correlation": self.correlation[asset]})

    def bond_volatilities(self, tenors: Array | float) -> Array:
        return np.asarray(self.volatility * tenors * special.exprel(-self.mean_reversion * tenors))

    def typical(self, expiry: float) -> float:
        """Roughly the volatility of a forward whose spot has none."""
        return float(self.bond_volatilities(expiry / 2))

    def exhausts_at(self, times: Array, variances: Array) -> float | None:
        """About when it leaves a spot almost no variance of its own, if its forward is to have these in total."""
        covariance, (correlation,) = 0.0, self.correlations(1)
        for end, length, gain in zip(times[1:], np.diff(times), np.diff(variances), strict=True):
            own = gain / length - self.bond_volatilities(end) ** 2 - 2 * covariance
            if own < _LEAST_OWN_VARIANCE * gain / length:
                return float(end)
            covariance *= np.exp(-self.mean_reversion * length)
            covariance += correlation * own**0.5 * self.bond_volatilities(length)
        return None

    def undefined_sensitivities(self) -> tuple[str, ...]:
        return ("correlation",) if np.abs(self.correlation).max() == 1 else ()

    def check(self, between_assets: Array, own_shares: Array) -> None:
        """That its correlations can hold beside the assets'. For `own_shares`, see `VolatilityModel.own_share`."""
        where, assets = ("short_rate", "correlation"), len(own_shares)
        if isinstance(self.correlation, tuple) and len(self.correlation) != assets:
            raise Refusal(where, f"send one number, or a list with one for each asset, of which there are {assets}")
        if (excess := self.correlations(assets) ** 2 - own_shares).max() > _ROUNDING:
            most = own_shares[excess.argmax()] ** 0.5
            raise Refusal(where, f"the rate is independent of Heston's variance, whose rho leaves room for ±{most:.4g}")
        if np.linalg.eigvalsh(self.remaining_correlation(between_assets, own_shares))[0] < -_ROUNDING:
            raise Refusal(where, "these contradict the correlations between the assets; move them toward 0")

    def remaining_correlation(self, between_assets: Array, own_shares: Array) -> Array:
        """That of the normals which the assets' diffusions are given, so that the spots end up with theirs."""
        with_rate = self.correlations(len(own_shares))
        loadings = np.maximum(1 - own_shares + own_shares * self._split(own_shares)[1], _ROUNDING)
        matrix = (between_assets - np.outer(with_rate, with_rate)) / np.outer(loadings, loadings)
        np.fill_diagonal(matrix, 1.0)
        return np.asarray(matrix)

    def _split(self, own_shares: Array) -> tuple[Array, Array]:
        """Each spot's own noise is these multiples of the rate's, and of one that is independent of it."""
        of_rate = np.clip(self.correlations(len(own_shares)) / np.sqrt(np.maximum(own_shares, _ROUNDING)), -1, 1)
        return of_rate, np.sqrt(1 - of_rate**2)

    def lower(self, own_shares: Array, horizon: float) -> Numeraire:
        of_rate, kept = self._split(own_shares)
        return _HullWhite(
            reversion=real(self.mean_reversion, market_input=True),
            volatility=real(self.volatility, market_input=True),
            of_rate=tuple(real(each, market_input=True) for each in of_rate),
            kept=tuple(real(each, market_input=True) for each in kept),
            typical=self.typical(horizon),
            leaves_noise=bool(kept.min() ** 2 > _ROUNDING),
        )


class _HullWhite(Numeraire):
    """In Cheyette's form, which needs nothing of today's curve.

    The state is the short rate less today's forward rate, the integral of that, and its variance.
    """

    normals = 2

    reversion: Value
    volatility: Value
    of_rate: tuple[Value, ...]
    kept: tuple[Value, ...]

    def start(self) -> RateState:
        return (lift(0.0),) * 3

    def step(self, state: RateState, length: Value, normals: Sequence[Value]) -> RateStep:
        (rate, earned, variance), duration = state, Duration.of(self.reversion, length)
        scale, decay = self.volatility * sqrt(length), 1.0 - self.reversion * duration.at_end
        shock = scale * (duration.mean * normals[0] + sqrt(duration.variance) * normals[1])  # of the integral
        interest = _bond_interest(state, duration.at_end) + 0.5 * scale * scale * duration.mean_square + shock
        spread = self.volatility * self.volatility * duration.at_end
        mean = decay * (rate + variance * duration.at_end) + 0.5 * spread * duration.at_end
        following = mean + scale * normals[0] - self.reversion * shock
        variance = decay * decay * variance + 0.5 * spread * (1.0 + decay)
        return RateStep((following, earned + interest, variance), interest, normals[0])

    def earned(self, state: RateState) -> Operand:
        return state[1]

    def promised(self, state: RateState, tenor: Operand) -> Operand:
        if is_constant(lift(tenor), 0):
            return 0.0
        # A payment that is not due has an amount of 0, and may have a time in the past.
        return _bond_interest(state, Duration.of(self.reversion, at_least(lift(tenor), 0.0)).at_end)

    def given(self, step: RateStep, asset: int, law: Law) -> Law:
        known, deviation = law.deviation * self.of_rate[asset] * step.noise, law.deviation * self.kept[asset]
        law = law._replace(growth=law.growth + known, deviation=deviation)
        if not isinstance(law.log_martingale, Value):
            return law
        return law._replace(log_martingale=law.growth + deviation * law.noise)

    def whole_noise(self, asset: int, noise: Value, normals: Sequence[Value]) -> Value:
        return self.of_rate[asset] * normals[0] + self.kept[asset] * noise


def _bond_interest(state: RateState, duration: Value) -> Value:
    rate, _, variance = state
    return duration * (rate + 0.5 * duration * variance)
