"""The closes that `greekfire price --closes` gives to the markets of a request in JSON."""

import json
from typing import Any

import click

from greekfire.api.files.cells import FileOptions
from greekfire.api.files.market_closes import MarketCloses, asset_names
from greekfire.models.closes import Closes


def json_with_closes(request: dict[str, Any], body: bytes, options: FileOptions) -> bytes:
    """The table's warnings go to standard error, since the answer knows nothing of the table."""
    trades, listed = (sent if isinstance(sent := request.get(name), list) else [] for name in ("trades", "markets"))
    holders = [each for each in (request, *trades) if isinstance(each, dict) and "market" in each]
    closes = MarketCloses(body, asset_names([*listed, *(each["market"] for each in holders)]), options)
    for holder in holders:
        holder["market"] = closes.added_to(holder["market"])
    listed[:] = map(closes.added_to, listed)
    for notice in closes.notices:
        click.echo(f"warning: {notice.message}", err=True)
    return json.dumps(request, default=Closes.by_date).encode()
