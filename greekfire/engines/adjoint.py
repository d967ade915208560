"""The adjoint of a rollback: one sweep forward in time gives a price's gradient to every local volatility and rate.

It carries each node's weight in the price, which is the chance of getting there with the contract still alive.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import Array, Flags
from greekfire.engines.tridiagonal import Factors
from greekfire.kernel.checkpoints import with_checkpoints


class Stage(NamedTuple):
    """One solve of a step. Arrays are by payoff, the one scenario, and node."""

    values: Array
    is_fixed: Flags  # by exercise or a knock-out


class RecordedStep(NamedTuple):
    at_end: Array  # the values just after the step's end
    carry_past_end: list[
        Callable[[Array], Array]
    ]  # for each event at that end, the earliest last: moves weights past it
    before_end: Array
    stages: list[Stage]


class GridGradient(NamedTuple):
    """Each has a last axis for the payoffs."""

    to_variances: Array  # by step and node
    to_growths: Array  # by step and node
    cash: Array  # the worth of what is paid: by step, at its start, at its first stage and at its end


def sweep(steps: list[RecordedStep], weights: Array, bands: Array, stencils: Array, stage_share: float) -> GridGradient:
    """`steps` run from today to expiry. `bands` are those of a stage's matrix, by side, step and node.

    They are the two `stencils`, each by side and node, times the step's variance and its growth.
    """
    gradients = np.zeros((2, len(steps), weights.shape[2], len(weights)))
    cash, extrapolation = np.zeros((len(steps), 3, len(weights))), 1 / stage_share - 1
    for index, step in with_checkpoints(enumerate(steps)):
        solved: list[Array] = []
        for place, (values, is_fixed) in enumerate(reversed(step.stages)):
            known = extrapolation * solved[0] if solved else weights
            below, above = bands[:, index, None, None] * ~is_fixed
            adjoint = Factors.of(below, above, 1).solve_transposed(known)
            cash[index, place] = (adjoint * is_fixed * values).sum(axis=(1, 2))
            solved.append(adjoint * ~is_fixed)
            rises = np.diff(values)
            for gradient, (to_below, to_above) in zip(gradients, stencils, strict=True):
                gradient[index, 1:] += (solved[-1][..., 1:] * to_below[1:] * rises)[:, 0].T
                gradient[index, :-1] -= (solved[-1][..., :-1] * to_above[:-1] * rises)[:, 0].T
        weights = (1 - extrapolation) * solved[0] + solved[1]
        worth = (weights * step.before_end).sum(axis=(1, 2))
        for carry in reversed(step.carry_past_end):
            weights = carry(weights)
        is_last = index == len(steps) - 1
        cash[index, 2] = worth if is_last else worth - (weights * step.at_end).sum(axis=(1, 2))
    return GridGradient(gradients[0], gradients[1], cash)
