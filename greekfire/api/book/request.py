"""A request to price a book."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, replace
from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetPydanticSchema,
    PrivateAttr,
    StrictInt,
    StringConstraints,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from greekfire.api.request import DatedRequest, Greeks, check_echo
from greekfire.api.units import contract_doubts, market_doubts
from greekfire.core import limits
from greekfire.core.calendar import dated_by
from greekfire.core.errors import Fault, Refusal, detail, quote
from greekfire.core.estimates import Notice
from greekfire.core.fields import Choice, Level, Name, items
from greekfire.core.plain import validated_plainly
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.core.settings import Simulation
from greekfire.core.unions import OneOf, one_fault
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.market import Currency, Market
from greekfire.products.catalogue import AnyContract

TradeId = Annotated[
    Annotated[str, StringConstraints(max_length=limits.MAX_ID_LENGTH)]
    | Annotated[StrictInt, Field(ge=-(2**63), lt=2**63)],
    one_fault(f"send text of at most {limits.MAX_ID_LENGTH} characters, or a whole number"),
]
Quantity = Annotated[float, Number(-limits.MAX_LEVEL, limits.MAX_LEVEL)]
Multiplier = Annotated[float, Number(limits.MIN_LEVEL, limits.MAX_LEVEL, "for a sale, set side or quantity")]
Side = Choice[Literal["buy", "sell", "long", "short"]]
_Tag = Annotated[
    str,
    StringConstraints(strip_whitespace=True, max_length=limits.MAX_ID_LENGTH),
    BeforeValidator(lambda tag: str(tag) if type(tag) is int else tag),
]

_MOST_NAMES_SHOWN = 10
_dates_so_far: ContextVar[int] = ContextVar("dates_so_far", default=0)
_LABELS: dict[str, TypeAdapter[Any]] = {
    "id": TypeAdapter(TradeId),
    "quantity": TypeAdapter(Quantity),
    "side": TypeAdapter(Side),
}


def _signed(quantity: float, side: str | None) -> float:
    return 0.0 - abs(quantity) if side in ("sell", "short") else quantity


class Trade(Schema):
    """A position in one contract."""

    id: TradeId | None = None
    """Returned as sent. Unless given, the trade's number in the book, from 1."""
    quantity: Quantity = 1.0
    """Negative for a short position."""
    side: Side = "buy"
    """A sale negates the quantity. One that is already negative stays so."""
    multiplier: Multiplier = 1.0
    """Units for each one of quantity: 100 for most listed options."""
    contract: AnyContract
    market: Annotated[Market | Name | None, OneOf("a market, or the name of one of the book's markets")] = None
    """Replaces the shared market, whole. It may be the name of one of the book's `markets`."""
    tags: Annotated[dict[Name, _Tag], Field(max_length=limits.MAX_TAGS, default_factory=dict, exclude_if=not_)]
    """Labels that a risk report can group by, such as {"desk": "flow"}."""

    @property
    def signed_quantity(self) -> float:
        return _signed(self.quantity, self.side)

    @property
    def units(self) -> float:
        """What the contract's figures are multiplied by in the total."""
        return self.signed_quantity * self.multiplier


@dataclass(frozen=True)
class BadTrade:
    """Stands in for a trade that did not validate, so that the rest of the book is still priced."""

    error: tuple[Fault, ...]
    id: str | int | None = None
    quantity: float | None = None
    side: str | None = None

    @property
    def signed_quantity(self) -> float | None:
        return self.quantity and _signed(self.quantity, self.side)

    def labelled(self, data: object) -> "BadTrade":
        """With whichever of the id and quantity in `data` are valid."""
        labels = {}
        for name, adapter in _LABELS.items():
            try:
                labels[name] = adapter.validate_python(data.get(name) if isinstance(data, Mapping) else None)
            except ValidationError:
                labels[name] = None
        return replace(self, **labels)


def no_such_market(name: str, names: Iterable[str]) -> str:
    known = list(names)
    shown = ", ".join(known[:_MOST_NAMES_SHOWN]) + (", ..." if known[_MOST_NAMES_SHOWN:] else "")
    return f"no market is named {quote(name)}; send one of that name{f', or choose from: {shown}' if known else ''}"


def _named(name: str, markets: Sequence[Market], shared: Market | None) -> Market:
    candidates = (*markets, shared) if shared else markets
    for market in candidates:
        if market.name == name:
            return market
    raise Refusal(("market",), no_such_market(name, (market.name for market in candidates if market.name)))


def _trade_or_faults(data: object, handler: ValidatorFunctionWrapHandler, book: ValidationInfo) -> object:
    def validate(data: object) -> Any:
        own = data.get("market") if isinstance(data, Mapping) else data.market if isinstance(data, Trade) else None
        if isinstance(own, str):
            own = _named(own.strip(), book.data.get("markets", ()), book.data.get("market"))
        with nullcontext() if own is None else dated_by(own):
            return handler(data)

    if isinstance(data, BadTrade):
        return data
    try:
        trade = validated_plainly(data, validate)
    except (ValidationError, Refusal) as error:
        return BadTrade(tuple(detail(error))).labelled(data)
    _dates_so_far.set(_dates_so_far.get() + trade.contract.date_count())
    if _dates_so_far.get() > limits.MAX_BOOK_DATES:
        limit = f"{limits.MAX_BOOK_DATES:,}"
        raise Refusal((), f"the book's schedules pass the limit of {limit} dates here; split the book, or send fewer")
    return trade


def _counting_dates(trades: object, handler: ValidatorFunctionWrapHandler) -> object:
    """A running count stops a book that is too large at the trade that makes it so."""
    _dates_so_far.set(0)
    return handler(trades)


def _each_named_once(markets: tuple[Market, ...]) -> tuple[Market, ...]:
    names = set()
    for index, market in enumerate(markets):
        if market.name is None:
            raise Refusal((index, "name"), "this field is required, so that trades can name the market")
        if market.name in names:
            raise Refusal((index, "name"), f"{quote(market.name)} is used twice; give each market its own name")
        names.add(market.name)
    return markets


_Entry = Annotated[
    Trade | BadTrade, GetPydanticSchema(lambda _, handler: handler(Trade)), WrapValidator(_trade_or_faults)
]


class BookSettings(DatedRequest):
    """All of a book but its trades, which are read against these."""

    market: Market | None = None
    """Shared by the trades that have none of their own."""
    markets: Annotated[tuple[Market, ...], items(0, limits.MAX_MARKETS), AfterValidator(_each_named_once)] = ()
    """Each has a `name`, by which a trade's `market` or a file's row picks it."""
    greeks: Greeks = ()
    sensitivities: bool = False
    """Also estimate each trade's derivative to every number in its market, and their totals."""
    currency: Currency | None = None
    """That of the totals."""
    fx: Annotated[dict[Currency, Level], Field(max_length=limits.MAX_MARKETS, default_factory=dict)]
    """The price in the book's currency of one unit of each other, such as {"JPY": 0.0067}."""
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _check_fx(self) -> Self:
        if self.fx and not self.currency:
            raise Refusal(("currency",), "fx gives prices in the book's currency; say which that is")
        if self.currency and self.fx.get(self.currency, 1) != 1:
            raise Refusal(("fx", self.currency), "this is the book's own currency, whose price is 1; leave it out")
        return self

    def fx_rate(self, market: Market) -> float:
        """A market that names no currency is in the book's."""
        if not self.currency or market.currency in (None, self.currency):
            return 1.0
        if market.currency not in self.fx:
            fix = f"add the price of one {market.currency} in {self.currency} to fx"
            raise Refusal(("market", "currency"), f"the book has no rate for {market.currency}; {fix}")
        return self.fx[market.currency]

    def market_of(self, trade: Trade) -> Market | None:
        if isinstance(trade.market, str):
            return _named(trade.market, self.markets, self.market)
        return trade.market or self.market


class PortfolioRequest(BookSettings):
    """A book of trades, priced with the same Greeks and simulation settings."""

    trades: Annotated[tuple[_Entry, ...], items(1, limits.MAX_TRADES), WrapValidator(_counting_dates)]

    _doubts: dict[int, tuple[Notice, ...]] = PrivateAttr(default_factory=dict)

    @property
    def unit_doubts(self) -> Mapping[int, tuple[Notice, ...]]:
        """By each doubted trade's place."""
        return self._doubts

    def label(self, index: int) -> str | int:
        sent = self.trades[index].id
        return index + 1 if sent is None else sent

    def all_markets(self) -> Iterator[Market]:
        own = (trade.market for trade in self.trades if isinstance(trade, Trade))
        return (each for each in (self.market, *self.markets, *own) if isinstance(each, Market))

    @model_validator(mode="after")
    def _check_echo(self) -> Self:
        check_echo(self.simulation, len(self.trades))
        return self

    def _check_units(self, sent: Mapping[str, Any]) -> None:
        shared = [*zip(self.markets, sent.get("markets", ()), strict=False), (self.market, sent.get("market"))]
        of_shared = {id(market): market_doubts(market, as_sent) for market, as_sent in shared if market}
        for index, (trade, as_sent) in with_checkpoints(enumerate(zip(self.trades, sent["trades"], strict=False))):
            if isinstance(trade, Trade) and (market := self.market_of(trade)):
                fields = as_sent if isinstance(as_sent, Mapping) else {}
                if (of_market := of_shared.get(id(market))) is None:
                    of_market = market_doubts(market, fields.get("market"))
                if doubts := contract_doubts(trade.contract, fields.get("contract"), market) + of_market:
                    self._doubts[index] = tuple(doubts)
