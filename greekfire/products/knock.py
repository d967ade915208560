"""What single and double barrier options share."""

import math
from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Choice, Option
from greekfire.core.observation import Cashflow, Observation, Outcome, State
from greekfire.core.params import real
from greekfire.core.primitives import when
from greekfire.core.schedule import Schedule, check_ends_by, dates
from greekfire.core.timeline import SAME_DATE
from greekfire.formulas.barriers import BarrierTerms, barrier_option
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import OptionTerms
from greekfire.kernel.value import Value
from greekfire.products.ageing import PAID_TODAY, aged_monitoring
from greekfire.products.base import Contract, Examples, Terms, VanillaTerms
from greekfire.products.payoff import Barriers, Payoff, Today
from greekfire.products.vanilla import AtExpiry, Intrinsic


class KnockOption(Contract):
    examples: ClassVar[Examples] = [
        {"option": "call", "strike": 100, "knock": "out", "monitoring": each} for each in ("continuous", 12)
    ]

    option: Option
    strike: Amount
    knock: Choice[Literal["in", "out"]]
    """Whether a hit starts the option or ends it. Touching a barrier is a hit."""
    monitoring: Schedule = "continuous"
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
        if self.pays != "cash" and self.cash != 1:
            raise Refusal(("cash",), 'cash applies only with "pays": "cash"; send that, or leave cash out')
        if self.knock == "in" and self.rebate_at == "hit":
            raise Refusal(("rebate_at",), 'a knock-in pays its rebate when there was no hit; send "expiry"')
        return self

    @property
    @abstractmethod
    def barriers(self) -> tuple[float | None, float | None]:
        """The lower barrier and the upper."""

    def formula(self, setting: Setting) -> Formula:
        barriers = BarrierTerms(
            *self.barriers,
            knocks_in=self.knock == "in",
            is_continuous=self.monitoring == "continuous",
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
        lower, upper = (real(level) if level else None for level in self.barriers)
        watched_on = None if self.monitoring == "continuous" else dates(self.monitoring, self.expiry)
        barrier = Barriers(lower, upper, watched_on, rebate if self.rebate_at_hit and self.rebate else None)
        if self.knock == "in":
            return [AtExpiry(option), AtExpiry(short=option, cash=rebate, barrier=barrier)]
        if self.rebate_at_hit:
            return [AtExpiry(option, barrier=barrier)]
        return [AtExpiry(cash=rebate), AtExpiry(option, cash=real(-self.rebate), barrier=barrier)]

    def terms_after(self, years: float, today: Today) -> Terms:
        is_observed, monitoring = aged_monitoring(self.monitoring, self.expiry, years)
        is_hit = is_observed and not self.knocked and self._is_hit_by(today.spot)
        if is_hit and not years and self.rebate and self.rebate_at_hit:
            raise Refusal((), PAID_TODAY)
        return {"monitoring": monitoring, "knocked": self.knocked or is_hit}

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, self.strike)

    def pays_fixed_cash(self) -> bool:
        return self.pays == "cash"

    def _is_hit_by(self, level: float) -> bool:
        lower, upper = self.barriers
        return not (lower or -math.inf) < level < (upper or math.inf)

    def _is_hit_today(self, today: Today) -> bool:
        is_watched = self.monitoring == "continuous" or dates(self.monitoring, self.expiry)[0] <= SAME_DATE
        if not (is_watched and self._is_hit_by(today.spot)):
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
