"""What is sent beside a body that is a file."""

from collections import Counter
from collections.abc import Collection
from email.message import Message

from fastapi import Request

from greekfire.core.errors import Refusal


def query_options(request: Request, lists: Collection[str] = ()) -> dict[str, str]:
    """Only the options named in `lists` may be repeated."""
    query = request.query_params
    for name, count in Counter(name for name, _ in query.multi_items()).items():
        if count > 1 and name not in lists:
            raise Refusal((name,), "this option is given twice; send it once")
    return {name: ",".join(query.getlist(name)) for name in query}


def charset(request: Request) -> str | None:
    header = Message()
    header["content-type"] = request.headers.get("content-type", "")
    return header.get_content_charset()
