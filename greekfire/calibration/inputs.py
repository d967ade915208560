"""What a calibration starts from: quotes, and what is known of the market."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import SerializerFunctionWrapHandler, StringConstraints, model_serializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Choice, Level, Option, SignedTime, Time, Volatility
from greekfire.core.scalars import Number, Whole, Years
from greekfire.core.schema import Schema
from greekfire.core.short_limits import ShortVolatility, check_volatility
from greekfire.models.market import Market, check_future

Exercise = Literal["european", "american"]
ModelName = Literal["surface", "heston", "bates", "stochastic_local"]

_Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=300)]
_Expiry = Annotated[float, Years(limits.MIN_YEARS, limits.MAX_YEARS, "times are years from now")]
_Difference = Annotated[float, Number(-1, 1, 'it is a fraction, so half a point is 0.005 or "0.5%"', percent=True)]


class Quote(Schema):
    """One option: `option` with `bid` and `ask` or a `price`; or else its implied `volatility`."""

    expiry: SignedTime | None = None
    strike: Level | None = None
    option: Option | None = None
    bid: Amount | None = None
    ask: Amount | None = None
    price: Amount | None = None
    """Used if there is no bid and ask."""
    volatility: ShortVolatility | None = None
    """Black's, of the European option. Used if there is no price."""
    left_out: _Reason | None = None
    """A reason not to use this quote, which then needs no other field. The answer repeats it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_volatility(self.volatility, self.expiry or 0.0, ("volatility",))
        if self.left_out:
            return self
        for name in ("expiry", "strike"):
            if getattr(self, name) is None:
                raise Refusal((name,), "this field is required")
        if self.option is None and (self.bid, self.ask, self.price) != (None, None, None):
            raise Refusal(("option",), "a price needs its option; send call or put")
        return self


class DeltaQuote(Schema):
    """An FX smile at one expiry, in volatilities."""

    expiry: _Expiry
    atm: Volatility
    """At the strike that `conventions.atm` defines."""
    rr25: _Difference
    """The risk reversal: the 25-delta call less the 25-delta put."""
    bf25: _Difference
    """The butterfly, as `conventions.butterfly` defines it."""
    rr10: _Difference | None = None
    bf10: _Difference | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.atm == 0:
            raise Refusal(("atm",), "send a volatility above 0")
        if (self.rr10 is None) != (self.bf10 is None):
            raise Refusal(("rr10" if self.rr10 is None else "bf10",), "send both rr10 and bf10, or neither")
        return self


class Conventions(Schema):
    """How `delta_quotes` are read."""

    delta: Choice[Literal["spot", "forward"]] = "spot"
    premium_adjusted: bool = False
    butterfly: Choice[Literal["smile", "market"]] = "smile"
    """`smile`: the mean of the two wings less `atm`. `market`: the broker's one-volatility strangle less `atm`."""
    atm: Choice[Literal["delta_neutral", "forward"]] = "delta_neutral"
    """The strike at the money: that of the straddle with no delta, or the forward."""
    forward_delta_from: Time | None = None
    """The tenor from which deltas are forward ones, such as 2Y."""
    spot_lag: Annotated[int, Whole(0, 10)] = 0
    """Business days from today to the spot date, and from expiry to delivery."""


class KnownMarket(Market):
    """One asset, with no volatility. What is sent is kept, and the quotes supply the rest."""

    volatility: SkipJsonSchema[None] = None
    assets: SkipJsonSchema[None] = None
    correlation: SkipJsonSchema[None] = None
    short_rate: SkipJsonSchema[None] = None

    def has(self, name: str) -> bool:
        """Whether it was sent. A rate of 0 is kept, and one that is left out is fitted. A quanto has its own."""
        return name in self.model_fields_set or (name == "rate" and self.quanto is not None)

    @model_validator(mode="before")
    @classmethod
    def _one_asset_without_volatility(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        for name in ("assets", "correlation"):
            if data.get(name) is not None:
                raise Refusal((name,), "a calibration is of one asset; send its spot, and one request for each asset")
        if data.get("volatility") is not None:
            raise Refusal(("volatility",), "the volatility is what the quotes give; leave it out")
        if data.get("short_rate") is not None:
            message = "a fit takes the rate to be known; leave this out, and add it to a fitted surface afterwards"
            raise Refusal(("short_rate",), message)
        return {name: value for name, value in data.items() if value is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.spot is None:
            raise Refusal(("spot",), "this field is required: send the underlying's price at the time of the quotes")
        check_future(self)
        return self

    @model_serializer(mode="wrap")
    def _only_what_was_sent(self, handler: SerializerFunctionWrapHandler) -> Any:
        return {name: value for name, value in handler(self).items() if name in self.model_fields_set}
