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
from greekfire.models.implied.surface import Surface, TidySurface

_POINT = 0.01  # of volatility
SILENT_MOVE = 0.01 * _POINT
LARGEST_MOVE = 2 * _POINT
_ROOM = 5
_FARTHEST_STRIKES = 5  # as a factor of the spot


class Tidied(NamedTuple):
    surface: TidySurface
    repair: str | None  # the warning, if a quote was moved by more than `SILENT_MOVE`


def tidy_surface(surface: Surface, spot: float, forwards: Forwards) -> Tidied:
    """A Refusal's place is within the market."""
    times = np.array(surface.times)
    strikes = spot * np.array(surface.moneyness) if surface.moneyness else surface.strike_array
    quotes = surface.value_array
    is_moved_copy = isinstance(surface, TidySurface)
    if not is_moved_copy:
        _check_zeros(quotes)
        _check_strikes(surface, strikes, spot)

    def surface_of(volatilities: Array) -> TidySurface:
        values = tuple(map(tuple, volatilities.tolist()))
        return TidySurface.model_construct(times=surface.times, strikes=tuple(strikes.tolist()), values=values)

    def has_arbitrage(volatilities: Array) -> bool:
        return QuotedCalls(times, strikes, volatilities, forwards).arbitrage() is not None

    def is_sound(volatilities: Array) -> bool:
        return not has_arbitrage(volatilities) and not is_doubtful(surface_of(volatilities), forwards)

    calls = QuotedCalls(times, strikes, quotes, forwards)
    needs_repair = calls.arbitrage() is not None
    if needs_repair and (found := calls.arbitrage(LARGEST_MOVE)):
        message = f"{found.message}. Moving quotes by up to {LARGEST_MOVE / _POINT:g} points would not repair it"
        raise Refusal(("market", "volatility", "values", found.row, found.column), message)
    if not np.nanmax(quotes) or (is_moved_copy and not needs_repair):
        return Tidied(surface_of(np.nan_to_num(quotes)), None)

    repair = Repair(times, strikes, np.maximum(quotes, 1e-6), forwards)
    if not needs_repair:
        is_untidy = repair.has_ripples() or not is_sound(repair.filled)
        return Tidied(surface_of(repair.within(SILENT_MOVE) if is_untidy else repair.filled), None)

    # The very least move would leave no density at some strike, and an infinite local volatility. A limit of a few
    # times it leaves room to be smooth, but not to chase the splines' own swings between far strikes.
    least = calls.least_move(LARGEST_MOVE)
    moves = {min(_ROOM * max(least, SILENT_MOVE), LARGEST_MOVE), LARGEST_MOVE}
    if least <= SILENT_MOVE:
        moves.add(SILENT_MOVE)
    tried = []
    for move in sorted(moves):
        tried.append(repaired := repair.within(move))
        # A limit that was not reached is not what stands in the way.
        if is_sound(repaired) or np.nanmax(np.abs(repaired - quotes)) < 0.9 * move:
            break
    else:
        repaired = next((each for each in tried if not has_arbitrage(each)), repaired)
    return Tidied(surface_of(repaired), _largest_move(times, strikes, quotes, repaired))


def is_doubtful(surface: Surface, forwards: Forwards) -> bool:
    """Whether the local volatility may not reprice the quotes, on any scale of time that they span."""
    expiry = surface.times[-1]
    while not repricing_is_doubtful(surface, forwards, expiry):
        expiry /= 8
        if expiry < surface.times[0] / 2:
            return False
    return True


def _largest_move(times: Array, strikes: Array, quotes: Array, repaired: Array) -> str | None:
    moves = np.nan_to_num(np.abs(repaired - quotes))
    row, column = divmod(int(moves.argmax()), len(strikes))
    if moves[row, column] <= SILENT_MOVE * (1 + 1e-9):
        return None
    return (
        f"the surface's quotes hold arbitrage, so they were moved; the largest move is "
        f"{moves[row, column] / _POINT:.2g} points of volatility, from {quotes[row, column]:.3%} to "
        f"{repaired[row, column]:.3%} at time {times[row]:g} and strike {strikes[column]:g}"
    )


def _check_zeros(quotes: Array) -> None:
    if (quotes == 0).any() and (quotes > 0).any():
        row, column = np.argwhere(quotes == 0)[0].tolist()
        message = "this volatility is 0 among positive ones; send null where there is no quote"
        raise Refusal(("market", "volatility", "values", row, column), message)


def _check_strikes(surface: Surface, strikes: Array, spot: float) -> None:
    field = "moneyness" if surface.moneyness else "strikes"
    place = ("market", "volatility", field)
    if strikes[0] < limits.MIN_LEVEL or strikes[-1] > limits.MAX_LEVEL or (np.diff(strikes) <= 0).any():
        span = f"from {limits.MIN_LEVEL:g} to {limits.MAX_LEVEL:g}"
        raise Refusal(place, f"send fractions of the spot that give distinct strikes {span}")
    if (np.maximum(strikes / spot, spot / strikes) <= _FARTHEST_STRIKES).any():
        return
    fault = f"every strike is over a factor of {_FARTHEST_STRIKES} from the spot of {spot:g}"
    if surface.moneyness:
        raise Refusal(place, f'{fault}; moneyness is a fraction of the spot, so 90% is 0.9 or "90%"')
    raise Refusal(place, f"{fault}; if these are fractions of the spot, send them as moneyness")
