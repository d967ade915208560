"""The market that `greekfire price --market` reads from a file."""

from collections.abc import Mapping
from typing import Any, BinaryIO

from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.book import located
from greekfire.api.book.csv_reader import read_csv
from greekfire.api.book.request import BadTrade
from greekfire.api.flat import SECTIONS
from greekfire.api.reading import looks_like_json, read_json
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice

from .files import name_of
from .flags import with_flags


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


class CsvBookOnMarket:
    """A CSV book as a JSON request, since a query string cannot carry a market to a server."""

    def __init__(self, body: bytes, flags: Mapping[str, str], market: dict[str, Any]) -> None:
        market_flags = {name: text for name, text in flags.items() if name in SECTIONS["market"]}
        options = {name: text for name, text in flags.items() if name not in market_flags}
        book, self._rows, self._notices = read_csv(body, options, None)
        self._market = with_flags({"market": market}, market_flags)["market"]
        self._trades: list[dict[str, Any] | BadTrade] = book["trades"]
        names = {trade["market"].get("name") for trade in self._trades if isinstance(trade, dict)} - {None}
        self._name = self._market.get("name") or (names.pop() if len(names) == 1 else None)
        self._replaced: dict[str, int] = {}
        trades = list(map(self._on_market, self._trades, self._rows))
        self.request = {**book, "trades": trades, "market": {**self._market, "name": self._name}}

    def _on_market(self, trade: dict[str, Any] | BadTrade, row: int) -> dict[str, Any]:
        if isinstance(trade, BadTrade):  # With no contract it fails in its place, and `located` gives the true reason.
            return {"id": trade.id, "quantity": trade.quantity}
        own = dict(trade["market"])
        if own.pop("name", self._name) != self._name:  # Another underlying, whose row must hold its whole market.
            return trade
        for field in own.keys() & self._market.keys():
            self._replaced.setdefault(field, row)
        return {**trade, "market": {**self._market, "name": self._name, **own} if own else None}

    def located(self, answer: PortfolioAnswer) -> PortfolioAnswer:
        trades = tuple(
            priced.model_copy(update={"error": _in_book(sent, index)}) if isinstance(sent, BadTrade) else priced
            for index, (sent, priced) in enumerate(zip(self._trades, answer.trades, strict=True))
        )
        notices = [*self._notices, *map(self._replacement, sorted(self._replaced))]
        return located(answer.model_copy(update={"trades": trades}), self._rows, notices)

    def _replacement(self, field: str) -> Notice:
        message = (
            f"the column {field} is used in place of the market's, from row {self._replaced[field]}; "
            f"to use the market's, add --ignore {field}"
        )
        return Notice(code="market_overridden", message=message)


def _in_book(trade: BadTrade, index: int) -> tuple[dict[str, Any], ...]:
    return tuple({**fault, "loc": ["trades", index, *fault["loc"]]} for fault in trade.error)
