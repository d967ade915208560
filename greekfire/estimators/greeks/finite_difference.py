"""Differences of prices on bumped markets, all on the same random numbers."""

import itertools
import math
from collections import Counter
from typing import ClassVar

import numpy as np

from greekfire.core.errors import Unsuitable
from greekfire.core.estimates import Notice
from greekfire.core.params import Lowered, known, real
from greekfire.core.scenarios import RiskFactor, Scenario, Shifts
from greekfire.core.settings import Greek, MethodName
from greekfire.estimators.estimator import Estimator, Rank, rounded
from greekfire.estimators.outputs import PRICE, Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.value import Table, Value
from greekfire.simulation.exercise import ExercisePolicy


class _BumpedMarket(Lowered):
    shifts: Shifts
    policy: ExercisePolicy | None


class FiniteDifference(Estimator):
    name: ClassVar[MethodName] = "finite_difference"
    is_biased = True
    holds_exercise_dates = False
    refits_exercise = True
    reach: ClassVar[int] = 1  # the widest multiple of the bump that it takes a difference at
    _is_one_sided = False

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return Rank.LAST_RESORT

    def defaults(self) -> dict[str, object]:
        valuation, expiry = self.valuation, self.valuation.problem.contract.expiry
        # A refitted exercise rule adds noise, which a second difference divides by the square of the bump.
        is_refitted = self.is_second_order and valuation.fitter is not None
        sizes = {
            "spot": min(0.04 * valuation.typical_move(expiry), 0.02),
            "volatility": (0.05 if is_refitted else 0.02) * valuation.typical_move(1),
            "rate": 0.002 / max(expiry, 1),
            "today": max(min(0.01 * expiry, valuation.problem.timeline.lengths[0] / 2), 1e-10),
        }
        bump = len(self.kinds) * min(sizes[kind] for kind in self.kinds)
        if "spot" in self.kinds:
            bump = min(bump, max(self._room("spot", 0)) / 4)
        return {"bump": max(rounded(bump), 1e-10), "difference": "central"}

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        return self.difference(valuation, asset, 1)

    def difference(self, valuation: Valuation, asset: int, multiple: int) -> list[Term]:
        """At that multiple of the bump."""
        stencils = [self._stencil(factor, order, multiple) for factor, order in Counter(self.factors(asset)).items()]
        return [
            self._price_in(valuation, Scenario.of(bump for bump, _ in points), math.prod(each for _, each in points))
            for points in itertools.product(*stencils)
        ]

    def bump_of(self, kind: str) -> float:
        return self.settings.bump or 0.0

    def _price_in(self, valuation: Valuation, scenario: Scenario, weight: float) -> Term:
        fitter = valuation.fitter if self.refits_exercise else None
        if not scenario and fitter is None:
            return Term(weight, PRICE)

        def bumped_market() -> _BumpedMarket:
            policy = fitter.hedged_follower(valuation.problem, scenario) if fitter else valuation.claim.policy
            return _BumpedMarket(Shifts.of(scenario, self.valuation.model.spots), policy)

        return Term(
            weight, integrand(_bumped_worth, needs_own_run=True), valuation.shared((scenario, fitter), bumped_market)
        )

    def _stencil(self, factor: RiskFactor, order: int, multiple: int) -> list[tuple[tuple[RiskFactor, float], float]]:
        """Each shift of one risk factor, and its weight in the derivative of that order."""
        kind, asset = factor.kind, factor.asset or 0
        size = self.reach * self.bump_of(kind)
        is_central = self.settings.difference != "forward"
        points = np.array(([-1, 1] if order == 1 else [-1, 0, 1]) if is_central else range(order + 1))
        if kind == "today" and size >= self.valuation.problem.timeline.lengths[0] > 0:
            raise Unsuitable(f"a bump of {size:g} years passes the first date of the grid; send a smaller one")
        below, above = self._room(kind, asset)
        if -points[0] * size > below or points[-1] * size > above:
            self._is_one_sided = True
            points = np.arange(order + 1 + is_central) * (1 if above > below else -1)
            if abs(points[-1]) * size > max(below, above):
                raise Unsuitable(f"a bump of {size:g} passes a barrier on either side; send a smaller one")
        size = multiple * self.bump_of(kind)
        unit = size * self.valuation.model.assets[asset].spot if kind == "spot" else size
        wanted = np.eye(len(points))[order] * math.factorial(order)
        weights = np.linalg.solve(np.vander(points, increasing=True).T, wanted) / unit**order
        return [((factor, float(point * size)), float(each)) for point, each in zip(points, weights, strict=True)]

    def _room(self, kind: str, asset: int) -> tuple[float, float]:
        """How far a parameter can be bumped down and up before the price has a kink in it."""
        if kind == "volatility":
            return self.valuation.dynamics.assets[asset].diffusion.typical, math.inf
        if kind != "spot":
            return math.inf, math.inf
        level = self.valuation.claim.level
        limits: list[tuple[int, Value | Table | None]] = []  # on the level, each with its side
        for payoff in (leg.payoff for leg in self.valuation.claim.legs):
            if barrier := payoff.continuous_barrier:
                limits += [(-1, barrier.lower), (1, barrier.upper)]
            if payoff.extremum:
                limits.append((payoff.extremum.side, payoff.extremum.start))
            if len(payoff.records) == 1 and payoff.records[0].asset is None:
                limits.append((payoff.records[0].side, payoff.past.state[0] if payoff.past else real(level.today)))
        reach = level.size * (2 if self.greek == "cross_gamma" else 1)  # Its two bumps may add up.
        room = {-1: 1.0, 1: math.inf}
        direction = -1 if level.weights[asset] < 0 else 1
        for side, limit in limits:
            if limit is not None:
                room[side * direction] = min(room[side * direction], abs(known(limit) - level.today) / reach)
        return room[-1], room[1]

    def notice(self) -> Notice | None:
        order = "square of the bump" if self.settings.difference == "central" else "bump"
        side = ", taken to the side away from a barrier, a record or a volatility of 0" if self._is_one_sided else ""
        return Notice(
            code="bump_bias",
            message=f"{self.greek} is a finite difference with a bump of {self.settings.bump:g}{side}. "
            f"Its bias shrinks with the {order}, and is not in the error bar.",
        )


def _bumped_worth(pricer: PathPricer, market: _BumpedMarket) -> Value:
    return pricer.bumped(market.shifts, market.policy).worth()
