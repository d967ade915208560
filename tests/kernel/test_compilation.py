"""Simplifying, hoisting and merging must change a kernel's cost and nothing else."""

import operator

import numpy as np
import pytest

from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.kernel import functions as f
from greekfire.kernel.code import Repeat, Work, instructions
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import Table, is_constant, lift, member, number, whole
from tests.kernel.samples import records, sparse_history
from tests.kernel.support import by_path

# Each as traced, and in NumPy. All keep their arguments' size, so that deep expressions stay finite.
REAL_OPERATIONS = [
    (operator.add,) * 2,
    (operator.sub,) * 2,
    (lambda a, b: a * b / (1.0 + abs(b)),) * 2,
    (lambda a, b: -a,) * 2,
    (lambda a, b: a * a / (1.0 + a * a) * b,) * 2,
    (f.maximum, np.maximum),
    (f.minimum, np.minimum),
    (lambda a, b: f.indicator(a - b, a, 0.0) + f.indicator(a - b, 0.0, -b), lambda a, b: np.where(a > b, a, -b)),
    (lambda a, b: f.select(a < b, a, 0.0) + f.select(b < a, 0.0, b), lambda a, b: (a < b) * a + ~(b < a) * b),
]
INTEGER_OPERATIONS = [
    *((each, each) for each in (operator.add, operator.sub, operator.mul, operator.xor, operator.and_, operator.or_)),
    (lambda a, b: a << (b & 31),) * 2,
    (lambda a, b: a >> (b & 31),) * 2,
    (f.multiply_high, lambda a, b: ((a.astype(np.uint64) * b) >> 32).astype(np.uint32)),
]


def grown(pool, operations, seed):
    """The pool of (traced, array) pairs, with random combinations of its members added."""
    random = np.random.default_rng(seed)
    for _ in range(60):
        operation, a, b = (each[random.integers(len(each))] for each in (operations, pool, pool))
        pool.append(tuple(function(x, y) for function, x, y in zip(operation, a, b, strict=True)))
    return zip(*pool, strict=True)


@pytest.mark.parametrize("seed", range(20))
def test_random_real_expressions_keep_every_digit(seed):
    with tracing():
        pool = [(lift(value), np.full(8, value)) for value in (0.0, 1.0, -1.0, 2.5)]
        pool += [(number(0.3), np.full(8, 0.3)), (f.to_real(member()) - 3.0, np.arange(8) - 3.0)]
        traced, wanted = grown(pool, REAL_OPERATIONS, seed)
        np.testing.assert_array_equal(by_path(traced, 8)[:, 0], wanted)


@pytest.mark.parametrize("seed", range(20))
def test_random_integer_expressions_wrap_like_uint32(seed):
    with tracing():
        pool = [(lift(value, "integer"), np.full(8, value, np.uint32)) for value in (0, 1, 0xFFFFFFFF, 0x9E3779B9)]
        pool += [(whole(77), np.full(8, 77, np.uint32)), (member(), np.arange(8, dtype=np.uint32))]
        traced, wanted = grown(pool, INTEGER_OPERATIONS, seed)
        np.testing.assert_array_equal(by_path(map(f.to_real, traced), 8)[:, 0], wanted)


def test_identities_add_no_nodes():
    with tracing():
        x = f.to_real(member())
        negated = -x
        same = [x + 0.0, 0.0 + x, x - 0.0, x * 1.0, 1.0 * x, x / 1.0, -negated, f.select(x < 1.0, x, x)]
        assert {each.id for each in same} == {x.id}
        assert (negated * negated).id == (x * x).id
        assert is_constant(x * 0.0, 0)
        assert is_constant(f.sqrt(lift(3.0) * 3.0 + 16.0), 5)


def test_a_kink_lets_a_nan_through():
    with tracing():
        assert np.isnan(by_path([f.maximum(f.log(f.to_real(member()) - 1.0), 0.0)])).all()


def test_a_traced_value_cannot_steer_python():
    with tracing(), pytest.raises(TypeError, match="where"):
        bool(number(1) < 2.0)


def growth(rate, steps):
    """The program of a loop that compounds, and its result for member 1."""
    with tracing():
        loop, start, factor = Loop("time", whole(steps)), f.to_real(member()), f.exp(number(rate))
        one, twin, still = loop.carry(start), loop.carry(start), loop.carry(2.0)
        for carry in (one, twin):
            carry.set(carry.value * (factor * still.value))
        result = one.final + twin.final
        return compile_program([Output(result.id)]), by_path([result], 2)[0, 0, 1]


def test_new_numbers_reuse_the_kernel():
    (program, short), (again, long) = growth(0.1, 3), growth(-0.5, 40)
    assert again.kernel.key == program.kernel.key
    assert [short, long] == pytest.approx([2 * (2 * np.exp(0.1)) ** 3, 2 * (2 * np.exp(-0.5)) ** 40], rel=1e-13)


def test_a_loop_keeps_only_the_variables_and_work_that_it_needs():
    (loop,) = [each for each in growth(0.1, 3)[0].kernel.body if isinstance(each, Repeat)]
    assert len(loop.variables) == 1
    assert [each.op for each in loop.body] == ["mul"]


def test_variables_that_start_equal_and_part_later_are_not_merged():
    with tracing():
        loop, start = Loop("time", whole(4)), f.to_real(member())
        first, second, third = (loop.carry(start) for _ in range(3))
        first.set(second.value)
        second.set(third.value)
        third.set(third.value + 1.0)
        assert by_path([first.final, second.final, third.final]).ravel().tolist() == [2, 3, 4]


def test_nested_loops_and_recalled_values():
    with tracing():
        outer = Loop("outer", whole(5))
        with outer.body() as iteration:
            inner = Loop("inner", iteration)
        running = outer.carry(f.to_real(member()))
        running.set(running.value + inner.sum(Table([1.0, 10.0, 100.0, 1000.0])[inner.index]))
        found = by_path([running.final, running.recall(whole(3)), running.recall(whole(0))], 2)[:, 0, 1]
    assert found.tolist() == [1235, 13, 1]


def test_a_history_takes_cells_only_for_the_iterations_that_are_wanted():
    kernel, arguments = sparse_history()
    assert NumpyBackend().run(kernel, arguments, Work(5, 1, 1, 8)).tolist() == [[8, 16, 11, 19]]
    assert arguments.scratch_cells == 3 + 21


def test_tables_that_are_read_at_one_place_share_a_record():
    kernel, arguments = records(tables=2)
    assert NumpyBackend().run(kernel, arguments, Work(7, 1, 1, 8)).tolist() == [[15, 18, 25, 30, 22.5]]
    assert sum(each.op == "row" and each.varying for each, _ in instructions(kernel.body)) == 2
