"""Quotes as columns of numbers, with the reason why each that is left out was left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.calibration.inputs import Quote
from greekfire.core.black import Array
from greekfire.kernel.checkpoints import with_checkpoints

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

_MOST_DECIMALS = 12


class Pairs(NamedTuple):
    """The rows of calls and of puts that share an expiry and a strike, in order of both."""

    calls: Rows
    puts: Rows

    def subset(self, chosen: Mask | Rows) -> "Pairs":
        return Pairs(self.calls[chosen], self.puts[chosen])


@dataclass
class Chain:
    """A row for each quote that was sent. What a quote lacks is NaN."""

    expiries: Array
    strikes: Array
    is_call: Mask
    prices: Array
    """The middle of the spread, or else the one price."""
    half_spreads: Array
    quoted_volatilities: Array
    """Only of quotes that have no price."""
    noise: Array
    """How far a price may be from the option's worth: half the spread, and at least the prices' rounding."""
    rounding: float
    """Half of the last decimal place that any price uses."""
    premiums: Array
    """The part of the price that pays for early exercise."""
    premium_scales: Array
    """What a tree's premium at one volatility is multiplied by, to allow for the smile."""
    reasons: list[str | None]
    used: Mask

    @property
    def is_live(self) -> Mask:
        """Whether the row is an option that a market can price, used or not."""
        return (self.expiries > 0) & (self.strikes > 0)

    @property
    def is_priced(self) -> Mask:
        return self.is_live & np.isfinite(self.prices)

    @property
    def european_prices(self) -> Array:
        return self.prices - self.premiums

    def leave_out(self, chosen: Mask | Rows, reason: str) -> None:
        """A quote keeps the first reason that it was given."""
        rows = np.arange(len(self.used))[chosen]
        for row in rows[self.used[rows]]:
            self.reasons[row] = reason
        self.used[rows] = False

    def by_expiry(self, chosen: Mask) -> list[Rows]:
        """The chosen rows of each expiry in turn, in order of strike."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.lexsort((self.strikes[rows], self.expiries[rows]))]
        return [rows[run] for run in runs(self.expiries[rows])]

    def pairs(self) -> Pairs:
        """Where two series share a date, as SPX and SPXW do, a strike's first call goes with its first put."""
        waiting: dict[tuple[float, float, bool], list[int]] = {}
        found = []
        rows = np.flatnonzero(self.used & self.is_priced)
        columns = (rows, self.expiries[rows], self.strikes[rows], self.is_call[rows])
        for row, expiry, strike, is_call in with_checkpoints(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            if others := waiting.get((expiry, strike, not is_call)):
                other = others.pop(0)
                found.append((row, other) if is_call else (other, row))
            else:
                waiting.setdefault((expiry, strike, is_call), []).append(row)
        calls, puts = np.array(found, np.intp).reshape(-1, 2).T
        return Pairs(calls, puts).subset(np.lexsort((self.strikes[calls], self.expiries[calls])))


def runs(ordered: Array) -> list[Rows]:
    """The positions of each run of equal values."""
    starts = np.flatnonzero(np.diff(ordered)) + 1
    return np.split(np.arange(len(ordered)), starts) if len(ordered) else []


def chain_of(quotes: Sequence[Quote]) -> Chain:
    def column(name: str) -> Array:
        return np.array([getattr(quote, name) for quote in with_checkpoints(quotes)], float)

    bids = column("bid")
    asks = column("ask")
    single_prices = column("price")
    has_spread = (bids > 0) & (asks >= bids)
    is_crossed = asks < bids
    prices = np.where(has_spread, (bids + asks) / 2, np.where((bids == 0) | is_crossed, np.nan, single_prices))
    half_spreads = np.where(has_spread, (asks - bids) / 2, np.nan)
    rounding = _rounding(np.concatenate([bids, asks, single_prices]))
    chain = Chain(
        expiries=column("expiry"),
        strikes=column("strike"),
        is_call=np.array([quote.option != "put" for quote in quotes]),
        prices=prices,
        half_spreads=half_spreads,
        quoted_volatilities=np.where(np.isnan(prices), column("volatility"), np.nan),
        noise=np.fmax(half_spreads, rounding),
        rounding=rounding,
        premiums=np.zeros(len(quotes)),
        premium_scales=np.ones(len(quotes)),
        reasons=[quote.left_out for quote in quotes],
        used=np.array([not quote.left_out for quote in quotes]),
    )
    is_blank = np.isnan(prices) & np.isnan(chain.quoted_volatilities)
    chain.leave_out(chain.expiries <= 0, "expired")
    chain.leave_out(bids == 0, "zero bid")
    chain.leave_out(is_crossed, "crossed: the bid is above the ask")
    chain.leave_out(prices == 0, "zero price")
    chain.leave_out(is_blank & (np.isfinite(bids) | np.isfinite(asks)), "one-sided: it lacks a bid or an ask")
    chain.leave_out(is_blank, "no price: it has no bid and ask, price or volatility")
    return chain


def _rounding(prices: Array) -> float:
    prices = prices[np.isfinite(prices)]
    for decimals in range(_MOST_DECIMALS):
        if np.allclose(prices.round(decimals), prices, rtol=1e-14, atol=0):
            return 0.5 * 10.0**-decimals
    return float(10.0**-_MOST_DECIMALS * prices.max())
