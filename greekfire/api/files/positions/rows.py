"""Makes a trade of each row of a book's file."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from greekfire.api.book.request import BadTrade, PortfolioRequest
from greekfire.api.files.cells import Ambiguous, FileOptions, Locale, read_duration, tidy
from greekfire.api.files.clocks import Clock, split_clock
from greekfire.api.files.dates import numeric_dates
from greekfire.api.files.market_closes import MarketCloses
from greekfire.api.files.positions import listed
from greekfire.api.files.positions.described import may_be_a_derivative, read_description
from greekfire.api.files.positions.markets import RowMarkets
from greekfire.api.files.positions.repeats import Repeats
from greekfire.api.files.positions.sheet import LABEL_COLUMNS, Row, Sheet
from greekfire.api.files.positions.terms import warnings_of_terms
from greekfire.api.files.symbols import Symbol, read_symbol
from greekfire.api.files.table import some_of
from greekfire.api.flat import CONTRACTS, SECTIONS, nest, split_list
from greekfire.core import limits
from greekfire.core.errors import Refusal, detail, quote
from greekfire.core.estimates import Notice
from greekfire.core.scalars import spelling
from greekfire.core.schema import field_names
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.products.shares import ONE_SHARE

_HINTS = ("symbol", "asset_class", "currency", "detail", "description", "root", "expiry_time")
_TEXT_COLUMNS = {*LABEL_COLUMNS, *_HINTS, "day_count"}
_DATE_COLUMNS = {"expiry", "valuation_date", "trade_date", "averaging_start"}
_SCHEDULE_COLUMNS = {"monitoring", "fixings", "exercise", "observations", "payment_dates", "window", "calendar"}


class RowReader:
    """`fills` serve every row that lacks them. `settings` hold any markets, and `closes` is a file."""

    def __init__(
        self,
        sheet: Sheet,
        given: FileOptions,
        fills: Mapping[str, Any],
        settings: Mapping[str, Any],
        closes: bytes | None,
        tag: str | None,
        keep_markets: bool,
    ) -> None:
        self._tag, self._currency = tag, str(settings.get("currency") or "").strip().upper()
        _check_list_sizes(sheet)
        self._fills = nest(fills)
        self._fills_terms = bool(self._fills.get("contract", {}).keys() - {"type", "trade_date"})
        self._rows = [row._replace(cells=self._cells_read(row)) for row in with_checkpoints(sheet.rows)]
        figures = {
            tidy(cell)
            for row in with_checkpoints(self._rows)
            for at, cell in row.cells.items()
            if at not in _TEXT_COLUMNS
        }
        self._locale = Locale.shown_by(figures, sheet.delimiter, sheet.day_zero, given)
        in_words = {date for row in with_checkpoints(self._rows) for date in numeric_dates(" ".join(row.texts)[:500])}
        words = replace(self._locale, dates=Locale.shown_by(in_words, "", sheet.day_zero, given).dates)
        self._symbols = [self._symbol_in(row, words) for row in with_checkpoints(self._rows)]
        clocks = (listed.expiry_clock(row.cells) for row in with_checkpoints(self._rows))
        self._zone = next((clock.zone for clock in clocks if clock and clock.zone), None)
        self._underlyings = {
            name
            for row, symbol in zip(self._rows, self._symbols, strict=True)
            if (name := listed.name_for(symbol.root, row.cells.get("name"), ()) if symbol else row.cells.get("name"))
        }
        self._repeats = Repeats()
        read_closes = None if closes is None else partial(MarketCloses, closes, options=given)
        self.markets = RowMarkets(
            settings, self._fills.get("market", {}), self._underlyings, self._repeats, read_closes, keep_markets
        )
        self._types_taken: dict[str, dict[str, None]] = {}
        self._on_filled_spot: dict[str, None] = {}
        self._without_multiplier = 0

    def _cells_read(self, row: Row) -> dict[str, str]:
        """Shares and listed options owe nothing to the day they were bought, however a broker writes it."""
        cells = listed.in_our_words(row.cells)
        has_expiry = "expiry" in cells or "expiry" in self._fills.get("contract", ())
        if "trade_date" in cells and (not has_expiry or read_symbol(tidy(cells.get("symbol", "")))):
            del cells["trade_date"]
        return cells

    def _symbol_in(self, row: Row, locale: Locale) -> Symbol | None:
        """A column headed Ticker may hold options' symbols or shares' tickers too. Last, words may name an option."""
        cells = row.cells
        has_terms = cells.keys() & SECTIONS["contract"].keys() or self._fills_terms
        is_symbol = read_symbol(cells.get("name", "")) or ("name" in cells and "quantity" in cells and not has_terms)
        if is_symbol and not cells.keys() & {"symbol", "strike"}:
            cells["symbol"] = cells.pop("name")
        if symbol := read_symbol(tidy(cells.get("symbol", ""))):
            return symbol
        if {"strike", "expiry"} <= cells.keys():
            return None
        ticker = next(filter(listed.is_ticker, (tidy(cells.get(column, "")) for column in ("name", "symbol"))), None)
        for text in row.texts:
            if symbol := read_description(text, ticker, locale):
                cells.update({"name": listed.name_for(ticker, None, ())} if ticker else {}, symbol=text)
                return symbol
        return None

    def trades(self) -> list[dict[str, Any] | BadTrade]:
        trades = []
        for row, symbol in with_checkpoints(zip(self._rows, self._symbols, strict=True)):
            trades.append(self._trade_or_fault(row, symbol))
            self._repeats.add(trades[-1])
            self._repeats.check(("row", row.number))
        return trades

    def _trade_or_fault(self, row: Row, symbol: Symbol | None) -> dict[str, Any] | BadTrade:
        values: dict[str, Any] = {"id": row.cells["symbol"][: limits.MAX_ID_LENGTH]} if "symbol" in row.cells else {}
        for column, cell in row.cells.items():
            if column not in _HINTS and not (symbol and column in ("option", "strike", "expiry")):
                values[column] = self._value(row, column, cell)
        try:
            return self._trade(row, symbol, values)
        except Refusal as refusal:
            return BadTrade(tuple(detail(refusal))).labelled(values)

    def _value(self, row: Row, column: str, cell: str) -> Any:
        if column in _TEXT_COLUMNS:
            return cell
        cell = tidy(cell)
        items = split_list(cell, commas=self._locale.decimal != "comma")
        try:
            if items is not None:
                return [self._item(item, is_time=column in _SCHEDULE_COLUMNS) for item in with_checkpoints(items)]
            clock = listed.expiry_clock(row.cells) if column == "expiry" else None
            value = self._item(cell, is_time=column in _DATE_COLUMNS, clock=clock)
        except Ambiguous as doubt:
            raise Refusal(("row", row.number, column), str(doubt)) from None
        return f"{value}%" if column in row.header.in_percent and "%" not in cell else value

    def _item(self, cell: str, *, is_time: bool, clock: Clock | None = None) -> Any:
        if (duration := read_duration(cell)) is not None:
            return duration
        if is_time and (date := self._locale.date(cell)):
            return self._moment(date, clock or split_clock(cell)[1])
        return self._locale.number(cell)

    def _moment(self, date: str, clock: Clock | None) -> str:
        return clock.on(datetime.date.fromisoformat(date), self._zone).isoformat() if clock else date

    def _trade(self, row: Row, symbol: Symbol | None, values: dict[str, Any]) -> dict[str, Any]:
        if row.fault:
            raise Refusal(row.fault.loc, row.fault.msg)
        fills = dict(self._fills)
        contract_fills, market_fills = fills.pop("contract", {}), fills.pop("market", {})
        quoted = {name: values.pop(f"quoted_{name}") for name in ("spot", "volatility") if f"quoted_{name}" in values}
        if symbol:
            values |= self._option_terms(row, symbol)
        elif not values.keys() & {"strike", "expiry"} and not self._fills_terms:
            _check_is_no_derivative(row)
        is_shares = not symbol and "symbol" in row.cells and self._is_shares(row, values)
        if is_shares:
            quoted.setdefault("volatility", 0)
            fills.pop("multiplier", None)  # It is meant for the options.
        trade = {**fills, **nest(values)}
        contract = _filled_contract(trade.get("contract", {}), contract_fills)
        trade["contract"] = ONE_SHARE if is_shares else contract
        has_blank_size = row.header.has_quantity and "quantity" not in trade
        if has_blank_size and (is_shares or "type" in contract):
            raise Refusal(("quantity",), "this cell is blank; give the trade's size, or drop the column for 1 of each")
        own = {**({"name": market_fills["name"]} if "name" in market_fills else {}), **trade.get("market", {})}
        if "spot" in market_fills and "spot" not in {**quoted, **own} and "name" in own:
            self._on_filled_spot[own["name"]] = None
        if self._currency and "currency" in row.cells:
            own["currency"] = row.cells["currency"].upper()
        if self._tag and row.tag is not None:
            trade["tags"] = {self._tag: row.tag}
        return {**trade, "market": self.markets.for_row(own, quoted, row.number)}

    def _option_terms(self, row: Row, symbol: Symbol) -> dict[str, Any]:
        name = listed.name_for(symbol.root, row.cells.get("name"), self.markets.names)
        terms = {**listed.terms_of(symbol, row.cells, self._locale), "name": name}
        terms["expiry"] = self._moment(symbol.expiry.isoformat(), listed.expiry_clock(row.cells))
        has_type = "type" in row.cells or "type" in self._fills.get("contract", ())
        if not has_type and (usual := listed.usual_type(symbol)):
            terms["type"] = usual
            self._types_taken.setdefault(usual, {})[name] = None
        self._without_multiplier += symbol.venue == "us" and "multiplier" not in {**self._fills, **row.cells}
        return terms

    def _is_shares(self, row: Row, values: dict[str, Any]) -> bool:
        """For a symbol that is no option's. A ticker gives the row its name."""
        symbol = tidy(row.cells["symbol"])
        has_terms = "expiry" in values or "strike" in values
        if listed.is_ticker(symbol) or symbol in self.markets.names:
            values["name"] = name = listed.name_for(symbol, values.get("name"), self.markets.names)
            is_known = name in self.markets.names or name in self._underlyings or listed.is_called_shares(row.cells)
            if has_terms or values.keys() & SECTIONS["contract"].keys() or "strike" in self._fills.get("contract", ()):
                return False
            if is_known:
                return True
        elif has_terms and (values.keys() & {"name", "spot"} or not self.markets.names):
            return False
        raise Refusal(
            ("symbol",),
            f"{quote(symbol)} is no option symbol, such as AAPL261218C00250000; for shares, send a market of that name",
        )

    def notices(self, request: PortfolioRequest) -> Iterator[Notice]:
        """`request` has the rows' trades, as they validated."""
        if self._types_taken:
            taken = "; ".join(f"{kind} on {some_of(list(names))}" for kind, names in self._types_taken.items())
            yield Notice(code="type_assumed", message=f"with no type given, options are taken as listed: {taken}")
        if count := self._without_multiplier:
            message = (
                f"{count:,} listed options have no multiplier, and count 1 unit each; "
                "for contracts on 100 units, set the option multiplier to 100"
            )
            yield Notice(code="multiplier_missing", message=message)
        yield from warnings_of_terms(request, self._rows, self._symbols)
        if len(names := [name for name in self._on_filled_spot if self.markets.takes_fills(name)]) > 1:
            message = f"one spot serves {some_of(names)}; send a market for each"
            yield Notice(code="spot_shared", message=message)
        currencies = sorted({quote(row.cells["currency"].upper()) for row in self._rows if "currency" in row.cells})
        if len(currencies) > 1 and not self._currency:
            message = (
                f"the total adds {some_of(currencies)} without converting them; set the options book_currency and fx"
            )
            yield Notice(code="mixed_currencies", message=message)
        yield from self.markets.notices()


def _check_is_no_derivative(row: Row) -> None:
    """For a row with no terms, which would otherwise count as shares."""
    fix = "give its symbol, such as AAPL261218C00250000, or columns for its option, strike and expiry"
    if text := next(filter(may_be_a_derivative, row.texts), None):
        doubt = "but not one side, strike and whole date. If the date is in doubt, set the option dates; or else"
        raise Refusal(("description",), f"the description {quote(text)} may be of an option, {doubt} {fix}")
    if listed.is_called_a_derivative(row.cells) and listed.is_ticker(row.cells.get("symbol", "")):
        raise Refusal(("symbol",), f"this row is called {quote(row.cells['asset_class'])}, so it is no shares; {fix}")


def _filled_contract(own: dict[str, Any], fills: Mapping[str, Any]) -> dict[str, Any]:
    """A barrier that is given for every row is for those whose type has one."""
    model = CONTRACTS.get(spelling(own.get("type", fills.get("type"))) or "")
    return {**{name: fill for name, fill in fills.items() if not model or name in field_names(model)}, **own}


def _check_list_sizes(sheet: Sheet) -> None:
    count = 0
    for row in with_checkpoints(sheet.rows):
        count += sum(len(split_list(tidy(cell)) or ()) for cell in row.cells.values())
        if count > limits.MAX_CSV_LIST_ITEMS:
            limit = f"{limits.MAX_CSV_LIST_ITEMS:,}"
            raise Refusal(("row", row.number), f"the file's lists pass {limit} items here; split it, or use counts")
