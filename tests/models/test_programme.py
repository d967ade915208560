import numpy as np
import pytest
from scipy import linalg, optimize, sparse

from greekfire.models.implied import banded
from greekfire.models.implied.programme import Limits, Matrix, Squares, minimise
from greekfire.models.implied.splines import RowSplines
from tests.checkpoints import counting_checkpoints


def banded_matrix(size, width):
    random = np.random.default_rng(size)
    root = sparse.diags_array([random.normal(size=size - k) for k in range(width)], offsets=range(width))
    return Matrix(root.T @ root + sparse.eye_array(size))


@pytest.mark.parametrize("size", [7, 14, 15, 22, 100])
def test_a_band_is_solved_in_stretches_with_a_checkpoint_before_each(size, monkeypatch):
    monkeypatch.setattr(banded, "_OPERATIONS_AT_ONCE", 1)
    matrix, x = banded_matrix(size, 7), np.arange(size)
    with counting_checkpoints() as checkpoints:
        assert banded.solver_of(matrix)(matrix @ x) == pytest.approx(x, abs=1e-8)
    assert len(checkpoints) >= size // 7 - 1


def test_a_shuffled_band_is_made_narrow_again():
    shuffle = np.random.default_rng(0).permutation(500)
    matrix = banded_matrix(500, 4)[shuffle][:, shuffle]
    order = banded.narrowing(matrix)
    assert max(linalg.bandwidth((order.T @ matrix @ order).toarray())) <= 6


@pytest.mark.parametrize("seed", range(5))
def test_least_squares_within_bounds_are_scipys(seed):
    random = np.random.default_rng(seed)
    matrix, target, identity = random.normal(size=(60, 20)), 30 * random.normal(size=60), Matrix(np.eye(20))
    found = minimise(np.full(20, 5.0), 2 * identity, [Squares(Matrix(matrix), target)], [Limits(identity, -1.0, 2.0)])
    best = optimize.lsq_linear(matrix, target, (-1, 2), "bvls")
    assert best.active_mask.any()
    assert found == pytest.approx(best.x, abs=0.03)
    assert found.min() > -1 - 1e-6 and found.max() < 2 + 1e-6


@pytest.mark.parametrize(("price", "expected"), [(400, 2), (5000, 10)])
def test_a_limit_is_passed_where_that_gains_more_than_its_price(price, expected):
    one = Matrix(np.eye(1))
    found = minimise(np.zeros(1), one, [Squares(10 * one)], [Limits(one, 10.0, price=price)])
    assert found == pytest.approx([expected], abs=1e-3)  # 100 x^2 + price (10 - x) is least at price / 200.


def test_the_moves_reach_every_natural_spline_and_no_other():
    knots = [np.array([0.0, 1.0]), np.array([-1.0, 0.2, 0.5, 3.0])]
    splines, values = RowSplines(knots), np.array([1.0, 2.0, 3.0, -1.0, 4.0, 2.0])
    moves = splines.natural_moves(np.arange(1.0, 7.0))
    amounts = np.linalg.solve((splines.at_knots.value @ moves).toarray(), values)
    assert moves @ amounts == pytest.approx(splines.through([values[:2], values[2:]]))
