"""Over many seeds, 95% intervals hold the truth 95% of the time, and errors are as large as they say."""

import numpy as np
import pytest

from tests.products.terms import asian, barrier, digital, european, lookback
from tests.support import PLAIN, by_formula, estimates, run, warning_codes

SEEDS = 300
CALL, DIGITAL = european("call", 105), digital("call", 105)
SMALL = {"paths": 4096, "backend": "cpu"}


def reducing(*names):
    return {**PLAIN, "variance_reduction": names}


def assert_covers(answers):
    truth, count = by_formula(answers[0]), len(answers)
    for name in estimates(answers[0]):
        found = [estimates(answer)[name] for answer in answers]
        covered = np.mean([each.ci[0] <= truth[name] <= each.ci[1] for each in found])
        scores = np.array([(each.value - truth[name]) / each.std_error for each in found])
        assert abs(covered - 0.95) < 3.3 * (0.95 * 0.05 / count) ** 0.5, f"{name} is covered {covered:.1%} of the time"
        # The slack beyond chance is for Student's t, and for the mild skew of a payoff.
        assert abs(scores.mean()) < 0.05 + 3.3 / count**0.5, name
        assert abs(scores.std() - 1) < 0.05 + 3.3 / (2 * count) ** 0.5, name


@pytest.mark.parametrize(
    ("contract", "settings"),
    [
        pytest.param(CALL, {**PLAIN, "greeks": ["gamma"], "greek_method": "likelihood_ratio"}, id="paths"),
        pytest.param(CALL, {**reducing(), "generator": "park_miller", "normals": "polar"}, id="park_miller"),
        pytest.param(CALL, reducing("antithetic"), id="pairs"),
        pytest.param(CALL, {**reducing("control_underlying"), "replicates": 16}, id="a control on few groups"),
        pytest.param(CALL, reducing("stratified"), id="strata"),
        pytest.param(DIGITAL, reducing("stratified"), id="strata and a jump"),
        pytest.param(DIGITAL, reducing("stratified_optimal"), id="optimal strata and a jump"),
        pytest.param(european("call", 250), reducing("importance"), id="importance"),
        pytest.param(CALL, {**reducing("moment_matching"), "paths": 1 << 15}, id="matched batches"),
        pytest.param(DIGITAL, {**reducing("multilevel"), "scheme": "milstein", "steps": 4}, id="levels"),
        pytest.param(CALL, {"greeks": ["delta", "vega"]}, id="scrambles and a long tail"),
        # On an even lattice of 128 cells this jump would fall at the edge of one, and most scrambles would agree.
        pytest.param(digital("call", 99.88), {}, id="scrambles and a jump"),
        pytest.param(barrier("call", "down", "out", 90, rebate=3), {}, id="scrambles of two factors"),
        pytest.param(lookback("call", strike=100), {}, id="scrambles of an extremum"),
        pytest.param(asian("call", 4, strike=100, average="geometric"), {}, id="scrambles of a bridge"),
    ],
)
def test_coverage(contract, settings):
    assert_covers([run(contract, **SMALL | settings, seed=seed) for seed in range(SEEDS)])


@pytest.mark.parametrize(("settings", "target"), [(PLAIN, 0.12), ({}, 2e-4)], ids=["paths", "scrambles"])
def test_stopping_at_a_target_keeps_the_coverage(settings, target):
    settings = SMALL | settings | {"paths": None, "target_std_error": target}
    answers = [run(CALL, **settings, seed=seed) for seed in range(SEEDS)]
    assert_covers(answers)
    assert all(answer.price.std_error <= target for answer in answers)
    assert not any("target_missed" in warning_codes(answer) for answer in answers)
