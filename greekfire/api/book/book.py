"""A book as it was sent: JSON, a file of positions, or JSON that holds such a file."""

import base64
import binascii
import string
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.request import BookSettings, PortfolioRequest
from greekfire.api.files.positions.file_reader import Sent, read_file
from greekfire.api.reading import looks_like_json, read_json
from greekfire.core.errors import Fault, Refusal, unknown
from greekfire.core.estimates import Notice
from greekfire.core.schema import Schema


class BookFile(Schema):
    """A file of positions, as `text` or in `base64`."""

    text: str | None = None
    base64: str | None = None
    options: dict[str, str | float | bool] = {}  # noqa: RUF012
    """What the query string would hold, were the file the body."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.text is None) == (self.base64 is None):
            raise Refusal((), "send either text, for CSV, or base64, for any file")
        return self


class _WithFile(Schema):
    file: BookFile


class FileRequest(BookSettings, _WithFile):
    """A file of positions, with the markets that its rows name."""


class Book(NamedTuple):
    request: PortfolioRequest
    row_numbers: Sequence[int] = ()
    notices: Sequence[Notice] = ()

    def located(self, answer: PortfolioAnswer) -> PortfolioAnswer:
        """The answer with a file's faults placed by row and column, and the file's own warnings."""
        if not self.row_numbers:
            return answer
        trades = tuple(
            each.model_copy(update={"error": self.at_row(index, each.error)}) if each.error else each
            for index, each in enumerate(answer.trades)
        )
        return answer.model_copy(update={"trades": trades, "warnings": (*self.notices, *answer.warnings)})

    def at_row(self, index: int, faults: tuple[Fault, ...]) -> tuple[Fault, ...]:
        return tuple(_at_cell(fault, self.row_numbers[index]) for fault in faults) if self.row_numbers else faults


def _at_cell(fault: Fault, row: int) -> Fault:
    within_trade = fault["loc"][2:]
    column = within_trade[1:] if len(within_trade) > 1 and within_trade[0] in ("contract", "market") else within_trade
    return {**fault, "loc": ["row", row, *column]}


def read_book(body: bytes, options: Mapping[str, str], charset: str | None = None) -> Book:
    """The content tells the format, since clients often mislabel it. `options` and `charset` are for a file."""
    if not looks_like_json(body):
        return Book(*read_file(body, Sent.read(options, {}), charset))
    if options:
        raise Refusal((next(iter(options)),), "options apply to a book in CSV or .xlsx; JSON holds its own fields")
    return book_in_json(read_json(body))


def book_in_json(request: Any, tag: str | None = None, beside: type[Schema] | None = None) -> Book:
    """`tag` names a column that the trades of a file keep among their tags.

    `beside` has the fields that were taken out of the request. A misspelt name may have meant one of those.
    """
    if beside and isinstance(request, Mapping):
        known = [*PortfolioRequest.model_fields, *beside.model_fields]
        if strangers := [name for name in request if name not in known and name != "file"]:
            raise Refusal((str(strangers[0]),), unknown("field", strangers[0], known))
    if not isinstance(request, Mapping) or "file" not in request:
        return Book(PortfolioRequest.model_validate(request))
    if "trades" in request:
        raise Refusal(("file",), "send either trades or file, not both")
    file = _WithFile.model_validate({"file": request["file"]}).file
    settings = {name: value for name, value in request.items() if name != "file"}
    options = request["file"].get("options", {})  # As sent, since a float would round a seed.
    return Book(*read_file(content_of(file), Sent.read(options, settings)._replace(tag=tag)))


def content_of(file: BookFile) -> bytes:
    if file.text is not None:
        return file.text.encode(errors="replace")
    try:
        return base64.b64decode((file.base64 or "").encode().translate(None, string.whitespace.encode()), validate=True)
    except (binascii.Error, ValueError):
        raise Refusal(("file", "base64"), "this is not base64; encode the file's bytes, with no prefix") from None
