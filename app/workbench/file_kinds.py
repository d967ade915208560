"""Tells a chain from a book, so that a file can be dropped anywhere on the page."""

from contextlib import suppress
from typing import Literal

from greekfire.api.files.chains.options import ChainOptions
from greekfire.api.files.chains.scan import scan_file
from greekfire.api.files.encoding import decode
from greekfire.api.files.positions.headings import Headings
from greekfire.api.files.positions.tables import table_in_text, table_in_workbook
from greekfire.api.files.workbook import is_workbook, read_workbook
from greekfire.core.errors import Refusal
from greekfire.core.schema import Schema

_NO_TABLES = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"GIF8": "a picture",
    b"<": "a web page or XML",
}
_SIZES = {"quantity", "long_quantity", "short_quantity"}
_MARKET_OF_A_ROW = {"type", "spot", "volatility"}


class FileKind(Schema):
    """It is not sure of a table that could be either, or whose headings need the option `columns`."""

    kind: Literal["chain", "book"] | None
    is_sure: bool = False


def kind_of(body: bytes) -> FileKind:
    """It refuses what is no table at all."""
    _check_is_a_table(body)
    fields, roles = _fields_as_a_book(body), _roles_as_a_chain(body)
    if fields & _SIZES and not ({"bid", "ask"} <= roles and "strike" in roles):
        return FileKind(kind="book", is_sure=True)
    if roles:
        is_quoted = {"bid", "ask"} <= roles or "atm" in roles or not fields
        if is_quoted and not fields & _SIZES:
            return FileKind(kind="chain", is_sure=True)
        return FileKind(kind="book" if fields & _SIZES or fields >= _MARKET_OF_A_ROW else "chain")
    return FileKind(kind="book" if fields else None)


def _check_is_a_table(body: bytes) -> None:
    if is_workbook(body):
        next(read_workbook(body), None)
        return
    text = decode(body, None, None)[0]
    found = next((name for start, name in _NO_TABLES.items() if body.lstrip().startswith(start)), None)
    found = found or ("empty" if not text.strip() else "no text" if "\0" in text.rstrip("\0") else None)
    if found:
        raise Refusal((), f"it is {found}; drop a chain or positions as CSV or .xlsx, or a market or a book as JSON")


def _fields_as_a_book(body: bytes) -> set[str]:
    headings = Headings(None, None)
    with suppress(Refusal):
        if is_workbook(body):
            found = table_in_workbook(body, None, headings)
        else:
            found = table_in_text(decode(body, None, None)[0], headings)
        return headings.fields(next(cells for number, cells in found.table.records if number == found.header_number))
    return set()


def _roles_as_a_chain(body: bytes) -> set[str]:
    with suppress(Refusal):
        return {role for entry in scan_file(body, ChainOptions(), None).entries for role in entry.cells}
    return set()
