"""Pieces that many contracts share."""

from collections.abc import Callable

from greekfire.kernel.value import number
from greekfire.products.primitives import Real, above, positive


def side(option: str) -> float:
    return 1.0 if option == "call" else -1.0


def opposite_option(option: str) -> dict[str, str]:
    return {"option": "put" if option == "call" else "call"}


def terminal_payoff(option: str, strike: float, pays: str = "vanilla", cash: float = 1.0) -> Callable[[Real], Real]:
    """What an option pays at a final level: the difference to the strike, cash, or the asset."""
    sign, threshold, amount = number(side(option)), number(strike), number(cash)

    def payoff(level: Real) -> Real:
        gap = sign * (level - threshold)
        return positive(gap) if pays == "vanilla" else above(gap) * (amount if pays == "cash" else level)

    return payoff
