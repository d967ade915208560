"""Finds a book's header and trades in a CSV file."""

import re
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

from greekfire.api.files.cells import is_total
from greekfire.api.files.table import MOST_COLUMNS, check_quotes_closed, find_table
from greekfire.core import limits
from greekfire.core.errors import Refusal, unknown
from greekfire.core.estimates import Notice

_OTHER_HEADINGS = {"trade_id": "id", "qty": "quantity", "maturity": "expiry", "vol": "volatility", "ticker": "name"}


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: dict[str, str]  # by column, without the blank ones
    stray: str | None  # the first cell that is under no column


class Sheet(NamedTuple):
    delimiter: str
    columns: list[str]
    rows: list[Row]
    notices: list[Notice]


def column_name(cell: str) -> str:
    """The headings "Dividend Yield" and "dividendYield" both name dividend_yield."""
    name = re.sub(r"[\s_-]+|(?<=[a-z])(?=[A-Z])", "_", cell.strip(" \t\xa0\ufeff\u200b")).lower()
    return _OTHER_HEADINGS.get(name, name)


def _columns(record: list[str], number: int, known: Collection[str], ignored: Collection[str]) -> list[str]:
    columns = [column_name(cell) for cell in record[:MOST_COLUMNS]]
    for index, name in enumerate(columns):
        if not name or name in ignored:
            continue
        if name not in known:
            advice = f"{unknown('column', name, known)}. To skip a column, name it in the option ignore"
            raise Refusal(("row", number, name), advice)
        if name in columns[:index]:
            raise Refusal(("row", number, name), "this column appears twice; keep one")
    return columns


def read_sheet(text: str, known: Collection[str], ignore: str) -> Sheet:
    found = find_table(text, lambda cells: len({column_name(cell) for cell in cells}.intersection(known)))
    if found is None:
        raise Refusal((), "no header was found; start with a row such as id,quantity,type,option,strike,expiry,spot")
    table, header_number = found
    records = islice(table.records, header_number - 1, None)
    _, header = next(records)
    ignored = {column_name(name) for name in ignore.split(",")}
    columns = _columns(header, header_number, known, ignored)
    read = {index: name for index, name in enumerate(columns) if name and name not in ignored}
    rows: list[Row] = []
    totals: list[int] = []
    for number, record in records:
        if record == header or not "".join(record).strip().strip("`"):  # The last closes a Markdown block.
            continue
        # One more than there can be columns, so that a stray cell still shows.
        filled = list(islice(((i, cell.strip()) for i, cell in enumerate(record) if cell.strip()), MOST_COLUMNS + 1))
        check_quotes_closed(number, (cell for _, cell in filled), table.delimiter)
        cells = {read[index]: cell for index, cell in filled if index in read}
        if "type" not in cells and filled and is_total(filled[0][1]):
            totals.append(number)
            continue
        if len(rows) == limits.MAX_TRADES:
            raise Refusal(("row", number), f"a book holds at most {limits.MAX_TRADES:,} trades; split the file")
        stray = next((cell for index, cell in filled if index >= len(columns) or not columns[index]), None)
        rows.append(Row(number, cells, stray))
    if not rows:
        raise Refusal(("row", header_number), "there are no trades under the header; add a row for each")
    return Sheet(table.delimiter, list(read.values()), rows, _skipped(totals))


def _skipped(totals: list[int]) -> list[Notice]:
    if not totals:
        return []
    others = f", like {len(totals) - 1:,} more below it" if totals[1:] else ""
    return [Notice(code="total_row_skipped", message=f"row {totals[0]} is a total and was skipped{others}")]
