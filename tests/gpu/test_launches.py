"""How work is cut into launches and shared among GPUs, seen from the emulated cards."""

import re

import numpy as np
import pytest

from greekfire.gpu import device, tiling
from greekfire.gpu.device import LAUNCH_SECONDS
from greekfire.kernel.code import Work
from tests.gpu.conftest import start
from tests.gpu.emulator.fake_cupy import Card, FakeCupy
from tests.gpu.kernels import knocked_out, path_numbers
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


def test_a_kernel_with_long_histories_gets_the_memory_to_fill_the_device(monkeypatch):
    monkeypatch.setattr(device, "USUAL_WORKSPACE_BYTES", 1000)
    card = Card(multiprocessors=3)
    start(FakeCupy(card)).run(*adjoint(), Work(0, 12, 128, 128))
    assert [launch.blocks for launch in simulated(card)] == [6, 6]


def test_a_thread_whose_path_has_ended_leaves_the_loop():
    def counting_iterations(source):
        if "break; }" not in source:
            return source
        source = source.replace("real* outputs) {", "real* outputs) { int iterations = 0;")
        source = re.sub(r"if \(v\d+ == 0\) break;", r"++iterations; \g<0>", source)
        return re.sub(r"outputs\[2\] = v\d+", "outputs[2] = iterations", source)

    backend, steps, paths = start(FakeCupy(Card(), edit_source=counting_iterations)), 50, 256
    ((_, alive, iterations),) = backend.run(*knocked_out(steps=steps), Work(0, 1, paths, paths))
    assert 0 < alive * steps < iterations < 0.9 * paths * steps
