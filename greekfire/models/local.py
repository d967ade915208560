"""Local volatility given as a grid, stepped with the volatility of the step's first spot and middle time."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.curves import times_ahead
from greekfire.core.fields import Volatility
from greekfire.core.schema import revised
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.models.base import Lowering, shifted_volatilities
from greekfire.models.implied.quotes import Forwards
from greekfire.models.local_model import LocalModel
from greekfire.models.local_volatility import GivenKnots, LocalDiffusion, Responses, check_size
from greekfire.models.quoted_grid import POINTS, Levels, Times, check_grid


class LocalGrid(LocalModel):
    """Local volatility, a row per time: bilinear inside the grid and flat outside."""

    axes: ClassVar[tuple[str, ...]] = ("times", "spots")

    type: Literal["local"] = "local"
    times: Times
    spots: Levels
    values: Annotated[tuple[Annotated[tuple[Volatility, ...], POINTS], ...], POINTS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_grid(self.values, self.times, len(self.spots), "spots")
        return self

    def typical(self, spot: float, expiry: float) -> float:
        return float(np.interp(spot, self.spots, np.mean(self.values, axis=0)))

    def instantaneous(self, spot: float) -> float:
        return float(np.interp(spot, self.spots, self._rows_at(np.zeros(1))[0]))

    def shifted(self, shift: float) -> Self:
        return revised(self, values=shifted_volatilities(self.values, shift))

    def aged(self, years: float) -> Self:
        times = np.append(years, times_ahead(self.times, years))
        return revised(self, times=(times - years).tolist(), values=self._rows_at(times).tolist())

    def local_volatilities(self, forwards: Forwards, times: Array, log_spots: Array, shift: float = 0.0) -> Array:
        return np.array([np.interp(np.exp(log_spots), self.spots, row) + shift for row in self._rows_at(times)])

    def tabulated(self, lowering: Lowering) -> LocalDiffusion:
        timeline, slides = lowering.timeline, lowering.slides
        copies = 2 if len(self.spots) == 1 else 1  # A cell has two ends.
        knots = np.array(self.spots) * np.arange(1, copies + 1)
        check_size(timeline, len(knots))

        def ageing() -> Array:
            speeds = (slides[:-1] + slides[1:]) / 2 / np.maximum(timeline.lengths, SAME_DATE)
            return np.tile(np.diff(self._rows_at(timeline.times), axis=0) * speeds[:, None], copies)

        values = np.tile(self._rows_at(timeline.midpoints), copies)
        _straighten(values[0], knots, lowering.reference_spot)
        responses: Responses = {("volatility",): lambda: np.ones_like(values), ("today",): ageing}
        return LocalDiffusion.of(GivenKnots.of(knots, values, lowering), values, responses)

    def _rows_at(self, times: Array) -> Array:
        rows = np.array(self.values)
        position = np.interp(times, self.times, np.arange(len(rows)))
        below = np.floor(position).astype(int)
        share = (position % 1)[:, None]
        return np.asarray((1 - share) * rows[below] + share * rows[np.minimum(below + 1, len(rows) - 1)])


def _straighten(row: Array, knots: Array, spot: float) -> None:
    """A spot on a knot would give the first step one side's slope, though the path spends half of it on each."""
    for k in np.flatnonzero(knots[1:-1] == spot):
        near = slice(k, k + 3)
        line = row[k + 1] + np.mean(np.diff(row[near]) / np.diff(knots[near])) * (knots[near] - spot)
        if line.min() > 0:
            row[near] = line
