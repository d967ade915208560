"""What is compiled, and what is kept in memory and on disk."""

from contextvars import copy_context

import psutil
import pytest

from greekfire.core.errors import Cancelled
from greekfire.gpu import cache
from greekfire.kernel import functions as f
from greekfire.kernel.checkpoints import on_checkpoint
from greekfire.kernel.code import Work
from greekfire.kernel.value import member
from tests.gpu.conftest import start
from tests.gpu.emulator import fake_nvrtc
from tests.gpu.emulator.fake_cupy import Card, FakeCupy
from tests.gpu.kernels import build
from tests.kernel.samples import asian


def compiles(backend, bits):
    """How many compilations a kernel takes. Its result is checked."""
    before = len(fake_nvrtc.compiled)
    assert backend.run(*build(lambda: ([f.to_real(member() << bits)], [])), Work(0, 64, 2, 2))[1, 0] == 1 << bits
    return len(fake_nvrtc.compiled) - before


def test_new_numbers_do_not_recompile():
    backend = start(FakeCupy(Card()))
    before = len(fake_nvrtc.compiled)
    prices = {backend.run(*asian(steps=steps), Work(0, 1, 32, 32))[0, 0] for steps in (3, 4, 5)}
    assert len(prices) == 3
    assert len(fake_nvrtc.compiled) == before + 1


def test_the_least_recently_used_are_unloaded(monkeypatch):
    monkeypatch.setattr(cache, "CAPACITY", 2)
    backend = start(cupy := FakeCupy(Card()))
    assert [compiles(backend, bits) for bits in (1, 2, 1, 3, 1, 2)] == [1, 1, 0, 1, 0, 1]
    assert len(cupy.loaded) == 2 + 1  # with the one that adds the blocks' sums


def test_gpus_of_one_architecture_share_a_compilation():
    alike, unlike = ([Card(kilohertz=1, capability=each) for each in pair] for pair in (("80", "80"), ("80", "90")))
    assert [compiles(start(FakeCupy(*cards)), 1) for cards in (alike, unlike)] == [1, 2]


def test_a_later_process_finds_a_kernel_on_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("GREEKFIRE_CACHE_DIR", str(tmp_path))
    assert [compiles(start(FakeCupy(Card(capability=each))), 1) for each in ("80", "80", "90")] == [1, 0, 1]
    monkeypatch.setattr(fake_nvrtc, "getVersion", lambda: (13, 0))
    assert compiles(start(FakeCupy(Card())), 1) == 1


def test_a_long_compilation_stops_when_its_client_leaves(monkeypatch):
    backend, seen = start(FakeCupy(Card())), []
    monkeypatch.setattr(cache, "_MOST_LINES_IN_PROCESS", 0)

    def leave():
        seen.extend(child for child in psutil.Process().children() if "nvrtc" in " ".join(child.cmdline()))
        if seen:
            raise Cancelled

    context = copy_context()
    context.run(on_checkpoint.set, leave)
    with pytest.raises(Cancelled):
        context.run(compiles, backend, 1)
    assert not seen[0].is_running()
    assert compiles(backend, 1) == 0  # in this process, which is to say that another made it
