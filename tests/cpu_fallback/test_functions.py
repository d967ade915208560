"""The inline functions over their whole range, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import special

from tests.cpu_fallback.support import BACKENDS, PRECISIONS, apply_to_each

COUNT = 20_000


def every_magnitude(rng, precision):
    """Random bit patterns: every exponent is as likely as any other, and so are subnormals."""
    bits = np.dtype(precision).itemsize * 8
    patterns = rng.integers(0, 2 ** (bits - 1), COUNT, f"uint{bits}")
    subnormals = patterns[:500] >> rng.integers(12, bits - 1, 500, f"uint{bits}")
    numbers = np.concatenate([patterns, subnormals]).view(precision)
    return numbers[np.isfinite(numbers)]


def inputs(op, precision):
    rng, limits = np.random.default_rng(1), np.finfo(precision)
    edges = [0.0, -0.0, 0.5, 0.75, 1.0, 1.5, np.inf, np.nan, limits.max, limits.tiny, limits.smallest_subnormal]
    sizes = np.concatenate([every_magnitude(rng, precision), np.array(edges, precision)])
    unit = rng.uniform(0, 1, COUNT)
    small = sizes[~(sizes > 1)]
    overflow, underflow = np.log(float(limits.max)), np.log(float(limits.smallest_subnormal))
    parts = {
        "exp": [sizes, -sizes, unit * 1.1 * overflow, unit * 1.1 * underflow, overflow + (unit - 0.5) / 100],
        "log": [sizes, -sizes, 4 * unit, 1 + small, 1 - small],
        "erfcx": [sizes, 30 * unit],
        "ndtri": [sizes, -sizes, unit, unit / 500, 1 - unit / 500, 1 - small, 0.5 + small / 2],
    }.get(op, [2 * unit - 1, small, -small, 1 - small, small - 1, 0.5 + small / 2])
    return np.concatenate(parts).astype(precision)


def sinpi(x):
    """Reflected first, since rounding pi x would spoil the zeros."""
    return np.sign(x) * np.sin(np.pi * np.minimum(abs(x), 1 - abs(x)))


# The truth, and the error allowed in units of the precision's epsilon, the truth's own error included.
FUNCTIONS = {
    "exp": (np.exp, 3),
    "log": (np.log, 4),
    "sinpi": (sinpi, 4),
    "cospi": (lambda x: np.sin(np.pi * (0.5 - abs(x))), 4),
    "erfcx": (special.erfcx, 20),
    "ndtri": (special.ndtri, 32),
}


def check(backend, op, precision, varying):
    truth, units = FUNCTIONS[op]
    x, limits = inputs(op, precision), np.finfo(precision)
    with np.errstate(all="ignore"):
        expected = truth(x.astype(np.float64)).astype(precision).astype(np.float64)
    found = apply_to_each(backend, op, x, varying)
    np.testing.assert_allclose(found, expected, rtol=units * limits.eps, atol=4 * limits.smallest_subnormal)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("op", FUNCTIONS)
def test_vectors(backend, op, precision):
    check(backend, op, precision, varying=True)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("op", FUNCTIONS)
def test_scalars(op, precision):
    check(BACKENDS[0].values[0], op, precision, varying=False)
