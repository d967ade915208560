"""Reads a book from CSV or .xlsx: a trade a row, with the contract's and the market's plain fields as columns."""

import base64
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, Self

from pydantic import TypeAdapter, ValidationError

from greekfire.api.book.request import PortfolioRequest, Trade
from greekfire.api.files.cells import FileOptions
from greekfire.api.files.columns import ColumnsOption
from greekfire.api.files.encoding import decode
from greekfire.api.files.positions.headings import Headings
from greekfire.api.files.positions.rows import RowReader
from greekfire.api.files.positions.sheet import read_sheet
from greekfire.api.files.positions.tables import Found, table_in_text, table_in_workbook
from greekfire.api.files.workbook import is_workbook
from greekfire.api.flat import CONTRACTS, CURRENCY_FIELDS, SECTIONS, nest, overlaid, split_list
from greekfire.core import limits
from greekfire.core.errors import Refusal, detail, unknown
from greekfire.core.estimates import Notice
from greekfire.core.scalars import spelling


class BookOptions(FileOptions):
    """How to read a file that leaves it in doubt."""

    ignore: str | None = None
    """Columns to skip, such as desk,remarks."""
    sheet: str | None = None
    """The sheet of a workbook to read, if several hold trades."""
    columns: ColumnsOption = None
    """Which heading holds which field, such as quantity:Anzahl,strike:Basispreis."""
    keep_markets: bool | None = None
    """Options such as spot and rate serve only the rows that have no market."""


TRADE_FIELDS = {name: Trade.model_fields[name] for name in ("quantity", "side", "multiplier")}
_FILLS = {**TRADE_FIELDS, **SECTIONS["contract"], **SECTIONS["market"]}
_OF_THE_BOOK = ("greeks", "sensitivities", *CURRENCY_FIELDS, *SECTIONS["simulation"])
OPTIONS = (*_OF_THE_BOOK, "closes", *BookOptions.model_fields, *_FILLS)


class Sent(NamedTuple):
    """What comes beside a file: in the query string, as flags or as keywords."""

    file: BookOptions
    fills: dict[str, Any]
    settings: dict[str, Any]  # the request, without its trades
    closes: bytes | None  # a table of them
    tag: str | None = None  # a column that each trade keeps among its tags

    @classmethod
    def read(cls, options: Mapping[str, Any], settings: Mapping[str, Any]) -> Self:
        for name, value in options.items():
            if name not in OPTIONS:
                raise Refusal((name,), unknown("option", name, OPTIONS))
            if name != "closes" and isinstance(value, str) and len(value) > limits.MAX_LINE_LENGTH:
                raise Refusal((name,), f"send at most {limits.MAX_LINE_LENGTH:,} characters")
        file = BookOptions.model_validate({name: options.get(name) for name in BookOptions.model_fields})
        fills = {name: _fill(name, value) for name, value in options.items() if name in _FILLS and _is_given(value)}
        shared = {name: value for name, value in options.items() if name in _OF_THE_BOOK}
        return cls(file, fills, overlaid(settings, nest(shared)), _closes_file(options.get("closes")))

    def headings(self) -> Headings:
        return Headings(self.file.columns, self.file.ignore, self.tag)


class FileBook(NamedTuple):
    request: PortfolioRequest
    row_numbers: list[int]
    notices: list[Notice]


def read_file(body: bytes, sent: Sent, charset: str | None = None) -> FileBook:
    headings = sent.headings()
    if is_workbook(body):
        return read_table(table_in_workbook(body, sent.file.sheet, headings), headings, sent)
    text, notices = decode(body, sent.file.encoding, charset)
    book = read_table(table_in_text(text, headings), headings, sent)
    return book._replace(notices=[*notices, *book.notices])


def read_table(found: Found, headings: Headings, sent: Sent) -> FileBook:
    sheet = read_sheet(found, headings, sent.fills)
    keep_markets = bool(sent.file.keep_markets)
    reader = RowReader(sheet, sent.file, sent.fills, sent.settings, sent.closes, sent.tag, keep_markets)
    request = PortfolioRequest.model_validate({**reader.markets.settings, "trades": reader.trades()})
    return FileBook(request, [row.number for row in sheet.rows], [*sheet.notices, *reader.notices(request)])


def _closes_file(sent: object) -> bytes | None:
    if sent is None or isinstance(sent, bytes):
        return sent
    try:
        return base64.b64decode(str(sent), validate=True)
    except ValueError:
        raise Refusal(("closes",), "send a table of closes in base64, or from Python its bytes") from None


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and not value.strip())


def _fill(name: str, value: Any) -> Any:
    """A bad one is refused here, where it would otherwise fail every row."""
    if name != "name" and isinstance(value, str) and (items := split_list(value)) is not None:
        value = items
    if name == "type" and spelling(value) not in CONTRACTS:
        raise Refusal((name,), unknown("type", value, CONTRACTS))
    if name not in SECTIONS["contract"] and isinstance(value, str | int | float):
        try:
            _adapter(name).validate_python(value)
        except ValidationError as error:
            raise Refusal((name,), detail(error)[0]["msg"]) from None
    return value


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_FILLS[name].rebuild_annotation())
