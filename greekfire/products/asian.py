from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Choice, Level, Option, SignedTime, items
from greekfire.core.schedule import FixingSchedule, check_ends_by, dates
from greekfire.core.timeline import SAME_DATE, Array, Grid
from greekfire.formulas.asians import asian_option
from greekfire.formulas.averaging import continuous_averaging, discrete_averaging
from greekfire.formulas.setting import Formula, Setting
from greekfire.kernel.functions import exp, where
from greekfire.kernel.value import Value, lift, number
from greekfire.products.base import Contract, Examples
from greekfire.products.payoff import Average, Date, Expiry, Payoff, State, Today
from greekfire.products.primitives import Real, positive, power
from greekfire.products.vanilla import opposite_option, side


class Asian(Contract):
    """An option on the average spot."""

    examples: ClassVar[Examples] = [{"option": "call", "strike": 100, "fixings": each} for each in ("continuous", 12)]

    type: Literal["asian"] = "asian"
    option: Option
    strike: Amount | None = None
    """Without it the strike floats: it is the average."""
    fixings: FixingSchedule
    """The fixings still to come; [] once all are past."""
    average: Choice[Literal["arithmetic", "geometric"]] = "arithmetic"
    averaging_start: SignedTime = 0.0
    """Where a count of fixings or a continuous average starts. Negative for a continuous one that has begun."""
    past_fixings: Annotated[tuple[Level, ...], items(0, limits.MAX_DATES)] = ()
    """The spots already fixed, which weigh the same as those to come."""
    past_average: Level | None = None
    """The average so far, of a continuous average that has begun."""

    @model_validator(mode="after")
    def _check_averaging(self) -> Self:
        check_ends_by(self.fixings, self.expiry, ("fixings",))
        continuous, start = self.fixings == "continuous", self.averaging_start
        if self.fixings == () and not self.past_fixings:
            raise Refusal(("fixings",), "there is nothing to average; send fixings, or past_fixings")
        if isinstance(self.fixings, tuple) and start != 0:
            raise Refusal(("averaging_start",), "listed fixings set their own start; leave averaging_start out")
        if start > 0 and start >= self.expiry:
            raise Refusal(("averaging_start",), f"send a start before expiry ({self.expiry:g})")
        if start < 0 and not continuous:
            raise Refusal(("averaging_start",), "count only the fixings to come, and send the others as past_fixings")
        if continuous and self.past_fixings:
            raise Refusal(("past_fixings",), "a continuous average takes past_average and a negative averaging_start")
        if start < 0 and self.past_average is None:
            raise Refusal(("past_average",), "the averaging has begun; send the average so far")
        if start >= 0 and self.past_average is not None:
            raise Refusal(("past_average",), "it applies only to a continuous average with a negative averaging_start")
        return self

    def formula(self, setting: Setting) -> Formula:
        if self.fixings == "continuous":
            averaging = continuous_averaging(setting, self.averaging_start, self.past_average)
        else:
            fixings = dates(self.fixings, self.expiry, self.averaging_start)
            averaging = discrete_averaging(setting, fixings, self.past_fixings)
        return asian_option(setting, averaging, self.average, self.option, self.strike)

    def legs(self, today: Today) -> list[Payoff]:
        geometric = self.average == "geometric"
        if geometric and (today.level <= 0 or min((self.underlying and self.underlying.weights) or [0]) < 0):
            raise Refusal(("contract", "average"), "a geometric average needs a positive level; send positive weights")
        if self.fixings != "continuous":
            times = dates(self.fixings, self.expiry, self.averaging_start)
            past = np.array([*self.past_fixings, *[today.level] * int(np.sum(times <= SAME_DATE))])
            return [_Fixings(self, past, len(past), times[times > SAME_DATE])]
        elapsed = max(-self.averaging_start, 0.0)
        past = np.array([self.past_average or today.level])
        if self.expiry == 0:
            return [_Fixings(self, past, 1, np.zeros(0))]
        return [_Integral(self, past, elapsed, Average(geometric, max(self.averaging_start, 0.0)))]

    def opposite(self) -> tuple[Contract, int] | None:
        if self.average == "geometric" or self.fixings == "continuous":
            return None
        return self.model_copy(update=opposite_option(self.option)), 1


class _Averaged(Payoff):
    def __init__(self, contract: Asian, past: Array, past_weight: float, future_weight: float) -> None:
        self._geometric, self._sign = contract.average == "geometric", number(side(contract.option))
        self._strike = None if contract.strike is None else number(contract.strike)
        whole_weight = past_weight + future_weight
        self._whole_weight, self._each = whole_weight, number(1 / whole_weight)
        # With nothing past, these are constants, and an estimator can tell that scaling every level moves no kink.
        self._past, self._future_share = lift(0.0), lift(1.0)
        if past_weight:
            self._past = number(np.mean(np.log(past) if self._geometric else past) * past_weight / whole_weight)
            self._future_share = number(future_weight / whole_weight)

    def _aim(self, weights: Array) -> Array:
        weights = weights / self._whole_weight
        weights[-1] -= self._strike is None
        return weights

    def _pays(self, future_sum: Value, expiry: Expiry) -> Real:
        if self._geometric:
            average = exp(self._past + self._each * future_sum) * power(expiry.scale, self._future_share)
        else:
            average = self._past + expiry.scale * (self._each * future_sum)
        return positive(self._sign * (expiry.level - average if self._strike is None else average - self._strike))


class _Fixings(_Averaged):
    scales = True

    def __init__(self, contract: Asian, past: Array, past_count: int, times: Array) -> None:
        super().__init__(contract, past, past_count, len(times))
        self._times, self.schedules = times, (times,)

    def start(self) -> State:
        return (lift(0.0),)

    def observe(self, state: State, date: Date) -> tuple[State, float]:
        if not len(self._times):  # With every fixing past, the state must not seem to depend on the draws.
            return state, 0.0
        fixing = date.log_level if self._geometric else date.sampled_level
        return (state[0] + where(date.due[0], fixing, 0.0),), 0.0

    def settle(self, state: State, expiry: Expiry) -> Real:
        return self._pays(state[0], expiry)

    def aim(self, grid: Grid) -> Array:
        return self._aim(grid.marks(self._times).astype(float))


class _Integral(_Averaged):
    def __init__(self, contract: Asian, past: Array, elapsed: float, watch: Average) -> None:
        super().__init__(contract, past, elapsed, contract.expiry - watch.start)
        self._start, self.watch = watch.start, watch

    def settle(self, state: State, expiry: Expiry) -> Real:
        return self._pays(expiry.watched, expiry)

    def aim(self, grid: Grid) -> Array:
        halves = grid.lengths * (grid.midpoints > self._start) / 2
        return self._aim(halves + np.append(halves[1:], 0))
