"""Gives a request's markets their closes, from a table that is sent beside it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from greekfire.api.files.cells import FileOptions
from greekfire.api.files.closes import ClosesOptions, read_closes
from greekfire.core.errors import Refusal, detail, sentence
from greekfire.models.closes import Closes


class MarketCloses:
    """`names` are those of all the assets that may want closes. One with no name is ""."""

    def __init__(self, body: bytes, names: Iterable[str], options: FileOptions) -> None:
        try:
            table = read_closes(body, set(names), ClosesOptions(dates=options.dates, decimal=options.decimal))
        except Refusal as refusal:  # Its rows are not the book's.
            raise Refusal(("closes",), sentence(detail(refusal)[0])) from None
        self.notices = table.notices
        self._by_name = {name: Closes(levels) for name, levels in table.by_name.items()}

    def added_to(self, market: Any) -> Any:
        """They take the place of any that it has. What is no market is left for validation to refuse."""
        if not isinstance(market, Mapping):
            return market
        if isinstance(market.get("assets"), list | tuple):
            return {**market, "assets": [self.added_to(asset) for asset in market["assets"]]}
        closes = self._by_name.get(_name_of(market))
        return {**market, "closes": closes} if closes else market


def asset_names(markets: Iterable[Any]) -> Iterator[str]:
    for market in markets:
        if isinstance(market, Mapping):
            assets = market.get("assets")
            yield from asset_names(assets) if isinstance(assets, list | tuple) else [_name_of(market)]


def _name_of(asset: Mapping[str, Any]) -> str:
    return str(asset.get("name") or asset.get("stored") or "").strip()
