"""The answer for a book."""

import re
from collections import defaultdict
from math import nan
from typing import Any, ClassVar

from pydantic import Field

from greekfire.api.answer import PriceAnswer, greek_units
from greekfire.core.display import Table, Tabular
from greekfire.core.errors import Fault, sentence
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.schema import Schema, is_absent

_DIGITS = re.compile(r"\d[\d.e+-]*")  # Warnings that differ only in these are shown once.


class TradeAnswer(Schema):
    """One trade's `result`, for one unit, or else its `error`."""

    id: str | int
    quantity: float | None
    """Negative for a sale."""
    multiplier: float = Field(default=1.0, exclude_if=lambda multiplier: multiplier == 1)
    underlying: str | None = Field(default=None, exclude_if=is_absent)
    """The name of its market, if it was priced on one that has a name."""
    result: PriceAnswer | None = Field(default=None, exclude_if=is_absent)
    error: tuple[Fault, ...] | None = Field(default=None, exclude_if=is_absent)


class Total(Tabular):
    """Sums over the trades that were priced, each times its quantity and multiplier."""

    price: Estimate
    greeks: dict[str, Estimate]
    """Those in spot or volatility are keyed by underlying, as `delta.NAME`."""
    left_out: int
    """The trades that have an error."""

    _index: ClassVar[str | None] = "figure"

    def _records(self) -> list[dict[str, Any]]:
        return [{"figure": name, **each._columns()} for name, each in {"price": self.price, **self.greeks}.items()]

    def _table(self) -> Table:
        rows = [[name, str(estimate)] for name, estimate in {"price": self.price, **self.greeks}.items()]
        return Table(["", "total"], rows, [f"trades left out, for errors: {self.left_out}"] if self.left_out else [])


class BookProgress(Schema):
    """How far the pricing of a book has come."""

    trades_done: int
    trades_total: int


class PortfolioAnswer(Tabular):
    """The trades in the order sent, and their total."""

    trades: tuple[TradeAnswer, ...]
    total: Total
    warnings: tuple[Notice, ...] = ()

    def _greek_keys(self) -> list[str]:
        return list(dict.fromkeys(key for trade in self.trades if trade.result for key in trade.result.greeks))

    def _records(self) -> list[dict[str, Any]]:
        keys = self._greek_keys()
        return [_record(trade, keys) for trade in self.trades]

    def _table(self) -> Table:
        keys = self._greek_keys()
        rows = [_row(trade, keys) for trade in self.trades]
        totals = self.total.greeks
        names = list(dict.fromkeys(key.partition(".")[2] for key in totals if key not in keys))
        if len(names) == 1 and len({key.partition(".")[0] for key in totals}) == len(totals):  # One row holds them all.
            totals, names = {key if key in keys else key.partition(".")[0]: each for key, each in totals.items()}, []
        rows.append(["total", "", "", str(self.total.price), *(str(totals.get(key, "")) for key in keys)])
        for name in names:
            rows.append([f"total {name}", "", "", "", *(str(totals.get(f"{key}.{name}", "")) for key in keys)])
        return Table(["id", "quantity", "multiplier", "price", *keys], rows, self._notes())

    def _notes(self) -> list[str]:
        weights = "quantity and multiplier" if any(trade.multiplier != 1 for trade in self.trades) else "quantity"
        notes = [f"a trade's figures are for one unit; totals are weighted by {weights}"]
        notes += greek_units(self._greek_keys())
        labels = defaultdict(list)  # by what is said of them
        for trade in self.trades:
            for fault in trade.error or ():
                labels["error in", fault["msg"], str(fault["loc"][2:])].append((trade.id, sentence(fault)))
        for trade in self.trades:
            for notice in trade.result.warnings if trade.result else ():
                labels["warning on", _DIGITS.sub("", notice.message), ""].append((trade.id, notice.message))
        for (kind, *_), ((first, text), *others) in labels.items():
            notes.append(f"{kind} {first}{f' and {len(others):,} more' if others else ''}: {text}")
        return notes + [f"warning: {notice.message}" for notice in self.warnings]


def _row(trade: TradeAnswer, keys: list[str]) -> list[str]:
    quantity = "" if trade.quantity is None else f"{trade.quantity:,.12g}"
    multiplier = "" if trade.multiplier == 1 else f"{trade.multiplier:,.12g}"
    cells = _cells(trade.result, keys) if trade.result else ["error"] + [""] * len(keys)
    return [str(trade.id), quantity, multiplier, *cells]


def _cells(figures: PriceAnswer, keys: list[str]) -> list[str]:
    return [str(figures.price), *(str(figures.greeks.get(key, "")) for key in keys)]


def _record(trade: TradeAnswer, keys: list[str]) -> dict[str, Any]:
    record = {name: getattr(trade, name) for name in ("id", "underlying", "quantity", "multiplier")}
    figures = {"price": trade.result.price, **trade.result.greeks} if trade.result else {}
    for key in ("price", *keys):
        estimate = figures.get(key)
        record[key], record[f"{key}_std_error"] = (estimate.value, estimate.std_error) if estimate else (nan, nan)
    record["error"] = "; ".join(map(sentence, trade.error or ())) or None
    notices = trade.result.warnings if trade.result else ()
    record["warnings"] = "; ".join(notice.message for notice in notices) or None
    return record
