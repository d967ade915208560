import numpy as np
import pytest
from scipy.linalg import solve_banded

from greekfire.core import scans
from greekfire.engines import tridiagonal
from greekfire.engines.tridiagonal import Factors


@pytest.fixture(params=["compiled", "numpy"], autouse=True)
def runner(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(tridiagonal, "scan", lambda rule, way, *inputs: scans.scan_in_numpy(rule, way, inputs))


def system(seed, scenarios, nodes):
    random = np.random.default_rng(seed)
    below, above = -random.uniform(0, 30, (2, 1, scenarios, nodes))
    below[..., 0] = above[..., -1] = 0
    return below, above, random


def bands(below, above):
    return np.array([np.roll(above, 1), 1 - below - above, np.roll(below, -1)])


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("payoffs", "scenarios", "nodes"), [(1, 1, 2), (1, 2, 9), (4, 1, 30), (5, 7, 101)])
def test_a_tridiagonal_solve_is_lapacks(direction, payoffs, scenarios, nodes):
    below, above, random = system(nodes, scenarios, nodes)
    known = random.normal(size=(payoffs, scenarios, nodes))
    solved = Factors.of(below, above, direction).solve(0, known)
    for scenario in range(scenarios):
        expected = solve_banded((1, 1), bands(below[0, scenario], above[0, scenario]), known[:, scenario].T)
        np.testing.assert_allclose(solved[:, scenario], expected.T, atol=1e-12)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_floor_gives_the_solution_of_the_complementarity_problem(direction):
    nodes, weights = 60, np.full((1, 1, 60), -5.0)
    below, above = weights * (np.arange(nodes) > 0), weights * (np.arange(nodes) < nodes - 1)
    gains = direction * np.linspace(-1, 1, nodes)[None, None]
    known = 0.98 * np.maximum(gains, 0)
    solved = Factors.of(below, above, direction).solve(0, known, (gains, np.ones((1, 1, 1))))
    excess = solved + below * (np.roll(solved, 1) - solved) + above * (np.roll(solved, -1) - solved) - known
    np.testing.assert_allclose(np.minimum(excess, solved - gains), 0, atol=1e-12)
    assert 0 < (solved == gains).sum() < nodes / 2
