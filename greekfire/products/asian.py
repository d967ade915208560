import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Choice, Option, SignedTime, items
from greekfire.core.observation import Cashflow, Expiry, Observation, Outcome, State
from greekfire.core.params import Lowered, known, real
from greekfire.core.primitives import positive, power
from greekfire.core.schedule import FixingSchedule, Rolled, check_ends_by, dates, has_begun, passes, past_count
from greekfire.core.timeline import SAME_DATE, Array, Timeline
from greekfire.formulas.asians import asian_option
from greekfire.formulas.averaging import continuous_averaging, discrete_averaging
from greekfire.formulas.setting import Formula, Setting
from greekfire.kernel.functions import exp, total, where
from greekfire.kernel.value import Value, lift
from greekfire.products.base import Contract, Examples, Opposite, PastLevel, Strike, Terms, VanillaTerms
from greekfire.products.history import History
from greekfire.products.payoff import Average, Payoff, Today
from greekfire.products.vanilla import opposite_option, side


class Asian(Contract):
    """An option on the average spot."""

    level_terms: ClassVar[tuple[str, ...]] = ("strike",)
    examples: ClassVar[Examples] = [{"option": "call", "strike": 100, "fixings": each} for each in ("continuous", 12)]

    type: Literal["asian"] = "asian"
    option: Option
    strike: Strike | None = None
    """Without it the strike floats: it is the average."""
    fixings: FixingSchedule
    """The whole schedule, or only the fixings still to come: [] once all are past."""
    average: Choice[Literal["arithmetic", "geometric"]] = "arithmetic"
    averaging_start: SignedTime = 0.0
    """Where a count of fixings or a continuous average starts. Negative for a continuous one that has begun."""
    past_fixings: Annotated[tuple[PastLevel, ...], items(0, limits.MAX_DATES)] = ()
    """The spots already fixed, which weigh the same as those to come."""
    past_average: PastLevel | None = None
    """The average so far, of a continuous average that has begun."""

    @model_validator(mode="after")
    def _check_averaging(self) -> Self:
        check_ends_by(self.fixings, self.expiry, ("fixings",))
        continuous, start = self.fixings == "continuous", self.averaging_start
        if self.fixings == () and not self.past_fixings:
            raise Refusal(("fixings",), "there is nothing to average; send fixings, or past_fixings")
        if isinstance(self.fixings, tuple | Rolled) and start != 0:
            raise Refusal(("averaging_start",), "these fixings set their own start; leave averaging_start out")
        if start > 0 and start >= self.expiry:
            raise Refusal(("averaging_start",), f"send a start before expiry ({self.expiry:g})")
        if not continuous and (start < 0 or has_begun(self.fixings)):
            self._check_past_fixings()
        elif self.trade_date and self.past_fixings:
            raise Refusal(("past_fixings",), "with a trade_date they are read from the market's closes; leave this out")
        if continuous and self.past_fixings:
            raise Refusal(("past_fixings",), "a continuous average takes past_average and a negative averaging_start")
        has_past_average = continuous and start < 0
        if has_past_average and self.past_average is None:
            raise Refusal(("past_average",), "the averaging has begun; send the average so far")
        if not has_past_average and self.past_average is not None:
            raise Refusal(("past_average",), "it applies only to a continuous average with a negative averaging_start")
        return self

    def _check_past_fixings(self) -> None:
        past, sent = past_count(self.fixings, self.expiry, self.averaging_start), len(self.past_fixings)
        if sent != past:
            raise Refusal(
                ("past_fixings",),
                f"send a spot for each fixing date before today: {past}, not {sent}. One today is market.spot",
            )

    def formula(self, setting: Setting) -> Formula:
        if self.fixings == "continuous":
            averaging = continuous_averaging(setting, self.averaging_start, self.past_average)
        else:
            fixings = dates(self.fixings, self.expiry, self.averaging_start)
            averaging = discrete_averaging(setting, fixings, self.past_fixings)
        return asian_option(setting, averaging, self.average, self.option, self.strike)

    def payoffs(self, today: Today) -> list[Payoff]:
        geometric = self.average == "geometric"
        if geometric and (today.spot <= 0 or min((self.underlying and self.underlying.weights) or [0]) < 0):
            raise Refusal(("contract", "average"), "a geometric average needs a positive level; send positive weights")
        if self.fixings != "continuous":
            times = dates(self.fixings, self.expiry, self.averaging_start)
            past = np.array([*self.past_fixings, *[today.spot] * int(np.sum(times <= SAME_DATE))])
            future = times[times > SAME_DATE]
            schedules = tuple(each for _, each in passes([future]))
            return [_Fixings(self._option(past, len(past), len(future)), len(future) > 0, schedules=schedules)]
        past = np.array([self._average_so_far(today)])
        if self.expiry == 0:
            return [_Fixings(self._option(past, 1, 0), False, schedules=(np.zeros(0),))]
        start = max(self.averaging_start, 0.0)
        option = self._option(past, max(-self.averaging_start, 0.0), self.expiry - start)
        return [_Integral(option, average=Average(geometric, start, has_begun=start == 0))]

    def _option(self, past: Array, past_weight: float, future_weight: float) -> "_OnAverage":
        geometric, whole_weight, seasoning = self.average == "geometric", past_weight + future_weight, None
        if past_weight:
            fixed = np.mean(np.log(past) if geometric else past) * past_weight / whole_weight
            seasoning = real(fixed), real(future_weight / whole_weight)
        strike = None if self.strike is None else real(self.strike)
        return _OnAverage(real(side(self.option)), strike, geometric, real(1 / whole_weight), seasoning)

    def restated(self, history: History) -> Terms:
        start, years = self.averaging_start, history.elapsed.years
        if not isinstance(self.fixings, str):
            times = dates(self.fixings, self.expiry, start)
            past = (*self.past_fixings, *history.fixings(times).tolist())
            return {"fixings": history.to_come(times), "past_fixings": past, "averaging_start": 0.0}
        if years <= max(start, 0):
            return {"averaging_start": start - years, "past_average": self.past_average if start < years else None}
        is_geometric = self.average == "geometric"
        integral = history.integral(max(start, 0), self.expiry, is_geometric=is_geometric)
        if self.past_average is not None:
            integral -= start * (math.log(self.past_average) if is_geometric else self.past_average)
        mean = integral / (years - start)
        return {"averaging_start": start - years, "past_average": math.exp(mean) if is_geometric else mean}

    def _average_so_far(self, today: Today) -> float:
        return today.spot if self.past_average is None else self.past_average

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, self.strike)

    def geometric_twin(self) -> Contract | None:
        """None too for a single fixing, whose two averages are the same: the twin would be the contract itself."""
        if self.average != "arithmetic" or self.underlying is not None:
            return None
        if self.fixings != "continuous":
            times = dates(self.fixings, self.expiry, self.averaging_start)
            if len(times) + len(self.past_fixings) < 2:
                return None
        return self.model_copy(update={"average": "geometric"})

    def opposite(self) -> Opposite | None:
        if self.average == "geometric" or self.fixings == "continuous":
            return None
        return Opposite(self.model_copy(update=opposite_option(self.option)), 1)


class _OnAverage(Lowered):
    sign: Value
    strike: Value | None
    is_geometric: bool
    weight: Value  # of each fixing, or each year
    # The past's part of the average, and the future's share. With no past, an estimator can tell that scaling every
    # level moves no kink.
    seasoning: tuple[Value, Value] | None

    def pays(self, future_sum: Value, expiry: Expiry) -> tuple[Cashflow]:
        past, future_share = self.seasoning or (lift(0.0), lift(1.0))
        if self.is_geometric:
            average = exp(past + self.weight * future_sum) * power(expiry.scale, future_share)
        else:
            average = past + expiry.scale * (self.weight * future_sum)
        gap = expiry.level - average if self.strike is None else average - self.strike
        return (Cashflow(positive(self.sign * gap)),)

    def direction(self, weights: Array) -> Array:
        weights = weights * known(self.weight)
        weights[-1] -= self.strike is None
        return weights


class _Fixings(Payoff):
    scales = True

    option: _OnAverage
    has_fixings: bool  # With every fixing past, the state must not seem to depend on the draws.

    def start(self) -> State:
        return (lift(0.0),)

    def observe(self, state: State, observation: Observation) -> Outcome:
        fixing = observation.log_level if self.option.is_geometric else observation.sampled_level
        fixed = total(where(is_due, fixing, 0.0) for is_due in observation.due)
        return Outcome((state[0] + fixed,) if self.has_fixings else state)

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        return self.option.pays(state[0], expiry)

    def principal_direction(self, timeline: Timeline) -> Array:
        return self.option.direction(np.sum([timeline.marks(each) for each in self.dates], axis=0, dtype=float))


class _Integral(Payoff):
    option: _OnAverage

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        return self.option.pays(expiry.statistic, expiry)

    def principal_direction(self, timeline: Timeline) -> Array:
        assert self.average is not None
        halves = timeline.lengths * (timeline.midpoints > self.average.start) / 2
        return self.option.direction(halves + np.append(halves[1:], 0))
