"""Derivatives against the complex step, which takes no difference and so is exact to rounding."""

import numpy as np
import pytest
from scipy import special

from greekfire.kernel import functions as f
from greekfire.kernel.forward import Direction
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop
from greekfire.kernel.partials import NotDifferentiable
from greekfire.kernel.program import Gradient, Output, evaluate, is_differentiable
from greekfire.kernel.value import Table, member, number, whole
from tests.kernel.support import by_path

X, Y = Direction("x"), Direction("y")
STEP = 1e-30
# Each as traced, and in NumPy.
FUNCTIONS = {
    "polynomial": (lambda x: 3.0 * x * x * x - x + 2.0,) * 2,
    "quotient": (lambda x: (1.0 - x) / (x * x + 2.0),) * 2,
    "exp": (lambda x: f.exp(-x * x), lambda x: np.exp(-x * x)),
    "log": (f.log, np.log),
    "sqrt": (f.sqrt, np.sqrt),
    "unsigned": (lambda x: f.unsigned(x * x - 1.0), lambda x: 1 - x * x),
    "scaled_cdf": (lambda x: f.scaled_cdf(2.0 * x, -3.0 * x), lambda x: np.exp(2 * x) * special.ndtr(-3 * x)),
    "select": (lambda x: f.select(x < 0.5, x * x, f.exp(x)), lambda x: x * x if x.real < 0.5 else np.exp(x)),
}


def slope(function, x):
    return function(x + STEP * 1j).imag / STEP


@pytest.mark.parametrize("x", [0.3, 0.8])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_rule(name, x):
    traced, reference = FUNCTIONS[name]
    with tracing():
        y = traced(number(x) + f.shift("x")).id
        value, forward, backward, second = evaluate(
            [Output(y), Output(y, (X,)), Output(y, (X,), reverse=True), Output(y, (X, X))]
        )
    assert value == pytest.approx(reference(x), rel=1e-13)
    assert [forward, backward] == pytest.approx([slope(reference, x)] * 2, rel=1e-12)
    assert second == pytest.approx((slope(reference, x + 1e-5) - slope(reference, x - 1e-5)) / 2e-5, rel=1e-7)


def test_abs_has_a_slope_and_its_kink_is_refused():
    with tracing():
        y = abs(number(-3) + f.shift("x")).id
        assert evaluate([Output(y), Output(y, (X,)), Output(y, (X,), reverse=True)]) == [3, -1, -1]
        with pytest.raises(NotDifferentiable):
            evaluate([Output(y, (X, X))])


def test_the_quantile_undoes_the_distribution_function_to_second_order():
    with tracing():
        y = f.normal_quantile(f.normal_cdf(number(-1.3) + f.shift("x"))).id
        found = evaluate([Output(y), Output(y, (X,)), Output(y, (X, X))])
    assert found == pytest.approx([-1.3, 1, 0], abs=1e-13)


def test_a_scaled_tail_is_finite_where_its_factors_are_not():
    with tracing():
        y = f.scaled_cdf(number(1250), number(-50) + f.shift("x")).id
        found = evaluate([Output(y), Output(y, (X,))])
    assert found == pytest.approx([np.exp(1250 + special.log_ndtr(-50)), (2 * np.pi) ** -0.5], rel=1e-11)


def recurrence(start, rate, pushes, exp):
    x, total = start, 0
    for push in pushes:
        x = x + rate * exp(-x * x) + push * x
        total = total + x * rate
    return x * total


def traced_recurrence(start, rate, pushes, count):
    loop = Loop("time", whole(count))
    x = loop.carry(start)
    x.set(moved := x.value + rate * f.exp(-x.value * x.value) + pushes[loop.index] * x.value)
    return x.final * loop.sum(moved * rate)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("count", [1, 2, 9])
def test_derivatives_through_a_loop(count, reverse):
    pushes, starts = np.linspace(-0.2, 0.3, count), 0.1 + 0.4 * np.arange(5)
    with tracing():
        start = 0.1 + 0.4 * f.to_real(member()) + f.shift("x")
        y = traced_recurrence(start, number(0.7) + f.shift("y"), Table(pushes), count).id
        by_start, by_rate = by_path([Output(y, (X,), reverse), Output(y, (Y,), reverse)], 5)[:, 0]
    assert by_start == pytest.approx(slope(lambda x: recurrence(x, 0.7, pushes, np.exp), starts), rel=1e-12)
    assert by_rate == pytest.approx(slope(lambda y: recurrence(starts, y, pushes, np.exp), 0.7), rel=1e-12)


def test_a_mixed_derivative_through_a_loop_in_either_order():
    pushes = np.linspace(-0.2, 0.3, 6)
    with tracing():
        y = traced_recurrence(number(0.4) + f.shift("x"), number(0.7) + f.shift("y"), Table(pushes), 6).id
        found = by_path([Output(y, (X, Y)), Output(y, (Y, X))]).ravel()
    low, high = (slope(lambda x, y=y: recurrence(x, y, pushes, np.exp), 0.4) for y in (0.7 - 1e-5, 0.7 + 1e-5))
    assert found == pytest.approx([(high - low) / 2e-5] * 2, rel=1e-8)


def test_one_reverse_sweep_gives_the_gradient_to_a_whole_table():
    pushes, accumulators = np.linspace(-0.2, 0.3, 7), np.zeros(7)
    with tracing():
        rate, table = number(0.7), Table(pushes)
        y = traced_recurrence(0.4 + f.to_real(member()), rate, table, 7)
        gradient = Gradient(y.id, (rate.id,), ((table.id, whole(0).id),), Direction(""))
        _, by_rate = by_path([y], gradient=gradient, accumulators=accumulators).ravel()
    wanted = [slope(lambda h, bump=bump: recurrence(0.4, 0.7, pushes + h * bump, np.exp), 0.0) for bump in np.eye(7)]
    assert accumulators == pytest.approx(wanted, rel=1e-12)
    assert by_rate == pytest.approx(slope(lambda y: recurrence(0.4, y, pushes, np.exp), 0.7), rel=1e-12)


@pytest.mark.parametrize(
    ("payoff", "directions", "allowed"),
    [
        (lambda x, y: f.indicator(x, 1.0, 0.0), (X,), False),
        (lambda x, y: f.indicator(x, y, 0.0), (Y,), True),
        (lambda x, y: f.indicator(x, y, 0.0), (Y, X), False),
        (lambda x, y: f.indicator(f.stop_gradient(x), x, 0.0), (X, X), True),
        (lambda x, y: f.indicator(x, 1.0, 0.0), (X._replace(ignore_jumps=True),), True),
        (lambda x, y: f.maximum(x, 0.0), (X,), True),
        (lambda x, y: f.maximum(x, 0.0), (X, X), False),
        (lambda x, y: f.maximum(x + y, 0.0), (X, Y), False),
        (lambda x, y: f.maximum(x, 0.0) * y, (X, Y), True),
    ],
)
def test_a_derivative_through_a_moving_jump_is_refused(payoff, directions, allowed):
    with tracing():
        y = payoff(number(1) + f.shift("x"), number(2) + f.shift("y"))
        assert is_differentiable([Output(y.id, directions)]) == allowed


@pytest.mark.parametrize("reverse", [False, True])
def test_a_jump_that_moves_only_after_a_iteration_of_a_loop_is_refused(reverse):
    with tracing():
        loop = Loop("time", whole(3))
        x = loop.carry(1.0)
        x.set(x.value + f.shift("x"))
        assert not is_differentiable([Output(loop.sum(f.indicator(x.value, 1.0, 0.0)).id, (X,), reverse)])


def test_freezing_and_nudging_keep_to_their_sense():
    with tracing():
        x = number(3) + f.shift("x")
        y = (x * f.stop_gradient(x, "likelihood") + f.differential(5.0 * x)).id
        assert evaluate([Output(y), Output(y, (X,)), Output(y, (X._replace(sense="pathwise"),))]) == [9, 8, 11]
