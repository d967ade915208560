import numpy as np
import pytest

from greekfire.estimators.importance import best_shifts
from greekfire.estimators.stratification import apportion


@pytest.mark.parametrize("seed", range(5))
def test_apportioning_is_whole_fair_and_leaves_nobody_out(seed):
    shares = np.random.default_rng(seed).exponential(size=9) ** 4
    counts = apportion(shares, 100)
    assert counts.sum() == 100
    assert counts.min() >= 1
    assert np.abs(counts - 1 - 91 * shares / shares.sum()).max() <= 1


@pytest.mark.parametrize("slope", [-2.5, 0, 4])
def test_the_best_shift_for_an_exponential_is_its_slope(slope):
    ((shift, share, *_),) = best_shifts(
        lambda ends, _: (np.exp(slope * ends[:, None]), np.exp(2 * slope * ends[:, None]))
    )
    assert (shift, share) == pytest.approx((slope, np.exp(-(slope**2))), rel=1e-3)
