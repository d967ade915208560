"""Turns the bytes that people send into text, and JSON text into data."""

import json
import re
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from greekfire.core import limits
from greekfire.core.calendar import is_date
from greekfire.core.errors import Refusal, quote
from greekfire.kernel.checkpoints import checkpoint

_EXAMPLE = '{"contract": {...}, "market": {...}}'
# A service sets it for each run, to put its stored markets in place.
on_json_read: ContextVar[Callable[[Any], Any]] = ContextVar("on_json_read", default=lambda data: data)


def unicode_text(body: bytes) -> str | None:
    """The text, if it is in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        return body.decode(json.detect_encoding(body)).lstrip("\ufeff")
    except UnicodeDecodeError:
        return None


def looks_like_json(body: bytes) -> bool:
    """An empty body does not, since it may as well be an empty file of rows."""
    if not body.strip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"):
        return False
    start = body[:4096].decode(json.detect_encoding(body), errors="ignore").lstrip("\ufeff \t\r\n")
    return not start or bool(re.match(r"\{|\[\s*[{\]]|/[/*].*\s*\{", start))


def read_json(body: bytes) -> Any:
    text = unicode_text(body)
    if text is None:
        raise Refusal((), "this is not JSON in a Unicode encoding; save it as UTF-8")
    if not text.strip():
        raise Refusal((), f"the request is empty; send JSON such as {_EXAMPLE}")
    # Counted before parsing, which takes some forty times the text's memory.
    if len(text) > limits.MAX_JSON_VALUES and sum(map(text.count, ",[{")) > limits.MAX_JSON_VALUES:
        raise Refusal((), f"this JSON holds over {limits.MAX_JSON_VALUES:,} values; split it, or share one market")
    try:
        data = _DECODER.decode(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise Refusal((), f"this is not valid JSON at {where}: {_advice(text, error)}") from None
    except RecursionError:
        raise Refusal((), f"this JSON is nested too deeply; send one object such as {_EXAMPLE}") from None
    except Refusal:
        raise
    except ValueError:
        raise Refusal((), "a number in this JSON has thousands of digits; send a shorter one") from None
    return on_json_read.get()(data)


def _real(text: str) -> float:
    """Left to itself, the parser would hold Python's lock from the start of a list to its end."""
    checkpoint()
    return float(text)


def _whole(text: str) -> int:
    checkpoint()
    return int(text)


def _each_name_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    checkpoint()
    # Validation would find a fault in each, unless they are closes.
    if len(pairs) > limits.MAX_JSON_FIELDS and not (len(pairs) <= limits.MAX_DATES and is_date(pairs[0][0])):
        raise Refusal(
            (), f"the JSON object that starts with {quote(pairs[0][0])} has {len(pairs):,} fields; send only known ones"
        )
    fields = dict(pairs)
    if len(fields) < len(pairs):
        seen = set()
        for name, _ in pairs:
            if name in seen:
                raise Refusal((), f"the field {quote(name)} appears twice in one JSON object; send it once")
            seen.add(name)
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_each_name_once, parse_float=_real, parse_int=_whole)


def _advice(text: str, error: json.JSONDecodeError) -> str:
    before, after = text[: error.pos].rstrip(), text[error.pos :].lstrip()
    if not after or error.msg.startswith("Unterminated"):
        return "it ends too soon; send the whole of it"
    if (before.endswith(",") and after[0] in "]}") or "trailing comma" in error.msg:
        return "remove the comma after the last item"
    if after[0] in "'\u2018\u2019\u201c\u201d":
        return "use straight double quotes; if a shell changed them, send a file with curl -d @request.json"
    if after[0] in "/#":
        return "JSON has no comments; remove this one"
    return f"{error.msg[0].lower()}{error.msg[1:].removesuffix(' at')}, but found {quote(after[:20])}"
