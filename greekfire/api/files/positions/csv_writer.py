"""Writes a book's answer as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from greekfire.api.answer import PriceAnswer
from greekfire.api.book.answer import PortfolioAnswer, Total
from greekfire.core.errors import sentence
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_PRICE_COLUMNS = ("price", "price_std_error", "price_ci_low", "price_ci_high")


def write_book(answer: PortfolioAnswer) -> str:
    """A row per trade, then the total. Greeks keyed by underlying follow in a row for each underlying."""
    rows: list[dict[str, Any]] = []
    greeks: dict[str, None] = {}
    has_multipliers = any(trade.multiplier != 1 for trade in answer.trades)
    for trade in with_checkpoints(answer.trades):
        label = {"id": trade.id, "kind": "trade", "quantity": trade.quantity}
        label |= {"multiplier": trade.multiplier} if has_multipliers else {}
        if trade.result:
            rows += _rows(label, trade.result, trade.result.warnings)
            greeks |= dict.fromkeys(key.partition(".")[0] for key in trade.result.greeks)
        else:
            rows.append({**label, "error": "; ".join(map(sentence, trade.error or ()))})
    rows += _rows({"id": "total", "kind": "total"}, answer.total, answer.warnings)
    figures = [column for greek in greeks for column in (greek, f"{greek}_std_error")]
    sizes = ["quantity", "multiplier"] if has_multipliers else ["quantity"]
    return write_rows(["id", "kind", "underlying", *sizes, *_PRICE_COLUMNS, *figures, "error", "warnings"], rows)


def write_rows(columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> str:
    output = io.StringIO()
    writer = csv.DictWriter(output, columns)
    writer.writeheader()
    writer.writerows({column: _inert(cell) for column, cell in row.items()} for row in with_checkpoints(rows))
    return output.getvalue()


def _rows(label: dict[str, Any], figures: PriceAnswer | Total, notices: Iterable[Notice]) -> Iterator[dict[str, Any]]:
    price = figures.price
    main = dict(zip(_PRICE_COLUMNS, (price.value, price.std_error, *price.ci), strict=True))
    by_underlying: dict[str, dict[str, Any]] = {"": {**main, "warnings": "; ".join(n.message for n in notices)}}
    for key, estimate in figures.greeks.items():
        greek, _, name = key.partition(".")
        by_underlying.setdefault(name, {}).update({greek: estimate.value, f"{greek}_std_error": estimate.std_error})
    for name, cells in by_underlying.items():
        yield {**label, "underlying": name, **cells}


def _inert(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running users' text as a formula."""
    if isinstance(cell, str) and (cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS)):
        return "'" + cell
    return cell
