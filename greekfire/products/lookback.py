from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.fields import Amount, Level, Option
from greekfire.core.schedule import Schedule, check_ends_by, dates
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.formulas.lookbacks import lookback_option
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.kernel.functions import maximum, where
from greekfire.kernel.value import Value, lift, number
from greekfire.products.base import Contract, Examples
from greekfire.products.payoff import Date, Expiry, Extremum, Payoff, State, Today
from greekfire.products.primitives import Real, positive
from greekfire.products.vanilla import side


class Lookback(Contract):
    """An option on the highest or lowest spot observed."""

    examples: ClassVar[Examples] = [
        {"option": "call", "strike": 100, "monitoring": each} for each in ("continuous", 12)
    ]

    type: Literal["lookback"] = "lookback"
    option: Option
    strike: Amount | None = None
    """Without it the strike floats: it is the extremum."""
    monitoring: Schedule = "continuous"
    running_extremum: Level | None = None
    """The extremum so far; today's spot unless given."""

    @model_validator(mode="after")
    def _check_monitoring(self) -> Self:
        check_ends_by(self.monitoring, self.expiry, ("monitoring",))
        return self

    @property
    def watched_side(self) -> int:
        """1 for a fixed call and a floating put, which watch the highest level; -1 for the other two."""
        return int(side(self.option)) * (1 if self.strike is not None else -1)

    def formula(self, setting: Setting) -> Formula:
        if self.monitoring != "continuous":
            raise NoFormula
        return lookback_option(setting, self.option, self.strike, self.running_extremum)

    def legs(self, today: Today) -> list[Payoff]:
        sign = self.watched_side
        further = max if sign > 0 else min
        so_far = today.level if self.running_extremum is None else self.running_extremum
        times = None if self.monitoring == "continuous" else dates(self.monitoring, self.expiry)
        if times is None and further(so_far, today.level) != so_far:
            today.warn("extremum_replaced", f"The spot ({today.level:g}) is beyond running_extremum, and replaces it.")
        if times is None or times[0] <= SAME_DATE:
            so_far = further(so_far, today.level)
        # A fixed strike pays from the further of itself and the extremum so far, which leaves one kink, not two.
        start = so_far if self.strike is None else further(so_far, self.strike)
        strike = None if self.strike is None else number(self.strike)
        if times is None:
            return [_Continuous(Extremum(sign, number(start)), strike)]
        return [_Discrete(times[times > SAME_DATE], sign, number(start), strike, self.expiry)]


class _Continuous(Payoff):
    def __init__(self, watch: Extremum, strike: Value | None) -> None:
        self.watch, self._sign, self._strike = watch, watch.side, strike

    def settle(self, state: State, expiry: Expiry) -> Real:
        return self._sign * (expiry.watched - (expiry.level if self._strike is None else self._strike))


class _Discrete(Payoff):
    scales = True

    def __init__(self, times: Array, sign: int, start: Value, strike: Value | None, expiry: float) -> None:
        # Counting the final level as an observation is what floors a floating payoff at zero.
        self.schedules = (times if strike is not None else np.append(times[times < expiry - SAME_DATE], expiry),)
        self._sign, self._start, self._strike = sign, start, strike

    def start(self) -> State:
        return (lift(-1e30),)

    def observe(self, state: State, date: Date) -> tuple[State, float]:
        return (where(date.due[0], maximum(self._sign * date.sampled_level, state[0]), state[0]),), 0.0

    def settle(self, state: State, expiry: Expiry) -> Real:
        start = self._sign * self._start
        furthest = start + positive(expiry.scale * state[0] - start)
        return furthest - self._sign * (expiry.level if self._strike is None else self._strike)
