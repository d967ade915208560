"""The markets that `greekfire price --market` reads from files."""

import io
import json
import re
from collections.abc import Sequence
from typing import IO, Any, BinaryIO

import click

from greekfire.api.reading import looks_like_json, read_json
from greekfire.core.errors import Refusal

from .files import name_of

_STORED = re.compile(r"stored:(.+?)(?:@(\d+))?")


class MarketFile(click.File):
    """A file, or stored:NAME or stored:NAME@VERSION for a market on the server."""

    def __init__(self) -> None:
        super().__init__("rb")

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> IO[Any]:
        if not (isinstance(value, str) and (match := _STORED.fullmatch(value))):
            return super().convert(value, param, ctx)
        if ctx and not isinstance(ctx.params.get("url"), str):
            self.fail("a stored market is on a server; add --server URL", param, ctx)
        return io.BytesIO(json.dumps({"stored": match[1], "version": match[2]}).encode())


def read_market(file: BinaryIO) -> dict[str, Any]:
    """The file holds a market, or an answer or a request that has one."""
    body = file.read()
    loc = (f"--market {name_of(file)}",)
    advice = "greekfire calibrate CHAIN --output FILE writes one"
    if not looks_like_json(body):
        raise Refusal(loc, f"this is no market in JSON; {advice}")
    try:
        saved = read_json(body)
    except Refusal as refusal:
        raise Refusal(loc, refusal.msg) from None
    market = saved.get("market", saved) if isinstance(saved, dict) else None
    if not isinstance(market, dict):
        raise Refusal(loc, f"send one JSON object, a market; {advice}")
    if "detail" in market:
        raise Refusal(loc, "this is a server's refusal, saved in place of a market; read it, and calibrate again")
    return market


def read_markets(files: Sequence[BinaryIO]) -> dict[str, Any]:
    """As the fields of a request. One market is shared; several are picked by name."""
    markets = [read_market(file) for file in files]
    if len(markets) < 2:
        return {"market": markets[0]} if markets else {}
    for file, market in zip(files, markets, strict=True):
        if not market.get("name") and "stored" not in market:
            fix = 'add "name" to the file, or calibrate again with --name'
            raise Refusal((f"--market {name_of(file)}",), f"each of several markets needs a name; {fix}")
    return {"markets": markets}
