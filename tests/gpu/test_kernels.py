"""The generated CUDA against the NumPy backend: under the emulator always, and on a GPU where there is one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.kernel import functions as f
from greekfire.kernel.code import Work
from greekfire.kernel.value import member
from tests.gpu.kernels import KERNELS, build, path_numbers
from tests.kernel.samples import adjoint, special_functions


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-9), ("float32", 1e-4)])
@pytest.mark.parametrize("make", KERNELS)
def test_agrees_with_numpy(backend, make, precision, tolerance):
    job = (*make(precision), Work(first_piece=1, pieces=2, piece_size=150, group_size=183))
    expected = NumpyBackend().run(*job)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(backend.run(*job), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    "work",
    [
        Work(0, 3, 1, 1),
        Work(0, 5, 32, 32),
        Work(2, 4, 33, 100),
        Work(0, 2, 1024, 70),
        Work(3, 3, 1024, 2049),
        Work(2**33 + 6, 3, 64, 500),
        Work(2**22 - 2, 3, 1024, 2**32 - 1),
        Work(1, 2, 33_000, 33_100),
    ],
    ids=str,
)
def test_each_path_runs_once(backend, work):
    expected = []
    for piece in range(work.first_piece, work.first_piece + work.pieces):
        group, part = divmod(piece, work.pieces_per_group)
        members = range(work.group_size)[part * work.piece_size :][: work.piece_size]
        expected.append([len(members), sum(members), group * len(members)])
    assert backend.run(*path_numbers(), work).tolist() == expected


def test_a_piece_has_the_same_digits_in_any_company(backend):
    kernel, arguments = adjoint()
    together = backend.run(kernel, arguments, Work(0, 4, 140, 200))
    alone = [backend.run(kernel, arguments, Work(piece, 1, 140, 200))[0] for piece in range(4)]
    np.testing.assert_array_equal(together, alone)


def test_one_bad_path_spoils_only_its_own_piece(backend):
    kernel, arguments = build(lambda: ([f.log(40.5 - f.to_real(member()))], []))
    assert np.isnan(backend.run(kernel, arguments, Work(0, 2, 41, 50))).tolist() == [[False], [True]]


def test_threads_share_the_backend(backend):
    jobs = [(*make(), Work(piece, 2, 70, 70)) for piece in range(4) for make in (adjoint, special_functions)]
    with ThreadPoolExecutor(4) as pool:
        for job, found in zip(jobs, list(pool.map(lambda job: backend.run(*job), jobs)), strict=True):
            np.testing.assert_array_equal(found, backend.run(*job))
