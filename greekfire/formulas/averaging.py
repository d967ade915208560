"""An Asian's average as weighted times. A continuous one is a quadrature, so both kinds share their formulas."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from greekfire.core.curves import Array
from greekfire.core.timeline import SAME_DATE
from greekfire.formulas.setting import Setting

_NODES, _WEIGHTS = legendre.leggauss(16)
_PANELS_PER_YEAR = 4


def _later_shares() -> Array:
    """Entry i, j: the share of node j's weight that goes to the integral from node i to the panel's end."""
    cardinals = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
    return np.asarray(-legendre.legval(_NODES, legendre.legint(cardinals, lbnd=1)).T / _WEIGHTS)


_LATER_SHARES = _later_shares()
_LATER_SHARE_OF_A_FIXING = np.full((1, 1), 0.5)


class Averaging(NamedTuple):
    """The future's `times` and `weights` have a row per panel (or fixing). With the past's, the weights sum to 1."""

    times: Array
    weights: Array
    later_shares: Array
    past: Array
    past_weights: Array
    accrual: float
    """The weight that becomes past each year as today moves forward."""

    def pairs(self, terms: Array) -> Array:
        """Weights p such that the double sum of terms[i] * terms[j] * f(the earlier time) is the sum of p * f."""
        sums = terms.sum(axis=1, keepdims=True)
        later_panels = np.cumsum(sums[::-1], axis=0)[::-1] - sums
        return np.asarray(2 * terms * (later_panels + terms @ self.later_shares.T))


def discrete_averaging(setting: Setting, fixings: Array, past_fixings: Sequence[float]) -> Averaging:
    """A fixing today is the spot, and counts as past."""
    times = fixings[fixings > SAME_DATE, None]
    past = np.array([*past_fixings, *[setting.spot] * (len(fixings) - len(times))])
    weight = 1 / (len(times) + len(past))
    return Averaging(times, np.full_like(times, weight), _LATER_SHARE_OF_A_FIXING, past, np.full_like(past, weight), 0)


def continuous_averaging(setting: Setting, start: float, past_average: float | None) -> Averaging:
    end = setting.expiry
    first = max(start, 0.0)
    length = end - start
    quotes = (setting.rate, setting.dividend_yield, setting.lognormal_volatility())
    knots = [time for quote in quotes for time in getattr(quote, "times", ()) if first < time < end]
    edges = np.union1d(np.linspace(first, end, 1 + math.ceil(_PANELS_PER_YEAR * (end - first))), knots)
    halves = np.diff(edges)[:, None] / 2
    past = np.array([past_average] if past_average else [])
    return Averaging(
        times=edges[:-1, None] + halves * (1 + _NODES),
        weights=halves * _WEIGHTS / length,
        later_shares=_LATER_SHARES,
        past=past,
        past_weights=np.full_like(past, -start / length),
        accrual=1 / length if start <= 0 else 0.0,
    )
