"""A payoff whose worth depends only on the time and the level, in the plain numbers that a grid works with."""

from typing import NamedTuple

from greekfire.formulas.terminal import OptionTerms


class KnockOut(NamedTuple):
    lower: float | None
    upper: float | None
    dates: tuple[float, ...] | None  # None for continuous monitoring
    window: tuple[float, float]  # that continuous monitoring lasts for


class Events(NamedTuple):
    """When something can happen to a payoff. Payoffs that have the same events are solved together."""

    expiry: float
    knock_out: KnockOut | None = None
    exercise_dates: tuple[float, ...] = ()
    american_side: int = 0  # 1 for a call that can be exercised at any time, and -1 for such a put

    @property
    def is_exercisable(self) -> bool:
        return bool(self.american_side or self.exercise_dates)


class GridTerms(NamedTuple):
    events: Events
    options: tuple[tuple[float, OptionTerms], ...] = ()  # each with its weight; paid at expiry or on exercise
    cash: float = 0.0  # paid at expiry
    rebate: float = 0.0  # paid at a knock-out
