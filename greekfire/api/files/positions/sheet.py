"""Sorts the rows under a book's header into trades, and the totals, cash and notes that are reported and skipped."""

import datetime
import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from greekfire.api.files.cells import is_blank, is_number, is_total, tidy
from greekfire.api.files.positions.headings import COLUMNS, Header, column_name, fields_named, read_header
from greekfire.api.files.symbols import read_symbol
from greekfire.api.files.table import MOST_COLUMNS, Table, check_quotes_closed, some_of
from greekfire.core import limits
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

LABEL_COLUMNS = ("id", "name", "symbol")

_BLANK_LABELS = ("n/a", "nan", "-", "--")  # NA and None may be tickers.
_NAMED_TOTAL = re.compile(r"(?:\S+ ){1,3}(?:sub-?)?totals?:?|totals? for .*", re.IGNORECASE)
_CASH = re.compile(r"cash (?:&|and) .*|pending activity|\w+\*\*+", re.IGNORECASE)  # Fidelity stars its cash funds.
# In thinkorswim's statement an option stands under its underlying's row: 100 (Weeklys) 31 MAY 22 4650 PUT
_UNDER_ITS_TICKER = re.compile(r"(\d+) (?:\(\w+\) )?(\d\d?) ([A-Z]{3}) (\d\d) (?:\[[AP]M\] )?([\d.]+) ([CP])(?:ALL|UT)")


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: dict[str, str]  # by column, without the blank ones
    fault: str | None = None


class Sheet(NamedTuple):
    delimiter: str
    day_zero: datetime.date
    header: Header
    rows: list[Row]
    notices: list[Notice]


def read_sheet(table: Table, ignore: str) -> Sheet:
    """The table starts with its header."""
    records = iter(table.records)
    header_number, headings = next(records)
    header = read_header(headings, header_number, {column_name(name) for name in ignore.split(",")})
    sorter = _Sorter(header, headings)
    for number, record in with_checkpoints(records):
        if record == headings or not "".join(record).strip().strip("`"):  # The last closes a Markdown block.
            continue
        # One more than there can be columns, so that a stray cell still shows.
        filled = dict(islice(((at, cell.strip()) for at, cell in enumerate(record) if cell.strip()), MOST_COLUMNS + 1))
        check_quotes_closed(number, filled.values(), table.delimiter)
        sorter.add(number, filled)
        if max(len(sorter.rows), len(sorter.notes)) > limits.MAX_TRADES:
            raise Refusal(("row", number), f"a book holds at most {limits.MAX_TRADES:,} trades; split the file")
    rows = _under_their_tickers(_without_lots(sorter.rows))
    if not rows:
        raise Refusal(("row", header_number), "there are no trades under the header; add a row for each")
    return Sheet(table.delimiter, table.day_zero, header, rows, sorter.notices())


class _Sorter:
    def __init__(self, header: Header, headings: Sequence[str]) -> None:
        self._header = header
        self._names = {at: column_name(cell) for at, cell in enumerate(headings[:MOST_COLUMNS]) if cell.strip()}
        self._columns = set(header.read.values())
        self._other_header = 0
        self._ticker = ""
        self._totals: list[int] = []
        self.notes: list[str] = []
        self.rows: list[Row] = []

    def add(self, number: int, filled: dict[int, str]) -> None:
        read = self._header.read
        cells = {read[at]: cell for at, cell in filled.items() if at in read and not _is_blank(read[at], cell)}
        first = next(iter(filled.values()))
        if not cells and all(is_blank(cell) and not cell.startswith("#") for cell in filled.values()):
            return
        has_contract = _has_contract(cells)
        if self._is_header(filled):
            is_same = {at: column_name(cell) for at, cell in filled.items()} == self._names
            self._other_header = 0 if is_same else number
        elif not has_contract and (is_total(first) or _NAMED_TOTAL.fullmatch(first)):
            self._totals.append(number)
        elif not has_contract and "strike" not in cells and self._holds_no_position(cells, filled):
            self.notes.append(f"row {number} ({quote(cells.get('symbol', first))})")
            self._ticker = cells.get("symbol", "")
        else:
            group = {"group": self._ticker} if self._ticker else {}
            self.rows.append(Row(number, {**cells, **group}, self._fault(filled)))

    def _is_header(self, filled: dict[int, str]) -> bool:
        cells = list(filled.values())
        return not any(map(is_number, cells)) and len(fields_named(cells).intersection(COLUMNS)) > 1

    def _holds_no_position(self, cells: dict[str, str], filled: dict[int, str]) -> bool:
        if {"symbol", "quantity"} <= self._columns:
            symbol = cells.get("symbol", "")
            has_no_size = "quantity" not in cells and not _UNDER_ITS_TICKER.fullmatch(symbol)
            return has_no_size or bool(_CASH.fullmatch(symbol))
        first, *others = filled.values()
        return not others and " " in first and len(self._columns) > 2  # A line of text, such as a footer.

    def _fault(self, filled: dict[int, str]) -> str | None:
        if self._other_header:
            return f"this is in another table, which starts at row {self._other_header}; delete it, or send it alone"
        if stray := next((cell for at, cell in filled.items() if at not in self._header.named), None):
            fix = "give its column a name, or put quotes around a cell that holds the delimiter"
            return f"{quote(stray)} is under no column; {fix}"
        return None

    def notices(self) -> list[Notice]:
        notices = []
        if self._header.unknown:
            message = f"these columns were not read: {some_of([quote(each) for each in self._header.unknown])}"
            notices.append(Notice(code="columns_skipped", message=message))
        if self._totals:
            others = f", like {len(self._totals) - 1:,} more below it" if self._totals[1:] else ""
            message = f"row {self._totals[0]} is a total and was skipped{others}"
            notices.append(Notice(code="total_row_skipped", message=message))
        if self.notes:
            message = f"cash, and rows with no position, are not in the total: {some_of(self.notes)}"
            notices.append(Notice(code="rows_skipped", message=message))
        return notices


def _is_blank(column: str, cell: str) -> bool:
    if column in LABEL_COLUMNS:
        return cell.lower() in _BLANK_LABELS
    # A spreadsheet's #N/A is a look-up that failed, and a default in its place would be a wrong number.
    return is_blank(tidy(cell)) and not cell.startswith(("#", "?"))


def _has_contract(cells: dict[str, str]) -> bool:
    """A strike does not show one, since a total may sum every column."""
    if "option" in cells:
        return True
    return bool(read_symbol(tidy(cells["symbol"]))) if "symbol" in cells else "type" in cells


def _without_lots(rows: list[Row]) -> list[Row]:
    """A statement may list a position, and then the lots that make it up."""
    summed = {row.cells.get("symbol") for row in rows if row.cells.get("detail", "").lower() == "summary"}
    return [
        row for row in rows if row.cells.get("detail", "").lower() != "lot" or row.cells.get("symbol") not in summed
    ]


def _under_their_tickers(rows: list[Row]) -> list[Row]:
    """Completes the symbols of a statement that names each underlying once, above its options."""
    ticker = group = ""
    for row in with_checkpoints(rows):
        if (latest := row.cells.pop("group", "")) != group:
            ticker = group = latest
        symbol = row.cells.get("symbol", "")
        if match := _UNDER_ITS_TICKER.fullmatch(symbol):
            size, day, month, year, strike, side = match.groups()
            row.cells.update(symbol=f"{ticker} {day}{month}{year} {strike} {side}", multiplier=size)
        elif " " not in symbol:
            ticker = symbol
    return rows
