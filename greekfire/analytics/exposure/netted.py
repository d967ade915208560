"""The kernel that values a whole netting set along each path, and sums its exposure.

A regression decides only a value's sign and the collateral. What the trades go on to pay, less the regression's value,
is the path's residual. Its mean is the regression's error, so adding it leaves an error of the second order.
Each trade's delta hedge, whose gains have a mean of 0, takes most of the noise out of the residual.
"""

from typing import NamedTuple

from greekfire.analytics.exposure.formulas import Formulas
from greekfire.analytics.exposure.quantiles import SUMS_PER_BIN, Histograms
from greekfire.analytics.exposure.regression import Regression
from greekfire.analytics.exposure.visits import Memory, Places, Replay, Visits, visit
from greekfire.core.params import Lowered
from greekfire.kernel.functions import at_least, at_most, select, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Table, Value, lift
from greekfire.simulation.claim import Leg
from greekfire.simulation.driver import map_values
from greekfire.simulation.paths import Paths
from greekfire.simulation.stepping import PathState

# At each time: the value, the positive and the negative exposure, and the chances of holding collateral at all and with
# an exposure left. Its histogram follows them.
MEANS = 5


class Block(Lowered):
    """Followed trades of one kind."""

    visits: Visits
    regression: Regression
    fits: Table  # by visit: its row in the regression, or 0 if it has none
    at_nodes: Places
    in_periods: Places


class Profile(Lowered):
    nodes: Value
    watcher: Leg  # observes the nodes
    steps: Table  # by node: the step that ends on it
    is_today: Table
    times: Value
    shown: Table  # by time: its node
    margined: Table
    threshold: Value | None
    has_margin_period: bool
    chances: Table  # by time: of an exposure, given that collateral is held
    histograms: Histograms


class _Worth(NamedTuple):
    """The set's, on one path at one node."""

    value: Value  # in that node's money
    residual: Value  # in today's
    discount: Value


def trace_exposure(paths: Paths, formulas: Formulas, blocks: tuple[Block, ...], profile: Profile) -> Program:
    """Its one output is the paths' weight."""
    replay = Replay(paths)
    fitted, fixed, pending = [], [], []
    for number, block in enumerate(blocks):
        seen = visit(block.visits, replay, f"visits {number}")
        row = block.fits[seen.number]
        value, holding = (
            select((row > 0) & (seen.discount > 0.0), seen.size * seen.discount * each, 0.0)
            for each in block.regression.at(row, seen.features)
        )
        hedge = seen.loop.carry(0.0)
        hedge.set(select(row > 0, holding, hedge.value))
        hedged = seen.size * seen.fixed - hedge.value * seen.shock
        fitted.append(Memory(seen.loop, block.at_nodes).add(seen.number, value))
        fixed.append(Memory(seen.loop, block.in_periods).add(seen.number, hedged))
        if seen.pending is not None:
            pending.append(Memory(seen.loop, block.at_nodes).add(seen.number, seen.size * seen.pending))

    backward = Loop("nodes", profile.nodes)
    with backward.body() as done:
        node, to_come = profile.nodes - 1 - done, backward.carry(0.0)
        path, discount = _state_at(node, replay, profile)
        to_come.set(remaining := to_come.value + total(each[node] for each in fixed))
        regressed = total(each[node] for each in fitted)
        followed = (regressed + total(each[node] for each in pending)) / discount
        kept = [backward.carry(0.0) for _ in _Worth._fields]
        worth = _Worth(formulas.at(node, path, paths.dynamics) + followed, remaining - regressed, discount)
        for carry, each in zip(kept, worth, strict=True):
            carry.set(each)

    times, weight = Loop("times", profile.times), replay.draws.weight
    now, margined = (
        _Worth(*(carry.recall(profile.nodes - nodes[times.index]) for carry in kept))
        for nodes in (profile.shown, profile.margined)
    )
    means, gap, correction = _exposure(now, margined, profile.chances[times.index], profile)
    first = times.index * (MEANS + SUMS_PER_BIN * profile.histograms.bins)
    sums = [times.accumulate(first + k, weight * each) for k, each in enumerate(means)]
    first += MEANS + SUMS_PER_BIN * profile.histograms.bin_of(times.index, gap)
    amounts = lift(1.0), at_least(gap, 0.0), select(gap > 0.0, correction / now.discount, 0.0)
    sums += [times.accumulate(first + k, weight * each) for k, each in enumerate(amounts)]
    return compile_program([Output(weight.id)], paths.precision, [each.id for each in sums])


def _state_at(node: Value, replay: Replay, profile: Profile) -> tuple[PathState, Value]:
    """With the path's discount factor."""
    step, is_today, start = profile.steps[node], profile.is_today[node].equals(1), replay.stepper.start()
    after = replay.step(profile.watcher, step).after
    later = iter([*after.x, *after.rates])
    x, rates = map_values(lambda each: select(is_today, each, next(later)), (start.x, start.rates))
    discount = select(is_today, 1.0, replay.stepper.dynamics.discount(step, after.rates))
    return after._replace(x=x, rates=rates), discount


def _exposure(now: _Worth, margined: _Worth, chance: Value, profile: Profile) -> tuple[list[Value], Value, Value]:
    """The means; the value less the collateral; and the residual that corrects a quantile of that."""
    gap, residual, correction = now.value, now.residual, now.residual
    is_held, of_collateral = lift(0, "flag"), lift(0.0)
    if profile.threshold is not None:
        is_held = margined.value > profile.threshold
        correction = select(is_held, 0.0, residual)
        if profile.has_margin_period:
            gap = now.value - select(is_held, margined.value - profile.threshold, 0.0)
            of_collateral = select(is_held, margined.residual, 0.0)
        else:
            gap, residual = at_most(now.value, profile.threshold), correction
    worth = now.discount * gap + residual
    is_positive = select(gap.equals(0.0) & ~is_held, residual, gap) > 0.0  # A fit is 0 if none of its paths paid.
    # The collateral's residual holds the very move that decides the sign, so each side takes it by its chance alone.
    positive = select(is_positive, worth, 0.0) - chance * of_collateral
    negative = select(is_positive, 0.0, worth) - (1.0 - chance) * of_collateral
    counts = [select(each, 1.0, 0.0) for each in (is_held, is_held & is_positive)]
    return [now.discount * now.value + now.residual, positive, negative, *counts], gap, correction
