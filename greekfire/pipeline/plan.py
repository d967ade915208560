"""A request with its settings resolved."""

from dataclasses import dataclass, replace

from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.settings import Greek, GreekMethod
from greekfire.estimators.exercise.policy import Policy
from greekfire.kernel.graph import tracing
from greekfire.models.tidy import tidied
from greekfire.pipeline.discretisation import Discretisation, discretise
from greekfire.pipeline.reductions import Sampling, choose_sampling
from greekfire.products.payoff import Payoff
from greekfire.simulation.scene import Problem, stand

_MULTILEVEL_STEPS = 256


@dataclass(frozen=True)
class Plan:
    request: PriceRequest
    problem: Problem
    discretisation: Discretisation
    sampling: Sampling
    legs: tuple[Payoff, ...]  # to be inspected only: their numbers belong to a trace that has ended
    notices: tuple[Notice, ...]

    def price_only(self) -> "Plan":
        return replace(self, request=self.request.model_copy(update={"greeks": (), "sensitivities": False}))

    def with_methods(self, methods: dict[Greek, GreekMethod]) -> "Plan":
        simulation = self.request.simulation.model_copy(update={"greek_method": methods})
        return replace(self, request=self.request.model_copy(update={"simulation": simulation}))

    def solving(self, problem: Problem) -> "Plan":
        return replace(self, problem=problem)


def make_plan(request: PriceRequest) -> Plan:
    market, repairs = tidied(request.market, request.contract.expiry)
    request, asked = request.model_copy(update={"market": market}), request.simulation
    with tracing():
        contract = request.contract.simplified(market)
        level, today = stand(contract, market)
        legs = contract.legs(today)
    sampling = choose_sampling(request, level)
    discretisation = discretise(asked, market, contract.expiry, legs, level)
    if "multilevel" in sampling.reductions:
        if contract.has_upper_bound:
            raise Refusal(
                ("simulation", "variance_reduction"), "an exercise rule is fitted to one grid; leave multilevel out"
            )
        discretisation = _for_multilevel(discretisation, asked.steps)
    if asked.crossing not in ("auto", None) and discretisation.crossing is None:
        today.warn("setting_unused", "Nothing is monitored continuously, so crossing has no effect.")
    methods = asked.greek_method
    if isinstance(methods, dict) and (unused := [greek for greek in methods if greek not in request.greeks]):
        today.warn("setting_unused", f"greek_method names {', '.join(unused)}, which greeks does not ask for.")
    elif methods not in ("auto", None) and not isinstance(methods, dict) and not request.greeks:
        today.warn("setting_unused", "No Greeks are asked for, so greek_method has no effect.")
    grid = discretisation.grid(contract.expiry)
    problem = Problem(contract, market, grid, discretisation.scheme, discretisation.crossing, asked.precision)
    if contract.has_upper_bound:
        problem = replace(problem, policy=Policy(problem, asked.seed))
    return Plan(request, problem, discretisation, sampling, tuple(legs), (*repairs, *today.notices))


def _for_multilevel(discretisation: Discretisation, steps: int | None) -> Discretisation:
    if discretisation.weak_order is None:
        raise Refusal(
            ("simulation", "variance_reduction"),
            'multilevel cuts the cost of time-step bias, and this run has none; add "scheme": "milstein", or drop it',
        )
    if steps is not None and steps % 4:
        raise Refusal(
            ("simulation", "steps"), "multilevel halves the steps level by level; send a multiple of 4, such as 128"
        )
    return discretisation._replace(steps=steps or _MULTILEVEL_STEPS)
