import numpy as np
import pytest
from scipy.integrate import solve_ivp

from greekfire.formulas.heston import characteristic_function


@pytest.mark.parametrize(("kappa", "xi", "rho"), [(1.2, 0.7, -0.6), (0, 0.5, 0.3), (2, 0, 0), (0.1, 2, 0.9)])
@pytest.mark.parametrize("u", [0, -1j, 0.3, 7, 4 - 0.5j])
def test_it_solves_the_riccati_equations(kappa, xi, rho, u):
    z = 1j * u

    def slopes(_, y):
        return [z * (z - 1) / 2 - (kappa - rho * xi * z) * y[0] + xi**2 * y[0] ** 2 / 2, kappa * y[0]]

    per_v0, per_theta = solve_ivp(slopes, (0, 3), [0j, 0j], rtol=1e-11, atol=1e-13).y[:, -1]
    jumps = 0.8 * 3 * (np.exp(-0.1 * z + 0.02 * z * z) - 1 - z * np.expm1(-0.08))
    found = characteristic_function([u], 3, 0.05, kappa, 0.08, xi, rho, 0.8, -0.1, 0.2)
    assert found == pytest.approx([np.exp(0.05 * per_v0 + 0.08 * per_theta + jumps)], 1e-8)
