"""Which method applies to which contract and Greek, found by putting each to the code that would refuse it."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, get_args

from greekfire.api.analysis.batch import with_settings
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal, unknown
from greekfire.core.schema import Schema
from greekfire.core.settings import Crossing, Greek, MethodName, Reduction
from greekfire.estimators.choice import choose, working_methods
from greekfire.estimators.controls import CONTROLS, control_of
from greekfire.estimators.subject import Subject
from greekfire.kernel.graph import tracing
from greekfire.pipeline.plan import Plan, make_plan
from greekfire.products import AnyContract
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Scene

Name = TypeVar("Name")
_MARKET = {"spot": 100, "volatility": 0.2, "rate": 0.05}
_EXAMPLES = {model.model_fields["type"].default: model.examples for model in get_args(get_args(AnyContract)[0])}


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


def capabilities(contract: str | None = None, pause: Callable[[], None] = lambda: None) -> Capabilities:
    """For one type of contract, or all. `pause` is called between the slow steps of a first call."""
    if contract is not None and contract not in _EXAMPLES:
        raise Refusal(("contract",), unknown("type", contract, _EXAMPLES))
    keys = [(name, form) for name in _EXAMPLES if contract in (name, None) for form in range(len(_EXAMPLES[name]))]
    for name, form in keys:
        if (name, form) not in _found:
            _found[name, form] = _examine({"type": name, "expiry": 1, **_EXAMPLES[name][form]}, pause)
    return Capabilities(market=_MARKET, contracts=tuple(_found[key] for key in keys))


def _examine(example: dict[str, Any], pause: Callable[[], None]) -> ContractCapabilities:
    request = PriceRequest.model_validate({"contract": example, "market": _MARKET})
    plan, greeks = make_plan(request), {}
    with tracing():
        subject = Subject.of(_scene(plan), parity=False)
        for greek in get_args(Greek):
            pause()
            auto = choose(subject, greek, None).estimator.settings.name
            greeks[greek] = GreekMethods(auto=auto, methods=tuple(working_methods(subject, greek)))
    return ContractCapabilities(
        contract=example,
        greeks=greeks,
        variance_reduction=_accepted(get_args(Reduction), partial(_reduces, request)),
        crossing=_accepted(get_args(Crossing), partial(_crosses, request)),
    )


def _scene(plan: Plan) -> Scene:
    return Scene(plan.problem, Design(1, 1, 0, "philox", "box_muller"))


def _reduces(request: PriceRequest, name: Reduction) -> bool:
    scheme = "milstein" if name == "multilevel" else "auto"
    plan = make_plan(with_settings(request, variance_reduction=(name,), scheme=scheme))
    with tracing():
        return name not in CONTROLS or bool(control_of(name, _scene(plan), ()))


def _crosses(request: PriceRequest, name: Crossing) -> bool:
    return make_plan(with_settings(request, crossing=name)).problem.crossing == name


def _accepted(names: tuple[Name, ...], applies: Callable[[Name], bool]) -> tuple[Name, ...]:
    def is_accepted(name: Name) -> bool:
        try:
            return applies(name)
        except Refusal:
            return False

    return tuple(filter(is_accepted, names))
