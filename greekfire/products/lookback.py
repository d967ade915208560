from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Option
from greekfire.core.observation import Cashflow, Expiry, Observation, Outcome, State
from greekfire.core.params import real
from greekfire.core.primitives import positive
from greekfire.core.schedule import Schedule, check_ends_by, dates, distinct, has_begun
from greekfire.core.timeline import SAME_DATE
from greekfire.formulas.lookbacks import lookback_option
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.kernel.functions import maximum, where
from greekfire.kernel.value import Value, lift
from greekfire.products.base import Contract, Examples, PastLevel, Strike, Terms, VanillaTerms
from greekfire.products.history import History
from greekfire.products.payoff import Extremum, Payoff, Today
from greekfire.products.vanilla import AtExpiry, side


class Lookback(Contract):
    """An option on the highest or lowest spot observed."""

    level_terms: ClassVar[tuple[str, ...]] = ("strike",)
    examples: ClassVar[Examples] = [
        {"option": "call", "strike": 100, "monitoring": each} for each in ("continuous", 12)
    ]

    type: Literal["lookback"] = "lookback"
    option: Option
    strike: Strike | None = None
    """Without it the strike floats: it is the extremum."""
    monitoring: Schedule = "continuous"
    running_extremum: PastLevel | None = None
    """The extremum so far; today's spot unless given."""

    @model_validator(mode="after")
    def _check_monitoring(self) -> Self:
        check_ends_by(self.monitoring, self.expiry, ("monitoring",))
        if self.running_extremum is None and has_begun(self.monitoring):
            raise Refusal(("running_extremum",), "the monitoring began before today; send the extremum so far")
        return self

    @property
    def watched_side(self) -> int:
        """1 for a fixed call and a floating put, which watch the highest level; -1 for the other two."""
        return int(side(self.option)) * (1 if self.strike is not None else -1)

    def formula(self, setting: Setting) -> Formula:
        if self.monitoring != "continuous":
            raise NoFormula
        return lookback_option(setting, self.option, self.strike, self.running_extremum)

    def payoffs(self, today: Today) -> list[Payoff]:
        sign = self.watched_side
        further = max if sign > 0 else min
        so_far = today.spot if self.running_extremum is None else self.running_extremum
        times = None if self.monitoring == "continuous" else distinct(dates(self.monitoring, self.expiry))
        if times is None and further(so_far, today.spot) != so_far:
            today.warn("extremum_replaced", f"The spot ({today.spot:g}) is beyond running_extremum, and replaces it.")
        if times is None or (times <= SAME_DATE).any():
            so_far = further(so_far, today.spot)
        # A fixed strike pays from the further of itself and the extremum so far, which leaves one kink, not two.
        start = so_far if self.strike is None else further(so_far, self.strike)
        strike = None if self.strike is None else real(self.strike)
        if times is None:
            return [_Continuous(strike, extremum=Extremum(sign, real(start)))]
        times = times[times > SAME_DATE]
        if strike is None:  # Counting the final level as an observation is what floors a floating payoff at zero.
            times = np.append(times[times < self.expiry - SAME_DATE], self.expiry)
        elif not len(times):
            return [AtExpiry(cash=real(sign * (start - (self.strike or 0.0))))]
        return [_Discrete(sign, real(start), strike, schedules=(times,))]

    def restated(self, history: History) -> Terms:
        sign, so_far, terms = self.watched_side, self.running_extremum, Terms()
        if self.monitoring == "continuous":
            seen = [history.furthest(sign, history.watched(0.0, self.expiry, with_today=True)[1])]
        else:
            times = dates(self.monitoring, self.expiry)
            seen, terms = history.fixings(times).tolist(), {"monitoring": history.to_come(times)}
        seen.append(history.level.today if so_far is None else so_far)
        return {**terms, "running_extremum": max(seen) if sign > 0 else min(seen)}

    def term_struck_today(self) -> str | None:
        return "running_extremum" if self.running_extremum is None else None

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, self.strike)


class _Continuous(Payoff):
    strike: Value | None

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        assert self.extremum is not None
        strike = expiry.level if self.strike is None else self.strike
        return (Cashflow(self.extremum.side * (expiry.statistic - strike)),)


class _Discrete(Payoff):
    scales = True

    sign: int
    so_far: Value
    strike: Value | None

    def start(self) -> State:
        return (lift(-1e30),)

    def observe(self, state: State, observation: Observation) -> Outcome:
        (furthest,) = state
        return Outcome((where(observation.due[0], maximum(self.sign * observation.sampled_level, furthest), furthest),))

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        so_far = self.sign * self.so_far
        furthest = so_far + positive(expiry.scale * state[0] - so_far)
        return (Cashflow(furthest - self.sign * (expiry.level if self.strike is None else self.strike)),)
