"""A short comparison with NumPy, which a GPU must pass before it serves. Its kernel uses every kind of instruction."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel import functions as f
from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.kernel.graph import tracing
from greekfire.kernel.interpreter import Interpreter
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import Table, group, member, number, whole
from greekfire.simulation.sampling.philox import philox
from greekfire.simulation.sampling.single_normals import normal_pair

_STEPS, _SLOTS = 7, 8
_WORK = Work(first_piece=1, pieces=3, piece_size=200, group_size=333)
_TOLERANCES: dict[Literal["float64", "float32"], float] = {"float64": 1e-9, "float32": 1e-4}


def disagreement(run: Callable[[Kernel, Arguments, Work], NDArray[np.float64]]) -> str | None:
    """Where `run` differs from the interpreter, if it does."""
    for precision, tolerance in _TOLERANCES.items():
        kernel, arguments = trial_kernel(precision)
        found = run(kernel, arguments, _WORK)
        pieces = range(_WORK.first_piece, _WORK.first_piece + _WORK.pieces)
        expected = np.array([_interpret(kernel, arguments, piece) for piece in pieces])
        wrong = ~np.isclose(found, expected, rtol=tolerance, atol=0)
        if wrong.any():
            return f"a {precision} sum came to {found[wrong][0]:.12g}, not {expected[wrong][0]:.12g}"
    return None


def trial_kernel(precision: Literal["float64", "float32"]) -> tuple[Kernel, Arguments]:
    """No sum of it cancels, and no real decides a jump, so that a relative tolerance is fair."""
    with tracing() as graph:
        time = Loop("time", whole(_STEPS))
        integers = philox(member(), time.index, group(), whole(1), whole(2), whole(3))
        u, v, w, _ = ((f.to_real(integer >> 9) + 0.5) * 2.0**-23 for integer in integers)
        waves = f.cospi(2.0 * v - 1.0) + 0.5 * f.sinpi(2.0 * v - 1.0)
        shock = f.sqrt(-2.0 * f.log(u)) * waves + f.normal_quantile(w) + f.total(normal_pair(*integers[2:]))
        level = time.carry(number(0.1))
        level.set(level.value + Table(np.linspace(0.1, 0.2, _STEPS))[time.index] * shock)
        slot = f.reverse_bits(integers[3]) >> 29
        accumulators = [time.accumulate(slot, f.exp(level.value)), time.accumulate(time.index, abs(shock))]
        outputs = [
            f.normal_cdf(level.final),
            f.exp(level.recall(whole(3))) / (1.0 + f.maximum(level.final, 0.0)),
            time.sum(f.to_real(f.to_integer(u * 16.0) + Table(range(_SLOTS), "integer")[slot])),
        ]
        program = compile_program(
            [Output(value.id) for value in outputs], precision, [accumulator.id for accumulator in accumulators]
        )
    return program.kernel, program.bind(graph.inputs, accumulator_count=_SLOTS)


def _interpret(kernel: Kernel, arguments: Arguments, piece: int) -> list[float]:
    group_number, part = divmod(piece, _WORK.pieces_per_group)
    members = np.arange(_WORK.group_size, dtype=np.uint32)[part * _WORK.piece_size :][: _WORK.piece_size]
    accumulators = np.zeros(arguments.accumulator_count)

    def accumulate(slots: Any, amounts: Any) -> None:
        np.add.at(accumulators, np.broadcast_to(slots, members.shape), amounts)

    outputs = Interpreter(kernel, arguments, np.uint32(group_number), members, accumulate).run()
    return [*(output.sum(dtype=np.float64) for output in outputs), *accumulators]
