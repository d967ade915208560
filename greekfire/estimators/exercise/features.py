"""Which of the features a rule uses, and how it scales them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import Array
from greekfire.estimators.exercise.rule import FEATURE_RANGE
from greekfire.estimators.exercise.snapshots import Snapshot

_DEVIATIONS_IN_RANGE = 6
_NEGLIGIBLE = 1e-6


class Features(NamedTuple):
    numbers: tuple[int, ...] = ()
    has_bands: bool = False  # the first takes so many values that its quantiles can split the paths


def choose_features(snapshots: Iterable[Snapshot], middle: int) -> Features:
    """Those that, on some node, are more than a linear function of the level. `middle` is the index of one node."""
    telling: set[int] = set()
    continuous: set[int] = set()
    for snapshot in snapshots:
        means, inverse_spreads = scaling_of(snapshot.features)
        features, levels = snapshot.features - means[:, None], snapshot.levels - snapshot.levels.mean()
        squares = np.einsum("fp,fp->f", features, features)
        is_own = (features @ levels) ** 2 <= (1 - _NEGLIGIBLE) * squares * (levels @ levels)
        telling.update(np.flatnonzero(is_own & (inverse_spreads > 0)).tolist())
        if snapshot.time_index == middle:
            continuous = {k for k, each in enumerate(snapshot.features) if len(np.unique(each)) > len(each) / 4}
    banded = min(telling & continuous, default=None)
    return Features(tuple(sorted(telling, key=lambda each: (each != banded, each))), banded is not None)


def scaling_of(features: Array) -> tuple[Array, Array]:
    """For each row, its mean and what to multiply the rest by."""
    means, spreads = features.mean(axis=1), features.std(axis=1)
    varies = spreads > _NEGLIGIBLE * np.abs(means)
    return means, FEATURE_RANGE / _DEVIATIONS_IN_RANGE / np.where(varies, spreads, np.inf)
