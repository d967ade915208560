"""Which method applies to which contract and Greek."""

from collections.abc import Callable
from typing import Any

from greekfire.analytics.capabilities import crossings, greek_methods, reductions
from greekfire.api.pricing import pricing_of
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal, unknown
from greekfire.core.schema import Schema
from greekfire.core.settings import Crossing, Greek, MethodName, Reduction
from greekfire.products.catalogue import CONTRACTS

_MARKET = {"spot": 100, "volatility": 0.2, "rate": 0.05}
_EXAMPLES = {name: contract.examples for name, contract in CONTRACTS.items()}


class GreekMethods(Schema):
    """The estimators of one Greek."""

    auto: MethodName
    """The one that `auto` takes."""
    methods: tuple[MethodName, ...]
    """Those that are accepted."""


class ContractCapabilities(Schema):
    """What is accepted for one example of a contract."""

    contract: dict[str, Any]
    greeks: dict[Greek, GreekMethods]
    variance_reduction: tuple[Reduction, ...]
    """Each alone. `multilevel` also needs a scheme that has a time-step bias."""
    crossing: tuple[Crossing, ...]
    """Empty where nothing is monitored continuously."""


class Capabilities(Schema):
    """Examples of the contracts on `market`. Other markets can allow less; a refusal then names what works."""

    market: dict[str, Any]
    contracts: tuple[ContractCapabilities, ...]


_found: dict[tuple[str, int], ContractCapabilities] = {}


def capabilities(contract: str | None = None, checkpoint: Callable[[], None] = lambda: None) -> Capabilities:
    """For one type of contract, or all. `checkpoint` is called between the slow steps of a first call."""
    if contract is not None and contract not in _EXAMPLES:
        raise Refusal(("contract",), unknown("type", contract, _EXAMPLES))
    keys = [(name, form) for name in _EXAMPLES if contract in (name, None) for form in range(len(_EXAMPLES[name]))]
    for name, form in keys:
        if (name, form) not in _found:
            _found[name, form] = _examine({"type": name, "expiry": 1, **_EXAMPLES[name][form]}, checkpoint)
    return Capabilities(market=_MARKET, contracts=tuple(_found[key] for key in keys))


def _examine(example: dict[str, Any], checkpoint: Callable[[], None]) -> ContractCapabilities:
    pricing = pricing_of(PriceRequest.model_validate({"contract": example, "market": _MARKET}))
    methods = greek_methods(pricing, checkpoint)
    return ContractCapabilities(
        contract=example,
        greeks={greek: GreekMethods(auto=auto, methods=tuple(accepted)) for greek, (auto, accepted) in methods.items()},
        variance_reduction=reductions(pricing),
        crossing=crossings(pricing),
    )
