"""Kernels that reach the corners of the emitter, beside the samples that every backend is held to."""

import numpy as np

from greekfire.gpu.selfcheck import trial_kernel
from greekfire.kernel import functions as f
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import Table, group, lift, member, number, whole
from greekfire.simulation.sampling.philox import philox
from greekfire.simulation.sampling.single_normals import normal_at
from tests.kernel.samples import SAMPLES


def build(trace, precision="float64", accumulator_count=0):
    """`trace` returns its outputs, then its accumulators."""
    with tracing() as graph:
        outputs, accumulators = trace()
        program = compile_program(
            [Output(value.id) for value in outputs], precision, [accumulator.id for accumulator in accumulators]
        )
    return program.kernel, program.bind(graph.inputs, accumulator_count)


def path_numbers(precision="float64"):
    """Exact in float64, so that a path run twice, missed or misnumbered shows."""
    return build(lambda: ([lift(1.0), f.to_real(member()), f.to_real(group())], []), precision)


def many_arguments(precision="float64"):
    """More arguments than fit among the parameters, and more outputs than one batch of the reduction."""

    def trace():
        terms = [number(1 + k / 7) * f.to_real(member() ^ whole(k // 2)) for k in range(520)]
        return [f.total(terms[k::130]) for k in range(130)], []

    return build(trace, precision)


def odd_loops(precision="float64"):
    """Variables that swap, a flag among them, a history of integers, a loop that never runs, and infinities."""

    def trace():
        time = Loop("time", whole(5))
        a, b = time.carry(f.to_real(member())), time.carry(2.0)
        a.set(b.value), b.set(a.value + 1.0)
        flag = time.carry(member() < 3)
        flag.set(~flag.value)
        integer = time.carry(member())
        integer.set(integer.value * 3 + integer.earlier(time.index >> 1))
        lowest = time.carry(np.inf)
        lowest.set(f.at_most(a.value, lowest.value))
        never = Loop("never", whole(0)).carry(a.final)
        never.set(never.value * 2.0)
        chosen = f.select(flag.final, b.final, -1e-30) + f.exp(f.select(flag.final, -np.inf, a.final * -1e300))
        return [never.final, chosen, f.to_real(integer.recall(whole(5)) & 0xFFF), lowest.final], []

    return build(trace, precision)


def only_accumulators(precision="float64"):
    """No outputs. Lanes share places in every way: all, none, by runs and scattered."""

    def trace():
        time = Loop("time", whole(6))
        multiplier = Table([0, 1 << 26, 1 << 23, 0x9E3779B9, 1 << 31, 3 << 29], "integer")[time.index]
        return [], [time.accumulate((member() * multiplier) >> 26, f.sqrt(f.to_real(member() + time.index)))]

    return build(trace, precision, accumulator_count=64)


def tangled_choices(precision="float64", seed=0):
    """Random choices with costly sides, which nest, share flags and share work. Some flags agree in a whole vector."""
    rng = np.random.default_rng(seed)

    def trace():
        time = Loop("time", whole(3))
        state = time.carry(f.to_real(member()) / 256.0)
        flags = [member() < 70, member() > 200, (member() & 1).equals(0), time.index.equals(1)]
        shared = [state.value]

        def tree(depth):
            if not depth:
                return shared[rng.integers(len(shared))]
            first, second = (f.log(1.0 + f.exp(-rng.uniform() * tree(depth - 1))) for _ in range(2))
            if rng.uniform() < 0.3:
                shared.append(first)
            return f.select(flags[rng.integers(len(flags))], first, second)

        state.set(tree(3) + tree(2))
        return [state.final], []

    return build(trace, precision)


def knocked_out(precision="float64", steps=50):
    """Paths end at different steps. They read a history and an earlier value, and only a finished one has a spread."""

    def trace():
        placing = Loop("anchors", whole(4))
        anchor = placing.carry(f.to_real(member() & 7) / 64.0)
        anchor.set(0.5 * anchor.value)
        time = Loop("time", whole(steps))
        x, alive, cash = time.carry(0.0), time.carry(1.0), time.carry(0.0)
        word = philox(member(), time.index, group(), whole(1), whole(2), whole(3))[0]
        moved = x.value + (f.to_real(word >> 24) - 127.5) / 256.0 + anchor.recall(time.index & 3)
        x.set(moved)
        alive.set(alive.value * f.select(moved < number(-0.5), 0.0, 1.0))
        cash.set(cash.value + alive.value * moved * anchor.final)
        spread = time.last(f.select(time.index.equals(whole(steps) - 1), 2.0, 0.0))
        return [cash.final + alive.final * (x.final / spread), alive.final, f.to_real(member())], []

    return build(trace, precision)


def short_tables(precision="float64"):
    """Choices among eight integers, and among fewer at the very end of the tables, made into float32 normals."""

    def trace():
        table, time = Table(np.arange(1, 29) * 0x9E3779B9 % 2**32, "integer"), Loop("time", whole(3))
        words = table[time.index * 8 + (member() & 7)], table[24 + (member() >> 2 & 3)], table[member() & 15]
        return [time.sum(normal_at(word)) for word in words], []

    return build(trace, precision)


KERNELS = [*SAMPLES, trial_kernel, path_numbers, many_arguments, odd_loops, only_accumulators, tangled_choices]
KERNELS += [knocked_out, short_tables]
