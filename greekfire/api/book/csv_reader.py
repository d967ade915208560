"""Reads a book from CSV: a trade a row, with the contract's and the market's plain fields as columns."""

from collections.abc import Mapping
from typing import Any

from greekfire.api.book.request import BadTrade
from greekfire.api.book.sheet import Row, Sheet, read_sheet
from greekfire.api.files.cells import Ambiguous, FileOptions, Locale, tidy
from greekfire.api.files.encoding import decode
from greekfire.api.flat import SECTIONS, nest, split_list
from greekfire.core import limits
from greekfire.core.errors import Refusal, detail, quote, unknown
from greekfire.core.estimates import Notice

COLUMNS = ("id", "quantity", *SECTIONS["contract"], *SECTIONS["market"])
_TEXT_COLUMNS = {"id", "name", "day_count"}
_DATE_COLUMNS = {"expiry", "valuation_date", "averaging_start"}
_SCHEDULE_COLUMNS = {"monitoring", "fixings", "exercise", "observations", "window", "calendar"}


class CsvOptions(FileOptions):
    """How to read a file that leaves it in doubt."""

    ignore: str | None = None
    """Columns to skip, such as desk,remarks. Any other unknown column is refused."""


OPTIONS = ("greeks", *SECTIONS["simulation"], *CsvOptions.model_fields)


def read_csv(
    body: bytes, options: Mapping[str, str], charset: str | None
) -> tuple[dict[str, Any], list[int], list[Notice]]:
    """The request before it is validated, each trade's row number, and warnings about the file."""
    for name in options:
        if name not in OPTIONS:
            raise Refusal((name,), unknown("option", name, OPTIONS))
    given = CsvOptions.model_validate({name: options.get(name) for name in CsvOptions.model_fields})
    shared = nest({name: value for name, value in options.items() if name not in CsvOptions.model_fields})
    text, notices = decode(body, given.encoding, charset)
    sheet = read_sheet(text, COLUMNS, given.ignore or "")
    _check_list_sizes(sheet)
    locale = _locale_of(sheet, given)
    trades = [_trade(row, locale, needs_quantity="quantity" in sheet.columns) for row in sheet.rows]
    return {**shared, "trades": trades}, [row.number for row in sheet.rows], [*notices, *sheet.notices]


def _check_list_sizes(sheet: Sheet) -> None:
    count = 0
    for row in sheet.rows:
        count += sum(len(split_list(tidy(cell)) or ()) for cell in row.cells.values())
        if count > limits.MAX_CSV_LIST_ITEMS:
            limit = f"{limits.MAX_CSV_LIST_ITEMS:,}"
            raise Refusal(("row", row.number), f"the file's lists pass {limit} items here; split it, or use counts")


def _locale_of(sheet: Sheet, given: CsvOptions) -> Locale:
    cells = {tidy(cell) for row in sheet.rows for column, cell in row.cells.items() if column not in _TEXT_COLUMNS}
    return Locale.shown_by(cells, sheet.delimiter, given)


def _trade(row: Row, locale: Locale, *, needs_quantity: bool) -> dict[str, Any] | BadTrade:
    values = {}
    for column, cell in row.cells.items():
        try:
            values[column] = cell if column in _TEXT_COLUMNS else _value(column, tidy(cell), locale)
        except Ambiguous as doubt:
            raise Refusal(("row", row.number, column), str(doubt)) from None
    if row.stray is not None:
        fix = "give its column a name, or put quotes around a cell that holds the delimiter"
        refusal = Refusal((), f"{quote(row.stray)} is under no column; {fix}")
    elif needs_quantity and "quantity" not in values and "type" in values:
        refusal = Refusal(("quantity",), "this cell is blank; give the trade's size, or drop the column for 1 of each")
    else:
        return {"contract": {}, "market": {}, **nest(values)}
    return BadTrade(tuple(detail(refusal))).labelled(values)


def _value(column: str, cell: str, locale: Locale) -> str | list[str]:
    items = split_list(cell, commas=locale.decimal != "comma")
    if items is None:
        return (column in _DATE_COLUMNS and locale.date(cell)) or locale.number(cell)
    return [(column in _SCHEDULE_COLUMNS and locale.date(item)) or locale.number(item) for item in items]
