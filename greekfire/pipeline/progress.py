"""Estimates on the way to an answer."""

import math
from collections.abc import Callable

from greekfire.core.figures import Figures
from greekfire.estimators.redemption import is_redemption
from greekfire.pipeline.pricing import Result
from greekfire.simulation.execution import Progress

_FIRST_PREVIEW = 1 << 14
_PREVIEW_GROWTH = 8
_LARGEST_PREVIEW_SHARE = 64


class Reporter:
    """Sends a run's progress to its caller. Passes on only estimates that rest on more paths than the one before."""

    def __init__(self, listener: Callable[[Progress], None], confidence: float) -> None:
        self._listener, self._confidence, self._most_done = listener, confidence, 0

    def __call__(self, figures: Figures, done: int, total: int) -> None:
        if done > self._most_done and all(math.isfinite(each.value + each.error) for each in figures.values()):
            self._most_done = done
            shown = {name: each.estimate(self._confidence) for name, each in figures.items() if not is_redemption(name)}
            self._listener(Progress(paths_done=done, paths_total=total, price=shown.pop("price"), greeks=shown))

    def preview(self, run: Callable[[int], Result], total: int) -> None:
        """A run has no error bar until several of its groups are done, so short runs of their own come first."""
        paths = _FIRST_PREVIEW
        while paths * _LARGEST_PREVIEW_SHARE <= total:
            result = run(paths)
            if (done := result.settings.paths or 0) * 2 > total:
                return
            self(result.figures, done, total)
            paths *= _PREVIEW_GROWTH
