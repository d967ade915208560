"""One node's normal equations, summed in a kernel. Each cell is a group of paths, which start from its states.

They follow the rule that is fitted already for some way, hedged as they go, and then take its continuation value.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.exercise.policies import Hedge, used_rights
from greekfire.estimators.exercise.rule import Rule, basis
from greekfire.estimators.exercise.stretch import Stretch, StretchDriver
from greekfire.kernel.functions import select, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Table, Value, group, lift, member
from greekfire.simulation.execution import Runner
from greekfire.simulation.exercise import Decision, ExercisePolicy, PolicyState
from greekfire.simulation.sampling.design import Design

_BLOCKS = 4


class Starts(NamedTuple):
    """The states that a regression's paths start from.

    Tables by cell and state. One antithetic pair of paths or more sets out from each state.
    """

    state: tuple[Table, ...]
    coordinates: Table  # of the level in its cell, from -1 to 1
    features: tuple[Table, ...]  # scaled
    root_weights: Table
    per_cell: Value  # a power of two
    time: Value
    inverse_discount: Value
    next_node: Value  # as an index in the timeline's times


class Equations(NamedTuple):
    products: Array  # by cell, the sums of the product of each two of the regressors and the two targets
    holder_may_pay: bool  # on the whole, on some path


def sum_equations(runner: Runner, stretch: Stretch, rule: Rule, starts: Starts, design: Design) -> Equations:
    (program, size), params = trace_once(_trace, stretch, rule, starts)
    rows, columns = np.array([(k, j) for block in _blocks(size) for j in block for k in range(block.start, size)]).T
    means = runner.group_means(program, params.values, design, len(rows))
    products = np.empty((design.groups, size, size))
    sums = np.nan_to_num(means[:, 1:] * design.group_size, posinf=0, neginf=0)
    products[:, rows, columns] = products[:, columns, rows] = sums
    return Equations(products, bool(means[:, 0].any()))


class _Learning(NamedTuple):
    hedge: Hedge  # It holds nothing until the first node.
    first_shocks: tuple[Value, ...]  # until that node
    # In today's money: what has been paid, and the rule's value of what is left, on the first node and on the latest.
    first_worth: Value
    worth: Value


class _Learner(ExercisePolicy):
    rule: Rule
    next_node: Value

    def start(self) -> _Learning:
        hedge = Hedge.none(self.rule)
        return _Learning(hedge, hedge.holdings, lift(0.0), lift(0.0))

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        (hedge, first_shocks, first_worth, _), rule = state, self.rule
        continuation, amounts = rule.at(decision)
        used = used_rights(rule, decision, continuation)
        hedge = hedge.closed(rule, decision, lift(1.0))
        is_first = decision.steps_taken.equals(self.next_node)
        pairs = zip(hedge.shocks(rule, decision), first_shocks, strict=True)
        first_shocks = tuple(select(is_first, *pair) for pair in pairs)
        left = total(each * right.value for each, right in zip(used, decision.rights, strict=True))
        worth = decision.cash + decision.survival * decision.discount * (left + (1.0 - total(used)) * continuation)
        hedge = hedge.renewed(rule, decision, amounts, used)
        return _Learning(hedge, first_shocks, select(is_first, worth, first_worth), worth), used


def _trace(stretch: Stretch, rule: Rule, starts: Starts) -> tuple[Program, int]:
    learner = _Learner(rule, starts.next_node)
    driver = StretchDriver(stretch, replace(stretch.claim, policy=learner))
    own = group() * starts.per_cell + ((member() >> 1) & (starts.per_cell - 1))
    path, account = driver.resumed([each[own] for each in starts.state])

    start = learner.start()
    noise = start.hedge.noise._replace(time=starts.time, spots=tuple(driver.stepper.dynamics.spots(path.x)))
    account = account._replace(policy_state=start._replace(hedge=start.hedge._replace(noise=noise)))
    _, last, final = driver.follow(path, account)
    hedge, shocks, first_worth, worth = final.policy_state

    expiry = driver.ledger.leg.last_step + 1
    has_moved = stretch.paths.steps > 0  # From expiry's own node there is only the settlement.
    seen = tuple(select(has_moved, *pair) for pair in zip(last.seen, path.x, strict=True))
    after = path._replace(
        rates=tuple(select(has_moved, *pair) for pair in zip(last.after.rates, path.rates, strict=True))
    )
    ending = last._replace(draws=last.draws._replace(step=driver.ledger.leg.last_step), after=after, seen=seen)
    settled = driver.ledger.settle(final, ending)
    worth = select((stretch.first_step + stretch.paths.steps).equals(expiry), settled, worth)
    first_worth = select(starts.next_node >= expiry, worth, first_worth)

    coordinate, weight = starts.coordinates[own], starts.root_weights[own]
    groups = basis(coordinate, coordinate, [each[own] for each in starts.features], rule.shocks, rule.jump_shocks)
    factors = [weight, *(weight * shock for shock in shocks)]
    regressors = [factor * term for factor, terms in zip(factors, groups, strict=True) for term in (1.0, *terms)]
    inverse_discount = starts.inverse_discount / driver.ledger.dynamics.off_curve(
        stretch.first_step, starts.time, path.rates
    )
    row = [*regressors, *(weight * inverse_discount * each for each in (first_worth, worth - hedge.earned))]
    return compile_program([Output(select(worth < 0.0, 1.0, 0.0).id)], accumulators=_products(row)), len(row)


def _blocks(size: int) -> list[range]:
    return [range(size * k // _BLOCKS, size * (k + 1) // _BLOCKS) for k in range(_BLOCKS)]


def _products(row: list[Value]) -> list[int]:
    """Accumulators for a triangle of blocks. Each loops over its columns, so the code grows only as the row does."""
    accumulators, first = [], 0
    for block in filter(None, _blocks(len(row))):
        columns, below = Loop(f"columns from {block.start}", len(block)), row[block.start :]
        column = row[block.start]
        for k, each in enumerate(below[1 : len(block)], 1):
            column = select(columns.index.equals(k), each, column)
        start = first + columns.index * len(below)
        accumulators += [columns.accumulate(start + k, each * column).id for k, each in enumerate(below)]
        first += len(block) * len(below)
    return accumulators
