"""From a Spec to a program. Each function here runs once for a Spec, and sees no number."""

from typing import NamedTuple

from greekfire.core.rows import Rows
from greekfire.estimators.position import Position
from greekfire.estimators.sensitivities import market_gradient
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Accumulated, Output, Program, compile_program
from greekfire.kernel.value import Value, lift
from greekfire.simulation.driver import Driver
from greekfire.simulation.paths import Paths


class Compiled(NamedTuple):
    program: Program
    is_certain: tuple[bool, ...]  # for each position, whether no random number bears on its price
    has_gradient: bool = False


class Block(NamedTuple):
    """Positions of one Spec, and where their columns start among the sums."""

    rows: Rows
    first_column: Value


def compile_alone(paths: Paths, position: Position, gradient_places: tuple[Value, ...] | None) -> Compiled:
    """With `gradient_places`, the gradient to the market's inputs follows the position's columns."""
    outputs, valuer = position.trace(Driver(paths))
    gradient = None if gradient_places is None else market_gradient(valuer, gradient_places)
    program = compile_program(outputs, paths.precision, gradient=gradient)
    return Compiled(program, (not valuer.is_random(valuer.cash()),), gradient is not None)


def compile_book(paths: Paths, blocks: tuple[Block, ...]) -> Compiled:
    """A loop for each block, so the kernel's size follows the shapes in a book and not its length."""
    driver, sums, is_certain = Driver(paths, replays=True), [], []
    for rows, first_column in blocks:
        with Loop("trades", rows.count).body() as row:
            outputs, valuer = rows.row(row).trace(driver)
            first = first_column + row * len(outputs)
            sums += [Accumulated(output, (first + k).id, row.id) for k, output in enumerate(outputs)]
            is_certain.append(not valuer.is_random(valuer.cash()))
    return Compiled(compile_program([Output(lift(0.0).id)], paths.precision, sums), tuple(is_certain))
