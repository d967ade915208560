"""A kernel that would spill registers is reordered, and then cut into parts, and its sums stay the same."""

from functools import cache

import numpy as np
import pytest

from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.gpu import emitter
from greekfire.gpu.nvrtc import compile_for
from greekfire.gpu.spills import unspilled_parts
from greekfire.kernel import functions as f
from greekfire.kernel.code import Work
from greekfire.kernel.loops import Loop
from greekfire.kernel.parts import Parts, joined
from greekfire.kernel.value import member, number, whole
from tests.gpu.conftest import start
from tests.gpu.emulator import fake_nvrtc
from tests.gpu.emulator.fake_cupy import Card, FakeCupy
from tests.gpu.kernels import KERNELS, build, knocked_out
from tests.kernel.samples import adjoint

WORK = Work(first_piece=1, pieces=2, piece_size=40, group_size=70)


@cache
def spilled_bytes(kernel):
    return compile_for(emitter.cuda_source(kernel), 90).spilled_bytes


def carrying(count, outputs):
    """So many variables, of which each output needs an equal share."""

    def trace():
        time = Loop("time", whole(3))
        carries = [time.carry(f.to_real(member() + k)) for k in range(count)]
        for carry in carries:
            carry.set(carry.value * carry.value)
        return [f.total(carry.final for carry in carries[k::outputs]) for k in range(outputs)], []

    return build(trace)[0]


@pytest.mark.parametrize("make", KERNELS)
def test_parts_give_the_whole_kernels_sums(make):
    kernel, arguments = make("float64")
    parts = Parts(kernel)
    cut = [parts.part(sums) for sums in (parts.halves(parts.sums) if len(parts.sums) > 1 else [parts.sums])]
    found = joined(cut, [NumpyBackend().run(part.kernel, arguments, WORK) for part in cut])
    np.testing.assert_allclose(found, NumpyBackend().run(kernel, arguments, WORK), rtol=1e-14)


@pytest.mark.parametrize("make", [adjoint, knocked_out])
def test_the_device_runs_the_parts_and_is_waited_for_once(make, monkeypatch):
    backend, (kernel, arguments) = start(FakeCupy(card := Card())), make()
    whole = emitter.cuda_source(kernel)
    monkeypatch.setattr(fake_nvrtc, "getProgramLog", lambda source: "8 bytes spill stores" * (source == whole))
    expected = NumpyBackend().run(kernel, arguments, WORK)
    np.testing.assert_allclose(backend.run(kernel, arguments, WORK), expected, rtol=1e-9, atol=1e-9)
    assert card.waits == 1
    assert backend.resources(kernel) == {"registers": 0, "spilled_bytes": 0, "parts": 2}


def test_nvidias_compiler_spills_in_the_whole_and_in_none_of_the_parts(cupy):
    kernel = carrying(160, outputs=4)
    assert spilled_bytes(kernel) > 0
    assert [spilled_bytes(part.kernel) for part in unspilled_parts(kernel, spilled_bytes)] == [0, 0]


def test_a_kernel_stays_whole_if_it_fits_or_if_no_part_would():
    kernel = carrying(8, outputs=4)
    for spilled in (0, 1000):
        assert [part.kernel for part in unspilled_parts(kernel, lambda _, spilled=spilled: spilled)] == [kernel]


def test_a_step_whose_values_wait_long_for_their_use_is_reordered(cupy, monkeypatch):
    def trace():
        time = Loop("time", whole(3))
        x = time.carry(f.to_real(member()))
        roots = [f.sqrt(x.value + number(k)) for k in range(160)]
        x.set(f.polynomial(x.value, roots))
        return [x.final], []

    kernel, _ = build(trace)
    assert spilled_bytes(kernel) == 0
    monkeypatch.setattr(emitter, "_ROOM", 1000)
    assert spilled_bytes.__wrapped__(kernel) > 0
