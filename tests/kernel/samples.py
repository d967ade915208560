"""Small kernels that between them use every instruction, for comparing backends with the interpreter."""

import numpy as np

from greekfire.kernel import functions as f
from greekfire.kernel.forward import Differentiator, Direction
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop, cells_for
from greekfire.kernel.program import Gradient, Output, compile_program
from greekfire.kernel.value import Table, group, lift, member, number, value_of, whole
from greekfire.simulation.sampling.philox import philox


def _integers(counter):
    return philox(member(), counter, group(), whole(0), whole(7), whole(9))


def _uniform(integer):
    return (f.to_real(integer >> 9) + 0.5) * 2.0**-23


def _normal_stream(time):
    """One normal a step, made four at a time by an inner loop that runs once or not at all."""
    waiting = [time.carry(0.0) for _ in range(3)]
    with time.body() as step:
        refill = Loop("refill", f.select((step & 3).equals(0), lift(1, "integer"), 0))
    a, b, c, d = map(_uniform, _integers((step >> 2) + refill.index))
    pairs = [(f.sqrt(-2.0 * f.log(u)), 2.0 * v - 1.0) for u, v in ((a, b), (c, d))]
    fresh = [radius * wave(angle) for radius, angle in pairs for wave in (f.cospi, f.sinpi)]
    ready = []
    for old, new in zip([*(carry.value for carry in waiting), 0.0], fresh, strict=True):
        carry = refill.carry(old)
        carry.set(new)
        ready.append(carry.final)
    for carry, value in zip(waiting, ready[1:], strict=True):
        carry.set(value)
    return ready[0]


def asian(precision="float64", steps=252):
    """Price, delta and vega of an arithmetic Asian call."""
    with tracing() as graph:
        time = Loop("time", whole(steps))
        dt, volatility = Table(np.full(steps, 1 / steps))[time.index], number(0.2) + f.shift("vol")
        x = time.carry(f.log(number(100) + f.shift("spot")))
        drift = (number(0.05) - 0.5 * volatility * volatility) * dt
        x.set(moved := x.value + drift + volatility * f.sqrt(dt) * _normal_stream(time))
        price = f.maximum(time.sum(f.exp(moved)) * number(1 / steps) - number(100), 0.0) * number(np.exp(-0.05))
        outputs = [Output(price.id), *(Output(price.id, (Direction(name),)) for name in ("spot", "vol"))]
        program = compile_program(outputs, precision)
    return program.kernel, program.bind(graph.inputs)


def special_functions(precision="float64"):
    with tracing() as graph:
        a, b, c, d = _integers(whole(1))
        z = f.normal_quantile(_uniform(a))
        flags = ((b < c) & ~(z > 0.0)) | ((c <= d) ^ (z <= 1.0))
        values = [
            f.scaled_cdf(number(0.3), 3.0 * z),
            _uniform(f.reverse_bits(b) + (c << (d & 7)) - (a | d)),
            f.select(flags, abs(z), -z) / (1.0 + z * z),
            Table(np.arange(16.0))[f.to_integer(_uniform(d) * 16.0)],
            f.to_real(Table([5, 6, 7, 8], "integer")[member() & 3] + group()),
            number(2.0),
        ]
        program = compile_program([Output(value.id) for value in values], precision)
    return program.kernel, program.bind(graph.inputs)


def adjoint(precision="float64", steps=11):
    """Histories, and accumulators at places that do and do not vary by path."""
    with tracing() as graph:
        time = Loop("time", whole(steps))
        drifts, volatilities = Table(np.linspace(0, 0.01, steps)), Table(np.linspace(0.05, 0.1, 8))
        start = number(0.1)
        x = time.carry(start)
        cell = f.to_integer(f.at_most(f.at_least(x.value * 8.0 + 4.0, 0.0), 7.0))
        x.set(x.value + drifts[time.index] + volatilities[cell] * f.exp(-x.value) * _normal_stream(time))
        price = f.maximum(x.final, 0.0)
        places = (drifts.id, whole(0).id), (volatilities.id, whole(steps).id)
        program = compile_program(
            [Output(price.id)], precision, gradient=Gradient(price.id, (start.id,), places, Direction(""))
        )
    return program.kernel, program.bind(graph.inputs, accumulator_count=steps + 8)


def book(precision="float64", trades=37, steps=9):
    """A loop over trades, each of which recalls the path on its own dates and accumulates a price and two Greeks."""
    with tracing() as graph:
        time = Loop("time", whole(steps))
        x = time.carry(f.log(number(100) + f.shift("spot")))
        x.set(x.value + (number(0.05) + f.shift("vol")) * _normal_stream(time))
        rows = Loop("trades", whole(trades))
        with rows.body() as trade:
            fixings = Loop("fixings", Table(np.arange(trades) % 4, "integer")[trade])
        last_date = Table(3 + np.arange(trades) % (steps - 2), "integer")[trade]
        total = fixings.sum(f.exp(x.recall(last_date - fixings.index)))
        payoff = f.maximum(total - Table(np.linspace(80, 120, trades))[trade], 0.0)
        differentiator = Differentiator(graph)
        figures = [
            payoff,
            *(value_of(differentiator.derivative(payoff.id, Direction(name))) for name in ("spot", "vol")),
        ]
        accumulators = [rows.accumulate(trade * 3 + column, figure) for column, figure in enumerate(figures)]
        program = compile_program(
            [Output(rows.sum(payoff).id)], precision, [accumulator.id for accumulator in accumulators]
        )
    return program.kernel, program.bind(graph.inputs, accumulator_count=3 * trades)


def records(precision="float64", tables=5):
    """Tables of unequal lengths, read at a path's own place and the next one, up to the very end of the longest."""
    with tracing() as graph:
        columns = [Table(np.arange(9 + k) * (k + 1.5)) for k in range(tables)]
        time = Loop("time", whole(2))
        place = time.index * 4 + (member() & 3)
        read = [time.sum(column[place + k]) for column in columns for k in (0, 1)]
        read.append(columns[-1][tables + (member() & 7)])
        program = compile_program([Output(each.id) for each in read], precision)
    return program.kernel, program.bind(graph.inputs)


def sparse_history(precision="float64"):
    """Two variables count up from the member. One is kept at two iterations, and the other is recalled without them."""
    with tracing() as graph:
        time, cells = Loop("time", whole(20)), Table(cells_for(np.isin(np.arange(21), [3, 11])), "integer")
        sparse, dense = (time.carry(f.to_real(member())) for _ in range(2))
        sparse.set(sparse.value + 1.0), dense.set(dense.value + 2.0)
        read = [sparse.recall(whole(k), cells) for k in (3, 11)]
        read += [dense.recall(whole(3), cells), dense.recall(whole(7))]
        program = compile_program([Output(each.id) for each in read], precision)
    return program.kernel, program.bind(graph.inputs)


SAMPLES = [asian, special_functions, adjoint, book, records, sparse_history]
