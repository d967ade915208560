"""A smooth surface of implied variance through a grid of quotes, as a function of log strike and time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np
import scipy  # It loads `interpolate`, which is slow to import, only on first use.

from greekfire.core.curves import Array

# Keeps ratios finite where every quote is 0.
TINY = 1e-14


def saturate(x: Array, room: Array | float) -> Array:
    """x itself where positive. Below 0 it levels off at -room, and the join has two continuous derivatives."""
    return np.maximum(x, 0) + room * np.tanh(np.minimum(x, 0) / room)


def spline_row(knots: Array, variances: Array, at: Array) -> Array:
    """A row's natural cubic spline and its first two derivatives, at each point or at the nearer end."""
    if len(knots) == 1:
        return np.multiply.outer([variances[0], 0, 0], np.ones_like(at))
    spline = _spline(knots.tobytes(), variances.tobytes())
    inside = np.clip(at, knots[0], knots[-1])
    return np.stack([spline(inside, order) for order in range(3)])


@lru_cache(1024)  # Greeks and sensitivities rebuild a surface many times over, with most rows as they were.
def _spline(knots: bytes, variances: bytes) -> Callable[[Array, int], Array]:
    return scipy.interpolate.CubicSpline(np.frombuffer(knots), np.frombuffer(variances), bc_type="natural")


def smiles(log_strikes: Sequence[Array], variances: Iterable[Array], at: Array) -> Iterator[Array]:
    """For each quoted time, the total variance and its first two derivatives in log strike, at each point.

    Each row of quotes gets a natural cubic spline. Beyond its strikes, what a row adds to the row before goes on in a
    straight line, or levels off above zero if it is falling, so wings neither cross nor turn negative.
    """
    edges = np.unique([knots[[0, -1]] for knots in log_strikes])
    points = np.concatenate([at, edges])
    before = np.zeros((3, len(points)))
    for knots, values in zip(log_strikes, variances, strict=True):
        row = spline_row(knots, values, points)
        for edge, wing in ((knots[0], points < knots[0]), (knots[-1], points > knots[-1])):
            at_edge = len(at) + np.searchsorted(edges, edge)
            added, slope, _ = row[:, at_edge] - before[:, at_edge]
            row[:, wing] = before[:, wing] + _wing(added, slope, points[wing] - edge)
        before = row
        yield row[:, : len(at)]


def _wing(value: float, slope: float, distance: Array) -> Array:
    room, rise = abs(value) / 2 + TINY, slope * distance
    bend = np.tanh(np.minimum(rise, 0) / room)
    damped = slope * (1 - bend * bend)
    return np.stack([value + saturate(rise, room), damped, -2 * bend * damped * slope / room])


def time_weights(quoted: Array, variances: Array, times: Array) -> tuple[Array, Array]:
    """Weights on the quoted rows, shaped (time, row), for the total variance up to the last row and for its rate.

    The curve is a cubic that starts at 0. Its slope at a row mixes the forward variances on either side, leaning to
    the lower as a harmonic mean does, which keeps it rising.
    """
    knots = np.concatenate([[0.0], quoted])
    values, lengths = np.eye(len(knots))[:, 1:], np.diff(knots)
    secants = np.diff(values, axis=0) / lengths[:, None]
    levels = _forward_levels(quoted, variances)[:, None]
    inner = (levels[1:] * secants[:-1] + levels[:-1] * secants[1:]) / (levels[1:] + levels[:-1])
    curve = scipy.interpolate.CubicHermiteSpline(knots, values, np.concatenate([secants[:1], inner, secants[-1:]]))
    return curve(np.minimum(times, quoted[-1])), curve(times, 1) * (times <= quoted[-1])[:, None]


def _forward_levels(quoted: Array, variances: Array) -> Array:
    """For each interval, a typical forward variance: the root mean square across strikes, so positive and smooth."""
    forwards = np.diff(variances, axis=0, prepend=0) / np.diff(quoted, prepend=0)[:, None]
    return np.asarray(np.sqrt(np.mean(forwards * forwards, axis=1)) + TINY)


def implied_variance(quoted: Array, log_strikes: Array, variances: Array, times: Array, at: Array) -> list[Array]:
    """Total variance, its two derivatives in log strike and its rate in time, each shaped (time, point).

    `at` holds log strikes: one row for all times, or a row for each. After the last quoted time the same variance is
    added at every strike, which flattens the smile and adds no arbitrage.
    """
    weights, rates = time_weights(quoted, variances, times)
    surface = np.zeros((4, len(times), at.shape[1]))
    # A wing rests on all the rows before it. At other points a row is needed only for the times near it.
    is_in_a_wing = (at < log_strikes[:, 0].max()) | (at > log_strikes[:, -1].min())
    wing_places = np.cumsum(is_in_a_wing).reshape(at.shape) - 1
    wings = smiles(list(log_strikes), variances, at[is_in_a_wing])
    is_near = (weights != 0) | (rates != 0)
    for index in range(np.flatnonzero(is_near.any(axis=0)).max(initial=-1) + 1):
        near = is_near[:, index]
        chosen = near if len(at) > 1 else slice(None)
        row = spline_row(log_strikes[index], variances[index], at[chosen])
        if is_in_a_wing.any():
            row[:, is_in_a_wing[chosen]] = next(wings)[:, wing_places[chosen][is_in_a_wing[chosen]]]
        surface[:3, near] += weights[near, index, None] * row
        surface[3, near] += rates[near, index, None] * row[0]
    beyond, level = (times - quoted[-1])[:, None], _forward_levels(quoted, variances)[-1]
    surface[0] += level * np.maximum(beyond, 0)
    surface[3] += level * (beyond > 0)
    return list(surface)
