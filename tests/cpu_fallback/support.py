"""Targets that this machine can run, and hand-built kernels."""

import numpy as np
import pytest

from greekfire.cpu_fallback.simd.backend import SimdBackend
from greekfire.cpu_fallback.simd.target import Target, host_target
from greekfire.kernel import functions as f
from greekfire.kernel.code import Arguments, Instruction, Kernel, Work
from greekfire.kernel.forward import Direction
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import group, member, number, whole
from greekfire.simulation.sampling.philox import philox

HOST = host_target()
OLDER = {
    "avx2": Target(HOST.triple, "x86-64", "+avx,+avx2,+fma"),
    "sse2": Target(HOST.triple, "x86-64", "+sse2"),
}
BACKENDS = [
    pytest.param(SimdBackend(), id="host"),
    *(pytest.param(SimdBackend(target=target), id=name) for name, target in OLDER.items() if HOST.has(name)),
]
PRECISIONS = ["float64", "float32"]


def arguments(real_tables, precision="float64", accumulator_count=0):
    nothing = np.zeros(1, np.uint32)
    return Arguments(
        np.zeros(1, precision), nothing, np.asarray(real_tables, precision), nothing, 0, accumulator_count, 50
    )


def apply_to_each(backend, op, x, varying=True):
    """`op` of each number, read back through pieces of one path."""
    body = (
        Instruction(0, "member" if varying else "group", (), "integer", varying),
        Instruction(1, "load", (0,), "real", varying, 0),
        Instruction(2, op, (1,), "real", varying),
    )
    kernel = Kernel(body, (2,), x.dtype.name, 0, 0)
    padded = arguments(np.concatenate([x, np.zeros(1024)]), x.dtype.name)
    return backend.run(kernel, padded, Work(0, len(x), 1, len(x) if varying else 1))[:, 0]


def basket(assets, precision="float64", steps=4):
    """A call on correlated assets with every delta and vega: its size grows as the square of `assets`."""
    with tracing() as graph:
        time = Loop("time", whole(steps))
        integers = [
            integer
            for block in range(0, assets, 4)
            for integer in philox(member(), time.index, group(), whole(block), whole(7), whole(9))
        ]
        normals = [f.normal_quantile((f.to_real(integer >> 9) + 0.5) * 2.0**-23) for integer in integers]
        total = 0.0
        for asset in range(assets):
            shock = f.total(number(1 / (1 + asset + other)) * normals[other] for other in range(asset + 1))
            volatility = number(0.1) + f.shift(f"vol{asset}")
            x = time.carry(number(0.0) + f.shift(f"spot{asset}"))
            x.set(x.value + volatility * (shock - 0.5 * volatility))
            total = total + f.exp(x.value) * number(1 / assets)
        level = time.sum(f.normal_cdf(total - 1.0))
        names = [f"{kind}{asset}" for asset in range(assets) for kind in ("spot", "vol")]
        directions = [(), *((Direction(name),) * order for name in names for order in (1, 2))]
        program = compile_program([Output(level.id, each) for each in directions], precision)
    return program.kernel, program.bind(graph.inputs)


def traced(outputs, precision="float64"):
    """The kernel and arguments for the values that `outputs()` traces."""
    with tracing() as graph:
        program = compile_program([Output(value.id) for value in outputs()], precision)
    return program.kernel, program.bind(graph.inputs)
