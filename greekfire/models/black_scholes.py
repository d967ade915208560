"""A volatility that depends on time at most. Its step is exact."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.buckets import Buckets
from greekfire.core.curves import POINTS, Curve, Quote, Times, check_one_per_time, curve_of, forward_quotes
from greekfire.core.errors import Refusal
from greekfire.core.fields import Volatility
from greekfire.core.params import real, table
from greekfire.core.reuse import reused
from greekfire.core.schema import revised
from greekfire.core.settings import Scheme
from greekfire.core.timeline import Array, StepRule, Timeline
from greekfire.formulas.lognormal import LognormalLaw
from greekfire.kernel.functions import at_least, sqrt
from greekfire.kernel.value import Table, Value
from greekfire.models.base import Lowering, VolatilityModel, shifted_volatilities
from greekfire.models.implied.quotes import Forwards
from greekfire.models.law import Diffusion, Law, StepStart, lognormal_law
from greekfire.models.tabulated import TabulatedVolatility

_LEAST_VARIANCE = 1e-24


class _Lognormal(VolatilityModel):
    schemes: ClassVar[tuple[Scheme, ...]] = ("exact", "log_euler", "euler", "milstein")
    is_lognormal: ClassVar[bool] = True
    is_local: ClassVar[bool] = True
    is_implied: ClassVar[bool] = True

    @abstractmethod
    def quote(self) -> Quote: ...

    def step_rule(self, scheme: Scheme, *, is_monitored: bool) -> StepRule | None:
        return None

    def instantaneous(self, spot: float) -> float:
        return curve_of(self.quote()).initial

    def local_volatilities(self, forwards: Forwards, times: Array, log_spots: Array, shift: float = 0.0) -> Array:
        variance, volatility = (curve_of(self.quote(), power).forward_at(times) for power in (2, 1))
        return np.outer(np.sqrt(np.maximum(variance + shift * (2 * volatility + shift), 0)), np.ones_like(log_spots))

    def total_variances(self, forwards: Forwards, times: Array, levels: Array, shift: float = 0.0) -> list[Array]:
        variance, volatility = (curve_of(self.quote(), power).integral(times) for power in (2, 1))
        zero = np.zeros((len(times), levels.shape[1]))
        rate = self.local_volatilities(forwards, times, levels[0], shift) ** 2
        return [zero + (variance + shift * (2 * volatility + shift * times))[:, None], zero, zero, rate]

    def for_buckets(self, buckets: Buckets) -> VolatilityModel:
        if buckets.is_whole or not self.is_random():
            return self
        return TabulatedVolatility.model_construct(plain=self)

    def law(self) -> LognormalLaw:
        return LognormalLaw(self.quote())

    def lower(self, lowering: Lowering) -> Diffusion:
        return _lower_lognormal(self.quote(), lowering.timeline)


@reused
def _lower_lognormal(quote: Quote, timeline: Timeline) -> Diffusion:
    volatility, variances = curve_of(quote), curve_of(quote, 2).increments(timeline.times)
    total = max(float(variances.sum()), 0.0)
    return _LognormalDiffusion(
        variances=table(variances, market_input=True),
        vega_slopes=table(2 * volatility.increments(timeline.times), market_input=True),
        initial=real(volatility.initial, market_input=True),
        typical=math.sqrt(total / timeline.horizon) if timeline.horizon else volatility.initial,
        has_density=bool(variances.min() > _LEAST_VARIANCE),
        has_final_noise=bool(variances[-1] > _LEAST_VARIANCE),
        is_flat=volatility.is_flat,
    )


class FlatVolatility(_Lognormal):
    """Stands for a volatility that was sent as a plain number."""

    value: float

    def quote(self) -> float:
        return self.value

    def typical(self, spot: float, expiry: float) -> float:
        return self.value

    def is_random(self) -> bool:
        return self.value > 0

    def shifted(self, shift: float) -> float:
        return float(shifted_volatilities(self.value, shift))

    def aged(self, years: float) -> float:
        return self.value

    def lower(self, lowering: Lowering) -> Diffusion:
        if lowering.short_rate and not lowering.reference_volatility:
            return _ZeroDiffusion(real(self.value, market_input=True), typical=0.0, is_flat=True)
        return super().lower(lowering)


class TermStructure(_Lognormal):
    """Implied volatilities by expiry, with flat forward variance."""

    axes: ClassVar[tuple[str, ...]] = ("times",)

    type: Literal["term_structure"] = "term_structure"
    times: Times
    values: Annotated[tuple[Volatility, ...], POINTS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_one_per_time(self.values, self.times, "value")
        for index in range(1, len(self.times)):
            start, end = self.times[index - 1 : index + 1]
            least = self.values[index - 1] * (start / end) ** 0.5
            if self.values[index] < least * (1 - 1e-12):
                raise Refusal(
                    ("values", index),
                    f"the forward variance from {start:g} to {end:g} years is negative; send at least {least:.8g} here",
                )
        return self

    def quote(self) -> Self:
        return self

    def typical(self, spot: float, expiry: float) -> float:
        return float(np.interp(expiry, self.times, self.values))

    def is_random(self) -> bool:
        return any(self.values)

    def curves(self) -> list[Curve]:
        return [curve_of(self)]

    def shifted(self, shift: float) -> Self:
        return revised(self, values=shifted_volatilities(self.values, shift))

    def aged(self, years: float) -> Self:
        times, variances = forward_quotes(self, years, power=2)
        return revised(self, times=times.tolist(), values=np.sqrt(np.maximum(variances, 0)).tolist())


class _ZeroDiffusion(Diffusion):
    """A spot that only the rate moves has a vega through their correlation, which the root of a variance would lose."""

    ignores_spot = True

    volatility: Value

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        deviation = (self.volatility + start.shift("volatility")) * sqrt(start.length)
        return lognormal_law(deviation * deviation, deviation, start.noise), ()


class _LognormalDiffusion(Diffusion):
    ignores_spot = True

    variances: Table
    vega_slopes: Table
    initial: Value

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        shift = start.shift("volatility")
        initial = self.initial + shift
        slope = self.vega_slopes[start.step] + shift * (start.length + start.elapsed)
        variance = at_least(self.variances[start.step] + shift * slope - start.elapsed * initial * initial, 0.0)
        return lognormal_law(variance, sqrt(variance), start.noise), ()
