"""Finds the table in a CSV file, whatever its encoding and delimiter, and whatever stands above its header."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import charset_normalizer

from greekfire.api.reading import unicode_text
from greekfire.core import limits
from greekfire.core.errors import Refusal, quote, unknown
from greekfire.core.estimates import Notice

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_MOST_COLUMNS = 256
_LEGACY_ENCODINGS = ["cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "big5", "mac_roman"]
_OTHER_HEADINGS = {"trade_id": "id", "qty": "quantity", "maturity": "expiry", "vol": "volatility", "ticker": "name"}
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)
_OPEN_QUOTE = "a cell here runs on over the rows below; close its quotes"
_SPREADSHEET_FILES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: dict[str, str]  # by column, without the blank ones
    stray: str | None  # the first cell that is under no column


class Sheet(NamedTuple):
    delimiter: str
    columns: list[str]
    rows: list[Row]
    notices: list[Notice]


def decode(body: bytes, encoding: str | None, charset: str | None) -> tuple[str, list[Notice]]:
    """The user's `encoding` is obeyed. The client's `charset` is only a hint, since many label everything alike."""
    if body.startswith(_SPREADSHEET_FILES):
        raise Refusal((), "this is a spreadsheet's own file; save it as CSV")
    if encoding and not body.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return _decode_as(body, encoding), []
    if (text := unicode_text(body)) is not None:
        return text, []
    if charset:
        with suppress(Refusal):
            return _decode_as(body, charset), []
    guess = _likely_encoding(body)
    message = f"the file is not valid UTF-8 and was read as {guess}; if names look wrong, set the option encoding"
    return body.decode(guess, errors="replace"), [Notice(code="encoding_guessed", message=message)]


def _decode_as(body: bytes, encoding: str) -> str:
    try:
        # Python also counts transforms as encodings, and this one takes quadratic time.
        if codecs.lookup(encoding).name not in ("punycode", "idna"):
            return body.decode(encoding).lstrip("\ufeff")
    except (LookupError, ValueError):
        pass
    raise Refusal(("encoding",), f"the file cannot be read as {quote(encoding)}; name its encoding, such as cp1252")


def _likely_encoding(body: bytes) -> str:
    lenient = body.decode(errors="replace")
    damaged = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", errors="ignore")) >= 3 * damaged:
        return "utf-8"  # Legacy text is seldom valid UTF-8 by chance, so this has only a stray byte here and there.
    # Accented Latin letters come alone or in pairs, where other scripts fill whole words with high bytes.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", body):
        return "cp1252"
    words = b" ".join(islice((cell for cell in re.split(rb"[,;\t\r\n]", body[:1_000_000]) if not cell.isascii()), 500))
    best = charset_normalizer.from_bytes(words, cp_isolation=_LEGACY_ENCODINGS).best()
    return best.encoding if best else "cp1252"


def column_name(cell: str) -> str:
    """The headings "Dividend Yield" and "dividendYield" both name dividend_yield."""
    name = re.sub(r"[\s_-]+|(?<=[a-z])(?=[A-Z])", "_", cell.strip(" \t\xa0\ufeff\u200b")).lower()
    return _OTHER_HEADINGS.get(name, name)


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, record in enumerate(reader, 1):
            yield number, record
    except csv.Error:
        raise Refusal(("row", number + 1), _OPEN_QUOTE) from None


def _find_header(text: str, known: Collection[str]) -> tuple[str, int]:
    """The delimiter and the row that give the most known column names."""
    best = (1, 0, "")
    for delimiter in _DELIMITERS:
        with suppress(Refusal):
            for number, record in islice(_records(text[:100_000], delimiter), _MOST_TITLE_ROWS):
                names = {column_name(cell) for cell in record[:_MOST_COLUMNS]}
                best = max(best, (len(names.intersection(known)), -number, delimiter))
    if not best[2]:
        raise Refusal((), "no header was found; start with a row such as id,quantity,type,option,strike,expiry,spot")
    return best[2], -best[1]


def _columns(record: list[str], number: int, known: Collection[str], ignored: Collection[str]) -> list[str]:
    columns = [column_name(cell) for cell in record[:_MOST_COLUMNS]]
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
    text = text.rstrip("\x1a\x00").replace("\r\r\n", "\n")
    if max(text.count("\n"), text.count("\r")) > limits.MAX_CSV_LINES:
        raise Refusal((), f"the file has over {limits.MAX_CSV_LINES:,} lines; delete the blank ones, or split it")
    delimiter, header_number = _find_header(text, known)
    records = islice(_records(text, delimiter), header_number - 1, None)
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
        filled = list(islice(((i, cell.strip()) for i, cell in enumerate(record) if cell.strip()), _MOST_COLUMNS + 1))
        if any("\n" in cell and delimiter in cell for _, cell in filled):
            raise Refusal(("row", number), _OPEN_QUOTE)
        cells = {read[index]: cell for index, cell in filled if index in read}
        if "type" not in cells and filled and _TOTAL.fullmatch(filled[0][1]):
            totals.append(number)
            continue
        if len(rows) == limits.MAX_TRADES:
            raise Refusal(("row", number), f"a book holds at most {limits.MAX_TRADES:,} trades; split the file")
        stray = next((cell for index, cell in filled if index >= len(columns) or not columns[index]), None)
        rows.append(Row(number, cells, stray))
    if not rows:
        raise Refusal(("row", header_number), "there are no trades under the header; add a row for each")
    return Sheet(delimiter, list(read.values()), rows, _skipped(totals))


def _skipped(totals: list[int]) -> list[Notice]:
    if not totals:
        return []
    others = f", like {len(totals) - 1:,} more below it" if totals[1:] else ""
    return [Notice(code="total_row_skipped", message=f"row {totals[0]} is a total and was skipped{others}")]
