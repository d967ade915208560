"""Unpacks a body that was sent with `Content-Encoding: gzip`."""

import gzip
import io
import zlib

from greekfire.core.errors import Refusal


def inflated(body: bytes, most: int) -> bytes:
    """It stops one byte past `most`, however far the body would go."""
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(body)).read(most + 1)
    except (OSError, EOFError, zlib.error):
        raise Refusal((), "the body is not whole gzip; compress it again, or leave out Content-Encoding") from None
