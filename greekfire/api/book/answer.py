"""The answer for a book."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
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
    sensitivities: dict[str, Estimate] | None = Field(default=None, exclude_if=is_absent)
    """Keyed by the market's name and the number's place, as `SPX.rate.values[2]`."""
    currency: str | None = Field(default=None, exclude_if=is_absent)
    """The book's. Delta and gamma stay in each underlying's own."""
    left_out: int
    """The trades that have an error."""

    _index: ClassVar[str | None] = "figure"

    def _figures(self) -> dict[str, Estimate]:
        slopes = {f"d/d {place}": estimate for place, estimate in (self.sensitivities or {}).items()}
        return {"price": self.price, **self.greeks, **slopes}

    def _records(self) -> list[dict[str, Any]]:
        return [{"figure": name, **each._columns()} for name, each in self._figures().items()]

    def _table(self) -> Table:
        rows = [[name, str(estimate)] for name, estimate in self._figures().items()]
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
        notes += [f"totals are in {self.total.currency}, but for delta and gamma"] if self.total.currency else []
        notes += ["the sensitivities are in the JSON answer, and in the table of `total`"] * bool(
            self.total.sensitivities
        )
        notes += greek_units(self._greek_keys())
        remarks = [(each.id, each.error or (), each.result.warnings if each.result else ()) for each in self.trades]
        return notes + remarks_on_trades(remarks) + [f"warning: {notice.message}" for notice in self.warnings]


def remarks_on_trades(trades: Sequence[tuple[str | int, Iterable[Fault], Iterable[Notice]]]) -> list[str]:
    """A line for each thing that is said of them, from each one's id, faults and warnings."""
    labels = defaultdict(list)  # by what is said of them
    for label, faults, _ in trades:
        for fault in faults:
            labels["error in", fault["msg"], str(fault["loc"][2:])].append((label, sentence(fault)))
    for label, _, notices in trades:
        for notice in notices:
            labels["warning on", _DIGITS.sub("", notice.message), ""].append((label, notice.message))
    return [
        f"{kind} {first}{f' and {len(others):,} more' if others else ''}: {text}"
        for (kind, *_), ((first, text), *others) in labels.items()
    ]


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
