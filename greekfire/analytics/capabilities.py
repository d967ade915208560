"""Which methods apply to a pricing, found by putting each to the code that would refuse it."""

from collections.abc import Callable
from typing import TypeVar, get_args

from greekfire.core.errors import Refusal
from greekfire.core.settings import ALL_GREEKS, Crossing, Greek, MethodName, Reduction
from greekfire.estimators.choice import choose, working_methods
from greekfire.estimators.controls import CONTROLS, control_of
from greekfire.estimators.valuation import Valuation
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Pricing
from greekfire.pipeline.tuning.planning import make_plan
from greekfire.simulation.execution import Execution, Runner
from greekfire.simulation.paths import lower_paths
from greekfire.simulation.sampling.design import Design

Name = TypeVar("Name")
_DESIGN = Design(1, 1, 0, "philox", "box_muller")


def greek_methods(pricing: Pricing, checkpoint: Callable[[], None]) -> dict[Greek, tuple[MethodName, list[MethodName]]]:
    """For each Greek, the estimator that `auto` takes and all those that are accepted."""
    valuation, found = _valuation(pricing), {}
    for greek in ALL_GREEKS:
        checkpoint()
        found[greek] = choose(valuation, greek, None).estimator.name, working_methods(valuation, greek)
    return found


def reductions(pricing: Pricing) -> tuple[Reduction, ...]:
    def applies(name: Reduction) -> bool:
        asked = pricing.with_settings(variance_reduction=(name,), scheme="milstein" if name == "multilevel" else "auto")
        return bool(control_of(name, _valuation(asked), ()) if name in CONTROLS else _plan(asked))

    return _accepted(get_args(Reduction), applies)


def crossings(pricing: Pricing) -> tuple[Crossing, ...]:
    def applies(name: Crossing) -> bool:
        return _plan(pricing.with_settings(crossing=name)).problem.crossing == name

    return _accepted(get_args(Crossing), applies)


def _plan(pricing: Pricing) -> Plan:
    return make_plan(pricing, MarketModel.of(pricing.market))


def _valuation(pricing: Pricing) -> Valuation:
    plan = _plan(pricing)
    if plan.fitter:
        plan.fitter.run_on(Runner(execution := Execution(), execution.backend("auto")))
    return Valuation.of(plan.problem, lower_paths(plan.problem, _DESIGN), _DESIGN, plan.fitter)


def _accepted(names: tuple[Name, ...], applies: Callable[[Name], bool]) -> tuple[Name, ...]:
    def is_accepted(name: Name) -> bool:
        try:
            return applies(name)
        except Refusal:
            return False

    return tuple(filter(is_accepted, names))
