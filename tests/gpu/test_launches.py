"""How work is cut into launches and shared among GPUs, seen from the emulated cards."""

import numpy as np
import pytest

from greekfire.gpu import cache, tiling
from greekfire.gpu.device import LAUNCH_SECONDS
from greekfire.kernel import functions as f
from greekfire.kernel.code import Work
from greekfire.kernel.value import member
from tests.gpu.conftest import start
from tests.gpu.emulator.fake_cupy import Card, FakeCupy
from tests.gpu.kernels import build, path_numbers
from tests.kernel.samples import adjoint, asian

WORK = Work(first_piece=1, pieces=3, piece_size=600, group_size=1000)


def simulated(card):
    return [launch for launch in card.launches if launch.name == "simulate"]


@pytest.mark.parametrize(
    "cards",
    [
        [{"kilohertz": 100, "multiprocessors": 1}],
        [{"kilohertz": 150}],
        [{"free_bytes": 200_000}],
        [{"kilohertz": 1000}] * 2,
        [{"kilohertz": 100, "multiprocessors": count} for count in (1, 2, 3)],
    ],
    ids=["slowest", "slow", "small", "two", "three unlike"],
)
def test_digits_do_not_depend_on_the_gpus(cards, monkeypatch):
    monkeypatch.setattr(tiling, "MAX_TILES_PER_SPAN", 3)
    job = (*adjoint(steps=3), WORK)
    cards = [Card(**properties) for properties in cards]
    np.testing.assert_array_equal(start(FakeCupy(*cards)).run(*job), start(FakeCupy(Card())).run(*job))
    assert all(map(simulated, cards))
    assert sum(len(simulated(card)) for card in cards) > 1


def test_a_short_run_stays_on_one_gpu():
    cards = Card(), Card()
    backend = start(FakeCupy(*cards))
    backend.run(*path_numbers(), WORK)
    assert [len(simulated(card)) for card in cards] == [1, 0]
    assert backend.device == "2 x Emulated GPU"


def test_launches_are_short_whole_waves_and_the_host_waits_once():
    card = Card(kilohertz=350)
    kernel, arguments = asian(steps=40)
    start(FakeCupy(card)).run(kernel, arguments, Work(0, 21, 128, 128))
    *full, last = simulated(card)
    per_second = card.multiprocessors * card.kilohertz * 1000 * 32
    assert len(full) > 1
    for launch in full:
        assert launch.blocks * launch.threads * arguments.path_cost / per_second <= LAUNCH_SECONDS
        assert launch.blocks % (2 * card.multiprocessors) == 0
    assert sum(launch.blocks for launch in [*full, last]) == 21
    assert card.waits == 1


def test_scratch_memory_does_not_grow_with_the_work():
    card = Card(free_bytes=400_000)
    kernel, arguments = adjoint()
    work = Work(0, 2, 1500, 1500)
    start(FakeCupy(card)).run(kernel, arguments, work)
    assert work.pieces * work.piece_size * arguments.scratch_cells * 8 > card.free_bytes / 2
    assert max(card.allocations) <= card.free_bytes / 4


def test_new_numbers_do_not_recompile():
    cupy = FakeCupy(Card())
    backend = start(cupy)
    before = cupy.compilations
    prices = {backend.run(*asian(steps=steps), Work(0, 1, 32, 32))[0, 0] for steps in (3, 4, 5)}
    assert len(prices) == 3
    assert cupy.compilations == before + 1


def test_the_cache_forgets_and_makes_cupy_forget(monkeypatch):
    monkeypatch.setattr(cache, "CAPACITY", 2)
    cupy = FakeCupy(Card())
    backend = start(cupy)
    compilations, clearings = cupy.compilations, cupy.memo_clearings
    for bits in (1, 2, 1, 3, 1, 2):
        job = build(lambda bits=bits: ([f.to_real(member() << bits)], []))
        assert backend.run(*job, Work(0, 1, 2, 2)).item() == 1 << bits
    assert cupy.compilations - compilations == 4
    assert cupy.memo_clearings - clearings == 2
