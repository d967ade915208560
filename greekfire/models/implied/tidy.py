"""A surface as people have it, made into one that can be simulated."""

from typing import NamedTuple

import numpy as np

from greekfire.core import limits
from greekfire.core.curves import Array
from greekfire.core.errors import Refusal
from greekfire.models.implied.arbitrage import QuotedCalls
from greekfire.models.implied.dupire import repricing_is_doubtful
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.repair import Repair
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.surface import TidySurface

_POINT = 0.01  # of volatility
SILENT_MOVE = 0.01 * _POINT
LARGEST_MOVE = 2 * _POINT
_LEAST_VOLATILITY = 1e-9
_ROOM = 5
_FARTHEST_STRIKES = 5  # as a factor of the spot


class Tidied(NamedTuple):
    surface: TidySurface
    repair: str | None  # the warning, if a quote was moved by more than `SILENT_MOVE`


class _Grid(NamedTuple):
    """The times and strikes of a surface's quotes. Each method takes volatilities for them."""

    times: Array
    strikes: Array
    forwards: Forwards

    def surface(self, volatilities: Array) -> TidySurface:
        return TidySurface.model_construct(
            times=tuple(self.times.tolist()),
            strikes=tuple(self.strikes.tolist()),
            values=tuple(map(tuple, volatilities.tolist())),
        )

    def calls(self, volatilities: Array) -> QuotedCalls:
        return QuotedCalls(self.times, self.strikes, volatilities, self.forwards)

    def has_arbitrage(self, volatilities: Array) -> bool:
        return self.calls(volatilities).arbitrage() is not None

    def is_sound(self, volatilities: Array) -> bool:
        return not self.has_arbitrage(volatilities) and not is_doubtful(self.surface(volatilities), self.forwards)


def tidy_surface(surface: SurfaceQuotes, spot: float, forwards: Forwards) -> Tidied:
    """A Refusal's location is that in a market of one asset."""
    if isinstance(surface, TidySurface):
        # A scenario has moved its market. If that leaves arbitrage, the local volatility is bounded, with a warning.
        return Tidied(surface, None)
    strikes = spot * np.array(surface.moneyness) if surface.moneyness else surface.strike_array
    grid = _Grid(np.array(surface.times), strikes, forwards)
    quotes = surface.value_array
    _check_zeros(quotes)
    _check_strikes(surface, strikes, spot)
    if (np.diff(forwards.log_gross_strikes(grid.times[:, None], strikes)) <= 0).any():
        message = "some strikes are too close to tell apart, beside their size or the dividends'; send fewer"
        raise Refusal(("market", "volatility"), message)
    has_arbitrage = grid.has_arbitrage(quotes)
    if has_arbitrage:
        _check_repairable(grid.calls(quotes))
    if np.nanmax(quotes) == 0:
        return Tidied(grid.surface(np.zeros_like(quotes)), None)
    repair = Repair(grid.times, strikes, np.maximum(quotes, _LEAST_VOLATILITY), forwards)
    if has_arbitrage:
        repaired = _least_repair(grid, quotes, repair)
        return Tidied(grid.surface(repaired), _largest_move(grid, quotes, repaired))
    is_rough = repair.has_ripples() or (np.isnan(quotes).any() and grid.has_arbitrage(repair.filled))
    is_rough = is_rough or is_doubtful(grid.surface(repair.filled), forwards)
    return Tidied(grid.surface(repair.within(SILENT_MOVE) if is_rough else repair.filled), None)


def _least_repair(grid: _Grid, quotes: Array, repair: Repair) -> Array:
    """The very least move would leave no density at some strike, and so an infinite local volatility.

    A limit of a few times it leaves room to be smooth, but not to chase the splines' own swings between far strikes.
    """
    least = grid.calls(quotes).least_move(LARGEST_MOVE)
    moves = {min(_ROOM * max(least, SILENT_MOVE), LARGEST_MOVE), LARGEST_MOVE}
    if least <= SILENT_MOVE:
        moves.add(SILENT_MOVE)
    tried = []
    for move in sorted(moves):
        repaired = repair.within(move)
        if grid.is_sound(repaired):
            return repaired
        tried.append(repaired)
        if np.nanmax(np.abs(repaired - quotes)) < 0.9 * move:  # The limit is not what stands in the way.
            break
    return next((each for each in tried if not grid.has_arbitrage(each)), tried[-1])


def is_doubtful(surface: SurfaceQuotes, forwards: Forwards) -> bool:
    """Whether the local volatility may not reprice the quotes, on any scale of time that they span."""
    expiry = surface.times[-1]
    while not repricing_is_doubtful(surface, forwards, expiry):
        expiry /= 8
        if expiry < surface.times[0] / 2:
            return False
    return True


def _largest_move(grid: _Grid, quotes: Array, repaired: Array) -> str | None:
    moves = np.nan_to_num(np.abs(repaired - quotes))
    row, column = divmod(int(moves.argmax()), len(grid.strikes))
    if moves[row, column] <= SILENT_MOVE * (1 + 1e-9):
        return None
    return (
        f"the surface's quotes hold arbitrage, so they were moved; the largest move is "
        f"{moves[row, column] / _POINT:.2g} points of volatility, from {quotes[row, column]:.3%} to "
        f"{repaired[row, column]:.3%} at time {grid.times[row]:g} and strike {grid.strikes[column]:g}"
    )


def _check_repairable(calls: QuotedCalls) -> None:
    if found := calls.arbitrage(LARGEST_MOVE):
        message = f"{found.message}. Moving quotes by up to {LARGEST_MOVE / _POINT:g} points would not repair it"
        raise Refusal(("market", "volatility", "values", found.row, found.column), message)


def _check_zeros(quotes: Array) -> None:
    if (quotes == 0).any() and (quotes > 0).any():
        row, column = np.argwhere(quotes == 0)[0].tolist()
        message = "this volatility is 0 among positive ones; send null where there is no quote"
        raise Refusal(("market", "volatility", "values", row, column), message)


def _check_strikes(surface: SurfaceQuotes, strikes: Array, spot: float) -> None:
    field = "moneyness" if surface.moneyness else "strikes"
    location = ("market", "volatility", field)
    if strikes[0] < limits.MIN_LEVEL or strikes[-1] > limits.MAX_LEVEL:
        span = f"from {limits.MIN_LEVEL:g} to {limits.MAX_LEVEL:g}"
        raise Refusal(location, f"send fractions of the spot that give strikes {span}")
    if (np.maximum(strikes / spot, spot / strikes) <= _FARTHEST_STRIKES).any():
        return
    fault = f"every strike is over a factor of {_FARTHEST_STRIKES} from the spot of {spot:g}"
    if surface.moneyness:
        raise Refusal(location, f'{fault}; moneyness is a fraction of the spot, so 90% is 0.9 or "90%"')
    raise Refusal(location, f"{fault}; if these are fractions of the spot, send them as moneyness")
