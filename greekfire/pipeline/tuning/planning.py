"""A trade's engine, and the plan of its simulation. Settings that do not go together are refused here."""

from collections.abc import Iterator

import numpy as np

from greekfire.core import limits
from greekfire.core.buckets import Buckets
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.scenarios import cross_gamma_keys, pairs
from greekfire.engines.base import Engine
from greekfire.engines.catalogue import ENGINES
from greekfire.engines.owed import OWED
from greekfire.estimators.exercise.fitter import RuleFitter
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Pricing
from greekfire.pipeline.tuning.discretisation import Discretisation, discretise
from greekfire.pipeline.tuning.reductions import choose_sampling
from greekfire.simulation.problem import Problem

_MULTILEVEL_STEPS = 256
_SHORT_STEPS = (1 / 4, 1 / 16)  # of the last step before a date
_STEPS_FOR_SHORT_ONES = 10  # for each date. Among more dates, short steps would add more noise than they take bias.


def choose_engine(pricing: Pricing, model: MarketModel) -> Engine | None:
    """None for a simulation."""
    asked = pricing.simulation.engine
    if "cross_gamma" in pricing.greeks:
        _check_cross_gamma([asset.name for asset in model.assets])
    if asked == "monte_carlo" or pricing.contract.is_the_underlying:
        return None
    if pricing.contract.has_ended and len(model.assets) == 1 and not pricing.sensitivities:
        return OWED
    for engine in ENGINES:
        if asked in ("auto", engine.name) and not _objection(engine, pricing, model):
            return engine
    if asked == "auto":
        return None
    objections = {engine.name: _objection(engine, pricing, model) for engine in ENGINES}
    others = ", ".join([*(name for name, objection in objections.items() if not objection), "monte_carlo"])
    raise Refusal(("simulation", "engine"), f"{asked} does not apply, as {objections[asked]}; use auto, or: {others}")


def _objection(engine: Engine, pricing: Pricing, model: MarketModel) -> str | None:
    if len(model.assets) > 1:
        return "it is for a market of one asset"
    if pricing.sensitivities or pricing.redemption:
        return "only a simulation gives sensitivities or a redemption"
    objection = engine.objection(pricing.contract, model, pricing.greeks)
    return objection or (
        engine.objection_to_buckets(pricing.contract, model, pricing.buckets) if pricing.buckets else None
    )


def make_plan(pricing: Pricing, model: MarketModel) -> Plan:
    """The model is that of the pricing's market."""
    model = model.for_buckets(pricing.buckets) if pricing.buckets else model
    pricing = pricing._replace(market=model.market)
    contract, asked = pricing.contract.simplified(model.market), pricing.simulation
    today = contract.today(model.market)
    payoffs = tuple(contract.payoffs(today))
    sampling = choose_sampling(pricing, model, today.level, payoffs)
    discretisation = discretise(asked, model, contract, payoffs, today.level)
    if pricing.buckets and not pricing.buckets.is_whole and discretisation.step_density:
        discretisation = _for_buckets(discretisation, pricing.buckets)
    exercise = contract.exercise_terms()
    if exercise and "volga" in pricing.greeks and len(model.assets) > (most := limits.MAX_EXERCISE_VOLGA_ASSETS):
        raise Refusal(("greeks",), f"with early exercise, volga is for up to {most} assets; list the Greeks without it")
    if "multilevel" in sampling.reductions:
        discretisation = _for_multilevel(discretisation, asked.steps, is_exercised=exercise is not None)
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
    unused = tuple(Notice(code="setting_unused", message=each) for each in _unused_settings(pricing, discretisation))
    return Plan(pricing, problem, discretisation, sampling, fitter, unused)


def _check_cross_gamma(names: list[str]) -> None:
    if len(names) < 2:
        raise Refusal(("greeks",), "cross_gamma is between two assets; send a market with several, or ask for gamma")
    if len(names) > limits.MAX_CROSS_GAMMA_ASSETS:
        raise Refusal(("greeks",), f"cross_gamma is for up to {limits.MAX_CROSS_GAMMA_ASSETS} assets; leave it out")
    if len(cross_gamma_keys(names)) < len(pairs(names)):
        raise Refusal(("market", "assets"), "two pairs would share one cross_gamma key; send names with no full stop")


def _unused_settings(pricing: Pricing, discretisation: Discretisation) -> Iterator[str]:
    if pricing.simulation.crossing not in ("auto", None) and discretisation.crossing is None:
        yield "Nothing is monitored continuously, so crossing has no effect."
    methods = pricing.simulation.greek_method
    if isinstance(methods, dict) and (unused := [greek for greek in methods if greek not in pricing.greeks]):
        yield f"greek_method names {', '.join(unused)}, which greeks does not ask for."
    elif methods not in ("auto", None) and not isinstance(methods, dict) and not pricing.greeks:
        yield "No Greeks are asked for, so greek_method has no effect."


def _for_buckets(discretisation: Discretisation, buckets: Buckets) -> Discretisation:
    """Just before a date a payoff's gamma is as sharp as a bucket's corner, and only short steps tell them apart."""
    coarsest, knots = discretisation.timelines()[0], [*discretisation.knots, np.array(buckets.times)]
    if len(buckets.moneyness) > 1 and len(coarsest.dates) <= coarsest.count / _STEPS_FOR_SHORT_ONES:
        last_steps = coarsest.lengths[coarsest.steps_ending_on(coarsest.dates)]
        knots += [coarsest.dates - share * last_steps for share in _SHORT_STEPS]
    return discretisation._replace(knots=knots)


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
