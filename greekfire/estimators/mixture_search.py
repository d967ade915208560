"""Finds a mixture of drifts for importance sampling, where few paths reach the payoff.

Paths are first given thousands of random drifts. The shortest of those that pay are then refined together by the
cross-entropy method: each moves to the mean of the paths near it, weighted by payoff times likelihood.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from greekfire.core.timeline import Array, Flags, Timeline
from greekfire.simulation.sampling.design import DriftMixture
from greekfire.simulation.sampling.steering import most_periods

# Given a drift for each path and the round's number: each path's payoff, and its normals by period and factor.
Scout = Callable[[DriftMixture, int], tuple[Array, Array]]

_RANDOM_DRIFTS = 8192
_PATHS_BY_ROUND = (4096, 4096, 4096, 8192, 8192, 8192, 16384)
_SEEDING_ROUNDS = 5
_NEW_DRIFTS = 6
_INERTIA = 2.0
_REACHES = (12.0, 30.0)  # in deviations
_MOST_DRIFTS = 48
_STRAIGHT_SHARE = 8  # One slot in 8 keeps to the model's own paths, which bounds every weight.
_COVERED = 0.8  # A drift leads to another if that one gets this far along it.
_SAME_WAY = 0.9  # a cosine
_ALIKE = 1.2  # in deviations
_LEAST_LIKELIHOOD = -14.0  # as a logarithm, of a random drift against the best
_LEAST_MASS = 1e-5
_ELITE_SHARE = 10  # The best tenth of a drift's paths count alike, so that it moves by steady steps.


class _Paying(NamedTuple):
    """Those of a round's paths that paid."""

    drifts: Array
    normals: Array
    log_payoffs: Array


def best_mixture(
    scout: Scout, timeline: Timeline, factors: int, shifted: Array, shift: float, least_gain: float
) -> DriftMixture | None:
    """None if nothing pays, or if they do not cut the second moment under a plain `shift` by the factor `least_gain`.

    `shifted` is that shift's direction, step by step.
    """
    edges = _edges(timeline, min(most_periods(timeline, factors), timeline.count))
    shape = (len(edges) + 1, factors)

    def sample(drifts: Array, round: int) -> _Paying:
        payoffs, normals = scout(DriftMixture(edges, drifts.reshape(-1, *shape), is_by_path=True), round)
        pays = np.isfinite(payoffs) & (payoffs != 0)
        return _Paying(drifts[pays], normals[pays], np.log(np.abs(payoffs[pays])))

    attempts = (
        sample(reach * _random_drifts(_RANDOM_DRIFTS, *shape), -attempt) for attempt, reach in enumerate(_REACHES)
    )
    if (explored := next((each for each in attempts if len(each.drifts)), None)) is None:
        return None
    centres = np.empty((0, math.prod(shape)))
    for round, paths in enumerate(_PATHS_BY_ROUND, start=1):
        if round <= _SEEDING_ROUNDS:
            centres = _with_uncovered(centres, explored, 0.0)
        if 1 < round <= _SEEDING_ROUNDS:
            centres = _with_uncovered(centres, explored, _SAME_WAY)
        _, normals, log_payoffs = sample(np.resize(centres, (paths, centres.shape[1])), round)
        if not len(normals):
            return None
        log_ratios = normals @ centres.T - 0.5 * (centres**2).sum(axis=1) - math.log(len(centres))
        log_density = logsumexp(log_ratios, axis=1)
        log_weights = log_payoffs - log_density
        shares = np.exp(log_ratios - log_density[:, None])  # of each path, among the drifts
        moved = [_moved(centre, normals, log_weights, own) for centre, own in zip(centres, shares.T, strict=True)]
        centres, masses = _merged(np.array(moved), softmax(log_weights) @ shares)
        if round < _SEEDING_ROUNDS:
            centres = _with_heaviest(centres, normals, log_weights)

    direction = DriftMixture(edges, centres).loadings(timeline).T @ shifted
    log_moments = 2 * log_payoffs - log_density
    by_shift = np.logaddexp(-math.log(_STRAIGHT_SHARE), shift * (normals[:, ::factors] @ direction - shift / 2))
    if logsumexp(log_moments - by_shift) < logsumexp(log_moments - log_density) + math.log(least_gain):
        return None
    drifts = _in_slots(centres, masses).reshape(-1, *shape)
    return DriftMixture(edges, np.round(64 * drifts) / 64)  # so that backends that differ by rounding find the same


def _edges(timeline: Timeline, periods: int) -> Array:
    """The contract's dates, or an even choice of them. If they are too few, the periods of most steps are halved."""
    dated = timeline.steps_ending_on(timeline.dates) + 1
    kept = min(periods, len(dated))
    indices = np.append(0, dated[np.arange(1, kept + 1) * len(dated) // kept - 1])
    while len(indices) <= periods:
        longest = int(np.diff(indices).argmax())
        indices = np.insert(indices, longest + 1, (indices[longest] + indices[longest + 1]) // 2)
    return np.asarray(timeline.times[indices[1:-1]])


@lru_cache(8)
def _random_drifts(count: int, periods: int, factors: int) -> Array:
    """Of length up to 1. Each has up to three legs of steady drift, in one factor, in two or in all."""
    random = np.random.default_rng(0)
    turns = random.integers(1, 2 * periods + 1, (count, 2, 1))
    legs = (np.arange(periods) >= turns).sum(axis=1)
    slopes = random.standard_normal((count, 3, factors)) * (random.random((count, 3, 1)) < 0.8)
    moved = random.choice([1, 2, factors], (count, 1))
    slopes *= (random.random((count, factors)).argsort(axis=1) < moved)[:, None, :]
    slopes[::8] = slopes[::8, :, :1]  # Some move every factor alike, as a basket of many needs.
    drifts = np.take_along_axis(slopes, legs[:, :, None], axis=1).reshape(count, -1)
    lengths = np.maximum(np.linalg.norm(drifts, axis=1, keepdims=True), 1e-9)
    return np.asarray(drifts / lengths * np.sqrt(random.random((count, 1))))


def _with_uncovered(centres: Array, explored: _Paying, least_cosine: float) -> Array:
    """Adds the likeliest random drifts that paid, and that none of the others leads to.

    With a `least_cosine`, a drift leads only to those that point its way, and just a few are added.
    """
    most = min(len(centres) + _NEW_DRIFTS, _MOST_DRIFTS) if least_cosine else _MOST_DRIFTS
    drifts, found = explored.drifts, list(centres)
    lengths = np.linalg.norm(drifts, axis=1)
    scores = explored.log_payoffs - 0.5 * lengths**2
    is_open = scores > scores.max() + _LEAST_LIKELIHOOD

    def is_covered(centre: Array) -> Flags:
        length = np.linalg.norm(centre)
        return np.asarray(drifts @ centre >= length * np.maximum(_COVERED * length, least_cosine * lengths))

    for centre in centres:
        is_open &= ~is_covered(centre)
    while len(found) < most and is_open.any():
        best = drifts[np.where(is_open, scores, -np.inf).argmax()]
        is_open &= ~is_covered(best)
        found.append(best * (1 + 1 / max(float(np.linalg.norm(best)), 1.0)))  # longer, in case it paid by luck
    return np.array(found)


def _with_heaviest(centres: Array, normals: Array, log_weights: Array) -> Array:
    """A path of outsize weight shows a way that the drifts neglect, so a new one starts towards it."""
    heaviest = normals[np.argsort(-log_weights)[: min(_NEW_DRIFTS, _MOST_DRIFTS - len(centres))]]
    nearest = centres[np.linalg.norm(heaviest[:, None] - centres, axis=2).argmin(axis=1)]
    return np.vstack([centres, nearest + 0.7 * (heaviest - nearest)])


def _moved(centre: Array, normals: Array, log_weights: Array, shares: Array) -> Array:
    """The weighted mean of a drift's share of the paths. One that has next to none stays where it is."""
    if shares.sum() < 0.5:
        return centre
    order = np.argsort(-log_weights)
    cap = log_weights[order[np.cumsum(shares[order]).searchsorted(shares.sum() / _ELITE_SHARE)]]
    weights = shares * np.exp(np.minimum(log_weights - cap, 0))
    # Where it stood counts as a few paths more, which steadies a drift that has few.
    return np.asarray((weights @ normals + _INERTIA * centre) / (weights.sum() + _INERTIA))


def _merged(centres: Array, masses: Array) -> tuple[Array, Array]:
    """Drifts that have met become one, which more paths then refine. `masses` are their shares of the price."""
    is_left, merged, totals = np.ones(len(centres), bool), [], []
    for index in np.argsort(-masses):
        if is_left[index]:
            near = is_left & (np.linalg.norm(centres - centres[index], axis=1) < _ALIKE)
            merged.append(centres[near].mean(axis=0))
            totals.append(masses[near].sum())
            is_left &= ~near
    return np.array(merged), np.array(totals)


def _in_slots(centres: Array, masses: Array) -> Array:
    """Every drift that matters gets a slot, and the rest go by their shares of the price."""
    slots = (masses > _LEAST_MASS).astype(int)
    number = next((each for each in (8, 16, 32) if 2 * slots.sum() <= each), 64)
    straight = number // _STRAIGHT_SHARE
    while slots.sum() < number - straight:
        slots[(masses / (slots + 1)).argmax()] += 1
    return np.vstack([np.zeros((straight, centres.shape[1])), np.repeat(centres, slots, axis=0)])
