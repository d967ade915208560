"""Compiled kernels against the interpreter, and the promises about digits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from greekfire.core.backend import find_backend
from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.cpu_fallback.simd import compiler
from greekfire.cpu_fallback.simd.backend import SimdBackend
from greekfire.cpu_fallback.simd.shape import Shape, choose_shape
from greekfire.kernel import functions as f
from greekfire.kernel.code import Work
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import member, number, whole
from tests.cpu_fallback.support import BACKENDS, HOST, PRECISIONS, basket, traced
from tests.gpu.kernels import knocked_out, short_tables
from tests.kernel.samples import SAMPLES, adjoint, asian

WORKS = [Work(0, 3, 64, 64), Work(2, 7, 45, 100), Work(0, 2, 1, 1), Work(2**33, 2, 33, 1000)]
CPU = BACKENDS[0].values[0]


def assert_matches_numpy(backend, kernel, arguments, work):
    tolerance = 1e-11 if kernel.precision == "float64" else 2e-4
    expected = NumpyBackend().run(kernel, arguments, work)
    np.testing.assert_allclose(backend.run(kernel, arguments, work), expected, rtol=tolerance, atol=tolerance)


def test_it_is_registered():
    assert isinstance(find_backend("cpu"), SimdBackend)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("sample", [*SAMPLES, short_tables])
def test_agrees_with_numpy(backend, sample, precision):
    for work in WORKS:
        assert_matches_numpy(backend, *sample(precision), work)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("precision", PRECISIONS)
def test_paths_that_end_early_are_each_counted_once(backend, precision):
    for steps in (1, 3, 50, 101):
        kernel, arguments = knocked_out(precision, steps)
        assert kernel.ends_early
        for work in (*WORKS, Work(0, 2, 5000, 9001)):
            assert_matches_numpy(backend, kernel, arguments, work)


@pytest.mark.parametrize("steps", [1, 2, 3, 4, 5, 9])
def test_any_number_of_steps(steps):
    assert_matches_numpy(CPU, *asian(steps=steps), WORKS[1])
    assert_matches_numpy(CPU, *adjoint(steps=steps), WORKS[1])


@pytest.mark.parametrize("sample", SAMPLES)
def test_narrow_vectors_with_shared_functions(sample, monkeypatch):
    monkeypatch.setattr(compiler, "choose_shape", lambda *_: Shape(lanes=4, inline_depth=9))
    assert_matches_numpy(SimdBackend(), *sample(), WORKS[1])


def test_a_large_kernel_gets_fewer_lanes_and_is_still_right():
    kernel, arguments = basket(24)
    assert choose_shape(kernel, HOST).lanes < choose_shape(asian()[0], HOST).lanes
    assert_matches_numpy(CPU, kernel, arguments, WORKS[1])


@pytest.mark.parametrize("sample", [asian, adjoint, knocked_out])
def test_digits_depend_on_neither_threads_nor_chunks(sample):
    kernel, arguments = sample(steps=40)
    work = Work(0, 120, 500, 1400)
    alone = SimdBackend(threads=1).run(kernel, arguments, work)
    several = SimdBackend(threads=5)
    assert np.array_equal(several.run(kernel, arguments, work), alone)
    chunks = [work._replace(first_piece=first, pieces=count) for first, count in ((0, 1), (1, 70), (71, 49))]
    with ThreadPoolExecutor(3) as callers:
        rows = list(callers.map(lambda chunk: several.run(kernel, arguments, chunk), chunks))
    assert np.array_equal(np.concatenate(rows), alone)


@pytest.mark.parametrize("backend", BACKENDS)
def test_nan_leaks_from_neither_the_branch_not_taken_nor_members_beyond_the_group(backend):
    def outputs():
        k = f.to_real(member())
        return [f.select(k < 2.0, k, f.sqrt(k - 2.0)), f.sqrt(2.0 - k), 1.0 / (3.0 - k), f.sqrt(1.0 - k)]

    row = backend.run(*traced(outputs), Work(0, 1, 32, 3))[0]
    np.testing.assert_allclose(row, [1, 1 + 2**0.5, 1 / 3 + 1 / 2 + 1, np.nan], rtol=1e-15)


@pytest.mark.parametrize(("iterations", "expected"), [(0, [0 + 1, 5 + 5]), (3, [5 + 5, 0 + 1])])
def test_variables_change_at_once_and_a_loop_may_not_iteration(iterations, expected):
    def outputs():
        loop = Loop("swap", whole(iterations))
        a, b = loop.carry(f.to_real(member())), loop.carry(number(5.0))
        a.set(b.value)
        b.set(a.value)
        return [a.final, b.final]

    assert CPU.run(*traced(outputs), Work(0, 1, 2, 2)).tolist() == [expected]


def test_float32_is_summed_in_float64():
    row = CPU.run(*traced(lambda: [f.to_real(member()) + 2.0**23], "float32"), Work(0, 1, 1001, 1001))
    assert row.tolist() == [[1001 * 2**23 + 500 * 1001]]
