"""What following a rule pays, which is a lower bound on the right's worth, and the dual's upper bound."""

import numpy as np

from greekfire.core.observation import State
from greekfire.estimators.exercise.rule import Rule
from greekfire.kernel.functions import at_least, indicator, maximum, stop_gradient, total, where
from greekfire.kernel.value import Table, Value, lift
from greekfire.simulation.exercise import Decision, ExercisePolicy


class _Hedging(ExercisePolicy):
    """Its state is numbers of its own, then the hedge: the amount held of each shock, in today's money."""

    rule: Rule

    def no_hedge(self) -> State:
        return (lift(0.0),) * (self.rule.shocks + self.rule.jump_shocks)

    def rehedge(self, hedge: State, decision: Decision) -> tuple[Value, Value, list[Value]]:
        """The continuation value, what the hedge has just earned, and the next hedge. Both are in today's money."""
        continuation, amounts = self.rule.at(decision)
        shocks, jump_shocks = self.rule.regressors.shocks(decision)
        earned = total(amount * shock for amount, shock in zip(hedge, (*shocks, *jump_shocks), strict=False))
        return continuation, earned, [decision.discount * amount for amount in amounts]


class RuleFollower(_Hedging):
    """Its own number is 1 until it has exercised.

    A path's derivative leaves its exercise date alone: the best rule is indifferent where that date would change.
    If it `hedges`, it pays less what the hedge earns. That has a mean of zero, but no valid derivative.
    """

    hedges: bool

    def start(self) -> State:
        return lift(1.0), *self.no_hedge()

    def decide(self, state: State, decision: Decision) -> tuple[State, Value]:
        (gain, is_due, *_), is_today = decision.right, decision.transition is None
        if self.rule.exercises_today:
            return state, gain if is_today else lift(0.0)
        is_alive = state[0]
        continuation, earned, hedge = self.rehedge(state[1:], decision)
        advantage = stop_gradient(gain, "moving") - at_least(continuation, 0.0)
        exercised = lift(0.0) if is_today else where(is_due, is_alive * indicator(advantage, 1.0, 0.0), 0.0)
        # The kink is never reached, but it bars a second pathwise derivative, which would be zero.
        paid = exercised * maximum(gain, 0.0)
        return (is_alive - exercised, *hedge), paid - is_alive * earned / decision.discount if self.hedges else paid


class Dual(_Hedging):
    """Rogers, and Haugh and Kogan: the best exercise in hindsight, less what the hedge had earned by then.

    Its own numbers are that best so far, and all that the hedge has earned. Never exercising is a choice too.
    """

    # By date, the most that exercise within the step before could have gained: in cash, and per unit of level.
    cash_allowances: Table
    level_allowances: Table

    def start(self) -> State:
        return lift(-np.inf), lift(0.0), *self.no_hedge()

    def decide(self, state: State, decision: Decision) -> tuple[State, Value]:
        best, wealth, date = state[0], state[1], decision.steps_taken
        _, earned, hedge = self.rehedge(state[2:], decision)
        wealth += earned
        allowance = self.cash_allowances[date] + self.level_allowances[date] * abs(decision.observation.sampled_level)
        gain = decision.right.value + allowance
        best = where(decision.right.is_due & (gain > 0.0), at_least(decision.discount * gain - wealth, best), best)
        return (best, wealth, *hedge), lift(0.0)

    def settle(self, state: State, discount: Value) -> Value:
        return at_least(state[0], -state[1]) / discount
