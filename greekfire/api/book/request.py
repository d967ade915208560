"""A request to price a book."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import (
    Field,
    GetPydanticSchema,
    StrictInt,
    StringConstraints,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from greekfire.api.request import DatedRequest, Greeks
from greekfire.core import limits
from greekfire.core.calendar import dated_by
from greekfire.core.errors import Fault, detail
from greekfire.core.fields import items
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.core.settings import Simulation
from greekfire.core.unions import one_fault
from greekfire.models.market import Market
from greekfire.products.catalogue import AnyContract

TradeId = Annotated[
    Annotated[str, StringConstraints(max_length=limits.MAX_ID_LENGTH)]
    | Annotated[StrictInt, Field(ge=-(2**63), lt=2**63)],
    one_fault(f"send text of at most {limits.MAX_ID_LENGTH} characters, or a whole number"),
]
Quantity = Annotated[float, Number(-limits.MAX_LEVEL, limits.MAX_LEVEL)]
_LABELS: dict[str, TypeAdapter[Any]] = {"id": TypeAdapter(TradeId), "quantity": TypeAdapter(Quantity)}


class Trade(Schema):
    """A position in one contract."""

    id: TradeId | None = None
    """Returned as sent. Unless given, the trade's number in the book, from 1."""
    quantity: Quantity = 1.0
    """Negative for a short position."""
    contract: AnyContract
    market: Market | None = None
    """Replaces the shared market, whole."""


@dataclass(frozen=True)
class BadTrade:
    """Stands in for a trade that did not validate, so that the rest of the book is still priced."""

    error: tuple[Fault, ...]
    id: str | int | None = None
    quantity: float | None = None

    def labelled(self, data: object) -> "BadTrade":
        """With whichever of the id and quantity in `data` are valid."""
        labels = {}
        for name, adapter in _LABELS.items():
            try:
                labels[name] = adapter.validate_python(data.get(name) if isinstance(data, Mapping) else None)
            except ValidationError:
                labels[name] = None
        return replace(self, **labels)


def _trade_or_faults(data: object, handler: ValidatorFunctionWrapHandler) -> object:
    if isinstance(data, BadTrade):
        return data
    own_market = data.get("market") if isinstance(data, Mapping) else None
    try:
        with dated_by(own_market) if own_market else nullcontext():
            return handler(data)
    except ValidationError as error:
        return BadTrade(tuple(detail(error))).labelled(data)


_Entry = Annotated[
    Trade | BadTrade, GetPydanticSchema(lambda _, handler: handler(Trade)), WrapValidator(_trade_or_faults)
]


class PortfolioRequest(DatedRequest):
    """A book of trades, priced with the same Greeks and simulation settings."""

    trades: Annotated[tuple[_Entry, ...], items(1, limits.MAX_TRADES)]
    market: Market | None = None
    """Shared by the trades that have none of their own."""
    greeks: Greeks = ()
    simulation: Simulation = Simulation()
