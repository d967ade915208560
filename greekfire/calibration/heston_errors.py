"""The weighted errors in implied volatility of Heston's or Bates's model, and their derivatives."""

from collections.abc import Sequence

import numpy as np
from scipy import interpolate

from greekfire.calibration.surface import Smile
from greekfire.core.black import Array, deviation_of_log_time_value, log_time_value
from greekfire.engines.fourier import MiddleLine
from greekfire.formulas.characteristic import Complex, Parameters, jump_exponent, variance_loadings

_MOST_STRIKES = 40
_BUMP = 1e-7


class Target:
    """One expiry's quotes, reduced to a few strikes so that a step of the search costs the same for any chain.

    A model's smile is smooth, so a spline through it at those strikes gives it at the others. The sum of the squared
    errors is then |mix @ volatilities - wanted|^2, plus a constant.
    """

    def __init__(self, smile: Smile, weights: Array) -> None:
        self.expiry = smile.expiry
        quoted = np.log(smile.strikes / smile.forward)
        self.at_the_money = float(np.interp(0, quoted, smile.volatilities))
        self.deviation = self.at_the_money * self.expiry**0.5
        self.log_strikes = np.unique(quoted)
        if len(self.log_strikes) > _MOST_STRIKES:
            ends = np.arcsinh(self.log_strikes[[0, -1]] / self.deviation)
            self.log_strikes = self.deviation * np.sinh(np.linspace(ends[0], ends[1], _MOST_STRIKES))
            spread = interpolate.make_interp_spline(self.log_strikes, np.eye(_MOST_STRIKES), k=5)(quoted)
        else:
            spread = (quoted[:, None] == self.log_strikes).astype(float)
        rotation, self.mix = np.linalg.qr(weights[:, None] * spread)
        self.wanted = rotation.T @ (weights * smile.volatilities)


class Errors:
    """A Heston fit's errors in implied volatility.

    Prices are good to about `least_price` of the forward, and a lower one counts as that.
    """

    def __init__(self, targets: Sequence[Target], order: int, octaves: int, least_price: float) -> None:
        self._targets = targets
        self._lines = [MiddleLine(target.log_strikes, target.deviation, order, octaves) for target in targets]
        counts = [len(target.log_strikes) for target in targets]
        self._parts = [slice(end - count, end) for end, count in zip(np.cumsum(counts), counts, strict=True)]
        self._z = np.array([line.z for line in self._lines])
        self._expiries = np.array([[target.expiry] for target in targets])
        self._root_times = np.repeat(np.sqrt(self._expiries), counts)
        self._log_strikes = np.concatenate([target.log_strikes for target in targets])
        self._bounds = np.exp(np.minimum(self._log_strikes, 0))
        self._least_prices = least_price * np.exp(self._log_strikes / 2)
        self._offsets = np.concatenate([line.offsets for line in self._lines])
        self._wanted = np.concatenate([target.wanted for target in targets])
        self._model: Parameters | None = None

    def values(self, model: Parameters) -> Array:
        self._evaluate(model)
        return np.asarray(self._mixed(self._deviations / self._root_times) - self._wanted)

    def derivatives(self, model: Parameters, count: int) -> Array:
        """A column for each of the first `count` parameters."""
        self._evaluate(model)
        slopes = [self._log_moment_slope(model, name) for name in Parameters._fields[:count]]
        price_slopes = self._integrals(np.stack(slopes, axis=-1) * self._moments[..., None])
        vegas = self._prices * log_time_value(self._log_strikes, self._deviations)[1] * self._root_times
        return self._mixed(price_slopes * (self._is_resolved / vegas)[:, None])

    def _evaluate(self, model: Parameters) -> None:
        if model == self._model:
            return
        self._model = model
        self._per_v0, self._per_theta = variance_loadings(model, self._expiries, self._z)
        self._diffusion = model.v0 * self._per_v0 + model.theta * self._per_theta
        self._jumps = jump_exponent(model, self._expiries, self._z)
        self._moments = np.exp(self._diffusion + self._jumps)
        prices = self._offsets + self._integrals(self._moments)
        self._prices = np.minimum(np.maximum(prices, self._least_prices), (1 - 1e-9) * self._bounds)
        self._is_resolved = self._prices == prices
        self._deviations = deviation_of_log_time_value(self._log_strikes, np.log(self._prices / self._bounds))

    def _log_moment_slope(self, model: Parameters, name: str) -> Complex:
        if name in ("v0", "theta"):
            return self._per_v0 if name == "v0" else self._per_theta
        bump = _BUMP * max(abs(getattr(model, name)), 0.1)
        bumped = model._replace(**{name: getattr(model, name) + bump})
        if name in ("kappa", "xi", "rho"):
            per_v0, per_theta = variance_loadings(bumped, self._expiries, self._z)
            return np.asarray((model.v0 * per_v0 + model.theta * per_theta - self._diffusion) / bump)
        return np.asarray((jump_exponent(bumped, self._expiries, self._z) - self._jumps) / bump)

    def _integrals(self, integrands: Complex) -> Array:
        return np.concatenate([(line.weights @ each).real for line, each in zip(self._lines, integrands, strict=True)])

    def _mixed(self, rows: Array) -> Array:
        return np.concatenate([each.mix @ rows[part] for each, part in zip(self._targets, self._parts, strict=True)])
