"""What single and double barrier options share."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Choice, Option, SignedContractTime, items
from greekfire.core.observation import Cashflow, Observation, Outcome, State
from greekfire.core.params import known, real
from greekfire.core.payment_lag import CalendarLag
from greekfire.core.primitives import when
from greekfire.core.schedule import Schedule, check_by_expiry, check_ends_by, dates, distinct
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.formulas.barriers import BarrierTerms, barrier_option
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.formulas.terminal import OptionTerms
from greekfire.kernel.value import Value
from greekfire.products.base import Contract, Examples, Strike, Terms, VanillaTerms
from greekfire.products.grid_terms import Events, GridTerms
from greekfire.products.history import History
from greekfire.products.payoff import Barriers, Payoff, Today
from greekfire.products.vanilla import AtExpiry, Intrinsic


class KnockOption(Contract):
    suits_a_grid: ClassVar[bool] = True
    examples: ClassVar[Examples] = [
        {"option": "call", "strike": 100, "knock": "out", "monitoring": each} for each in ("continuous", 12)
    ]

    option: Option
    strike: Strike
    knock: Choice[Literal["in", "out"]]
    """Whether a hit starts the option or ends it. Touching a barrier is a hit."""
    monitoring: Schedule = "continuous"
    window: Annotated[tuple[SignedContractTime, ...], items(2, 2)] | None = None
    """[start, end]. The barrier is watched only within it, both ends included."""
    pays: Choice[Literal["vanilla", "cash", "asset"]] = "vanilla"
    """What the option pays if it is alive and in the money at expiry."""
    cash: Amount = 1.0
    rebate: Amount = 0.0
    """Paid instead if the option is knocked out, or never knocked in."""
    rebate_at: Choice[Literal["hit", "expiry"]] | None = None
    """Unless given, at the hit for a knock-out. Always at expiry for a knock-in."""
    knocked: bool = False
    """The barrier was hit before today, and a rebate due at the hit has been paid."""

    @property
    def rebate_at_hit(self) -> bool:
        return self.knock == "out" and self.rebate_at != "expiry"

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        check_ends_by(self.monitoring, self.expiry, ("monitoring",))
        if self.window:
            self._check_window(*self.window)
        if self.pays != "cash" and self.cash != 1:
            raise Refusal(("cash",), 'cash applies only with "pays": "cash"; send that, or leave cash out')
        if self.knock == "in" and self.rebate_at == "hit":
            raise Refusal(("rebate_at",), 'a knock-in pays its rebate when there was no hit; send "expiry"')
        return self

    def _check_window(self, start: float, end: float) -> None:
        check_by_expiry(end, self.expiry, ("window", 1))
        if end < start:
            raise Refusal(("window",), f"it ends ({end:.10g}) before it starts ({start:.10g}); send [start, end]")
        if self.monitoring == "continuous" or start < 0:  # One that has begun may have held dates no longer listed.
            return
        if not len(self._within_window(dates(self.monitoring, self.expiry))):
            raise Refusal(("window",), "none of the monitoring dates is within it; widen it, or send other dates")

    def _within_window(self, times: Array) -> Array:
        start, end = self.window or (-math.inf, math.inf)
        return times[(start - SAME_DATE <= times) & (times <= end + SAME_DATE)]

    def _watched(self) -> tuple[Array | None, Array | None]:
        """From today on: the dates, or else None and the window, if that is less than all the time left."""
        if self.monitoring != "continuous":
            return distinct(self._within_window(dates(self.monitoring, self.expiry))), None
        if self.window is None:
            return None, None
        start, end = max(self.window[0], 0.0), min(self.window[1], self.expiry)
        if end - start <= SAME_DATE:
            return self._within_window(np.array([start])), None
        return None, np.array([start, end]) if end - start < self.expiry - SAME_DATE else None

    @property
    @abstractmethod
    def barriers(self) -> tuple[float | None, float | None]:
        """The lower barrier and the upper."""

    def formula(self, setting: Setting) -> Formula:
        if self.rebate and self.rebate_at_hit and not (self.knocked or setting.lag_is_uniform):
            raise NoFormula
        watched_on, window = self._watched()
        barriers = BarrierTerms(
            *self.barriers,
            knocks_in=self.knock == "in",
            is_continuous=watched_on is None and window is None,
            was_hit=self.knocked,
            rebate=self.rebate,
            rebate_at_hit=self.rebate_at_hit,
        )
        return barrier_option(setting, OptionTerms(self.option, self.strike, self.pays, self.cash), barriers)

    def payoffs(self, today: Today) -> list[Payoff]:
        option, rebate = Intrinsic.of(self.option, self.strike, self.pays, self.cash), real(self.rebate)
        if self.knocked or self._is_hit_today(today):
            if self.knock == "in":
                return [AtExpiry(option)]
            if not self.rebate_at_hit:
                return [AtExpiry(cash=rebate)]
            return [] if self.knocked else [_PaidToday(rebate, schedules=(np.zeros(1),))]
        watched_on, window = self._watched()
        if watched_on is not None and not len(watched_on):  # It can no longer be hit.
            return [AtExpiry(cash=rebate) if self.knock == "in" else AtExpiry(option)]
        lower, upper = (real(level) if level else None for level in self.barriers)
        barrier = Barriers(
            lower, upper, watched_on, rebate if self.rebate_at_hit and self.rebate else None, window=window
        )
        if self.knock == "in":
            return [AtExpiry(option), AtExpiry(short=option, cash=rebate, barrier=barrier)]
        if self.rebate_at_hit:
            return [AtExpiry(option, barrier=barrier, schedules=self._lag_changes() if watched_on is None else ())]
        return [AtExpiry(cash=rebate), AtExpiry(option, cash=real(-self.rebate), barrier=barrier)]

    def restated(self, history: History) -> Terms:
        watched_on, window = self._watched()
        window = np.array([0.0, self.expiry]) if window is None else window
        return {
            "monitoring": "continuous" if watched_on is None else history.to_come(watched_on),
            "window": self.window and tuple(history.elapsed.ahead(np.array(self.window)).tolist()),
            "knocked": self.knocked or history.first_hit(*self.barriers, watched_on, window) is not None,
        }

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, self.strike)

    def pays_fixed_cash(self) -> bool:
        return self.pays == "cash"

    def jumps_at(self, term: str) -> bool:
        return term != "strike" or self.pays != "vanilla"

    def _is_hit_by(self, level: float) -> bool:
        lower, upper = self.barriers
        return level <= (lower or -math.inf) or level >= (upper or math.inf)

    def _lag_changes(self) -> tuple[Array, ...]:
        """A rebate takes the lag of the step that it falls in, so steps must end where that lag changes."""
        lag = self.payment_lag
        return (lag.changes(self.expiry),) if self.rebate and isinstance(lag, CalendarLag) else ()

    def _first_watch(self) -> float:
        watched_on, window = self._watched()
        times = window if watched_on is None else watched_on
        return 0.0 if times is None else float(times.min(initial=math.inf))

    def _is_hit_today(self, today: Today) -> bool:
        if not (self._is_hit_by(today.spot) and self._first_watch() <= SAME_DATE):
            return False
        today.warn(
            "barrier_hit_today",
            f"The spot ({today.spot:g}) is at or beyond the barrier, which counts as a hit today. "
            'If it was hit earlier, send "knocked": true.',
        )
        return True


class _PaidToday(Payoff):
    amount: Value

    def observe(self, state: State, observation: Observation) -> Outcome:
        return Outcome(state, (Cashflow(when(observation.due[0], self.amount)),))

    def grid_terms(self, expiry: float) -> GridTerms:
        return GridTerms(Events(expiry=0.0), cash=known(self.amount))
