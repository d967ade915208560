"""Every model of volatility. A line here registers one."""

from typing import TYPE_CHECKING, Union

from greekfire.core.plugins import load
from greekfire.models.base import VolatilityModel

_NAMES = (
    "black_scholes.TermStructure",
    "local.LocalGrid",
    "surface.Surface",
    "heston.Heston",
    "stochastic_local.StochasticLocal",
)
MODELS = load("greekfire.models", _NAMES, VolatilityModel)  # type: ignore[type-abstract]

if TYPE_CHECKING:
    AnyModel = VolatilityModel
else:
    AnyModel = Union[MODELS]  # noqa: UP007
