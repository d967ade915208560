"""The limits on a yield or a volatility that holds only until a time.

Over days, a share that is hard to borrow yields several times 100%, and one on the eve of news passes 500%. What is
limited is the whole growth or variance to that time, which may be as much as a year allows.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray

from greekfire.core import limits
from greekfire.core.errors import Location, Refusal
from greekfire.core.fields import PERCENT_HINT
from greekfire.core.scalars import Number


def most_rate(times: ArrayLike) -> NDArray[np.float64]:
    return limits.MAX_RATE / _share_of_a_year(times)


def most_volatility(times: ArrayLike) -> NDArray[np.float64]:
    return limits.MAX_VOLATILITY / np.sqrt(_share_of_a_year(times))


def volatility_ceilings(quoted: NDArray[np.float64], times: ArrayLike) -> NDArray[np.float64]:
    """For what is filled in or repaired among these quotes. It passes the usual limit only if one of them does."""
    return most_volatility(times if np.nanmax(quoted) > limits.MAX_VOLATILITY else 1.0)


def _share_of_a_year(times: ArrayLike) -> NDArray[np.float64]:
    years = np.asarray(times, float)
    return np.where(years > 0, np.clip(years, limits.MIN_YEARS, 1), 1.0)


_MOST_RATE = float(most_rate(limits.MIN_YEARS))
ShortRate = Annotated[float, Number(-_MOST_RATE, _MOST_RATE, PERCENT_HINT, percent=True)]
"""One that `check_rates` must then see with its time."""
ShortVolatility = Annotated[float, Number(0, float(most_volatility(limits.MIN_YEARS)), PERCENT_HINT, percent=True)]
"""The same, for `check_volatility`."""


def check_rates(values: Sequence[float], times: Sequence[float]) -> None:
    if max(map(abs, values)) <= limits.MAX_RATE:
        return
    for index, (value, most) in enumerate(zip(values, most_rate(times), strict=True)):
        if abs(value) > most:
            raise Refusal(
                ("values", index), f"send a number from {-most:g} to {most:g}, not {value:.12g}; {PERCENT_HINT}"
            )


def check_volatility(value: float | None, time: float, loc: Location) -> None:
    if value and value > limits.MAX_VOLATILITY and value > (most := most_volatility(time)):
        raise Refusal(loc, f"send a number from 0 to {most:g}, not {value:.12g}; {PERCENT_HINT}")
