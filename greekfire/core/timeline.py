"""The times that a path is simulated on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core.reuse import reused

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
SAME_DATE = 1e-11  # in years; closer dates differ only by rounding
MOST_HALVINGS = 2
_SPARE_STEP = 0.3  # A gap that wants only this much more than a whole number of steps gets no other.


class StepRule(NamedTuple):
    """The default steps that a cause of time-step bias calls for, and the weak order of that bias."""

    per_year: int
    least: int
    most: int
    order: float = 1.0
    corrected_share: float = 1.0  # of those steps, that the finest timeline of a bias correction needs

    def steps(self, expiry: float, is_corrected: bool = False) -> int:
        steps = min(max(math.ceil(self.per_year * expiry), self.least), self.most)
        return math.ceil(steps * self.corrected_share) if is_corrected else steps


FIRST_ORDER_STEPS = StepRule(per_year=128, least=64, most=1024)


class StepDensity(NamedTuple):
    """How many steps are wanted by each of some times, from none at time 0."""

    times: Array
    steps: Array

    @property
    def total(self) -> float:
        return float(self.steps[-1])

    def steps_by(self, times: Array) -> Array:
        return np.interp(times, self.times, self.steps)

    def scaled_to(self, total: float) -> "StepDensity":
        return StepDensity(self.times, self.steps * (total / self.total))


class Timeline:
    """The time steps of a simulation.

    Step i runs from `times[i]` to `times[i + 1]`. A contract that expires today has one step of no length.

    `dates` are the times at which a contract or a dividend needs the spot. The last of them is the horizon. Requests
    share a timeline, so it never changes.
    """

    def __init__(self, times: Array, dates: Array, first_knot: float = math.inf) -> None:
        self.times = times
        self.dates = dates
        self.first_knot = first_knot
        self.count = len(times) - 1
        self.horizon = float(times[-1])
        self.first_date = float(dates[0])
        self.lengths = times[1:] - times[:-1]
        self.halvings: int | None = None  # of the coarsest, where this is one of several that share their paths

    @property
    def is_corrected(self) -> bool:
        """Whether it is one of a bias correction's. A model may then refine its textbook scheme."""
        return self.halvings is not None

    @classmethod
    @reused
    def of(cls, horizon: float, steps: int, dates: Sequence[Array], knots: Sequence[Array] = ()) -> "Timeline":
        """Equal steps, joined by the dates and by a model's `knots`."""
        dated = _distinct(dates, horizon)
        others = [*knots, np.arange(1, steps) * (horizon / steps)] if steps > 1 else list(knots)
        ends = _distinct([dated, *others], horizon) if others else dated
        return cls(np.concatenate([[0.0], ends]), dated)

    @classmethod
    @reused
    def graded(cls, step_density: StepDensity, dates: Sequence[Array], knots: Sequence[Array]) -> "Timeline":
        """Each gap between dates and knots is cut into about as many steps as the density wants there."""
        horizon = float(step_density.times[-1])
        dated, knotted = _distinct(dates, horizon), _distinct(knots, horizon)
        ends = _distinct([dated, knotted], horizon)
        reached = step_density.steps_by(np.append(0.0, ends))
        counts = np.maximum(np.ceil(np.diff(reached) - _SPARE_STEP), 1).astype(int)
        indices = np.append(0, counts.cumsum())
        times = np.interp(
            np.interp(np.arange(indices[-1] + 1), indices, reached), step_density.steps, step_density.times
        )
        times[indices[1:]] = ends
        return cls(times, dated, float(knotted[0]))

    @reused
    def nested(self, grids: int) -> Sequence["Timeline"]:
        """This one, and others that each halve the one before. A design draws the same Brownian paths on them all."""
        timelines = [Timeline(self.times, self.dates, self.first_knot)]
        while len(timelines) < grids:
            timelines.append(timelines[-1].halved())
        for halvings, timeline in enumerate(timelines):
            timeline.halvings = halvings
        return timelines

    @property
    def coarsest(self) -> "Timeline":
        """The one that a design's anchors and directions refer to."""
        return self._thinned(1 << self.halvings) if self.halvings else self

    @reused
    def _thinned(self, stride: int) -> "Timeline":
        return Timeline(self.times[::stride], self.dates)

    @property
    def midpoints(self) -> Array:
        return self.times[:-1] + self.lengths / 2

    def steps_until(self, date: float) -> int:
        if date >= self.horizon:
            return self.count
        return int(self.times[1:].searchsorted(date - SAME_DATE)) + 1

    def steps_ending_on(self, dates: Array) -> Indices:
        """Dates that are not in the future, or are past the horizon, end no step."""
        dates = dates[(dates > SAME_DATE) & (dates <= self.horizon + SAME_DATE)]
        return self.times[1:].searchsorted(dates - SAME_DATE)

    def marks(self, dates: Array) -> Flags:
        """For each step, whether it ends on one of the dates."""
        marked = np.zeros(self.count, bool)
        if len(dates):
            marked[self.steps_ending_on(dates)] = True
        return marked

    @reused
    def slides(self, until: float) -> Array:
        """How far each time moves as today moves by one. The more steps share the loss, the less noisy is theta."""
        last = max(int(self.times.searchsorted(min(until, self.first_date, self.first_knot) + SAME_DATE)) - 1, 1)
        slides = np.zeros(self.count + 1)
        slides[:last] = 1 - self.times[:last] / max(self.times[last], SAME_DATE)
        return slides

    def drawn_shares(self, start: float, end: float) -> Array:
        """The share of each step's deviation that remains once the noise between two times is taken out."""
        overlaps = np.minimum(self.times[1:], end) - np.maximum(self.times[:-1], start)
        kept = self.lengths - np.where(overlaps > SAME_DATE / 2, overlaps, 0)
        return np.asarray(np.sqrt(np.where(kept > SAME_DATE / 2, kept, 0) / self.lengths))

    def halved(self) -> "Timeline":
        return Timeline(np.sort(np.concatenate([self.times, self.midpoints])), self.dates, self.first_knot)


def _distinct(parts: Sequence[Array], horizon: float) -> Array:
    """The future times before the horizon, each once and in order, and then the horizon."""
    if not (parts := [part for part in parts if len(part)]):
        return np.array([horizon])
    times = np.concatenate(parts)
    times = times[(times > SAME_DATE) & (times < horizon - SAME_DATE)]
    times.sort()
    times = np.concatenate([times, [horizon]])
    is_new = np.ones(len(times), bool)
    is_new[1:] = times[1:] - times[:-1] > SAME_DATE
    return np.asarray(times[is_new])
