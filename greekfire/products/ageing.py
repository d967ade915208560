"""A trade as it stands today, or on another day."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greekfire.core.calendar import calendar_of
from greekfire.core.elapsed import Elapsed
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.params import Scalar, split
from greekfire.core.payment_lag import CalendarLag
from greekfire.core.timeline import Array
from greekfire.models.market import Market
from greekfire.products.aged import Aged, Remainder
from greekfire.products.base import Contract, Terms, first_day_of
from greekfire.products.history import Closing, History
from greekfire.products.payoff import Payment, Payoff, Today
from greekfire.products.replay import Fixed, Replay

_SPARSE = Notice(
    code="closes_sparse",
    message="Over a tenth of the business days in the average so far have no close, and are interpolated. "
    "The error of that is not in the error bar; send more closes.",
)


class Statement(NamedTuple):
    """What a trade's past has brought, for one unit. Times are years from now."""

    paid: tuple[Payment, ...] = ()  # before today
    pending: tuple[Payment, ...] = ()  # fixed before today, and falling today or later
    notices: tuple[Notice, ...] = ()

    def paid_within(self, years: float) -> float:
        """The cash that fell due from so many years ago until yesterday. It earns no interest."""
        return math.fsum(amount for time, amount in self.paid if time >= -years - 1e-10)


def aged(contract: Contract, market: Market, years: float | None = None) -> tuple[Contract, Statement]:
    """The contract with its past replayed, and its times counted from today.

    With `years`, even 0, it is fit to be valued on a moved market: it takes all that it observes from today until
    that much later at today's spots. Negative years take one that has no `trade_date` back, with the dates that it has.
    """
    elapsed = _elapsed(contract, market, years or 0.0)
    if contract.is_the_underlying or (years is None and elapsed.now is None):
        return contract.model_copy(update={"trade_date": None}), Statement()
    (expiry,) = elapsed.ahead(np.array([contract.expiry]))
    if contract.pays_on_final_level and expiry >= 0:
        return _restated(contract, {}, elapsed), Statement()

    closing = Closing(market, elapsed)
    first_day, payoffs = _as_struck(contract, closing)
    history = History(closing, first_day.level, holds_today=years == 0 and expiry > 0)
    replays = [Replay(payoff, history, contract.expiry) for payoff in payoffs]
    if (elapsed.now or elapsed.shift > 0) and all(each.is_certain for each in replays):
        for each in replays:
            each.settle(fixed_at=0.0)
    statement, owed = _payments(contract, [each for replay in replays for each in replay.fixed], elapsed)
    # A trade that is struck today has today's warnings.
    notices = (*([] if elapsed.now else first_day.notices), *([_SPARSE] if history.is_sparse else []))
    statement, standings = statement._replace(notices=notices), tuple(each.standing for each in replays)
    is_running = any(standings) or not (elapsed.now or elapsed.shift > 0)
    if is_running and (elapsed.shift < 0 or not owed) and (terms := contract.restated(history)) is not None:
        return _restated(contract, terms, elapsed), statement
    struck_at = tuple(None if math.isnan(spot) else spot for spot in first_day.spots)
    return Aged.of(Remainder(contract, first_day.names, struck_at, elapsed, standings, owed)), statement


def _elapsed(contract: Contract, market: Market, years: float) -> Elapsed:
    if contract.trade_date is None:
        return Elapsed(shift=years)
    if years < 0:
        raise ValueError("a trade with a trade_date goes back by being aged on the earlier market")
    try:
        then = first_day_of(contract.trade_date, now := calendar_of(market))
    except Refusal as refusal:
        raise Refusal(("contract", *refusal.loc), refusal.msg) from None
    return Elapsed(shift=years) if then == now else Elapsed(then, now, years)


def _as_struck(contract: Contract, closing: Closing) -> tuple[Today, list[Payoff]]:
    """The first day's closes are needed only if they bear on the payoffs. A missing one is NaN, which shows that."""
    today = contract.on(tuple(each.name or "" for each in closing.market.quoted_assets), closing.spots.tolist())
    first_day = contract.on(today.names, closing.spots_at(np.zeros(1))[0].tolist())
    payoffs = contract.payoffs(first_day)
    if np.isnan(first_day.spots).any() and (
        np.isnan(first_day.level.weights).any() or _unknowns(payoffs) > _unknowns(contract.payoffs(today))
    ):
        raise closing.missing(0.0)
    return first_day, payoffs


def _unknowns(payoffs: list[Payoff]) -> int:
    return sum(isinstance(each, Scalar) and math.isnan(each.value) for each in split(tuple(payoffs)).leaves)


def _payments(contract: Contract, fixed: Sequence[Fixed], elapsed: Elapsed) -> tuple[Statement, tuple[Payment, ...]]:
    """The statement, and all that is owed. That is more than is pending, if today's observation has been fixed."""
    if not fixed:
        return Statement(), ()
    own = contract.payment_times(np.array([each.due_from for each in fixed]))
    own = np.array([time if each.paid_at is None else each.paid_at for each, time in zip(fixed, own, strict=True)])
    times = elapsed.ahead(own)
    if elapsed.now and not elapsed.shift:  # One that fell earlier today is still today's.
        times = np.where(elapsed.days_of(own) >= np.datetime64(elapsed.now.today), times.clip(0), times)
    is_earlier = elapsed.ahead(np.array([each.fixed_at for each in fixed])) < 0
    amounts = np.array([each.amount for each in fixed])
    kinds = times < 0, (times >= 0) & is_earlier, times >= 0
    paid, pending, owed = (_by_time(times[kind], amounts[kind]) for kind in kinds)
    return Statement(paid, pending), owed


def _by_time(times: Array, amounts: Array) -> tuple[Payment, ...]:
    sums = defaultdict[float, float](float)
    for time, amount in zip(times, amounts, strict=True):
        sums[round(float(time), 13)] += float(amount)
    return tuple(Payment(*each) for each in sorted(sums.items()) if each[1])


def _restated(contract: Contract, terms: Terms, elapsed: Elapsed) -> Contract:
    lag, (expiry,) = contract.payment_lag, elapsed.ahead(np.array([contract.expiry])).tolist()
    if isinstance(lag, CalendarLag):
        lag = replace(lag, calendar=elapsed.now or lag.calendar, elapsed=lag.elapsed + elapsed.shift)
    return contract.model_copy(update={"expiry": expiry, "payment_lag": lag, "trade_date": None, **terms})
