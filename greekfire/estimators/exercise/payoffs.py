"""What following a rule pays, which is a lower bound on the right's worth, and the dual's upper bound."""

from collections.abc import Callable

import numpy as np

from greekfire.estimators.exercise.rule import Rule, Terms, TracedRule
from greekfire.kernel.functions import at_least, freeze, maximum, pick, total, where
from greekfire.kernel.lazy import cached_property
from greekfire.kernel.value import Value, is_constant, lift, number
from greekfire.products.payoff import EVERY_STEP, Date, Expiry, Payoff, State


class _Exercisable(Payoff):
    """Its state is numbers of its own, then the hedge: the amount held of each shock, in today's money."""

    uses_primitives, sees_live_spot = False, True

    def __init__(self, terms: Terms, fit: Callable[[Terms], Rule] | None) -> None:
        """With no `fit` it can be inspected, but not walked."""
        self.terms, self._fit = terms, fit
        self._sign, self._strike = number(terms.sign), number(terms.strike)

    @cached_property
    def rule(self) -> Rule:
        assert self._fit is not None
        return self._fit(self.terms)

    def _start(self, own: float) -> State:
        self._traced = TracedRule(self.rule)
        return lift(own), *[lift(0.0)] * (self.rule.shocks + self.rule.jump_shocks)

    def _gain(self, date: Date) -> Value:
        return self._sign * (date.sampled_level - self._strike)

    def _look(self, held: State, date: Date) -> tuple[Value, Value, list[Value]]:
        """The worth of waiting, what the hedge has just earned, and the next hedge. Both are in today's money."""
        waiting, amounts = self._traced.at(date)
        shocks = (*date.outlook.shocks, *date.outlook.jump_shocks)
        earned = total(amount * shock for amount, shock in zip(held, shocks, strict=False))
        return waiting, earned, [date.discount * amount for amount in amounts]


class RuleFollower(_Exercisable):
    """Its own number is 1 until it has exercised.

    A path's derivative leaves its exercise date alone: the best rule is indifferent where that date would change.
    """

    def __init__(self, terms: Terms, fit: Callable[[Terms], Rule] | None, *, hedges: bool) -> None:
        """If it `hedges`, it pays less what the hedge earns. That has a mean of zero, but no valid derivative."""
        super().__init__(terms, fit)
        self._hedges = hedges
        self.schedules = (terms.dates, EVERY_STEP) if hedges else (terms.dates,)
        self.upper_bound = Dual(terms, fit)

    def start(self) -> State:
        return self._start(1.0)

    def observe(self, state: State, date: Date) -> tuple[State, Value]:
        gain, is_today = self._gain(date), is_constant(date.turn, 0)
        if self.rule.exercises_today:
            return state, gain if is_today else lift(0.0)
        waiting, earned, hedge = self._look(state[1:], date)
        advantage = freeze(gain, "moving") - at_least(waiting, 0.0)
        exercised = lift(0.0) if is_today else where(date.due[0], state[0] * pick(advantage, 1.0, 0.0), 0.0)
        # The kink is never reached, but it bars a second pathwise derivative, which would be zero.
        paid = lift(0.0) if is_today else exercised * maximum(gain, 0.0)
        return (state[0] - exercised, *hedge), paid - state[0] * earned / date.discount if self._hedges else paid


class Dual(_Exercisable):
    """Rogers, and Haugh and Kogan: the best exercise in hindsight, less what the hedge had earned by then.

    Its own numbers are that best so far, and all that the hedge has earned. Never exercising is a choice too.
    """

    def __init__(self, terms: Terms, fit: Callable[[Terms], Rule] | None) -> None:
        super().__init__(terms, fit)
        self.schedules = (terms.dates, EVERY_STEP)

    def start(self) -> State:
        return lift(-np.inf), *self._start(0.0)

    def observe(self, state: State, date: Date) -> tuple[State, float]:
        _, earned, hedge = self._look(state[2:], date)
        wealth, gain = state[1] + earned, self._gain(date) + self._traced.allowance(date)
        best = where(date.due[0] & (gain > 0.0), at_least(date.discount * gain - wealth, state[0]), state[0])
        return (best, wealth, *hedge), 0.0

    def settle(self, state: State, expiry: Expiry) -> Value:
        return at_least(state[0], -state[1]) / expiry.discount
