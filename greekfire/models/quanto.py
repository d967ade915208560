"""An asset that is quoted in one currency, and pays one for one in another."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ValidatorFunctionWrapHandler, WrapValidator, model_validator

from greekfire.core.curves import RateForm
from greekfire.core.errors import Refusal
from greekfire.core.fields import Correlation, Name, Volatility
from greekfire.core.schema import Schema


class Quanto(Schema):
    """The asset is quoted in another currency, and pays one for one in that of the market's `rate`."""

    rate: RateForm
    """That of the asset's own currency."""
    fx_volatility: Volatility
    correlation: Correlation
    """Of the asset with the exchange rate, which is the price of the asset's currency."""

    @model_validator(mode="before")
    @classmethod
    def _names_no_asset(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and "fx" in data:
            raise Refusal(("fx",), "it names one of assets; send those, or fx_volatility and correlation")
        return data

    @property
    def drag(self) -> float:
        """What each unit of the asset's volatility takes off its drift."""
        return self.correlation * self.fx_volatility


class ExchangeRateQuanto(Schema):
    """A quanto whose exchange rate is another of the market's assets, and so moves with that asset's Greeks."""

    rate: RateForm
    """That of the asset's own currency."""
    fx: Name
    """The asset that is the price of that currency."""


def _by_its_fields(value: object, _: ValidatorFunctionWrapHandler) -> object:
    """So that a fault is reported once, and not for each form."""
    if value is None or isinstance(value, ExchangeRateQuanto):
        return value
    return (ExchangeRateQuanto if isinstance(value, Mapping) and "fx" in value else Quanto).model_validate(value)


AnyQuanto = Annotated[Quanto | ExchangeRateQuanto | None, WrapValidator(_by_its_fields)]
