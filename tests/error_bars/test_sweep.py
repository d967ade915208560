"""Misses, in units of the error bar, look like a standard normal's, whatever the model."""

import numpy as np
import pytest

from tests.error_bars import pde
from tests.error_bars.cases import MODELS
from tests.error_bars.sweep import misses
from tests.support import MOST_ERRORS, by_formula, run


def test_misses_look_normal():
    by_model = {model: list(misses(model, draws=8, paths=1 << 14, seed=1)) for model in MODELS}
    found = [miss for own in by_model.values() for miss in own]
    errors = np.array([miss.errors for miss in found])
    assert np.abs(errors).max() < MOST_ERRORS, found[np.abs(errors).argmax()]
    assert abs(errors.mean()) < 0.3
    # A request's four misses are correlated, which leaves these bounds about three standard errors wide.
    assert 0.82 < np.sqrt(np.mean(errors**2)) < 1.2
    assert 0.9 < np.mean([miss.is_covered for miss in found]) < 0.995
    for model, own in by_model.items():  # None may hide padded error bars among the others' true ones.
        assert np.sqrt(np.mean([miss.errors**2 for miss in own])) > 0.55, model
    assert np.median([miss.relative_error for miss in found]) < 0.01
    assert not any("time_step_bias" in miss.warnings for miss in found)


@pytest.mark.parametrize(
    "terms",
    [{"type": "european"}, {"type": "digital"}, {"type": "barrier", "barrier": 125, "direction": "up", "knock": "out"}],
)
def test_the_pde_gives_the_formulas_under_a_flat_volatility(terms):
    contract, carry = {**terms, "option": "call", "strike": 97, "expiry": 1}, {"spot": 100, "rate": 0.05}
    flat = {"times": [0, 1], "spots": [50, 200], "values": [[0.25, 0.25]] * 2}
    truth = by_formula(run(contract, {**carry, "volatility": 0.25}, ["delta", "gamma"], paths=64))
    found = pde.figures(contract, {**carry, "dividend_yield": 0, "volatility": flat})
    assert found == pytest.approx(truth, rel=1e-4)
