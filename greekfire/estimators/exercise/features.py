"""Which of the recorded features a rule uses, and how it scales them."""

from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import Array
from greekfire.estimators.exercise.history import History
from greekfire.estimators.exercise.rule import FEATURE_RANGE

_DEVIATIONS_IN_RANGE = 6
_ROUNDING = 1e-6  # of stored numbers


class Features(NamedTuple):
    numbers: tuple[int, ...]
    means: Array  # by node and feature
    inverse_spreads: Array
    has_bands: bool  # the first takes so many values that its quantiles can split the paths


def choose_features(history: History) -> Features:
    """Those that, on some node, are more than a linear function of the level."""
    nodes, count, paths = history.features.shape
    means, spreads = np.zeros((2, nodes, count))
    is_telling = np.zeros(count, bool)
    for node in range(nodes if count else 0):
        features, levels = history.features[node].astype(float), history.levels[node, 0].astype(float)
        means[node] = features.mean(axis=1)
        features -= means[node, :, None]
        levels -= levels.mean()
        squares = np.einsum("fp,fp->f", features, features)
        spreads[node] = np.sqrt(squares / paths)
        varies = spreads[node] > _ROUNDING * np.abs(means[node])
        spreads[node, ~varies] = np.inf
        is_telling |= varies & ((features @ levels) ** 2 <= (1 - _ROUNDING) * squares * (levels @ levels))
    numbers = np.flatnonzero(is_telling).tolist()
    banded = next((each for each in numbers if len(np.unique(history.features[nodes // 2, each])) > paths / 4), None)
    numbers.sort(key=lambda each: each != banded)
    inverse_spreads = FEATURE_RANGE / _DEVIATIONS_IN_RANGE / spreads[:, numbers]
    return Features(tuple(numbers), means[:, numbers], inverse_spreads, banded is not None)
