"""A simulated trade with every `auto` resolved that needs no pilot run."""

import math
from typing import NamedTuple

from greekfire.core.estimates import Notice
from greekfire.core.params import split
from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.timeline import Timeline
from greekfire.estimators.exercise.fitter import RuleFitter
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.pricing import Outdated, Pricing
from greekfire.pipeline.tuning.discretisation import Discretisation
from greekfire.pipeline.tuning.reductions import Sampling
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design

_SMALL_MOVE = 0.25  # standard deviations of the spot until expiry: what a pilot or a fit found still serves within it
_FOUND_BY_PILOT = frozenset({"importance", "stratified_optimal"})


class Plan(NamedTuple):
    pricing: Pricing  # on the tidy market
    problem: Problem
    discretisation: Discretisation
    sampling: Sampling
    fitter: RuleFitter | None
    unused_settings: tuple[Notice, ...]

    @property
    def notices(self) -> tuple[Notice, ...]:
        tidying, expiry = self.problem.model.tidying, self.problem.contract.expiry
        return (*tidying.repairs, *tidying.doubts(expiry), *self.problem.today.notices, *self.unused_settings)

    def price_only(self) -> "Plan":
        return self._replace(
            pricing=self.pricing._replace(greeks=(), sensitivities=False, redemption=False, buckets=None)
        )

    def with_methods(self, methods: dict[Greek, GreekMethod]) -> "Plan":
        return self._replace(pricing=self.pricing.with_settings(greek_method=methods))

    def on(self, timeline: Timeline) -> "Plan":
        return self._replace(problem=self.problem._replace(timeline=timeline))

    def design(self, groups: int, group_size: int, purpose: str = "estimate") -> Design:
        generator, normals, reductions, _ = self.sampling
        return Design(
            groups, group_size, self.pricing.simulation.seed, generator, normals, "antithetic" in reductions, purpose
        )

    def moved_to(self, model: MarketModel, move: float) -> "Plan":
        """The same choices on another market. `move` is that of the log spots, or infinite if anything else moved.

        It raises Outdated where they do not hold, as when the spot has passed a barrier.
        """
        model = model.for_buckets(self.pricing.buckets) if self.pricing.buckets else model
        was, contract = self.problem, self.pricing.contract.simplified(model.market)
        today = contract.today(model.market)
        payoffs = tuple(contract.payoffs(today))
        if move and (
            move > self._widest_move()
            or model.is_noiseless != was.model.is_noiseless
            or split(payoffs).spec != split(was.payoffs).spec
        ):
            raise Outdated
        problem = was._replace(contract=contract, today=today, payoffs=payoffs, model=model, reference=model)
        return self._replace(pricing=self.pricing._replace(market=model.market), problem=problem)

    def _widest_move(self) -> float:
        if self.fitter and self.fitter.is_near_boundary:
            return 0.0
        may_have_pilot = self.pricing.simulation.variance_reduction == "auto"
        if not (self.fitter or may_have_pilot or _FOUND_BY_PILOT.intersection(self.sampling.reductions)):
            return math.inf
        expiry = self.problem.contract.expiry
        return _SMALL_MOVE * self.problem.model.typical_volatility(expiry) * math.sqrt(expiry)
