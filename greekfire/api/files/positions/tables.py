"""Finds the table that holds a book, in a CSV file or a workbook."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice

from greekfire.api.files.positions.headings import fields_named, header_score
from greekfire.api.files.table import MOST_TITLE_ROWS, Record, Table, find_table, split_table
from greekfire.api.files.workbook import chosen_sheets, read_workbook
from greekfire.core.errors import Refusal, quote
from greekfire.kernel.checkpoints import with_checkpoints

_NO_HEADER = (
    "no header was found; start with a row such as id,quantity,type,option,strike,expiry,spot or symbol,quantity"
)
_POSITIONS_SECTION = "(?:long |short )?open positions"
_STATEMENT = re.compile(rf'(?<![^\r\n])"?{_POSITIONS_SECTION}"?(?P<delimiter>[,;\t]) *"?header\b', re.IGNORECASE)
_SEARCHED_AT_ONCE = 1 << 16  # characters, through which Python's lock is held
_OVERLAP = 256
_FIELDS_OF_A_TRADE = {"symbol", "type", "strike", "quantity"}


def table_in_text(text: str) -> Table:
    """From its header down."""
    stretches = with_checkpoints(range(0, len(text), _SEARCHED_AT_ONCE))
    searches = (_STATEMENT.search(text, start, start + _SEARCHED_AT_ONCE + _OVERLAP) for start in stretches)
    if statement := next(filter(None, searches), None):
        table = split_table(text, statement["delimiter"])
        return table._replace(records=_open_positions(table.records))
    found = find_table(text, header_score)
    if found is None:
        raise Refusal((), _NO_HEADER)
    table, header_number = found
    return table._replace(records=islice(table.records, header_number - 1, None))


def _open_positions(records: Iterable[Record]) -> Iterator[Record]:
    """Interactive Brokers' statement has many tables. Each row starts with its table's name, and its kind."""
    own = (each for each in records if each.cells[2:] and re.fullmatch(_POSITIONS_SECTION, each.cells[0], re.I))
    for number, (_, kind, *cells) in dropwhile(lambda each: each.cells[1].lower() != "header", own):
        yield Record(number, ["" if kind.lower() in ("header", "data") else kind, *cells])


def table_in_workbook(body: bytes, sheet: str | None) -> Table:
    books = []
    for table in with_checkpoints(chosen_sheets(read_workbook(body), sheet)):
        records = iter(table.records)
        top = list(islice(records, MOST_TITLE_ROWS))
        header = max(top, key=lambda record: header_score(record.cells), default=None)
        if header and header_score(header.cells) > 1 and fields_named(header.cells) & _FIELDS_OF_A_TRADE:
            books.append(table._replace(records=chain(top[top.index(header) :], records)))
    if len(books) > 1:
        names = ", ".join(quote(table.name) for table in books[:10])
        raise Refusal(("sheet",), f"several sheets hold trades: {names}; set the option sheet to one of them")
    if not books:
        raise Refusal((), _NO_HEADER)
    return books[0]
