"""The paths of a request that names none."""

import pytest

from greekfire import PriceRequest
from greekfire.pipeline.tuning import sizing
from greekfire.simulation.execution import Execution, Runner
from tests.models.markets import HESTON
from tests.products.terms import barrier, european
from tests.support import MARKET, assert_figures, digits, plan_of, run

CALL = {**european("call", 100), "expiry": 1}
KNOCK_OUT = {**barrier("call", "down", "out", 80), "expiry": 1}


def default_paths(contract, market, execution=None, **others):
    plan = plan_of(PriceRequest(contract=contract, market=market, **others))
    execution = execution or Execution()
    return sizing.default_paths(plan, Runner(execution, execution.backend("cpu")))


@pytest.mark.parametrize(
    ("contract", "market", "settings", "paths"),
    [
        (CALL, HESTON, {}, 1 << 20),
        (KNOCK_OUT, MARKET, {}, 1 << 20),
        (KNOCK_OUT, HESTON, {"steps": 64}, 1 << 20),
        (KNOCK_OUT, HESTON, {}, 1 << 21),
    ],
)
def test_only_a_corrected_continuous_barrier_takes_more(contract, market, settings, paths):
    assert default_paths(contract, market, simulation=settings) == paths


def test_more_paths_stay_within_the_limit():
    execution = Execution()
    execution.max_path_steps = 128 * 1_500_000
    assert default_paths(KNOCK_OUT, HESTON, execution) == 1_500_000


def test_the_costlier_a_path_the_fewer_are_taken():
    long, longer = ({**KNOCK_OUT, "monitoring": dates} for dates in (1000, 2000))
    assert default_paths(long, MARKET) == 1 << 20
    paths = [default_paths(each, MARKET, greeks="all") for each in (long, longer)]
    assert paths[0] < 1 << 20
    assert paths[1] == pytest.approx(paths[0] / 2, rel=0.02)


def test_a_shortened_run_with_early_exercise_keeps_its_rule(monkeypatch):
    monkeypatch.setattr(sizing, "_DEFAULT_WORK", 1)
    put = {"type": "american", "option": "put", "strike": 100}
    answer = run(put, paths=None, backend="cpu")
    assert answer.simulation.paths == 1 << 17
    assert digits(run(put, **answer.simulation.model_dump())) == digits(answer)


def test_a_shortened_run_is_right_and_its_echo_repeats_it(monkeypatch):
    monkeypatch.setattr(sizing, "_DEFAULT_WORK", 1)
    answer = run(CALL, HESTON, paths=None, steps=64, backend="cpu")
    assert answer.simulation.paths == 1 << 16
    assert_figures(answer, precision=0.004)
    assert digits(run(CALL, HESTON, **answer.simulation.model_dump())) == digits(answer)
