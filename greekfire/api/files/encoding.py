"""Turns a file's bytes into text, whatever its encoding."""

import codecs
import re
from contextlib import suppress
from itertools import islice

import charset_normalizer

from greekfire.api.reading import unicode_text
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice

_LEGACY_ENCODINGS = ["cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "big5", "mac_roman"]
_SPREADSHEET_FILES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def decode(body: bytes, encoding: str | None, charset: str | None) -> tuple[str, list[Notice]]:
    """The user's `encoding` is obeyed. The client's `charset` is only a hint, since many label everything alike."""
    if body.startswith(_SPREADSHEET_FILES):
        raise Refusal((), "this is an old or locked workbook; save it as CSV, or as .xlsx with no password")
    if body.startswith(b"\x1f\x8b"):
        raise Refusal((), "this file is compressed with gzip; unpack it, and send what it holds")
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
