"""Trace a parsed script without branching: both sides of an `if` are traced, and `indicator` joins them."""

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from greekfire.core.params import real
from greekfire.core.timeline import SAME_DATE
from greekfire.kernel.functions import indicator, select
from greekfire.kernel.value import Value, lift
from greekfire.products.language.arithmetic import OPERATIONS, Outcome, never, ranked, whole_power
from greekfire.products.language.effects import Effects, Payments, Right
from greekfire.products.language.tree import (
    And,
    Assign,
    Block,
    Choice,
    Code,
    Condition,
    Exercise,
    Expression,
    Greater,
    If,
    Literal,
    Name,
    Not,
    Operation,
    Pay,
    Rank,
    Statement,
    Stop,
    WholePower,
    ZeroRate,
)


class BoundBlock(NamedTuple):
    """A block lowered: its code, and its numbers as Params."""

    code: Code
    literals: tuple[Value, ...]
    poison: Value
    reads_rates: bool = False


class _Given(NamedTuple):
    literals: Sequence[Value]
    zero_rate: Callable[[Value], Value] | None


def bind(block: Block) -> BoundBlock:
    return BoundBlock(block.code, tuple(map(real, block.numbers)), real(math.nan), block.reads_rates)


def run(
    block: BoundBlock,
    state: Mapping[str, Value],
    names: Mapping[str, Value],
    zero_rate: Callable[[Value], Value] | None = None,
) -> tuple[dict[str, Value], Effects]:
    """The variables after the event, and what it does. Its plain payment is NaN on a path where an operation failed.

    `names` holds `spot`, `time` and the assets. Even an event with no `pay` reports failure that way.
    """
    scope = {name: Outcome(value, never()) for name, value in state.items()}
    scope |= {name: Outcome(value, never(), positive=True) for name, value in names.items()}
    effects = _execute(block.code.statements, _Given(block.literals, zero_rate), scope)
    payments = effects.payments.plus(Payments(select(effects.failed, block.poison, 0.0)))
    return {name: scope[name].value for name in state}, effects._replace(payments=payments)


class _Test(NamedTuple):
    """A traced condition: `choose` joins values by `indicator`, while the flag `holds` only routes failures."""

    choose: Callable[[Value, Value], Value]
    holds: Value
    failed: Value

    def failure(self, then: Value, otherwise: Value) -> Value:
        return self.failed | (self.holds & then) | (~self.holds & otherwise)

    def join(self, then: Outcome, otherwise: Outcome) -> Outcome:
        return Outcome(self.choose(then.value, otherwise.value), never(), then.positive and otherwise.positive)

    def branch(self, then: Effects, otherwise: Effects) -> Effects:
        taken = self.choose(lift(1.0), lift(0.0))
        first, second = then.only_if(taken), otherwise.only_if(1.0 - taken)
        plain = self.choose(then.payments.plain, otherwise.payments.plain)
        return Effects(
            payments=Payments(plain, first.payments.lagged + second.payments.lagged),
            rights=first.rights + second.rights,
            goes_on=first.goes_on * second.goes_on,
            failed=self.failure(then.failed, otherwise.failed),
        )


def _execute(statements: tuple[Statement, ...], given: _Given, scope: dict[str, Outcome]) -> Effects:
    """It updates `scope`."""
    effects = Effects.none()
    for statement in statements:
        effects = effects.followed_by(_effects_of(statement, given, scope))
    return effects


def _effects_of(statement: Statement, given: _Given, scope: dict[str, Outcome]) -> Effects:
    evaluator, nothing = _Evaluator(given, scope), Effects.none()
    match statement:
        case Assign(name, expression):
            outcome = evaluator.value(expression)
            scope[name] = outcome._replace(failed=never())
            return nothing._replace(failed=outcome.failed)
        case Pay():
            amount = evaluator.value(statement.amount)
            if statement.lag is None:
                return nothing._replace(payments=Payments(amount.value), failed=amount.failed)
            lag = evaluator.value(statement.lag)
            failed = amount.failed | lag.failed | (lag.value < -SAME_DATE)
            return nothing._replace(payments=Payments(lift(0.0), ((amount.value, lag.value),)), failed=failed)
        case Exercise():
            amount = evaluator.value(statement.amount)
            right = Right(amount.value, statement.by_issuer, lift(1.0), nothing.payments)
            return nothing._replace(rights=(right,), failed=amount.failed)
        case Stop():
            return nothing._replace(goes_on=lift(0.0))
        case If(condition, then, otherwise):
            test, then_scope, else_scope = evaluator.test(condition), dict(scope), dict(scope)
            effects = test.branch(_execute(then, given, then_scope), _execute(otherwise, given, else_scope))
            for name, outcome in then_scope.items():
                if else_scope.get(name, outcome) is not outcome:
                    scope[name] = test.join(outcome, else_scope[name])
            return effects


class _Evaluator:
    """Evaluates within one statement, visiting each shared part of the tree once."""

    def __init__(self, given: _Given, scope: Mapping[str, Outcome]) -> None:
        (self._literals, self._zero_rate), self._scope = given, scope
        self._known: dict[Expression, Outcome] = {}

    def value(self, expression: Expression) -> Outcome:
        if expression in self._known:
            return self._known[expression]
        match expression:
            case Literal(index, is_positive, exact):
                outcome = Outcome(self._literals[index] if exact is None else lift(exact), never(), is_positive)
            case Name(name):
                outcome = self._scope[name]
            case Operation(operation, parts):
                operands = list(map(self.value, parts))
                outcome = _after(operands, OPERATIONS[operation](*operands))
            case WholePower(part, exponent):
                base = self.value(part)
                outcome = _after([base], whole_power(base, exponent))
            case Rank(k, parts):
                operands, place = list(map(self.value, parts)), k if isinstance(k, int) else self.value(k)
                outcome = _after(operands, ranked(place, operands))
            case ZeroRate(part):
                assert self._zero_rate is not None
                tenor = self.value(part)
                is_valid = tenor.value > 0.0
                outcome = _after([tenor], Outcome(self._zero_rate(select(is_valid, tenor.value, 1.0)), ~is_valid))
            case Choice(condition, first, second):
                test, then, otherwise = self.test(condition), self.value(first), self.value(second)
                outcome = test.join(then, otherwise)._replace(failed=test.failure(then.failed, otherwise.failed))
        self._known[expression] = outcome
        return outcome

    def test(self, condition: Condition) -> _Test:
        match condition:
            case Greater():
                left, right = self.value(condition.left), self.value(condition.right)
                gap = left.value - right.value
                return _Test(functools.partial(indicator, gap), gap > 0.0, left.failed | right.failed)
            case Not():
                inner = self.test(condition.condition)
                return _Test(lambda yes, no: inner.choose(no, yes), ~inner.holds, inner.failed)
            case And():
                first, second = self.test(condition.first), self.test(condition.second)
                return _Test(
                    lambda yes, no: first.choose(second.choose(yes, no), no),
                    first.holds & second.holds,
                    first.failure(second.failed, never()),
                )


def _after(operands: list[Outcome], outcome: Outcome) -> Outcome:
    failed = functools.reduce(operator.or_, [operand.failed for operand in operands], outcome.failed)
    return outcome._replace(failed=failed)
