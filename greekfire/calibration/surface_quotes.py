"""What a chain's quotes ask of a fitted surface: to pass near their mids, and inside their spreads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from greekfire.core import limits
from greekfire.core.curves import Array
from greekfire.core.errors import Refusal
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.implied.programme import Limits, Matrix, Squares, rows_scaled
from greekfire.models.implied.quotes import Forwards

_FINEST = 3e-5  # No quote is taken to be more precise than this, in volatility.
_INSIDE = 0.9  # The share of each side of a spread that is aimed within, so that the fit ends strictly inside.
_OUTSIDE_PRICE = 100.0  # of lying half a spread beyond the spread, where lying on its edge costs 1
_OUTLIER = 4.0  # times a typical miss
_WINDOW = 7  # Neighbouring quotes, of which a smooth smile explains all but one degree of freedom.
_CLOSE = 0.35  # standard deviations between strikes


class Smile(NamedTuple):
    """One expiry's usable quotes, as European Black volatilities. A strike may repeat, as a call and a put.

    `bids` and `asks` are volatilities too, or NaN where a quote has no spread or that side has no implied volatility.
    """

    expiry: float
    forward: float
    strikes: Array
    volatilities: Array
    bids: Array
    asks: Array


class QuotedVariances:
    """All the quotes in order of expiry, as total variances of the gross spot (see `Forwards`)."""

    def __init__(self, smiles: Sequence[Smile], forwards: Forwards) -> None:
        smiles = sorted(smiles, key=lambda smile: smile.expiry)
        expiries = np.concatenate([np.full(len(smile.strikes), smile.expiry) for smile in smiles])
        self.times, self.rows = np.unique(expiries, return_inverse=True)
        if len(self.times) > limits.MAX_CURVE_POINTS:
            raise Refusal(("quotes",), f"a surface holds at most {limits.MAX_CURVE_POINTS} expiries; send fewer")
        self.strikes = np.concatenate([smile.strikes for smile in smiles])
        self.log_strikes = forwards.log_gross_strikes(expiries, self.strikes)
        self.moneyness = self.log_strikes - np.log(forwards.gross(expiries))

        def variances_of(volatilities: list[Array]) -> Array:
            flat = np.maximum(np.concatenate(volatilities), _FINEST)
            return np.asarray(forwards.gross_volatilities(expiries, self.strikes, flat) ** 2 * expiries)

        self.variances = variances_of([smile.volatilities for smile in smiles])
        below = np.maximum(self.variances - variances_of([smile.bids for smile in smiles]), 0)
        above = np.maximum(variances_of([smile.asks for smile in smiles]) - self.variances, 0)
        half_spreads = np.fmax(below, above)
        self._has_spread = half_spreads > 0
        # A side with no implied volatility sets no limit.
        self._lowest = self.variances - _INSIDE * np.where(np.isnan(below), np.inf, below)
        self._highest = self.variances + _INSIDE * np.where(np.isnan(above), np.inf, above)

        pairs = zip(self._by_row(self.moneyness), self._by_row(self.variances), strict=True)
        noise = np.array([_noise(*pair) for pair in with_checkpoints(pairs)])[self.rows]
        self._can_stand_out = np.isfinite(noise)
        finest = 2 * _FINEST * np.sqrt(self.variances * expiries)
        self.precisions = np.fmax(np.where(self._has_spread, half_spreads, noise * self.variances), finest)

    def aims(self, at_quotes: Matrix, coefficients: Array) -> tuple[Squares, Limits]:
        """The cost of missing the mids and of leaving the spreads, for the round that starts from `coefficients`.

        A quote that is missed by far more than its neighbours counts for less, so a stale one does not bend the smile.
        None is taken to be much more precise than the fit is so far, so the smile closes in before such a one can pull.
        """
        fitted = at_quotes @ coefficients
        misses = np.abs(fitted - self.variances)
        by_row = self._by_row(misses / self.variances)
        medians = np.array([np.median(each) for each in by_row])[self.rows]
        largest = np.array([each.max() for each in by_row])[self.rows]
        typical = np.where(self._can_stand_out, medians, largest / 4) * self.variances
        scales = np.maximum(self.precisions, typical / 2)
        weights = 1 / np.hypot(scales, self._can_stand_out * misses / _OUTLIER)
        squares = Squares(rows_scaled(weights, at_quotes), weights * self.variances)

        chosen = np.flatnonzero(self._has_spread)
        scales = scales[chosen]
        outside = np.maximum(np.maximum(self._lowest - fitted, fitted - self._highest), 0)[chosen] / scales
        lower, upper = (limit[chosen] / scales for limit in (self._lowest, self._highest))
        prices = _OUTSIDE_PRICE / (1 + outside) ** 2
        return squares, Limits(rows_scaled(1 / scales, at_quotes[chosen]), lower, upper, prices)

    def _by_row(self, values: Array) -> list[Array]:
        return np.split(values, np.flatnonzero(np.diff(self.rows)) + 1)


def _noise(moneyness: Array, variances: Array) -> float:
    """The relative error in one expiry's variances, from their divided differences. NaN if they are too few to say."""
    points, groups, counts = np.unique(moneyness.round(9), return_inverse=True, return_counts=True)
    means = np.bincount(groups, np.log(variances)) / counts
    scatter = np.abs(np.log(variances) - means[groups])[counts[groups] > 1]
    found = [_deviation(scatter) if scatter.any() else np.nan]
    gap = np.ptp(points) / (max(len(points) - 1, 1) * np.sqrt(np.median(variances)))
    if len(points) >= _WINDOW or (len(points) > 3 and gap < _CLOSE):
        # A long window sees less of the smile's own shape, and a short one fewer stale quotes.
        rough = min(_deviation(_differences(points, means, size)) for size in (3, min(len(points), _WINDOW)))
        # Between far strikes the differences are mostly the smile's own.
        found.append(rough * min(_CLOSE / gap, 1) ** 3)
    return float(np.fmax.reduce(found))


def _differences(points: Array, values: Array, size: int) -> Array:
    """Divided differences over each window of `size` points, scaled to pass noise unchanged."""
    windows = sliding_window_view(points, size)
    weights = 1 / (windows[:, :, None] - windows[:, None, :] + np.eye(size)).prod(axis=2)
    return np.asarray((weights * sliding_window_view(values, size)).sum(axis=1) / np.linalg.norm(weights, axis=1))


def _deviation(errors: Array) -> float:
    """That of a normal with the same lower quartile in size. A few stale quotes could spoil the median."""
    return float(np.quantile(np.abs(errors), 0.25) / special.ndtri(0.625))
