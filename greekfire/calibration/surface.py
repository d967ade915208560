"""A smooth surface, free of arbitrage, through the spreads of a chain's quotes.

The unknowns are the very splines that the pricer draws through a surface. All expiries are fitted together, in a few
rounds of a quadratic programme.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from greekfire.calibration.surface_guess import Guess, first_guess
from greekfire.calibration.surface_knots import choose_strikes, closer_times
from greekfire.calibration.surface_quotes import QuotedVariances
from greekfire.calibration.surface_quotes import Smile as Smile
from greekfire.calibration.surface_roughness import roughness
from greekfire.core import limits
from greekfire.core.blas import single_threaded_blas
from greekfire.core.curves import Array
from greekfire.core.errors import Refusal
from greekfire.core.short_limits import most_volatility
from greekfire.models.implied.conditions import Conditions
from greekfire.models.implied.dupire import implied_volatilities
from greekfire.models.implied.programme import Limits, minimise, rows_scaled
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.splines import RowSplines
from greekfire.models.implied.tidy import is_doubtful, tidy_surface
from greekfire.models.market import Market
from greekfire.models.surface import Surface
from greekfire.models.tidy import forwards_of, tidy

_WINGS = 4.0  # The strikes reach this many standard deviations beyond the forwards.
_SETTLED = 0.2  # A round that moves no quote's fit by this share of its precision is the last.
_ENOUGH_ROUNDS = 6  # After these, only arbitrage is worth another.
_MOST_ROUNDS = 14
_FIRST_TRY = 0.8  # of the progress that is reported
_BELOW_THE_LIMIT = 0.98
_STEEPEST_WING = 4.0  # as a multiple of the volatility at the money


def highest_volatility(at_the_money: ArrayLike, times: ArrayLike) -> Array:
    """A short expiry's wing passes the usual limit only where its whole smile is high. Otherwise it is a stray tick."""
    return np.asarray(np.clip(np.multiply(_STEEPEST_WING, at_the_money), limits.MAX_VOLATILITY, most_volatility(times)))


def surface_volatilities(market: Market, expiries: Array, strikes: Array) -> Array:
    """What the pricer's interpolation of the market's surface gives for each option."""
    market = tidy(market).market
    (asset,) = market.underlyings
    assert isinstance(asset.volatility, Surface)
    return implied_volatilities(asset.volatility, forwards_of(market, asset), expiries, strikes)


@single_threaded_blas()
def fit_surface(smiles: Sequence[Smile], market: Market, progress: Callable[[float], None]) -> Surface:
    """`market` has the final spot, curves and dividends. `progress` is told the share that is done, and may raise."""
    (asset,) = market.underlyings
    forwards = forwards_of(market, asset)
    quotes = QuotedVariances(smiles, forwards)
    guess = first_guess(quotes.times, quotes.rows, quotes.moneyness, quotes.variances)
    surface = _fit(quotes, guess, forwards, asset.spot, lambda share: progress(_FIRST_TRY * share))
    if is_doubtful(surface, forwards):
        # Between far expiries the pricer's interpolation, at a fixed strike, can itself hold arbitrage.
        times = closer_times(guess.times, forwards.gross, np.sqrt(guess.at_the_money))
        surface = _fit(
            quotes, guess.at(times), forwards, asset.spot, lambda share: progress(_FIRST_TRY + (1 - _FIRST_TRY) * share)
        )
    try:
        surface, _ = tidy_surface(surface, asset.spot, forwards)
    except Refusal:
        message = "no surface free of arbitrage was found near these quotes; check the spot, rate and dividends"
        raise Refusal(("quotes",), f"{message}, or leave out the farthest strikes") from None
    return Surface(times=surface.times, strikes=surface.strikes, values=surface.values)


def _fit(
    quotes: QuotedVariances, guess: Guess, forwards: Forwards, spot: float, progress: Callable[[float], None]
) -> Surface:
    """It has a row for each of the guess's times, which include the quotes' expiries."""
    times = guess.times
    strikes, is_knot = choose_strikes(
        *_strike_range(quotes, guess, forwards, spot), forwards.net(times), np.sqrt(guess.at_the_money)
    )
    log_strikes = forwards.log_gross_strikes(times[:, None], strikes)
    if (faults := np.diff(log_strikes) <= 0).any():
        expiry = times[faults.any(axis=1)][0]
        message = f"by {expiry:.3g} years the cash dividends, with interest, swamp the gaps between strikes"
        raise Refusal(("market", "dividends"), f"{message}; send a dividend_yield instead, or no expiry so late")
    log_forwards = np.log(forwards.gross(times))
    splines = RowSplines(row[chosen] for row, chosen in zip(log_strikes, is_knot, strict=True))
    guessed = [guess.variances(row, knots - log_forwards[row]) for row, knots in enumerate(splines.knots)]
    coefficients = splines.through(guessed)

    moves = splines.natural_moves(np.concatenate(guessed))
    smoothness = roughness(splines, guess, coefficients, log_forwards)
    conditions = Conditions(splines, times, log_strikes, forwards)
    most = highest_volatility(np.sqrt(guess.at_the_money / times), times)[:, None]
    highest = np.broadcast_to(_BELOW_THE_LIMIT * most, is_knot.shape)
    highest = np.fmin(forwards.gross_volatilities(times[:, None], strikes, highest), highest)
    ceilings = highest[is_knot] ** 2 * times[splines.knot_rows]
    at_quotes = splines.at(np.searchsorted(times, quotes.times)[quotes.rows], quotes.log_strikes).value
    change = np.inf
    for turn in range(_MOST_ROUNDS):
        progress(turn / _MOST_ROUNDS)
        no_arbitrage, are_met = conditions.near(coefficients)
        if are_met and (change < _SETTLED or turn >= _ENOUGH_ROUNDS):
            break
        misses, spreads = quotes.aims(at_quotes, coefficients)
        before = at_quotes @ coefficients
        bounds = [spreads, no_arbitrage, _in_range(splines, coefficients, ceilings)]
        coefficients = minimise(coefficients, moves, [misses, smoothness], bounds)
        change = np.abs((at_quotes @ coefficients - before) / quotes.precisions).max()

    variances = np.maximum(splines.on_grid(log_strikes) @ coefficients, 0).reshape(is_knot.shape)
    volatilities = forwards.net_volatilities(times[:, None], strikes, np.sqrt(variances / times[:, None]))
    values = np.maximum(np.fmin(volatilities.round(10), most), 1e-6)
    return Surface(times=times.tolist(), strikes=strikes.tolist(), values=values.tolist())


def _strike_range(quotes: QuotedVariances, guess: Guess, forwards: Forwards, spot: float) -> tuple[float, float]:
    net = forwards.net(guess.times)
    rows = np.arange(len(net))
    reaches = []
    for side in (-1, 1):
        moneyness = np.zeros(len(net))
        for _ in range(3):  # A wing's standard deviations are its own.
            moneyness = side * np.minimum(_WINGS * np.sqrt(guess.variances(rows, moneyness)), 6)
        reaches.append(net * np.exp(moneyness))
    # The gross spot cannot fall below the dividends paid, which the guess knows nothing of.
    low = max(reaches[0].min(), min(2 * forwards.paid(quotes.times).max(), net.min() / 2))
    low = min(low, 0.99 * quotes.strikes.min(), spot)
    high = max(reaches[1].max(), 1.01 * quotes.strikes.max(), spot)
    return max(low, limits.MIN_LEVEL), min(high, limits.MAX_LEVEL)


def _in_range(splines: RowSplines, coefficients: Array, ceilings: Array) -> Limits:
    """Keeps each variance positive, near enough to the last round's for the conditions' tangents, and in the schema."""
    variances = splines.at_knots.value @ coefficients
    relative = rows_scaled(1 / variances, splines.at_knots.value)
    upper = np.minimum(ceilings / variances, 4)
    return Limits(relative, np.minimum(0.3, upper / 2), upper)
