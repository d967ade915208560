"""Sorts the rows of a book's file into trades, and the totals, cash and notes that are reported and skipped."""

import datetime
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from greekfire.api.files.cells import is_blank, is_number, is_total, tidy
from greekfire.api.files.positions.described import may_be_a_derivative
from greekfire.api.files.positions.headings import Header, Headings
from greekfire.api.files.positions.listed import is_ticker
from greekfire.api.files.positions.sections import Filled, Section, main_section, split_sections, too_many_trades
from greekfire.api.files.positions.sizes import read_header, size_of
from greekfire.api.files.positions.tables import Found
from greekfire.api.files.symbols import read_symbol
from greekfire.api.files.table import rows_listed, some_of
from greekfire.core import limits
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

LABEL_COLUMNS = ("id", "name", "symbol")

_MOST_QUOTED = 8
_MOST_PLACES = 50
_BLANK_LABELS = ("n/a", "nan", "-", "--")  # NA and None may be tickers.
_NAMED_TOTAL = re.compile(r"(?:\S+ ){1,3}(?:sub-?)?totals?:?|totals? for .*", re.IGNORECASE)
_CASH = re.compile(r"cash (?:&|and) .*|pending activity|\w+\*\*+", re.IGNORECASE)  # Fidelity stars its cash funds.
# In thinkorswim's statement an option stands under its underlying's row: 100 (Weeklys) 31 MAY 22 4650 PUT
_UNDER_ITS_TICKER = re.compile(r"(\d+) (?:\(\w+\) )?(\d\d?) ([A-Z]{3}) (\d\d) (?:\[[AP]M\] )?([\d.]+) ([CP])(?:ALL|UT)")


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: dict[str, str]  # by column, without the blank ones
    header: Header
    texts: list[str]  # the cells that may describe it in words
    fault: Refusal | None = None
    tag: str | None = None  # its cell in the column that a report groups by


class Sheet(NamedTuple):
    delimiter: str
    day_zero: datetime.date
    rows: list[Row]
    notices: list[Notice]


def read_sheet(found: Found, headings: Headings, fills: Collection[str]) -> Sheet:
    """Every row but a header or a title becomes a trade, with or without a fault, or is named in a notice."""
    above, sections = split_sections(found, headings)
    headings.named.check_seen()
    main = main_section(sections, found.header_number)
    sorter = _Sorter(found.passed_over)
    sorter.pass_over("above the header", [row for row in above if _is_like_a_position(row[1])])
    for section in with_checkpoints(sections):
        if section is main:
            sorter.add(section, read_header(section, headings, fills))
        elif section.is_history and not main.is_history:
            sorter.pass_over(f"under {quote(section.title)}", section.rows)
        elif section.number < main.number and not section.fields & {"symbol", "strike", "quantity"}:
            sorter.pass_over("above the header", section.rows)
        else:
            sorter.add(section, *_other_header(section, main, headings, fills))
    rows = _under_their_tickers(sorter.without_lots())
    if not rows:
        raise Refusal(("row", main.number), "there are no trades under the header; add a row for each")
    return Sheet(found.table.delimiter, found.table.day_zero, rows, sorter.notices())


def _other_header(
    section: Section, main: Section, headings: Headings, fills: Collection[str]
) -> tuple[Header, Refusal | None]:
    """With the fault of all its rows, if it cannot be read beside the main table."""
    try:
        header = read_header(section, headings, fills)
        if section.is_like(main):
            return header, None
        advice = "it does not look like one of positions and their quantities; delete it, or send it alone"
    except Refusal as refusal:
        advice = refusal.msg
    fault = Refusal((), f"this is in another table, which starts at row {section.number}: {advice}")
    return Header({}, set(), {}, set(), is_size_sure=False), fault


def _is_like_a_position(filled: Filled) -> bool:
    cells = [tidy(cell) for cell in filled.values()]
    has_ticker = any(cell.isupper() and is_ticker(cell) for cell in cells)
    return any(map(read_symbol, cells)) or (has_ticker and any(map(is_number, cells)))


class _Sorter:
    def __init__(self, passed_over: Sequence[str]) -> None:
        self._passed_over = list(passed_over)
        self._unknown: dict[str, None] = {}
        self._ticker = ""
        self._totals: list[int] = []
        self._notes: dict[int, str] = {}
        self._rows: list[Row] = []

    def pass_over(self, place: str, rows: Sequence[tuple[int, Filled]]) -> None:
        if rows:
            self._passed_over.append(f"{rows_listed(number for number, _ in rows)}, {place}")

    def add(self, section: Section, header: Header, fault: Refusal | None = None) -> None:
        self._unknown |= dict.fromkeys(header.unknown.values())
        sizes = [at for at, name in header.read.items() if name == "quantity"]
        for number, filled in with_checkpoints(section.rows):
            held = [at for at in sizes if not _is_blank("quantity", filled.get(at, ""))]
            self._unknown |= {section.headings[at]: None for at in held[1:] if filled[at] != filled[held[0]]}
            self._add_row(number, filled, header, fault)
            if max(len(self._rows), len(self._notes)) > limits.MAX_TRADES:
                raise too_many_trades(number)

    def _add_row(self, number: int, filled: Filled, header: Header, fault: Refusal | None) -> None:
        read = [
            (name, filled[at]) for at, name in header.read.items() if at in filled and not _is_blank(name, filled[at])
        ]
        if not read and all(is_blank(cell) and not cell.startswith("#") for cell in filled.values()):
            return
        cells = {name: cell for name, cell in read if not name.endswith("quantity")}
        try:
            cells = {**size_of([each for each in read if each[0].endswith("quantity")]), **cells}
        except Refusal as refusal:
            fault = refusal
        first = next(iter(filled.values()))
        has_contract = _has_contract(cells)
        if not has_contract and (is_total(first) or _NAMED_TOTAL.fullmatch(first)):
            self._totals.append(number)
        elif not has_contract and "strike" not in cells and _holds_no_position(cells, filled, header, fault):
            self._notes[number] = cells.get("symbol", first)
            self._ticker = cells.get("symbol", "")
        else:
            group = {"group": self._ticker} if self._ticker else {}
            words = [cells.get("description"), cells.get("name"), *map(filled.get, header.unknown)]
            texts = [tidy(text) for text in words if text]
            tag = None if header.tag is None else filled.get(header.tag, "")[: limits.MAX_ID_LENGTH]
            self._rows.append(Row(number, {**cells, **group}, header, texts, fault or _stray(filled, header), tag))

    def without_lots(self) -> list[Row]:
        """A statement may list a position, and then the lots that make it up."""
        details = [(row.cells.get("detail", "").lower(), row.cells.get("symbol")) for row in self._rows]
        summed = {symbol for detail, symbol in details if detail == "summary"}
        lots = {
            row.number
            for row, (detail, symbol) in zip(self._rows, details, strict=True)
            if detail == "lot" and symbol in summed
        }
        if lots:
            self._passed_over.append(f"{rows_listed(lots)}, lots of a position that is counted")
        return [row for row in self._rows if row.number not in lots]

    def notices(self) -> list[Notice]:
        notices = []
        if self._unknown:
            message = f"these columns were not read: {some_of([quote(each) for each in self._unknown])}"
            notices.append(Notice(code="columns_skipped", message=message))
        if self._totals:
            are = "are totals and were" if self._totals[1:] else "is a total and was"
            notices.append(Notice(code="total_row_skipped", message=f"{rows_listed(self._totals)} {are} skipped"))
        if self._notes:
            numbers = list(self._notes)
            rows = [f"row {number} ({quote(self._notes[number])})" for number in numbers[:_MOST_QUOTED]]
            rows += [rows_listed(numbers[_MOST_QUOTED:])] if numbers[_MOST_QUOTED:] else []
            message = f"cash, and rows with no position, are not in the total: {', '.join(rows)}"
            notices.append(Notice(code="rows_skipped", message=message))
        if self._passed_over:
            message = f"these were not read: {'; '.join(self._passed_over[:_MOST_PLACES])}"
            notices.append(Notice(code="rows_skipped", message=message))
        return [*notices, *_repeats(self._rows)]


def _holds_no_position(cells: dict[str, str], filled: Filled, header: Header, fault: Refusal | None) -> bool:
    if "symbol" in header.read.values() and header.has_quantity and not fault:
        symbol = cells.get("symbol", "")
        is_an_option = _UNDER_ITS_TICKER.fullmatch(symbol) or may_be_a_derivative(cells.get("description", ""))
        return ("quantity" not in cells and not is_an_option) or bool(_CASH.fullmatch(symbol))
    first, *others = filled.values()
    return not others and " " in first and (len(header.read) > 2 or bool(fault))  # A line of text, such as a footer.


def _stray(filled: Filled, header: Header) -> Refusal | None:
    if stray := next((cell for at, cell in filled.items() if at not in header.named), None):
        fix = "give its column a name, or put quotes around a cell that holds the delimiter"
        return Refusal((), f"{quote(stray)} is under no column; {fix}")
    return None


def _repeats(rows: Sequence[Row]) -> list[Notice]:
    """A table with other columns may be another view of the same positions."""
    first: dict[tuple[str, ...], Row] = {}
    again = []
    for row in with_checkpoints(rows):
        key = tuple(row.cells.get(column, "") for column in ("symbol", "strike", "expiry"))
        earlier = first.setdefault(key, row)
        if key[0] and earlier.header != row.header and earlier.cells.get("quantity") == row.cells.get("quantity"):
            again.append(row.number)
    message = f"positions of an earlier table appear again, and are counted again: {rows_listed(again)}"
    return [Notice(code="positions_repeated", message=message)] if again else []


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
