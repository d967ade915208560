"""How far a fitted surface is from being as smooth as the first guess."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from greekfire.calibration.surface_guess import Guess
from greekfire.calibration.surface_knots import stretched
from greekfire.core.curves import Array
from greekfire.models.implied.programme import Matrix, Squares, rows_scaled
from greekfire.models.implied.splines import Indices, RowSplines

# The weights of a ratio to the guess, and of its first three derivatives in standard deviations of the spot.
_FORWARD_STIFFNESS = (0.3, 2.0, 3.0, 1.0)
_SMILE_STIFFNESS = (0.0, 0.0, 0.0, 3.0)


def roughness(splines: RowSplines, guess: Guess, guessed: Array, log_forwards: Array) -> Squares:
    """`guessed` are the guess's coefficients, which cost nothing.

    Local variance is the variance that a row adds to the one before, over a factor that holds the smile's curvature.
    So both the added and the total variance are kept smooth.
    """
    rows = splines.knot_rows
    moneyness = np.concatenate(splines.knots) - log_forwards[rows]
    earlier = np.maximum(rows - 1, 0)
    totals = splines.at_knots.value
    added = totals - rows_scaled(rows > 0, splines.at(earlier, moneyness + log_forwards[earlier]).value)

    guessed_totals = guess.variances(rows, moneyness)
    shares = np.diff(guess.at_the_money, prepend=0) / guess.at_the_money
    guessed_added = np.maximum(added @ guessed, shares[rows] * guessed_totals / 5)
    coordinates = stretched(moneyness, np.sqrt(guess.at_the_money)[rows])
    terms = [
        *_derivatives(rows_scaled(1 / guessed_added, added), rows, coordinates, _FORWARD_STIFFNESS),
        *_derivatives(rows_scaled(1 / guessed_totals, totals), rows, coordinates, _SMILE_STIFFNESS),
    ]
    matrix = sparse.vstack(terms, format="csr")
    return Squares(matrix, matrix @ guessed)


def _derivatives(
    derivative: Matrix, rows: Indices, coordinates: Array, stiffnesses: Sequence[float]
) -> Iterator[Matrix]:
    """Differences along each row, of order 0 and up, weighted so that their squares sum to integrals."""
    gaps = np.ones(len(rows))
    for stiffness in stiffnesses:
        if stiffness:
            yield rows_scaled(stiffness * np.sqrt(gaps), derivative)
        left = np.flatnonzero(rows[1:] == rows[:-1])
        gaps = coordinates[left + 1] - coordinates[left]
        derivative = rows_scaled(1 / gaps, derivative[left + 1] - derivative[left])
        rows = rows[left]
        coordinates = coordinates[left] + gaps / 2
