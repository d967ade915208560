import math

import numpy as np
import pytest

from greekfire.core.figures import Figure, FigureSum
from greekfire.core.statistics import figure_of


def total(*terms):
    found = FigureSum()
    for weight, figure in terms:
        found.add(weight, figure)
    return found.total()


@pytest.mark.parametrize("seed", range(5))
def test_a_sums_noise_is_that_of_the_sums_of_its_groups(seed):
    random = np.random.default_rng(seed)
    groups, weights = random.normal(size=(3, 3)) @ random.normal(size=(3, 32)), random.normal(size=3)
    found, summed = total(*zip(weights, map(figure_of, groups), strict=True)), weights @ groups
    assert found.value == pytest.approx(summed.mean())
    assert found.noise == pytest.approx(summed.std(ddof=1) / math.sqrt(32))


def test_biases_of_one_cause_add_with_their_signs_and_apart_from_the_noise():
    noisy = figure_of(np.random.default_rng(0).normal(size=32))
    long, short = noisy.with_biases(steps=0.5, rule=0.4), noisy.with_biases(steps=0.2)
    hedged = total((1, long), (-1, short))
    assert hedged.noise == pytest.approx(0, abs=1e-15)
    assert hedged.error == pytest.approx(math.hypot(0.3, 0.4))
    assert total((1, long), (1, short)).error == pytest.approx(math.hypot(2 * noisy.noise, 0.7, 0.4))


def test_noise_that_is_not_split_by_group_never_cancels():
    assert total((1, Figure(1.0, 0.3)), (-2, Figure(1.0, 0.2))).noise == pytest.approx(0.7)
