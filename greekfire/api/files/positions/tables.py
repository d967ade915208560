"""Finds the table that holds a book, in a CSV file or a workbook."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from greekfire.api.files.cells import is_number
from greekfire.api.files.positions.headings import Headings
from greekfire.api.files.table import MOST_TITLE_ROWS, Record, Table, find_table, some_of, split_table
from greekfire.api.files.workbook import chosen_sheets, read_workbook
from greekfire.core.errors import Refusal, quote
from greekfire.kernel.checkpoints import with_checkpoints

_NO_HEADER = (
    "no header was found; start with a row such as id,quantity,type,option,strike,expiry,spot or symbol,quantity. "
    "For other headings, set the option columns, as quantity:Anzahl,strike:Basispreis"
)
_EMPTY = (
    "the file is empty; a book has a header, such as id,quantity,type,option,strike,expiry,spot or symbol,quantity, "
    "and then a row for each trade"
)
_POSITIONS_SECTION = "(?:long |short )?open positions"
_STATEMENT = re.compile(rf'(?<![^\r\n])"?{_POSITIONS_SECTION}"?(?P<delimiter>[,;\t]) *"?header\b', re.IGNORECASE)
_SEARCHED_AT_ONCE = 1 << 16  # characters, through which Python's lock is held
_OVERLAP = 256
FIELDS_OF_A_TRADE = {"symbol", "type", "strike", "quantity"}


class Found(NamedTuple):
    table: Table
    header_number: int  # of the row that is most like a header
    passed_over: tuple[str, ...] = ()  # the parts of the file that are not in the table


def table_in_text(text: str, headings: Headings) -> Found:
    if not text.strip():
        raise Refusal((), _EMPTY)
    stretches = with_checkpoints(range(0, len(text), _SEARCHED_AT_ONCE))
    searches = (_STATEMENT.search(text, start, start + _SEARCHED_AT_ONCE + _OVERLAP) for start in stretches)
    if statement := next(filter(None, searches), None):
        table = split_table(text, statement["delimiter"])
        records = _open_positions(table.records)
        if header := next(records, None):
            others = ("the statement's tables other than Open Positions",)
            return Found(table._replace(records=chain([header], records)), header.number, others)
    if found := find_table(text, headings.score):
        return Found(*found)
    raise Refusal((), _NO_HEADER)


def _open_positions(records: Iterable[Record]) -> Iterator[Record]:
    """Interactive Brokers' statement has many tables. Each row starts with its table's name, and its kind."""
    own = (each for each in records if each.cells[2:] and re.fullmatch(_POSITIONS_SECTION, each.cells[0], re.I))
    for number, (_, kind, *cells) in dropwhile(lambda each: each.cells[1].lower() != "header", own):
        yield Record(number, ["" if kind.lower() in ("header", "data") else kind, *cells])


def table_in_workbook(body: bytes, sheet: str | None, headings: Headings) -> Found:
    books, others = [], []
    for table in with_checkpoints(chosen_sheets(read_workbook(body), sheet)):
        records = iter(table.records)
        top = list(islice(records, MOST_TITLE_ROWS))
        header = max(top, key=lambda record: headings.score(record.cells), default=None)
        if header and headings.score(header.cells) > 1 and headings.fields(header.cells) & FIELDS_OF_A_TRADE:
            books.append(Found(table._replace(records=chain(top, records)), header.number))
        elif any(is_number(cell) for record in top for cell in record.cells):
            others.append(quote(table.name))
    if len(books) > 1:
        names = ", ".join(quote(book.table.name) for book in books[:10])
        raise Refusal(("sheet",), f"several sheets hold trades: {names}; set the option sheet to one of them")
    if not books:
        raise Refusal((), _NO_HEADER)
    return books[0]._replace(passed_over=(f"sheets with no book's header, {some_of(others)}",) if others else ())
