"""Describes a claim on its paths to the estimators, on the host, before anything is traced."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from greekfire.core.tracing import trace_once
from greekfire.estimators.exercise.fitter import RuleFitter
from greekfire.estimators.path_pricer import dynamics_of, has_heavy_weights, pool_ends
from greekfire.models.market_model import MarketModel
from greekfire.products.payoff import Payoff
from greekfire.simulation.claim import Claim, Parity, lower_claim
from greekfire.simulation.paths import Paths
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design

T = TypeVar("T")
_STEPS_TO_SPREAD_OVER = 8
_SEVERAL = 4
_MANY = 24


class Traits(NamedTuple):
    """All that `auto` goes by in ranking the estimators."""

    ignores_spot: bool
    has_heavy_weights: bool
    has_barrier: bool
    has_dated_barrier: bool
    has_strike: bool
    is_exercised: bool
    is_monitored: bool
    averages_under_flat_market: bool
    # Sobol points gain most from an estimate that has no jump, as a pathwise derivative has at a kink.
    wants_continuity: bool
    has_principal_direction: bool
    is_shifted_far: bool
    spreads_widely: bool  # a weight can be spread over many steps before the first date
    first_step_is_dated: bool  # it ends on the first date
    is_noiseless: bool
    has_several_dates: bool
    has_many_dates: bool
    has_barrier_on_grid: bool  # a continuous one, over several steps


class Valuation:
    def __init__(
        self,
        problem: Problem,
        paths: Paths,
        design: Design,
        claim: Claim,
        model: MarketModel,
        fitter: RuleFitter | None = None,
    ) -> None:
        """`model` is the market that the claim follows, which for a control may be a simpler one."""
        self.problem = problem
        self.paths = paths
        self.design = design
        self.claim = claim
        self.model = model
        self.fitter = fitter
        self.dynamics = dynamics_of(paths, claim)
        self.numbers_were_read = False  # by an estimator that was tried, whose verdict may not hold for others
        self.first_assets: int | None = None  # if Greeks are wanted for only so many
        self._kept: dict[Hashable, Any] = {}
        self._known_traits: Traits | None = None
        self._by_spec: dict[Hashable, Any] | None = None

    @classmethod
    def of(
        cls, problem: Problem, paths: Paths, design: Design, fitter: RuleFitter | None, *, parity: bool = False
    ) -> "Valuation":
        """The problem's own contract. Under put-call `parity`, its opposite is simulated in its place."""
        claim = lower_claim(problem, problem.payoffs, problem.today.level)
        if fitter:
            claim = replace(claim, policy=fitter.follower(problem, hedges_weights=pool_ends(paths, claim) is None))
        if parity and (opposite := problem.contract.opposite()):
            other = lower_claim(problem, opposite.contract.payoffs(problem.today), claim.level)
            claim = replace(other, parity=Parity(opposite.sign, claim.legs))
        return cls(problem, paths, design, claim, problem.model, fitter)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Make a setting once, so that all the Greeks that ask for it share its part of the kernel."""
        if key not in self._kept:
            self._kept[key] = make()
        found: T = self._kept[key]
        return found

    def typical_move(self, years: float) -> float:
        """Roughly the relative move of the spot over that time."""
        return max(self.dynamics.typical_volatility * math.sqrt(years), 1e-4)

    @property
    def has_heavy_weights(self) -> bool:
        return has_heavy_weights(self.paths, self.claim)

    @property
    def weights_are_calm(self) -> bool:
        """Whether likelihood-ratio weights rest on the noise of many steps, and so are hardly noisier than the rest."""
        return pool_ends(self.paths, self.claim) is not None or (
            self.traits.spreads_widely and not self.has_heavy_weights
        )

    @property
    def traits(self) -> Traits:
        if self._known_traits is None:
            self._known_traits = self._traits()
        return self._known_traits

    @property
    def by_spec(self) -> dict[Hashable, Any]:
        """What earlier requests found out about paths and a claim of the same Spec. It must hold no number."""
        if self._by_spec is None:
            self._by_spec, _ = trace_once(_nothing_known, self.paths, self.claim)
        return self._by_spec

    def _traits(self) -> Traits:
        problem, dynamics, timeline = self.problem, self.dynamics, self.problem.timeline
        payoffs = [leg.payoff for leg in self.claim.legs]
        barriers = [payoff.barrier for payoff in payoffs if payoff.barrier]
        is_exercised = self.claim.policy is not None
        is_simple = dynamics.is_flat and dynamics.noise_adds_up and dynamics.factors == 1 and not dynamics.has_dividends
        averages = is_simple and any(payoff.scales or payoff.average for payoff in payoffs)
        is_interrupted = problem.is_monitored or dynamics.ends_steps_abruptly or is_exercised
        first_step = float(timeline.lengths[0])
        dates = max((len(each) for payoff in payoffs for each in payoff.dates), default=0)
        return Traits(
            ignores_spot=dynamics.ignores_spot,
            has_heavy_weights=self.has_heavy_weights,
            has_barrier=bool(barriers),
            has_dated_barrier=any(barrier.dates is not None for barrier in barriers),
            has_strike=problem.contract.vanilla_terms().strike is not None,
            is_exercised=is_exercised,
            is_monitored=problem.is_monitored,
            averages_under_flat_market=averages,
            wants_continuity=averages and self.design.generator == "sobol",
            has_principal_direction=self.design.principal_direction is not None,
            is_shifted_far=bool(self.design.remoteness) and dynamics.noise_adds_up and self._is_shifted_far(),
            spreads_widely=timeline.first_date >= _STEPS_TO_SPREAD_OVER * first_step and not is_interrupted,
            first_step_is_dated=first_step >= timeline.first_date,
            is_noiseless=dynamics.is_noiseless,
            has_several_dates=dates >= _SEVERAL,
            has_many_dates=dates >= _MANY,
            has_barrier_on_grid=problem.steps >= _SEVERAL and any(map(_watches_barrier, payoffs)),
        )

    def _is_shifted_far(self) -> bool:
        """Whether an importance shift moves the draw between two dates by a deviation or so.

        Integrating that draw then leaves its share of the importance weight as heavy noise, while a likelihood ratio,
        which is mostly the shift itself, has little. A single step is drawn in part, so it bears a much larger shift.
        """
        shift, legs = self.design.remoteness, self.claim.legs
        if any(leg.payoff.extremum for leg in legs):  # whose own draw is not shifted
            return False
        if self.problem.timeline.count == 1:
            return shift > 8
        if self.design.mixture is not None and shift > 3 and any(leg.payoff.barrier for leg in legs):
            return True  # Surviving steps would undo the steering, however many the dates.
        dates = max((len(leg.observed_times) for leg in legs), default=1)
        return shift**2 > max(0.7 * dates, 2)


def _nothing_known(paths: Paths, claim: Claim) -> dict[Hashable, Any]:
    return {}


def _watches_barrier(payoff: Payoff) -> bool:
    return payoff.is_monitored and not (payoff.extremum or payoff.average)
