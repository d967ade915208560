"""A pricing with every `auto` resolved that needs no simulation. Settings that do not go together are refused here."""

from typing import NamedTuple

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.scenarios import cross_gamma_keys, pairs
from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.timeline import Timeline
from greekfire.estimators.exercise.fitter import RuleFitter
from greekfire.estimators.leverage import ParticleFit
from greekfire.models.market_model import MarketModel
from greekfire.models.tidy import tidied
from greekfire.pipeline.discretisation import Discretisation, discretise
from greekfire.pipeline.pricing import Pricing
from greekfire.pipeline.reductions import Sampling, choose_sampling
from greekfire.products.payoff import Today
from greekfire.simulation.execution import Execution
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design

_MULTILEVEL_STEPS = 256


class Plan(NamedTuple):
    pricing: Pricing
    problem: Problem
    discretisation: Discretisation
    sampling: Sampling
    fitter: RuleFitter | None
    notices: tuple[Notice, ...]

    def price_only(self) -> "Plan":
        return self._replace(pricing=self.pricing._replace(greeks=(), sensitivities=False, redemption=False))

    def with_methods(self, methods: dict[Greek, GreekMethod]) -> "Plan":
        return self._replace(pricing=self.pricing.with_settings(greek_method=methods))

    def on(self, timeline: Timeline) -> "Plan":
        return self._replace(problem=self.problem._replace(timeline=timeline))

    def refined(self, steps: int) -> "Plan":
        """What a request for so many steps would get, so that an echo of them gives the same digits."""
        finer = self.discretisation._replace(steps=steps)
        problem = self.problem._replace(timeline=finer.timeline())
        return self._replace(problem=problem, discretisation=finer, fitter=self.fitter and self.fitter.on(problem))

    def design(self, groups: int, group_size: int, purpose: str = "estimate") -> Design:
        generator, normals, reductions, _ = self.sampling
        return Design(
            groups, group_size, self.pricing.simulation.seed, generator, normals, "antithetic" in reductions, purpose
        )


def make_plan(pricing: Pricing, model: MarketModel | None = None, execution: Execution | None = None) -> Plan:
    """A caller with many pricings on one market may pass the `model` from an earlier plan."""
    if "cross_gamma" in pricing.greeks:
        _check_cross_gamma([asset.name for asset in pricing.market.underlyings])
    market, repairs = tidied(pricing.market, pricing.contract.expiry)
    model = model or MarketModel(market, ParticleFit(execution or Execution(), pricing.simulation.backend))
    if pricing.sensitivities:
        _check_sensitivities(model)
    pricing = pricing._replace(market=model.market)
    contract, asked = pricing.contract.simplified(market), pricing.simulation
    today = contract.today(market)
    payoffs = tuple(contract.payoffs(today))
    sampling = choose_sampling(pricing, model, today.level, payoffs)
    discretisation = discretise(asked, model, contract, payoffs, today.level)
    exercise = contract.exercise_terms()
    if exercise and "volga" in pricing.greeks and len(model.assets) > (most := limits.MAX_EXERCISE_VOLGA_ASSETS):
        raise Refusal(("greeks",), f"with early exercise, volga is for up to {most} assets; list the Greeks without it")
    if "multilevel" in sampling.reductions:
        discretisation = _for_multilevel(discretisation, asked.steps, is_exercised=exercise is not None)
    _warn_of_unused(pricing, discretisation, today)
    problem = Problem(
        contract=contract,
        today=today,
        payoffs=payoffs,
        model=model,
        timeline=discretisation.timeline(),
        scheme=discretisation.scheme,
        crossing=discretisation.crossing,
        precision=asked.precision,
        reference=model,
    )
    fitter = RuleFitter(problem, exercise, asked.seed) if exercise else None
    return Plan(pricing, problem, discretisation, sampling, fitter, (*repairs, *today.notices))


def _check_sensitivities(model: MarketModel) -> None:
    for asset in model.assets:
        if reason := asset.volatility.why_no_sensitivities:
            raise Refusal(("sensitivities",), f"{reason}; leave this out, and ask for greeks or a ladder")


def _check_cross_gamma(names: list[str]) -> None:
    if len(names) < 2:
        raise Refusal(("greeks",), "cross_gamma is between two assets; send a market with several, or ask for gamma")
    if len(names) > limits.MAX_CROSS_GAMMA_ASSETS:
        raise Refusal(("greeks",), f"cross_gamma is for up to {limits.MAX_CROSS_GAMMA_ASSETS} assets; leave it out")
    if len(cross_gamma_keys(names)) < len(pairs(names)):
        raise Refusal(("market", "assets"), "two pairs would share one cross_gamma key; send names with no full stop")


def _warn_of_unused(pricing: Pricing, discretisation: Discretisation, today: Today) -> None:
    if pricing.simulation.crossing not in ("auto", None) and discretisation.crossing is None:
        today.warn("setting_unused", "Nothing is monitored continuously, so crossing has no effect.")
    methods = pricing.simulation.greek_method
    if isinstance(methods, dict) and (unused := [greek for greek in methods if greek not in pricing.greeks]):
        today.warn("setting_unused", f"greek_method names {', '.join(unused)}, which greeks does not ask for.")
    elif methods not in ("auto", None) and not isinstance(methods, dict) and not pricing.greeks:
        today.warn("setting_unused", "No Greeks are asked for, so greek_method has no effect.")


def _for_multilevel(discretisation: Discretisation, steps: int | None, *, is_exercised: bool) -> Discretisation:
    where = ("simulation", "variance_reduction")
    if is_exercised:
        raise Refusal(where, "an exercise rule is fitted to one grid; leave multilevel out")
    if discretisation.weak_order is None:
        raise Refusal(
            where,
            'multilevel cuts the cost of time-step bias, and this run has none; add "scheme": "milstein", or drop it',
        )
    if steps is not None and steps % 4:
        raise Refusal(
            ("simulation", "steps"), "multilevel halves the steps level by level; send a multiple of 4, such as 128"
        )
    return discretisation._replace(steps=steps or _MULTILEVEL_STEPS)
