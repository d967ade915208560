"""Every product. A line here registers one."""

from typing import TYPE_CHECKING, Annotated, Union

from greekfire.core.plugins import load
from greekfire.core.unions import OneOf
from greekfire.products.base import Contract

_NAMES = (
    "european.European",
    "forward.Forward",
    "spread.Spread",
    "digital.Digital",
    "barrier.Barrier",
    "double_barrier.DoubleBarrier",
    "lookback.Lookback",
    "asian.Asian",
    "american.American",
    "autocallable.Autocallable",
    "script.Script",
)
_LOADED = load("greekfire.products", _NAMES, Contract)  # type: ignore[type-abstract]
CONTRACTS: dict[str, type[Contract]] = {each.model_fields["type"].default: each for each in _LOADED}

if TYPE_CHECKING:
    AnyContract = Contract
else:
    AnyContract = Annotated[
        Union[_LOADED],  # noqa: UP007
        OneOf('an object such as {"type": "european", "option": "call", "strike": 100, "expiry": 1}'),
    ]
