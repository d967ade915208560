"""What following a rule pays, and the dual's upper bound on what a holder could make."""

from typing import NamedTuple

import numpy as np

from greekfire.estimators.exercise.rule import Rule
from greekfire.estimators.exercise.shocks import Noise
from greekfire.kernel.functions import (
    at_least,
    differential,
    jumps_of,
    maximum,
    select,
    stop_gradient,
    total,
)
from greekfire.kernel.value import Table, Value, lift
from greekfire.simulation.exercise import Decision, ExercisePolicy, PolicyState


class Hedge(NamedTuple):
    """The martingale that is taken from a payoff to cut its noise.

    What it earns has a mean of zero. Amounts are in today's money.
    """

    noise: Noise
    holdings: tuple[Value, ...]  # of each shock
    earned: Value

    @classmethod
    def none(cls, rule: Rule) -> "Hedge":
        noise = Noise.none(rule.regressors, rule.jump_shocks)
        return cls(noise, (lift(0.0),) * (rule.shocks + rule.jump_shocks), lift(0.0))

    def closed(self, rule: Rule, decision: Decision, scale: Value) -> "Hedge":
        """With the step just taken. On a node, `scale` times what its holdings have made is earned."""
        if decision.transition is None:
            return self
        hedge = self._replace(noise=self.noise.added(decision, rule.nodes, rule.regressors))
        made = total(
            holding * shock for holding, shock in zip(self.holdings, hedge.shocks(rule, decision), strict=True)
        )
        earned = select(rule.nodes.is_node(decision), self.earned + scale * stop_gradient(made), self.earned)
        return hedge._replace(earned=earned)

    def shocks(self, rule: Rule, decision: Decision) -> list[Value]:
        return [*self.noise.shocks(decision, rule.regressors), *self.noise.sums.jumps]

    def renewed(self, rule: Rule, decision: Decision, amounts: list[Value], used: list[Value]) -> "Hedge":
        is_node = rule.nodes.is_node(decision)
        size = stop_gradient(decision.discount * decision.survival * (1.0 - total(used)))
        holdings = tuple(select(is_node, size * new, old) for new, old in zip(amounts, self.holdings, strict=True))
        return Hedge(self.noise.restarted(decision, is_node), holdings, self.earned)


def _choices(rule: Rule, decision: Decision, continuation: Value) -> list[Value]:
    """For each right, 1 if the rule would use it, were none used before it. Each side looks ahead to the other's."""
    if decision.transition is None:
        return [lift(float(index == rule.used_today)) for index in range(len(decision.rights))]
    if rule.region:
        (right,) = decision.rights
        return [select(right.is_due & rule.is_in_region(decision, rule.region) & (right.value > 0.0), 1.0, 0.0)]
    choices = []
    for right in reversed(decision.rights):
        value = stop_gradient(right.value)
        is_better = value < continuation if right.by_issuer else value > continuation
        choices.append(select(right.is_due, select(is_better, 1.0, 0.0), 0.0))
        continuation = select(choices[-1] > 0.0, value, continuation)
    return choices[::-1]


def _first(choices: list[Value]) -> list[Value]:
    used: list[Value] = []
    for choice in choices:
        used.append(choice * (1.0 - total(used)))
    return used


def used_rights(rule: Rule, decision: Decision, continuation: Value) -> list[Value]:
    """For each right, 1 if the rule uses it."""
    return _first(_choices(rule, decision, continuation))


class RuleFollower(ExercisePolicy):
    """The policy that exercises as a fitted rule says.

    A path's derivative leaves its exercise date alone: the best rule is indifferent where that date would change.

    A hedge takes noise out of finite differences if it `hedges_worth`, and out of likelihood ratios if it
    `hedges_weights`. For those, what it earns between two nodes goes without the weight of those same steps, so that
    its mean is zero wherever the parameters move.
    """

    rule: Rule
    hedges_worth: bool = False
    hedges_weights: bool = False

    def start(self) -> PolicyState:
        return Hedge.none(self.rule), lift(1.0)

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        (hedge, node_weight), rule, weight = state, self.rule, decision.path.weight
        if rule.used_today is not None and decision.transition is not None:
            return state, [lift(0.0)] * len(decision.rights)
        continuation, amounts = rule.at(decision)
        used = used_rights(rule, decision, continuation)
        if self.hedges_worth or self.hedges_weights:
            scale = lift(1.0) if self.hedges_worth else node_weight / weight
            hedge = hedge.closed(rule, decision, scale).renewed(rule, decision, amounts, used)
            state = hedge, select(rule.nodes.is_node(decision), weight, node_weight)
        # Nobody is indifferent to losing a right.
        return state, [each + jumps_of(right.is_due) for each, right in zip(used, decision.rights, strict=True)]

    def settle(self, state: PolicyState, worth: Value, cash: Value) -> Value:
        if self.rule.used_today is not None:
            return worth
        hedge, weight = state
        earned: Value = weight * hedge.earned
        # This kink is never reached. It bars a second pathwise derivative, which would miss the boundary's movement.
        kink = maximum(-1.0 - abs(cash), 0.0)
        return worth + kink - (earned if self.hedges_worth else differential(earned))


class Dual(ExercisePolicy):
    """Rogers, and Haugh and Kogan: the holder's best exercise in hindsight, less what the hedge had earned by then.

    Never exercising is a choice too. An issuer follows the rule, which can only add to what the holder makes.
    """

    rule: Rule
    # By date, the most that exercise within the step before could have gained: in cash, and per unit of level.
    cash_allowances: Table
    level_allowances: Table
    per_interest: Value  # in cash, for interest beyond the curve's

    def start(self) -> PolicyState:
        return Hedge.none(self.rule), lift(-np.inf)

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        (hedge, best), rule, date = state, self.rule, decision.steps_taken
        hedge = hedge.closed(rule, decision, lift(1.0))
        continuation, amounts = rule.at(decision)
        choices = zip(decision.rights, _choices(rule, decision, continuation), strict=True)
        used = _first([choice if right.by_issuer else lift(0.0) for right, choice in choices])
        allowance = self.cash_allowances[date] + self.level_allowances[date] * abs(decision.observation.sampled_level)
        if decision.transition:
            allowance += at_least(self.per_interest * decision.transition.step.rates.interest, 0.0)
        for index, right in enumerate(decision.rights):
            if right.by_issuer:
                continue
            gain = right.value + at_least(allowance, 0.0)
            survival = decision.survival * (1.0 - total(used[:index]))
            made = decision.cash + decision.discount * survival * gain - hedge.earned
            # Ending for less than the least that can follow is never best, even though the hedge may say so.
            is_open = right.is_due & (survival > 0.0) & (gain > rule.least_continuation)
            best = select(is_open, at_least(made, best), best)
        return (hedge.renewed(rule, decision, amounts, used), best), used

    def settle(self, state: PolicyState, worth: Value, cash: Value) -> Value:
        hedge, best = state
        return at_least(best, worth - hedge.earned)
