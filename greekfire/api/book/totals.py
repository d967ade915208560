"""A book's totals, with errors that account for the paths that its trades share.

Trades on one seed draw the same random numbers for their n-th group of paths, and different groups are independent.
So each estimate's error splits into a part per group, and the parts add across trades: a hedge cancels error just as
it cancels value.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from greekfire.api.book.answer import Total
from greekfire.api.book.request import PortfolioRequest, Trade
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.scenarios import cross_gamma_keys
from greekfire.pipeline.pricing import Result

_PARTS = 256  # Group n joins part n mod 256, which keeps the parts independent and their memory small.
_NOT_BY_UNDERLYING = ("theta", "rho")


class _Sum:
    def __init__(self) -> None:
        self._terms: list[float] = []
        self._parts = np.zeros(_PARTS)
        self._fewest_parts = _PARTS
        self._unsplit = 0.0  # Errors whose correlation is unknown, added as if it were 1.

    def add(self, quantity: float, estimate: Estimate, units: NDArray[np.float64], aligned: bool) -> None:
        self._terms.append(quantity * estimate.value)
        if estimate.std_error == 0:
            return
        self._fewest_parts = min(self._fewest_parts, max(len(units), 2))
        parts = units - units.sum() / len(units)
        if len(units) > _PARTS:
            parts = np.bincount(np.arange(len(units)) % _PARTS, parts)
        size = math.hypot(*parts.tolist())
        if aligned and size > 0:
            self._parts[: len(parts)] += quantity * estimate.std_error * (parts / size)
        else:
            self._unsplit += abs(quantity) * estimate.std_error

    def estimate(self, confidence: float) -> Estimate:
        value, error = math.fsum(self._terms), math.hypot(*self._parts) + self._unsplit
        reach = float(stdtrit(self._fewest_parts - 1, (1 + confidence) / 2)) * error
        return Estimate(value=value, std_error=error, ci=(value - reach, value + reach))


class Totals:
    def __init__(self, book: PortfolioRequest) -> None:
        self._book = book
        self._price = _Sum()
        self._greeks: defaultdict[str, _Sum] = defaultdict(_Sum)
        self._pairs: dict[frozenset[str], str] = {}  # Whatever their order, the first trade's key stands for all.
        self._priced = 0
        self._unnamed = 0
        self._warned = 0
        # Park-Miller is one sequence, in which each contract's groups start at different places.
        self._aligned = book.simulation.generator != "park_miller"

    def add(self, trade: Trade, result: Result) -> None:
        units = result.units
        self._price.add(trade.units, result.price, units["price"], self._aligned)
        keys = {greek: self._key(greek, trade) for greek in result.greeks}
        for greek, key in keys.items():
            if key:
                self._greeks[key].add(trade.units, result.greeks[greek], units[greek], self._aligned)
        self._priced += 1
        self._unnamed += None in keys.values()
        self._warned += bool(result.warnings)

    def _key(self, greek: str, trade: Trade) -> str | None:
        """The total that this Greek belongs in, if its underlying is known."""
        market = self._book.market_of(trade)
        if market and greek.startswith("cross_gamma."):
            pair = cross_gamma_keys([asset.name for asset in market.underlyings])[greek]
            return self._pairs.setdefault(frozenset(pair), greek)
        if greek in _NOT_BY_UNDERLYING or "." in greek:
            return greek
        if market and len(market.quoted_assets) == 1 and (name := market.quoted_assets[0].name):
            return f"{greek}.{name}"
        return None if trade.market else greek

    def total(self) -> Total:
        confidence = self._book.simulation.confidence
        return Total(
            price=self._price.estimate(confidence),
            greeks={key: total.estimate(confidence) for key, total in self._greeks.items()},
            left_out=len(self._book.trades) - self._priced,
        )

    def notices(self) -> Iterator[Notice]:
        count = len(self._book.trades)
        if left_out := count - self._priced:
            message = f"the total leaves out {left_out} of {count} trades, for the errors given with them"
            yield Notice(code="trades_left_out", message=message)
        if self._unnamed:
            message = (
                f"the total Greeks in spot and volatility leave out {self._unnamed} of {count} trades, "
                "whose own market has no name; set name to sum them by underlying"
            )
            yield Notice(code="unnamed_underlying", message=message)
        dated = {f"{each.valuation_date:%Y-%m-%d}": each.name for each in self._book.markets if each.valuation_date}
        if len(dated) > 1:
            first_day, last_day = (f"{dated[day]} is of {day}" for day in (min(dated), max(dated)))
            message = f"the markets are of different days: {first_day}, and {last_day}; check for a stale one"
            yield Notice(code="mixed_dates", message=message)
        if doubts := self._book.unit_doubts:
            first, *_ = next(iter(doubts.values()))
            yield Notice(
                code=first.code, message=f"in {len(doubts)} of {count} trades, check the units: {first.message}"
            )
        if self._warned:
            yield Notice(code="trade_warnings", message=f"there are warnings on {self._warned} of {count} trades")
        if not self._aligned and self._priced > 1:
            message = "under park_miller the total's error is an upper bound; philox or sobol gives the true one"
            yield Notice(code="error_is_a_bound", message=message)
