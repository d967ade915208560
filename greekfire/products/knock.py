"""What single and double barrier options share."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Choice, Option
from greekfire.core.schedule import Schedule, check_ends_by, dates
from greekfire.core.timeline import SAME_DATE
from greekfire.formulas.barriers import BarrierTerms, barrier_option
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import OptionTerms
from greekfire.kernel.value import Value, number
from greekfire.products.base import Contract, Examples
from greekfire.products.payoff import AtExpiry, Corridor, Date, Payoff, State, Today
from greekfire.products.primitives import Real, when
from greekfire.products.vanilla import terminal_payoff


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
    def walls(self) -> tuple[float | None, float | None]:
        """The lower barrier and the upper."""
        raise NotImplementedError

    def formula(self, setting: Setting) -> Formula:
        barriers = BarrierTerms(
            *self.walls,
            knocks_in=self.knock == "in",
            is_continuous=self.monitoring == "continuous",
            was_hit=self.knocked,
            rebate=self.rebate,
            rebate_at_hit=self.rebate_at_hit,
        )
        return barrier_option(setting, OptionTerms(self.option, self.strike, self.pays, self.cash), barriers)

    def legs(self, today: Today) -> list[Payoff]:
        option, rebate = terminal_payoff(self.option, self.strike, self.pays, self.cash), number(self.rebate)
        corridor = self._corridor(rebate if self.rebate_at_hit and self.rebate else None)
        if self.knocked or self._is_hit_today(today):
            if self.knock == "in":
                return [AtExpiry(option)]
            if not self.rebate_at_hit:
                return [AtExpiry(lambda _: rebate)]
            return [] if self.knocked else [_PaidToday(rebate)]
        if self.knock == "in":
            return [AtExpiry(option), AtExpiry(lambda level: rebate - option(level), corridor)]
        if self.rebate_at_hit:
            return [AtExpiry(option, corridor)]
        return [AtExpiry(lambda _: rebate), AtExpiry(lambda level: option(level) - rebate, corridor)]

    def _corridor(self, paid_at_hit: Value | None) -> Corridor:
        lower, upper = self.walls
        watched_on = None if self.monitoring == "continuous" else dates(self.monitoring, self.expiry)
        log_width = math.log(upper / lower) if lower and upper else None
        return Corridor(
            number(lower) if lower else None, number(upper) if upper else None, watched_on, paid_at_hit, log_width
        )

    def is_hit_by(self, level: float) -> bool:
        lower, upper = self.walls
        return not (lower or -math.inf) < level < (upper or math.inf)

    def _is_hit_today(self, today: Today) -> bool:
        is_watched = self.monitoring == "continuous" or dates(self.monitoring, self.expiry)[0] <= SAME_DATE
        if not (is_watched and self.is_hit_by(today.level)):
            return False
        today.warn(
            "barrier_hit_today",
            f"The spot ({today.level:g}) is at or beyond the barrier, which counts as a hit today. "
            'If it was hit earlier, send "knocked": true.',
        )
        return True


class _PaidToday(Payoff):
    schedules = (np.zeros(1),)

    def __init__(self, amount: Value) -> None:
        self._amount = amount

    def observe(self, state: State, date: Date) -> tuple[State, Real]:
        return state, when(date.due[0], self._amount)
