"""The markets that `greekfire price --market` reads from files."""

from collections.abc import Sequence
from typing import Any, BinaryIO

from greekfire.api.reading import looks_like_json, read_json
from greekfire.core.errors import Refusal

from .files import name_of


def read_market(file: BinaryIO) -> dict[str, Any]:
    """The file holds a market, or an answer or a request that has one."""
    body = file.read()
    loc = (f"--market {name_of(file)}",)
    advice = "greekfire calibrate CHAIN --output FILE writes one"
    if not body.strip() or not looks_like_json(body):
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
        if not market.get("name"):
            fix = 'add "name" to the file, or calibrate again with --name'
            raise Refusal((f"--market {name_of(file)}",), f"each of several markets needs a name; {fix}")
    return {"markets": markets}
