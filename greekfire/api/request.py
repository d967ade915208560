"""A request for one contract's price and Greeks."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ModelWrapValidatorHandler, PrivateAttr, model_validator

from greekfire.api.units import contract_doubts, market_doubts
from greekfire.core import limits
from greekfire.core.calendar import dated_by
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.fields import Choice, items
from greekfire.core.plain import validated_plainly
from greekfire.core.scalars import spelling
from greekfire.core.schema import Schema
from greekfire.core.settings import ALL_GREEKS, EACH_ONCE, Greek, Simulation
from greekfire.models.market import Market
from greekfire.products.base import Contract
from greekfire.products.catalogue import AnyContract

_MOST_GREEKS = 64


def _list_greeks(value: object) -> object:
    if isinstance(value, str):
        value = [name for name in value.split(",") if name.strip()]
    if not isinstance(value, list | tuple):
        return () if value is None else value
    names = value[: _MOST_GREEKS + 1]  # That is enough to be refused.
    return [greek for name in names for greek in (ALL_GREEKS if spelling(name) == "all" else [name])]


Greeks = Annotated[
    tuple[Choice[Greek], ...],
    items(0, _MOST_GREEKS),
    EACH_ONCE,
    BeforeValidator(_list_greeks, json_schema_input_type=list[Greek] | Literal["all"]),
]


class DatedRequest(Schema):
    """Its dates are read against its market."""

    @model_validator(mode="wrap")
    @classmethod
    def _read_dates(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        def validate(data: Any) -> Any:
            if not isinstance(data, Mapping):
                return handler(data)
            with dated_by(data.get("market")):
                request = handler(data)
            request._check_units(data)
            return request

        request: Self = validated_plainly(data, validate)
        return request

    def _check_units(self, sent: Mapping[str, Any]) -> None:
        """Only what was `sent` shows whether a number came with its unit."""


class PriceRequest(DatedRequest):
    """A contract, its market, and what to compute."""

    contract: AnyContract
    market: Market
    greeks: Greeks = ()
    """A list of Greeks, or "all", which is every one but cross_gamma."""
    sensitivities: bool = False
    """Also estimate the derivative to every number in the market."""
    redemption: bool = False
    """For a note, also estimate the chance of each call and of a loss, and its expected life."""
    simulation: Simulation = Simulation()

    _doubts: tuple[Notice, ...] = PrivateAttr(())

    @property
    def unit_doubts(self) -> tuple[Notice, ...]:
        return self._doubts

    def _check_units(self, sent: Mapping[str, Any]) -> None:
        doubts = contract_doubts(self.contract, sent["contract"], self.market)
        if doubts := doubts + market_doubts(self.market, sent["market"]):
            self._doubts = tuple(doubts)

    @model_validator(mode="after")
    def _check_underlying(self) -> Self:
        check_underlying(self.contract, self.market)
        return self


def with_auto_engine(simulation: Simulation) -> Simulation:
    """For the routes whose default it is."""
    return simulation if "engine" in simulation.model_fields_set else simulation.model_copy(update={"engine": "auto"})


def check_echo(simulation: Simulation, results: int) -> None:
    """Each result of an answer repeats the settings."""
    if len(simulation.extra_dates or ()) > (most := limits.MAX_ECHOED_DATES // results):
        message = f"each of the {results:,} results repeats them, so send at most {most:,}, or split the request"
        raise Refusal(("simulation", "extra_dates"), message)


def check_underlying(contract: Contract, market: Market) -> None:
    count, underlying = len(market.assets) if market.assets else 1, contract.underlying
    if underlying is None and count > 1 and contract.needs_underlying:
        raise Refusal(
            ("contract", "underlying"),
            'with several assets, say what the contract observes: {"type": "basket", "worst_of" or "best_of"}',
        )
    for name in ("weights", "initial_levels"):
        values = getattr(underlying, name, None)
        if values is not None and len(values) != count:
            raise Refusal(("contract", "underlying", name), f"send one per asset: {count}, not {len(values)}")
