"""From a file, markets and flags to what would be sent to a server."""

import base64
import json
from typing import Any, BinaryIO, NamedTuple

import click

from greekfire.api.files.cells import FileOptions
from greekfire.api.flat import overlaid
from greekfire.api.reading import looks_like_json, read_json
from greekfire.core.errors import Refusal

from .closes import json_with_closes
from .files import is_named_json
from .flags import with_flags
from .markets import MarketFile

market_option = click.option(
    "--market",
    "markets",
    type=MarketFile(),
    multiple=True,
    metavar="FILE",
    help="A market that calibrate wrote, or stored:NAME on a server. For a book, give it once for each underlying.",
)
closes_option = click.option(
    "--closes",
    type=click.File("rb"),
    metavar="FILE",
    help="Past closes, for trades with a trade date: CSV or .xlsx, with dates and a column for each name.",
)
url_option = click.option(
    "--server",
    "--url",
    "url",
    metavar="URL",
    is_eager=True,  # A stored market is checked against it.
    help="Use this server, with the key in GREEKFIRE_API_KEY.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON.")


class Job(NamedTuple):
    """What would be sent to a server."""

    is_book: bool
    body: bytes
    options: dict[str, str]

    def with_fields(self, fields: dict[str, Any]) -> "Job":
        """As JSON, with these further fields of the request."""
        if self.options or not looks_like_json(self.body):
            request = {"file": {"base64": base64.b64encode(self.body).decode(), "options": self.options}}
        else:
            request = json.loads(self.body)
        return Job(self.is_book, json.dumps(overlaid(request, fields)).encode(), {})


def job_of(file: BinaryIO | None, markets: dict[str, Any], closes: bytes | None, flags: dict[str, str]) -> Job:
    request: Any = {}
    beside_a_file = {} if closes is None else {"closes": base64.b64encode(closes).decode()}
    if file is None and "type" not in flags:
        raise click.UsageError("give a FILE, or describe a contract with --type and its other flags")
    if file is not None:
        body = file.read()
        if not looks_like_json(body) and not is_named_json(file):
            if not markets and closes is None:
                return Job(True, body, flags)
            positions = {"base64": base64.b64encode(body).decode(), "options": flags | beside_a_file}
            return Job(True, json.dumps({**markets, "file": positions}).encode(), {})
        request = read_json(body)
    if not isinstance(request, dict):
        raise Refusal((), 'send one JSON object: a request with "contract" and "market", or a book with "trades"')
    is_book = "trades" in request or "file" in request
    if "markets" in markets and not is_book:
        raise click.UsageError("give --market once, unless FILE is a book")
    request = {**request, **markets}
    if isinstance(held := request.get("file"), dict) and isinstance(held.get("options", {}), dict):
        request["file"] = {**held, "options": held.get("options", {}) | beside_a_file}
    elif closes is not None:
        options = FileOptions.model_validate({name: flags.pop(name, None) for name in ("dates", "decimal")})
        return Job(is_book, json_with_closes(with_flags(request, flags), closes, options), {})
    return Job(is_book, json.dumps(with_flags(request, flags)).encode(), {})
