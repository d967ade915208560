import numpy as np
import pytest
from scipy import special, stats

from greekfire.core.timeline import Timeline
from greekfire.kernel.graph import tracing
from greekfire.kernel.value import Table, member, whole
from greekfire.simulation.sampling.brownian_bridge import even_anchors
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.sampling.normals import inverted
from greekfire.simulation.sampling.single_normals import normal_at, normal_pair
from tests.kernel.support import by_path
from tests.simulation.support import drawn

UNEVEN = Timeline.of(2, 1, [np.array([0.01, 0.2, 0.25, 0.7, 0.71, 1.3])])


def assert_independent_standard(normals, weights=1.0):
    """Means, covariances and fourth moments, each within 5 of the errors that its groups' spread gives."""
    z = normals.reshape(-1, *normals.shape[2:])
    rows, columns = np.triu_indices(len(z))
    excesses = np.concatenate([z, z[rows] * z[columns] - (rows == columns)[:, None, None], z**4 - 3])
    means = (weights * excesses).mean(axis=2)
    errors = stats.sem(means, axis=1)
    assert (np.abs(means.mean(axis=1)) <= 5 * errors + 1e-12).all()
    assert errors[: -len(z)].max() < 0.02


@pytest.mark.parametrize("generator", ["philox", "park_miller"])
@pytest.mark.parametrize("method", ["box_muller", "inverse", "polar"])
def test_normals_are_normal_and_independent(generator, method):
    _, normals = drawn(Design(128, 256, 1, generator, method), UNEVEN)
    assert_independent_standard(normals)
    edges = np.concatenate([[0, 1e-4, 1e-3], np.linspace(0.01, 0.99, 50), [1 - 1e-3, 1 - 1e-4, 1]])
    counts = np.histogram(special.ndtr(normals), edges)[0]
    assert stats.chisquare(counts, np.diff(edges) * normals.size).pvalue > 1e-4


def test_sums_of_twelve_uniforms_have_their_known_thin_tails():
    z = drawn(Design(128, 512, 1, "philox", "clt"), factors=4)[1].ravel()
    for power, moment in [(1, 0), (2, 1), (4, 2.9)]:
        assert abs((z**power).mean() - moment) < 4 * stats.sem(z**power) < 0.08


@pytest.mark.parametrize("factors", [2, 3, 5])
def test_factors_are_independent_however_they_fill_blocks(factors):
    assert_independent_standard(drawn(Design(128, 128, 1, "philox", "box_muller"), Timeline.of(1, 3, []), factors)[1])


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-14), ("float32", 1e-6)])
def test_inversion_is_sharp_in_both_tails(precision, tolerance):
    with tracing():
        low, high = by_path([inverted(member()), inverted(whole(2**32 - 1) - member())], 4, 1, precision)[:, 0]
    assert low == pytest.approx(special.ndtri((np.arange(4) + 0.5) / 2**32), rel=tolerance)
    assert (high == -low).all()


def box_muller_errors(first, second):
    """The exact pair, and how far the one made in float32 lies from it."""
    with tracing():
        found = by_path(normal_pair(*(Table(words, "integer")[member()] for words in (first, second))), len(first))
    radius = np.sqrt(-2 * np.log(((first >> 1) + 0.5) / 2**31))
    angle = np.pi * second.view(np.int32) / 2**31
    exact = radius * np.array([-np.cos(angle), -np.sin(angle)])
    return exact, found[:, 0] - exact


def test_box_muller_in_float32_has_no_bias_that_a_price_could_show():
    exact, errors = box_muller_errors(*np.random.default_rng(1).integers(2**32, size=(2, 2**18), dtype=np.uint32))
    assert errors.std() < 3e-7
    for slope in (1, 2 * exact, 4 * exact**3 / 3, np.exp(exact - 0.5)):  # of z, z^2, z^4 and e^z, each over its size
        assert abs((slope * errors).mean()) < 1e-7


def test_box_muller_in_float32_holds_at_the_ends_of_its_range():
    ends = np.array([0, 1, 2, 1000, 2**30, 2**31 - 1, 2**31, 3 * 2**30, 2**32 - 200, 2**32 - 1], np.uint32)
    exact, errors = box_muller_errors(*(each.ravel() for each in np.meshgrid(ends, ends)))
    assert np.abs(exact).max() > 6.6
    # Beside a radius of zero, float32 spaces the uniforms 6e-8 apart.
    assert (np.abs(errors) < np.where(np.hypot(*exact) > 0.01, 3e-6, 3e-4)).all()


def quantile_errors(words):
    with tracing():
        found = by_path([normal_at(Table(words, "integer")[member()])], len(words))[0, 0]
    exact = special.ndtri((words + 0.5) / 2**32)
    return exact, found - exact


def test_the_quantile_in_float32_has_no_bias_that_a_price_could_show():
    exact, errors = quantile_errors(np.random.default_rng(1).integers(2**32, size=2**19, dtype=np.uint32))
    assert errors.std() < 3e-7
    for slope in (1, 2 * exact, 4 * exact**3 / 3, np.exp(exact - 0.5)):
        assert abs((slope * errors).mean()) < 1e-7


def test_the_quantile_in_float32_holds_in_the_middle_and_out_to_the_last_word():
    low = np.concatenate([np.geomspace(1, 2**31, 5000) - 1, 2**31 - np.geomspace(1, 2**24, 5000)]).astype(np.uint32)
    (exact, errors), (_, mirrored) = quantile_errors(low), quantile_errors(~low)
    assert exact.min() < -6.3
    assert (np.abs(errors) < np.where(exact > -3, 2e-6, 3e-4)).all()
    np.testing.assert_allclose(mirrored, -errors, atol=1e-12)


@pytest.mark.parametrize("anchors", [1, 2, 3, 7])
@pytest.mark.parametrize(("generator", "method"), [("philox", "box_muller"), ("sobol", "inverse")])
def test_a_bridge_gives_independent_steps(generator, method, anchors):
    design = Design(128, 256, 1, generator, method, anchors=even_anchors(UNEVEN, anchors))
    weights, normals = drawn(design, UNEVEN, 2)
    assert_independent_standard(normals, weights)


def test_grids_with_the_same_anchors_share_their_brownian_motion():
    def motion(grid, anchors):
        normals = drawn(Design(2, 8, 1, "philox", "box_muller", anchors=anchors), grid)[1][:, 0]
        return np.cumsum(np.sqrt(grid.lengths)[:, None, None] * normals, axis=0)

    places = np.arange(1, UNEVEN.count + 1)
    np.testing.assert_allclose(motion(UNEVEN.halved(), 2 * places)[1::2], motion(UNEVEN, places), atol=1e-13)


@pytest.mark.parametrize("anchors", [None, even_anchors(UNEVEN, 3)])
def test_antithetic_paths_mirror_each_other(anchors):
    _, normals = drawn(Design(128, 512, 1, "philox", "box_muller", antithetic=True, anchors=anchors), UNEVEN)
    np.testing.assert_array_equal(normals[..., ::2], -normals[..., 1::2])
    assert_independent_standard(normals[..., ::2])


def test_strata_hold_their_share_of_end_points():
    counts = np.array([1, 2, 4, 9])
    design = Design(128, 512, 1, "philox", "box_muller", anchors=even_anchors(UNEVEN, 1), strata=counts)
    weights, normals = drawn(design, UNEVEN)
    ends = np.tensordot(np.sqrt(UNEVEN.lengths / UNEVEN.horizon), normals[:, 0], 1)
    for group in ends:
        assert (np.histogram(special.ndtr(group), 4, (0, 1))[0] == 32 * counts).all()
    assert_independent_standard(normals, weights)


@pytest.mark.parametrize(("generator", "method"), [("philox", "box_muller"), ("sobol", "inverse")])
def test_shifted_draws_weigh_a_far_tail_rightly(generator, method):
    weights, normals = drawn(Design(64, 256, 1, generator, method, anchors=np.array([1]), importance=6.0))
    chances = (weights * (normals[0, 0] > 6)).mean(axis=1) / special.ndtr(-6)
    assert abs(chances.mean() - 1) < 4 * stats.sem(chances) < 0.12
