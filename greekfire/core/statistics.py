"""Estimates and error bars from the means of independent groups of paths."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from greekfire.core.estimates import Estimate
from greekfire.core.schema import trusted
from greekfire.core.timeline import Array

# A control whose mean is this many errors from its known value is rounding noise, or has tails too heavy to help.
_IMPLAUSIBLE = 6
_LEAST_FREEDOM = 6
_TINIEST = 5e-324
K = TypeVar("K")


@lru_cache(256)
def _student(freedom: int, confidence: float) -> float:
    return float(special.stdtrit(freedom, 0.5 + confidence / 2))


def _totals(units: Array) -> Array:
    """Along the last axis. This skips the Python in `sum`, which costs more than the adding."""
    totals: Array = np.add.reduce(units, axis=-1, keepdims=True)
    return totals


def _centred(units: Array) -> tuple[Array, Array]:
    """Means along the last axis, and deviations. Equal units have exactly their value as mean, and no spread."""
    offsets = units - units[..., :1]
    centres = _totals(offsets) / units.shape[-1]
    return units[..., :1] + centres, offsets - centres


def _scaled_squares(deviations: Array) -> tuple[Array, Array]:
    """The largest along the last axis, and the squares relative to it, since the squares themselves may underflow."""
    largest = np.maximum.reduce(np.abs(deviations), axis=-1, keepdims=True)
    return largest, (deviations / np.maximum(largest, _TINIEST)) ** 2


def _lengths(deviations: Array) -> Array:
    largest, squares = _scaled_squares(deviations)
    return np.asarray(largest * np.sqrt(_totals(squares)))


class Summary(NamedTuple):
    """Of one figure's units. Those that are exactly equal are taken to be exact."""

    mean: float
    std_error: float
    groups: int
    effective_groups: float  # how many the error bar really rests on: a third of them if their means are normal

    @property
    def rests_on_few(self) -> bool:
        return self.effective_groups < min(10, 1 + self.groups / 50)

    @property
    def widening(self) -> float:
        """Of the error. For a count of rare hits, it comes close to Poisson's exact upper limit."""
        if not self.rests_on_few:
            return 1.0
        return max(_student(max(round(self.effective_groups), 2), 0.95) / _student(self.groups - 1, 0.95), 1)

    def figures(self, confidence: float, rounding: float = 0.0) -> dict[str, Any]:
        """An Estimate's fields. `rounding` is an error that all the units share."""
        error = self.std_error and math.hypot(self.std_error, rounding) * self.widening
        reach = _student(self.groups - 1, confidence) * error
        return {"value": self.mean + 0.0, "std_error": error, "ci": (self.mean - reach, self.mean + reach)}

    def estimate(self, confidence: float, rounding: float = 0.0) -> Estimate:
        return trusted(Estimate, **self.figures(confidence, rounding))


@np.errstate(all="ignore")
def summarise(figures: Mapping[K, Array]) -> dict[K, Summary]:
    """All at once, since NumPy's overhead is most of the cost."""
    units = np.array(list(figures.values()))
    groups = units.shape[1]
    means, deviations = _centred(units)
    largest, squares = _scaled_squares(deviations)
    moments = np.concatenate([means, largest, _totals(squares), _totals(squares * squares)], axis=1).tolist()
    pairs = groups * (groups - 1)
    return {
        name: Summary(mean, scale * math.sqrt(second / pairs), groups, second * second / fourth if fourth else groups)
        for name, (mean, scale, second, fourth) in zip(figures, moments, strict=True)
    }


def estimate(units: Array, confidence: float, rounding: float = 0.0) -> Estimate:
    return summarise({"": units})[""].estimate(confidence, rounding)


def means_and_errors(units: Array) -> tuple[Array, Array]:
    """For each row of units, the mean and its standard error."""
    summaries = summarise(dict(enumerate(units))).values()
    return np.array([each.mean for each in summaries]), np.array([each.std_error * each.widening for each in summaries])


def widened(units: Array, error: Array | float) -> Array:
    """The same mean, with a spread whose error bar also counts an error that all the units share. There may be rows."""
    count = units.shape[-1]
    means, deviations = _centred(units)
    own = _lengths(deviations) / math.sqrt(count * (count - 1))
    wider = np.hypot(own, np.expand_dims(error, -1))
    return np.where(own > 0, means + deviations / np.maximum(own, _TINIEST) * wider, units)


def most_controls(units: int) -> int:
    """How many coefficients so many units can fit, and still give a true error bar."""
    return max(units - 1 - _LEAST_FREEDOM, 0)


def controlled(units: Array, controls: Array) -> Array:
    """Each figure's units less their regression on its controls, whose true means are zero.

    `units` is by figure and group, and `controls` by figure, control and group. The spread is widened to pay for
    estimating the coefficients, so that it gives the error of the intercept.
    """
    count = units.shape[1]
    means, deviations = _centred(np.concatenate([units[:, None], controls[:, : most_controls(count)]], axis=1))
    offsets, design = means[:, 1:], deviations[:, 1:]
    lengths = _lengths(design)
    is_used = (lengths > 0) & (np.abs(offsets) * count <= _IMPLAUSIBLE * lengths)
    offsets, design = (np.where(is_used, each / np.maximum(lengths, _TINIEST), 0.0) for each in (offsets, design))
    solved = np.concatenate([design @ deviations[:, 0, :, None], offsets], axis=2)
    if design.shape[1] > 1:
        solved = np.linalg.pinv(design @ design.swapaxes(1, 2), rcond=1e-10, hermitian=True) @ solved
    slopes, used = solved[:, :, :1], is_used.sum(axis=1)
    leverage = 1 + count * (offsets * solved[:, :, 1:]).sum(axis=1)
    widening = np.sqrt(leverage * (count - 1) / (count - 1 - used))
    residuals = deviations[:, 0] - (slopes * design).sum(axis=1)
    return np.where(used > 0, means[:, 0] - (slopes * offsets).sum(axis=1) + widening * residuals, units)
