"""The passes that make a loop cheaper: each takes effect where it may, and changes no value."""

import numpy as np
import pytest

from greekfire.kernel import functions as f
from greekfire.kernel.branches import Branch, Branches
from greekfire.kernel.code import Repeat, instructions
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, member, number, whole
from tests.cpu_fallback.support import traced
from tests.kernel.support import by_path

PATHS, STEPS = 16, 6
WALKS = (np.arange(PATHS)[:, None] - 7.5) / 20 * np.arange(1, STEPS + 1)


def walk():
    time = Loop("time", whole(STEPS))
    x = time.carry(0.0)
    x.set(moved := x.value + (f.to_real(member()) - 7.5) / 20.0)
    return time, moved


def values(outputs):
    with tracing():
        return by_path(outputs(), PATHS)[0, 0]


def loop_of(kernel):
    return next(each for each in kernel.body if isinstance(each, Repeat))


@pytest.mark.parametrize("scale", [2.0, -2.0, 0.0])
@pytest.mark.parametrize("bound", [1.5, -1.5, 0.0])
@pytest.mark.parametrize("compare", [lambda a, b: a < b, lambda a, b: a > b])
def test_a_level_is_compared_with_a_barrier_in_logs(compare, bound, scale):
    def outputs():
        time, x = walk()
        return [time.sum(f.select(compare(number(scale) * f.exp(x), number(bound)), 1.0, 0.0))]

    assert "exp" not in [each.op for each, _ in instructions(traced(outputs)[0].body)]
    assert values(outputs).tolist() == compare(scale * np.exp(WALKS), bound).sum(axis=1).tolist()


def test_a_minimum_needs_no_negation():
    def outputs():
        time, x = walk()
        return [time.sum(f.minimum(x, x * x))]

    assert "neg" not in [each.op for each, _ in instructions(traced(outputs)[0].body)]
    np.testing.assert_allclose(values(outputs), np.minimum(WALKS, WALKS**2).sum(axis=1))


def test_work_for_a_date_is_skipped_on_other_steps():
    is_due = np.array([0, 0, 1, 0, 0, 1])

    def outputs():
        time, x = walk()
        amount = f.select(Table(is_due, "integer")[time.index].equals(1), 3.0, 0.0)
        return [time.sum(amount * f.exp(x))]

    kernel, _ = traced(outputs)
    (branch,) = (each for each in Branches(kernel).split(loop_of(kernel).body) if isinstance(each, Branch))
    assert "exp" in [each.op for each in branch.body]
    np.testing.assert_allclose(values(outputs), 3 * np.exp(WALKS) @ is_due)


@pytest.mark.parametrize(
    ("output", "ends_early"),
    [
        (lambda time, x, alive: alive.final * time.last(x), True),
        (lambda time, x, alive: time.sum(alive.value * x), True),
        (lambda time, x, alive: (1.0 - alive.final) * time.last(x), False),
        (lambda time, x, alive: alive.final + time.sum(x), False),
        (lambda time, x, alive: time.sum(1.0 - alive.value), False),
        (lambda time, x, alive: time.last(alive.value), False),
        (lambda time, x, alive: alive.recall(whole(4)), False),
    ],
    ids=["knock-out", "coupons", "knock-in", "another leg", "time since", "the step before", "history"],
)
def test_a_path_ends_only_if_no_output_needs_its_later_steps(output, ends_early):
    def outputs():
        time, x = walk()
        alive = time.carry(1.0)
        alive.set(alive.value * f.select(x < -0.5, 0.0, 1.0))
        return [output(time, x, alive)]

    assert traced(outputs)[0].ends_early is ends_early


def test_a_path_that_can_revive_does_not_end():
    def outputs():
        time, x = walk()
        alive = time.carry(1.0)
        alive.set(f.select(time.index.equals(4), 1.0, alive.value * f.select(x < -0.5, 0.0, 1.0)))
        return [alive.final]

    assert not traced(outputs)[0].ends_early
