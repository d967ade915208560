"""Sorts a file's rows into headers, options, and the titles above, between and below them."""

import datetime
import re
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest
from typing import NamedTuple

from greekfire.api.files.cells import DAY_ZERO, is_blank, is_number, is_total, tidy
from greekfire.api.files.chains.headings import (
    FIELDS,
    FIGURE_ROLES,
    Layout,
    Side,
    known_headings,
    read_layout,
    what_a_header_lacks,
)
from greekfire.api.files.chains.options import ChainOptions
from greekfire.api.files.columns import Columns
from greekfire.api.files.encoding import decode
from greekfire.api.files.symbols import Option, read_option, read_symbol
from greekfire.api.files.table import MOST_COLUMNS, Table, check_quotes_closed, find_table, rows_listed, some_of
from greekfire.api.files.workbook import chosen_sheets, is_workbook, read_workbook
from greekfire.core import limits
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

_EXAMPLE = "send CSV or .xlsx with a header such as expiry,strike,option,bid,ask, and a row for each option"
_OWN_HEADINGS = "For other headings, send columns, as strike:Basispreis,bid:Geld,ask:Brief"
_CURL = "as curl --data-binary @FILE does"
_FORM_UPLOAD = re.compile(rb"--\S{1,70}\r\nContent-Disposition: form-data", re.IGNORECASE)
_MOST_TITLES_ABOVE = 50
_MOST_TITLES = 2000
_LONGEST_CELL = 300
_ROW_OF_FIGURES = re.compile(r"(\d)[^\r\n]*")
_SIDE_WORD = re.compile(r"(?<![a-z])(?:call|put)s?(?![a-z])", re.IGNORECASE)


class Title(NamedTuple):
    """A row that holds no option. A sheet's name counts as its row 0."""

    row: int
    cells: list[str]
    is_below_header: bool
    sheet: str = ""

    @property
    def text(self) -> str:
        return ", ".join(filter(None, self.cells))[:_LONGEST_CELL]

    @property
    def options(self) -> list[Option]:
        """Calls and puts, in the order that it speaks of them."""
        return list(dict.fromkeys(filter(None, map(read_option, _SIDE_WORD.findall(self.text)))))


class Entry(NamedTuple):
    """One option's cells, by role and without the blank ones."""

    row: int
    sheet: str
    cells: dict[str, str]
    side: Side
    title: int  # the index of the last title above it
    fault: str | None

    def heading(self, role: str) -> str:
        return self.side.columns[role].heading if role in self.side.columns else ""


@dataclass
class Scan:
    entries: list[Entry] = field(default_factory=list)
    titles: list[Title] = field(default_factory=list)
    has_header: bool = False
    notices: list[Notice] = field(default_factory=list)
    delimiter: str = ""
    day_zero: datetime.date = DAY_ZERO


def scan_file(body: bytes, options: ChainOptions, charset: str | None) -> Scan:
    if _FORM_UPLOAD.match(body):
        raise Refusal((), f"this is a form's upload; send the file itself as the body, {_CURL}")
    scan = Scan()
    named = Columns(options.columns, FIELDS)
    if is_workbook(body):
        tables = chosen_sheets(read_workbook(body), options.sheet)
    else:
        text, scan.notices = decode(body, options.encoding, charset)
        tables = [_csv_table(text, named)]
    for table in with_checkpoints(tables):
        _scan_table(table, named, scan)
    named.check_seen()
    if not scan.has_header and not scan.entries:
        raise _no_chain(scan.titles, named)
    if not scan.entries:
        raise Refusal((), "there are no quotes under the header; add a row for each option or each strike")
    scan.notices += _unread_tables(scan.titles)
    return scan


def _unread_tables(titles: list[Title]) -> list[Notice]:
    """One line of figures is a title, such as the underlying's own quote. Several in a row are a table."""
    figures = [title for title in with_checkpoints(titles) if sum(map(is_number, title.cells)) >= 3]
    runs = [pair for pair in pairwise(figures) if pair[1].row == pair[0].row + 1]
    sheets: dict[str, set[int]] = {}
    for title in (title for pair in runs for title in pair):
        sheets.setdefault(title.sheet, set()).add(title.row)
    places = [rows_listed(rows) + (f" of {quote(sheet)}" if sheet else "") for sheet, rows in sheets.items()]
    message = f"figures under no chain's header were not read: {some_of(places)}. {_OWN_HEADINGS}"
    return [Notice(code="rows_skipped", message=message)] if places else []


def _csv_table(text: str, named: Columns) -> Table:
    if not text.strip():
        raise Refusal((), f"the file is empty; {_EXAMPLE}")
    if len(text) > _LONGEST_CELL and not any(end in text.strip() for end in "\r\n"):
        raise Refusal((), f"the file is one long line, as curl -d leaves it; keep its line breaks, {_CURL}")
    if found := find_table(text, lambda cells: known_headings(cells, named)):
        _check_length(text)
        return found[0]
    if text.lstrip().startswith("<"):
        raise Refusal((), f"this is a web page or XML, as a download that failed may be; {_EXAMPLE}")
    raise _no_chain([], named)


def _check_length(text: str) -> None:
    """Refuses a long history at a glance. A shorter file's quotes are counted as they are read."""
    rows = len(_ROW_OF_FIGURES.findall(text))
    if rows > limits.MAX_QUOTES + _MOST_TITLES:
        raise Refusal(
            (), f"the file has {rows:,} rows, over the limit of {limits.MAX_QUOTES:,} quotes; send one day's chain"
        )


def _no_chain(titles: list[Title], named: Columns) -> Refusal:
    nearest = max(with_checkpoints(titles), key=lambda title: known_headings(title.cells, named), default=None)
    if nearest is None or known_headings(nearest.cells, named) < 2:
        return Refusal((), f"this is no option chain: no row names a strike and a price; {_EXAMPLE}. {_OWN_HEADINGS}")
    lack = what_a_header_lacks(nearest.cells, named)
    return Refusal(("row", nearest.row), f"this header has {lack}; {_EXAMPLE}. {_OWN_HEADINGS}")


def _scan_table(table: Table, named: Columns, scan: Scan) -> None:
    scan.delimiter, scan.day_zero = table.delimiter, table.day_zero
    above = Title(0, [table.name], is_below_header=False)
    scan.titles.append(above)
    layout = None
    is_chain = False  # A header of Symbol and Last may instead be that of the underlying's own quote.
    other_rows = 0
    for number, record in with_checkpoints(table.records):
        if not "".join(record).strip():
            continue
        cells = [tidy(cell.strip()[:_LONGEST_CELL]) for cell in record[:MOST_COLUMNS]]
        if layout and _holds_options(cells, layout, is_chain):
            is_chain = True
            check_quotes_closed(number, record, table.delimiter)
            _add_entries(number, cells, layout, table.name, scan)
            continue
        row = Title(number, cells, is_below_header=is_chain, sheet=table.name)
        named.see(cells)
        if header := _header(row, above, named):
            layout = header
            is_chain = not header.relies_on_symbols
            scan.has_header = scan.has_header or is_chain
        if not header or not is_chain:
            scan.titles.append(row)
        above = row
        other_rows += 1
        if layout is None and other_rows > _MOST_TITLES_ABOVE:
            return  # A long table of something else.
        if max(len(scan.titles), other_rows) > _MOST_TITLES:
            raise Refusal(("row", number), f"over {_MOST_TITLES:,} rows down to here hold no option; delete them")


def _header(row: Title, above: Title, named: Columns) -> Layout | None:
    """The row above may be a banner of calls and puts, and may hold the headings that span both rows."""
    cells = row.cells
    left = above.options[0] if len(above.options) == 2 else "call"
    if layout := read_layout(cells, named, left):
        return layout
    if above.row != row.row - 1 or not known_headings(cells, named):
        return None
    return read_layout([cell or upper for cell, upper in zip_longest(cells, above.cells, fillvalue="")], named, left)


def _cells_of(side: Side, cells: list[str]) -> dict[str, str]:
    width = len(cells)
    return {role: cells[at] for role, (at, _) in side.columns.items() if at < width and not is_blank(cells[at])}


def _holds_options(cells: list[str], layout: Layout, is_chain: bool) -> bool:
    if is_total(next(filter(None, cells), "")):
        return False
    for side in layout.sides:
        found = _cells_of(side, cells)
        if is_chain and any(is_number(found[role]) for role in ("strike", *FIGURE_ROLES) if role in found):
            return True
        if read_symbol(found.get("symbol", "")) or (is_chain and _is_garbled(found)):
            return True
    return False


def _is_garbled(cells: dict[str, str]) -> bool:
    """Whether it has an option's cells, though no number among them can be read."""
    has_terms = "expiry" in cells and read_option(cells.get("option", ""))
    has_figures = re.search(r"\d", cells.get("strike", "")) and cells.keys() & {"bid", "price", "last"}
    return bool(has_terms or (has_figures and len(cells) > 3))


def _add_entries(number: int, cells: list[str], layout: Layout, sheet: str, scan: Scan) -> None:
    fault = None
    if scan.delimiter and len(cells) > len(layout.headings) and (stray := _stray(cells, layout)):
        # Most often a comma within a number, which has moved every later cell.
        fault = f"unreadable: {quote(stray)} is under no column; put quotes around a cell that holds the delimiter"
    for side in layout.sides:
        scan.entries.append(Entry(number, sheet, _cells_of(side, cells), side, len(scan.titles) - 1, fault))
    if len(scan.entries) > limits.MAX_QUOTES:
        raise Refusal(
            ("row", number), f"the file passes the limit of {limits.MAX_QUOTES:,} quotes here; send one day's chain"
        )


def _stray(cells: list[str], layout: Layout) -> str | None:
    last_heading = max(position for position, heading in enumerate(layout.headings) if heading)
    return next(filter(None, cells[last_heading + 1 :]), None)
