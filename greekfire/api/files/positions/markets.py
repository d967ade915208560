"""Serves a file's rows with the markets that were sent beside it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from greekfire.api.book.request import BookSettings, no_such_market
from greekfire.api.files.market_closes import MarketCloses, asset_names
from greekfire.api.files.positions.repeats import Repeats
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.plain import plain_values
from greekfire.core.scalars import exact_number
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.market import Market

_DATING = {"valuation_date", "day_count", "calendar"}


class RowMarkets:
    """A row's cell comes first, then a field that is given for every row, then the market's own."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        fills: Mapping[str, Any],
        names: set[str],
        repeats: Repeats,
        read_closes: Callable[[set[str]], MarketCloses] | None,
        keep_markets: bool,
    ) -> None:
        """`names` are those of the rows' underlyings, as far as they are known without the markets."""
        self._fills = {field: value for field, value in fills.items() if field != "name"}
        self._keeps_markets, self._overrides = keep_markets, {} if keep_markets else self._fills
        self._replaced: dict[str, str] = {}
        self._repeats = repeats
        self._redated: dict[tuple[str | None, str], Market | None] = {}
        self.settings = plain_values(dict(settings))
        shared, listed = self.settings.get("market"), self.settings.get("markets")
        if isinstance(shared, Market | Mapping):
            self.settings["market"] = shared = self._filled(shared)
            if not shared.get("name") and not listed and len(names) == 1:
                shared["name"] = next(iter(names))
        if isinstance(listed, list | tuple):
            self.settings["markets"] = [
                self._filled(m) if isinstance(m, Market | Mapping) else m for m in with_checkpoints(listed)
            ]
        self._closes = None
        if read_closes:
            sent = [shared, *self.settings["markets"]] if isinstance(listed, list | tuple) else [shared]
            self._closes = read_closes({*asset_names(sent), *names} or {fills.get("name", "")})
            shared, *others = map(self._closes.added_to, sent)
            self.settings |= {"market": shared, **({"markets": others} if others else {})}
        book = BookSettings.model_validate(self.settings)
        self._currency = book.currency
        pairs = list(zip(book.markets, self.settings.get("markets") or (), strict=True))
        pairs += [(book.market, shared)] if book.market else []
        self._by_name = {market.name: (market, sent) for market, sent in reversed(pairs)}
        self._default = pairs[-1] if book.market or len(pairs) == 1 else None
        self.names = dict.fromkeys(market.name for market, _ in pairs if market.name)

    def _filled(self, market: Market | Mapping[str, Any]) -> dict[str, Any]:
        sent = {k: v for k, v in market if k in market.model_fields_set} if isinstance(market, Market) else dict(market)
        for field, value in self._overrides.items():
            if sent.get(field) is not None and not _is_same(value, sent[field]):
                self._replaced[field] = f"the {field} that was given for every row is used in place of the market's"
        self._repeats.add(self._overrides)
        self._repeats.check(("markets",))
        return {**sent, **self._overrides}

    def takes_fills(self, name: str) -> bool:
        return not self._keeps_markets or name not in self._by_name

    def for_row(self, own: dict[str, Any], quoted: Mapping[str, Any], row: int) -> dict[str, Any] | str | None:
        """The trade's `market`. What a broker `quoted` serves only where no market does."""
        name = own.get("name")
        stands_alone = self._keeps_markets and ("spot" in own or "spot" in self._fills)
        found = self._by_name.get(name) if name else None if stands_alone else self._default
        if found is None:
            whole = {**self._fills, **quoted, **own}
            if "spot" not in whole and self._by_name:
                lack = no_such_market(name, self.names) if name else f"give one of: {', '.join(self.names)}"
                raise Refusal(("name",), lack)
            return self._closes.added_to(whole) if self._closes else whole
        market, sent = found
        known = {**sent, "currency": market.currency or self._currency}
        own = {field: cell for field, cell in own.items() if not _is_same(cell, known.get(field))}
        if not own:
            return market.name
        for field in own.keys() & sent.keys() - {"name"} - self._overrides.keys():
            self._replaced.setdefault(
                field,
                f"the column {field} is used in place of the market's, from row {row}; "
                f"to use the market's, set the option ignore to {field}",
            )
        if (dated := self._dated(market, sent, own)) is None:
            return {**sent, **own}
        # A surface is not read again for each row. It has already aged, so its day comes with it.
        read = {k: getattr(dated, k) for k, v in sent.items() if isinstance(v, Mapping | list) or k == "as_of"}
        return {**sent, **read, **own}

    def _dated(self, market: Market, sent: Mapping[str, Any], own: Mapping[str, Any]) -> Market | None:
        """The market, read once for each date or calendar that rows give it. None if it is then not valid."""
        if not (dating := {field: cell for field, cell in own.items() if field in _DATING}):
            return market
        if (key := (market.name, repr(dating))) not in self._redated:
            self._repeats.add(sent)
            self._redated[key] = None
            with suppress(ValidationError):
                self._redated[key] = Market.model_validate({**sent, **dating})
        return self._redated[key]

    def notices(self) -> list[Notice]:
        replaced = [Notice(code="market_overridden", message=message) for _, message in sorted(self._replaced.items())]
        return [*replaced, *(self._closes.notices if self._closes else ())]


def _is_same(cell: Any, sent: Any) -> bool:
    if isinstance(sent, int | float) and isinstance(cell, str):
        with suppress(ValueError):
            return float(exact_number(cell)) == sent
    return isinstance(cell, str) and cell == str(sent)
