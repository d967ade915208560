"""Estimates on the way to an answer."""

from collections.abc import Callable

import numpy as np

from greekfire.core.statistics import estimate
from greekfire.estimators.redemption import is_redemption
from greekfire.pipeline.pricing import Units
from greekfire.pipeline.run import Outcome
from greekfire.simulation.execution import Progress

_FIRST_PREVIEW = 1 << 14
_PREVIEW_GROWTH = 8
_LARGEST_PREVIEW_SHARE = 64


class Reporter:
    """Passes on only estimates that rest on more paths than the one before."""

    def __init__(self, listener: Callable[[Progress], None], confidence: float) -> None:
        self._listener, self._confidence, self._most_done = listener, confidence, 0

    def __call__(self, units: Units, done: int, total: int) -> None:
        if done > self._most_done and all(np.isfinite(values).all() for values in units.values()):
            self._most_done = done
            figures = {
                name: estimate(values, self._confidence) for name, values in units.items() if not is_redemption(name)
            }
            self._listener(Progress(paths_done=done, paths_total=total, price=figures.pop("price"), greeks=figures))

    def preview(self, run: Callable[[int], Outcome], total: int) -> None:
        """A run has no error bar until several of its groups are done, so short runs of their own come first."""
        paths = _FIRST_PREVIEW
        while paths * _LARGEST_PREVIEW_SHARE <= total:
            outcome = run(paths)
            if outcome.layout.paths * 2 > total:
                return
            self(outcome.units, outcome.layout.paths, total)
            paths *= _PREVIEW_GROWTH
