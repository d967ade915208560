"""The answer for a book."""

from pydantic import Field

from greekfire.api.answer import PriceAnswer
from greekfire.core.display import Table, Tabular
from greekfire.core.errors import Fault, sentence
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.schema import Schema, is_absent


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


class Total(Schema):
    """Sums over the trades that were priced, each times its quantity and multiplier."""

    price: Estimate
    greeks: dict[str, Estimate]
    """Those in spot or volatility are keyed by underlying, as `delta.NAME`."""
    left_out: int
    """The trades that have an error."""


class BookProgress(Schema):
    """How far the pricing of a book has come."""

    trades_done: int
    trades_total: int


class PortfolioAnswer(Tabular):
    """The trades in the order sent, and their total."""

    trades: tuple[TradeAnswer, ...]
    total: Total
    warnings: tuple[Notice, ...] = ()

    def _table(self) -> Table:
        results = [trade.result for trade in self.trades if trade.result]
        keys = list(dict.fromkeys(key for result in results for key in result.greeks))
        rows, notes = [], ["a trade's figures are for one unit; totals are weighted by quantity"]
        for trade in self.trades:
            cells = _cells(trade.result, keys) if trade.result else ["error"] + [""] * len(keys)
            rows.append([str(trade.id), "" if trade.quantity is None else f"{trade.quantity:,.12g}", *cells])
            notes += [f"error in {trade.id}: {sentence(fault)}" for fault in trade.error or ()]
            notes += [f"warning on {trade.id}: {n.message}" for n in (trade.result.warnings if trade.result else ())]
        rows.append(["total", "", *_cells(self.total, keys)])
        totals = self.total.greeks
        for name in dict.fromkeys(key.partition(".")[2] for key in totals if key not in keys):
            rows.append([f"total {name}", "", "", *(str(totals.get(f"{key}.{name}", "")) for key in keys)])
        notes += [f"warning: {notice.message}" for notice in self.warnings]
        return Table(["id", "quantity", "price", *keys], rows, notes)


def _cells(figures: PriceAnswer | Total, keys: list[str]) -> list[str]:
    return [str(figures.price), *(str(figures.greeks.get(key, "")) for key in keys)]
