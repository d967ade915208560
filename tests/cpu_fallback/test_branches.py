"""Skipping the side of a choice that no path takes, and the other short cuts that a backend may take."""

import numpy as np
import pytest

from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.kernel import functions as f
from greekfire.kernel.bounds import is_plainly_positive
from greekfire.kernel.branches import Branch, Branches
from greekfire.kernel.code import Work, instructions
from greekfire.kernel.value import member, number
from greekfire.simulation.sampling.normals import uniform
from tests.cpu_fallback.support import BACKENDS, traced
from tests.gpu.kernels import tangled_choices


def branches_of(outputs):
    kernel, _ = traced(outputs)
    branches = [branch for branch in Branches(kernel).split(kernel.body) if isinstance(branch, Branch)]
    return [(branch.taken, [instruction.op for instruction in branch.body]) for branch in branches]


def test_costly_work_on_one_side_is_an_branch():
    def outputs():
        x = f.to_real(member())
        return [f.select(x < 3.0, x, f.log(f.exp(x) + 1.0))]

    assert branches_of(outputs) == [(False, ["exp", "add", "log"])]


def test_work_that_something_else_needs_is_not():
    def outputs():
        x = f.to_real(member())
        costly = f.log(f.exp(x) + 1.0)
        return [f.select(x < 3.0, x, costly), costly]

    assert branches_of(outputs) == []


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(6))
def test_tangled_choices_agree_with_numpy(backend, seed):
    job = (*tangled_choices(seed=seed), Work(0, 8, 32, 256))
    np.testing.assert_allclose(backend.run(*job), NumpyBackend().run(*job), rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (uniform, True),
        (f.to_real, False),
        (lambda integer: f.to_real(integer) * -0.5 + 1.0, False),
        (lambda integer: f.to_real(integer) * number(1.0) + 1.0, False),
        (lambda integer: f.to_real(integer) * 1e30 + 1.0, False),
        (lambda integer: f.to_real(integer) + 1e-40, False),
    ],
)
def test_only_what_is_surely_a_normal_positive_number_skips_checks(make, expected):
    kernel, _ = traced(lambda: [make(member())])
    definitions = {instruction.id: instruction for instruction, _ in instructions(kernel.body)}
    assert is_plainly_positive(kernel.outputs[0], definitions) is expected
