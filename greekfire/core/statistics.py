"""Estimates and error bars from the means of independent groups of paths."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from greekfire.core.figures import MOST_GROUPS, Figure, student
from greekfire.core.timeline import Array

# A control whose mean is this many errors from its known value is rounding noise, or has tails too heavy to help.
_IMPLAUSIBLE = 6
_LEAST_FREEDOM = 6
_TINIEST = 5e-324
K = TypeVar("K")


def _totals(samples: Array) -> Array:
    """Along the last axis. This skips the Python in `sum`, which costs more than the adding."""
    totals: Array = np.add.reduce(samples, axis=-1, keepdims=True)
    return totals


def _centred(samples: Array) -> tuple[Array, Array]:
    """Means along the last axis, and deviations. Equal samples have exactly their value as mean, and no spread."""
    offsets = samples - samples[..., :1]
    centres = _totals(offsets) / samples.shape[-1]
    return samples[..., :1] + centres, offsets - centres


def _scaled_squares(deviations: Array) -> tuple[Array, Array]:
    """The largest along the last axis, and the squares relative to it, since the squares themselves may underflow."""
    largest = np.maximum.reduce(np.abs(deviations), axis=-1, keepdims=True)
    return largest, (deviations / np.maximum(largest, _TINIEST)) ** 2


def _lengths(deviations: Array) -> Array:
    largest, squares = _scaled_squares(deviations)
    return np.asarray(largest * np.sqrt(_totals(squares)))


@np.errstate(all="ignore")
def figures_of(group_means: Mapping[K, Array]) -> dict[K, Figure]:
    """All at once, since NumPy's overhead is most of the cost. Group means that are exactly equal count as exact."""
    means, deviations = _centred(np.array(list(group_means.values())))
    largest, squares = _scaled_squares(deviations)
    moments = np.concatenate([means, largest, _totals(squares), _totals(squares * squares)], axis=1).tolist()
    groups, figures = deviations.shape[1], {}
    if groups > MOST_GROUPS:
        padded = np.concatenate([deviations, np.zeros((len(means), -groups % MOST_GROUPS))], axis=1)
        deviations = padded.reshape(len(means), -1, MOST_GROUPS).sum(axis=1)
    for name, own, (mean, scale, second, fourth) in zip(group_means, deviations, moments, strict=True):
        noise = scale * math.sqrt(second / (groups * (groups - 1)))
        # How many groups the error bar really rests on: a third of them if their means are normal.
        effective = second * second / fourth if fourth else groups
        if rests_on_few := effective < min(10, 1 + groups / 50):
            # For a count of rare hits, this comes close to Poisson's exact upper limit.
            noise *= max(student(max(round(effective), 2), 0.95) / student(groups - 1, 0.95), 1)
        figures[name] = Figure(mean, noise, own, groups=groups, rests_on_few=rests_on_few)
    return figures


def figure_of(group_means: Array) -> Figure:
    return figures_of({"": group_means})[""]


def means_and_errors(rows: Array) -> tuple[Array, Array]:
    """For each row of group means, their mean and its standard error."""
    figures = figures_of(dict(enumerate(rows))).values()
    return np.array([each.value for each in figures]), np.array([each.noise for each in figures])


def clear_of_noise(rows: Array, doubt: float = 1.0) -> Array:
    """Each row's mean, with the square of `doubt` standard errors taken from its own square.

    An estimate's square is too large by its variance, so with a doubt of 1 the square is about unbiased.
    """
    means, errors = means_and_errors(rows)
    sizes, reach = np.abs(means), doubt * errors
    return np.asarray(np.sign(means) * np.sqrt(np.maximum(sizes - reach, 0)) * np.sqrt(sizes + reach))


def most_controls(samples: int) -> int:
    """How many coefficients so many samples can fit, and still give a true error bar."""
    return max(samples - 1 - _LEAST_FREEDOM, 0)


def controlled(samples: Array, controls: Array) -> Array:
    """Each figure's samples less their regression on its controls, whose true means are zero.

    `samples` is by figure and group, and `controls` by figure, control and group. The spread is widened to pay for
    estimating the coefficients, so that it gives the error of the intercept.
    """
    count = samples.shape[1]
    means, deviations = _centred(np.concatenate([samples[:, None], controls[:, : most_controls(count)]], axis=1))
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
    return np.where(used > 0, means[:, 0] - (slopes * offsets).sum(axis=1) + widening * residuals, samples)
