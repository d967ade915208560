"""Stopping rules, on a clock that only paths advance."""

import time

import pytest

from greekfire import PriceRequest
from greekfire.api import pricing
from greekfire.simulation.execution import Execution
from tests.products.terms import barrier, european
from tests.support import MARKET, PLAIN, assert_figures, digits, warning_codes

CALL = european("call", 105)


class Metered(Execution):
    """A million paths take a second, or `slowing` times that once half a second has passed."""

    def __init__(self, monkeypatch, slowing=1):
        self.now, self.paths, self._slowing = 0.0, 0, slowing
        monkeypatch.setattr(time, "perf_counter", lambda: self.now)

    def map(self, backend, kernel, arguments, chunks):
        for chunk in chunks:
            self.paths += (paths := chunk.pieces * chunk.piece_size)
            self.now += paths * 1e-6 * (self._slowing if self.now > 0.5 else 1)
            yield backend.run(kernel, arguments, chunk)

    def price(self, contract, **simulation):
        request = PriceRequest(contract=contract, market=MARKET, simulation={"backend": "numpy", **simulation})
        return pricing.price(request, self)


@pytest.mark.parametrize("settings", [PLAIN, {}], ids=["paths", "scrambles"])
def test_a_time_limit_is_used_and_kept(monkeypatch, settings):
    meter = Metered(monkeypatch)
    answer = meter.price(CALL, **settings, max_seconds=2)
    assert 1.2e6 < answer.simulation.paths < meter.paths <= 2e6
    assert_figures(answer, precision=0.002)
    assert not answer.warnings


@pytest.mark.parametrize("settings", [PLAIN, {}], ids=["paths", "scrambles"])
def test_a_run_that_the_limit_cuts_short_keeps_its_whole_groups_and_replays(monkeypatch, settings):
    meter = Metered(monkeypatch, slowing=2)
    answer = meter.price(CALL, **settings, max_seconds=3, target_std_error=1e-12)
    assert 3 < meter.now < 4.2  # It ends with the chunk that passes the limit.
    assert answer.simulation.paths > 1e6
    assert_figures(answer, precision=0.002)
    assert warning_codes(answer) == {"target_missed"}
    assert digits(meter.price(CALL, **answer.simulation.model_dump())) == digits(answer)


@pytest.mark.parametrize(
    ("contract", "settings", "target"),
    [(CALL, PLAIN, 0.02), (CALL, {}, 5e-6), (barrier("call", "down", "out", 90), {"steps": 8}, 2e-3)],
)
def test_a_target_is_met_without_much_waste(monkeypatch, contract, settings, target):
    meter = Metered(monkeypatch)
    answer = meter.price(contract, **settings, target_std_error=target)
    assert target / 4 < answer.price.std_error <= target
    assert meter.paths < 2 * answer.simulation.paths
    assert_figures(answer, precision=0.01)


def test_paths_cap_a_run(monkeypatch):
    answer = Metered(monkeypatch).price(CALL, **PLAIN, paths=1 << 16, target_std_error=1e-3)
    assert answer.simulation.paths == 1 << 16
    assert warning_codes(answer) == {"target_missed"}
