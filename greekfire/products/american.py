import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Option
from greekfire.core.observation import ExerciseRight, Observation, Outcome, State
from greekfire.core.params import known, real
from greekfire.core.schedule import Schedule, check_ends_by, dates, distinct
from greekfire.core.timeline import SAME_DATE
from greekfire.formulas.terminal import OptionTerms
from greekfire.kernel.value import Value
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract, Examples, ExerciseTerms, Strike, Terms, VanillaTerms
from greekfire.products.european import European
from greekfire.products.grid_terms import Events, GridTerms
from greekfire.products.history import History
from greekfire.products.payoff import EVERY_STEP, Payoff, Today
from greekfire.products.vanilla import side


class American(Contract):
    """A call or put that may be exercised early."""

    suits_a_grid: ClassVar[bool] = True
    level_terms: ClassVar[tuple[str, ...]] = ("strike",)
    examples: ClassVar[Examples] = [{"option": "put", "strike": 100, "exercise": 12}]

    type: Literal["american"] = "american"
    option: Option
    strike: Strike
    exercise: Schedule = "continuous"
    """A discrete schedule makes it Bermudan, exercisable on those dates only."""

    @model_validator(mode="after")
    def _check_exercise(self) -> Self:
        check_ends_by(self.exercise, self.expiry, ("exercise",))
        if self.exercise != "continuous" and not len(dates(self.exercise, self.expiry)):
            raise Refusal(("exercise",), "every date is before today, so the right has lapsed; send one still to come")
        return self

    def payoffs(self, today: Today) -> list[Payoff]:
        return [_Right(real(side(self.option)), real(self.strike), schedules=(self.exercise_terms().dates,))]

    def restated(self, history: History) -> Terms:
        if self.exercise == "continuous":
            return {}
        # Exercise today is a choice and no fixing, so that date is always kept.
        times = history.elapsed.ahead(dates(self.exercise, self.expiry))
        return {"exercise": tuple(times[times >= 0].tolist())}

    def exercise_terms(self) -> ExerciseTerms:
        times = EVERY_STEP if self.exercise == "continuous" else distinct(dates(self.exercise, self.expiry))
        return ExerciseTerms(times, vanilla=(side(self.option), self.strike))

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, self.strike)

    def simplified(self, market: Market) -> Contract:
        first, last = (0, self.expiry) if self.exercise == "continuous" else dates(self.exercise, self.expiry)[[0, -1]]
        if last < self.expiry - SAME_DATE or (first < last and self._waiting_can_lose(market)):
            return self
        return European(**{name: value for name, value in self if name not in ("type", "exercise")})

    def _waiting_can_lose(self, market: Market) -> bool:
        """It can't while the discounted gain from exercise never drifts down."""
        if market.short_rate:  # It can take either sign.
            return True
        model, sign = MarketModel(market), side(self.option)
        level = self.level([asset.spot for asset in model.assets])
        lag_varies = self.pays_late() and not (isinstance(self.payment_lag, float) and model.discounting.is_flat)
        losses = [-sign * math.copysign(1, self.strike) * model.discounting.forwards]
        for index, (weight, asset) in enumerate(zip(level.weights, model.assets, strict=True)):
            drops = [paid.amount or paid.fraction or 0.0 for paid in asset.dividends if paid.time <= self.expiry]
            losses.append(sign * weight * np.array([*model.income(index).forwards, asset.quanto_drag or 0.0, *drops]))
        return lag_varies or not level.is_linear or any(each.max() > 0 for each in losses)


class _Right(Payoff):
    uses_primitives = False

    sign: Value
    strike: Value

    def observe(self, state: State, observation: Observation) -> Outcome:
        gain = self.sign * (observation.sampled_level - self.strike)
        return Outcome(state, rights=(ExerciseRight(gain, observation.due[0]),))

    def grid_terms(self, expiry: float) -> GridTerms:
        (times,), side = self.schedules, int(known(self.sign))
        option = OptionTerms("call" if side > 0 else "put", known(self.strike))
        if times is None:
            return GridTerms(Events(expiry, american_side=side), ((1.0, option),))
        # After its last date the right has lapsed.
        return GridTerms(Events(float(times[-1]), exercise_dates=tuple(times)), ((1.0, option),))
