from typing import ClassVar, Literal, Self

from pydantic import model_validator

from greekfire.core.curves import curve_of
from greekfire.core.fields import Amount, Option
from greekfire.core.schedule import Schedule, check_ends_by, dates
from greekfire.core.timeline import SAME_DATE
from greekfire.estimators.exercise.payoffs import RuleFollower
from greekfire.estimators.exercise.rule import Terms
from greekfire.models.market import Market
from greekfire.products.base import Contract, Examples
from greekfire.products.european import European
from greekfire.products.payoff import EVERY_STEP, Payoff, Today
from greekfire.products.vanilla import side


class American(Contract):
    """A call or put that may be exercised early."""

    has_upper_bound: ClassVar[bool] = True
    examples: ClassVar[Examples] = [{"option": "put", "strike": 100, "exercise": 12}]

    type: Literal["american"] = "american"
    option: Option
    strike: Amount
    exercise: Schedule = "continuous"
    """A discrete schedule makes it Bermudan, exercisable on those dates only."""

    @model_validator(mode="after")
    def _check_exercise(self) -> Self:
        check_ends_by(self.exercise, self.expiry, ("exercise",))
        return self

    def legs(self, today: Today) -> list[Payoff]:
        times = EVERY_STEP if self.exercise == "continuous" else dates(self.exercise, self.expiry)
        terms, policy = Terms(side(self.option), self.strike, times), today.policy
        return [RuleFollower(terms, policy and policy.rule, hedges=bool(policy and policy.hedges))]

    def simplified(self, market: Market) -> Contract:
        first, last = (0, self.expiry) if self.exercise == "continuous" else dates(self.exercise, self.expiry)[[0, -1]]
        if last < self.expiry - SAME_DATE or (first < last and self._waiting_can_lose(market)):
            return self
        return European(option=self.option, strike=self.strike, expiry=self.expiry, underlying=self.underlying)

    def _waiting_can_lose(self, market: Market) -> bool:
        """It can't while the discounted gain from exercise never drifts down."""
        sign, assets = side(self.option), market.underlyings
        level = self.level([asset.spot for asset in assets])
        losses = [-sign * curve_of(market.rate).forwards]
        losses += [sign * w * curve_of(a.dividend_yield).forwards for w, a in zip(level.weights, assets, strict=True)]
        drops = any(sign * level.weights[0] * paid.amount > 0 and paid.time <= self.expiry for paid in market.dividends)
        return drops or not level.is_linear or any(each.max() > 0 for each in losses)
