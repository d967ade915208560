"""The dates that a path is simulated on."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.lazy import cached_property

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
SAME_DATE = 1e-11  # in years; closer dates differ only by rounding


class Grid:
    """Step i runs from `times[i]` to `times[i + 1]`. A contract that expires today has one step of no length."""

    def __init__(self, times: Array, first_date: float = 0.0) -> None:
        """The times before `first_date` are the grid's own, and mean nothing to the contract or the market."""
        self.times, self.first_date = times, first_date
        self.count = len(times) - 1
        self.expiry = float(times[-1])
        self.lengths = times[1:] - times[:-1]

    @classmethod
    def of(cls, expiry: float, steps: int, dates: Iterable[Array]) -> "Grid":
        dated = np.concatenate([[expiry], *dates])
        inner = np.concatenate([np.arange(1, steps) * (expiry / steps), dated])
        inner = np.sort(inner[(inner > SAME_DATE) & (inner < expiry - SAME_DATE)])
        if len(inner) > 1:
            inner = inner[np.diff(inner, prepend=0.0) > SAME_DATE]
        return cls(np.concatenate([[0.0], inner, [expiry]]), float(dated.min(initial=expiry, where=dated > SAME_DATE)))

    @cached_property
    def midpoints(self) -> Array:
        return self.times[:-1] + self.lengths / 2

    def steps_ending_on(self, dates: Array) -> NDArray[np.intp]:
        """Dates that are not in the future, or are after expiry, end no step."""
        dates = dates[(dates > SAME_DATE) & (dates <= self.expiry + SAME_DATE)]
        return np.searchsorted(self.times[1:], dates - SAME_DATE)

    def marks(self, dates: Array) -> Flags:
        """For each step, whether it ends on one of the dates."""
        marked = np.zeros(self.count, bool)
        marked[self.steps_ending_on(dates)] = True
        return marked

    def slides(self, until: float) -> Array:
        """How far each time moves as today moves by one. The more steps share the loss, the less noisy is theta."""
        last = max(int(np.searchsorted(self.times, min(until, self.first_date) + SAME_DATE)) - 1, 1)
        return np.append(1 - self.times[:last] / max(self.times[last], SAME_DATE), np.zeros(self.count + 1 - last))

    def halved(self) -> "Grid":
        return Grid(np.sort(np.concatenate([self.times, self.midpoints])), self.first_date)
