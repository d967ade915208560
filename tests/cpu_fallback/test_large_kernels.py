"""A large kernel is compiled in a process of its own."""

import subprocess
import sys
from contextvars import copy_context

import pytest

from greekfire.core.errors import Cancelled
from greekfire.cpu_fallback.simd import compiler
from greekfire.cpu_fallback.simd.shape import choose_shape
from greekfire.kernel.checkpoints import on_checkpoint
from tests.cpu_fallback.support import HOST
from tests.kernel.samples import special_functions


@pytest.fixture
def children(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    return started


@pytest.fixture
def compile_as(monkeypatch):
    kernel, _ = special_functions("float64")

    def compile(*, large, target=HOST):
        monkeypatch.setattr(compiler, "_MOST_LINES_IN_PROCESS", 0 if large else 10**9)
        return compiler.object_code(kernel, choose_shape(kernel, HOST), target)

    return compile


def test_the_code_is_the_same(compile_as, children):
    assert compile_as(large=True) == compile_as(large=False)
    assert [child.returncode for child in children] == [0]


def test_the_process_is_killed_when_its_run_is_cancelled(compile_as, children):
    def client_leaves():
        if children and children[-1].returncode is None:
            raise Cancelled

    context = copy_context()
    context.run(on_checkpoint.set, client_leaves)
    for _ in range(3):  # more than may run at once, so each gave back its place
        with pytest.raises(Cancelled):
            context.run(compile_as, large=True)
    assert [child.returncode not in (None, 0) for child in children] == [True] * 3


def test_a_failure_is_reported_with_its_cause(compile_as):
    with pytest.raises(RuntimeError, match=r"(?s)compiler's process ended.*No available targets"):
        compile_as(large=True, target=HOST._replace(triple="nothing-unknown-linux"))


def test_a_python_that_cannot_start_another_compiles_by_itself(compile_as, monkeypatch):
    monkeypatch.setattr(sys, "executable", "")
    assert compile_as(large=True) == compile_as(large=False)
