"""From a Spec to a program. Each function here runs once for a Spec, and sees no number."""

from typing import NamedTuple

from greekfire.core.rows import Rows
from greekfire.estimators.market_gradient import Sweep, SweepSettings, market_gradient
from greekfire.estimators.outputs import TradeOutputs
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Accumulated, Output, Program, compile_program
from greekfire.kernel.value import Value, lift
from greekfire.simulation.driver import Driver
from greekfire.simulation.paths import Paths


class Compiled(NamedTuple):
    program: Program
    is_certain: tuple[bool, ...]  # for each trade, whether no random number bears on its price
    sweep: Sweep | None = None


class Block(NamedTuple):
    """Trades of one Spec in a book's kernel, and where their columns start among the sums."""

    rows: Rows
    first_column: Value


def compile_alone(paths: Paths, trade_outputs: TradeOutputs, settings: SweepSettings | None) -> Compiled:
    """With `settings`, the gradient to the market's inputs follows the trade's columns."""
    outputs, pricer = trade_outputs.trace(Driver(paths))
    gradient, sweep = market_gradient(pricer, settings) if settings else (None, None)
    program = compile_program(outputs, paths.precision, gradient=gradient)
    return Compiled(program, (not pricer.is_random(pricer.cash()),), sweep)


def compile_book(paths: Paths, blocks: tuple[Block, ...]) -> Compiled:
    """A loop for each block, so the kernel's size follows the shapes in a book and not its length."""
    driver, sums, is_certain = Driver(paths, replays=True), [], []
    for rows, first_column in blocks:
        with Loop("trades", rows.count).body() as row:
            outputs, pricer = rows.row(row).trace(driver)
            first = first_column + row * len(outputs)
            sums += [Accumulated(output, (first + k).id, row.id) for k, output in enumerate(outputs)]
            is_certain.append(not pricer.is_random(pricer.cash()))
    return Compiled(compile_program([Output(lift(0.0).id)], paths.precision, sums), tuple(is_certain))
