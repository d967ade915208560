"""Values for the nulls in a grid of implied volatilities."""

import numpy as np

from greekfire.core.curves import Array
from greekfire.core.short_limits import volatility_ceilings
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.implied.smile import Smiles

_QUOTES_IN_A_SMILE = 3


def filled(times: Array, strikes: Array, volatilities: Array) -> Array:
    """A row with a smile of its own is interpolated as if its nulls were not there. Others borrow those rows' shape."""
    is_quoted = np.isfinite(volatilities)
    if is_quoted.all():
        return volatilities
    log_strikes = np.log(strikes)
    variances = volatilities**2 * times[:, None]
    counts = is_quoted.sum(axis=1)
    has_smile = counts >= min(_QUOTES_IN_A_SMILE, counts.max())

    rows = np.flatnonzero(has_smile)
    knots = [log_strikes[is_quoted[row]] for row in rows]
    smiles = Smiles(knots, [variances[row, is_quoted[row]] for row in rows])
    totals, _, _ = smiles.at(np.arange(len(rows))[:, None], log_strikes)
    # A spline can swing far below its points across a wide gap.
    variances[rows] = np.maximum(totals, np.nanmin(variances[rows], axis=1, keepdims=True) / 4)

    is_known = has_smile.copy()
    for row in with_checkpoints(sorted(np.flatnonzero(~has_smile), key=lambda row: -counts[row])):
        variances[row] = _between(times[is_known], variances[is_known], times[row])
        if (quoted := is_quoted[row]).any():
            ratios = volatilities[row, quoted] ** 2 * times[row] / variances[row, quoted]
            variances[row] *= np.interp(log_strikes, log_strikes[quoted], ratios)
        is_known[row] = True
    filled = np.minimum(np.sqrt(variances / times[:, None]), volatility_ceilings(volatilities, times[:, None]))
    return np.where(is_quoted, volatilities, filled)


def _between(times: Array, variances: Array, time: float) -> Array:
    """Total variances at `time`: linear between the rows, and at a constant volatility beyond them."""
    nearest = np.clip(time, times[0], times[-1])
    return np.asarray(np.array([np.interp(nearest, times, column) for column in variances.T]) * time / nearest)
