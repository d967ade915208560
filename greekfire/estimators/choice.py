"""Which estimator a Greek gets: the one asked for if it is valid, or under `auto` the first valid one."""

from collections.abc import Iterator
from typing import NamedTuple

from greekfire.core.errors import Refusal
from greekfire.core.settings import METHOD_SETTINGS, Greek, GreekMethod, MethodName
from greekfire.core.shifts import GREEK_SHIFTS, PER_ASSET
from greekfire.estimators.conditional import Conditional, OneStepSurvival
from greekfire.estimators.estimator import Estimator, Terms, Traced
from greekfire.estimators.finite_difference import FiniteDifference
from greekfire.estimators.likelihood import LikelihoodRatio, LikelihoodThenPathwise, Malliavin, PathwiseThenLikelihood
from greekfire.estimators.pathwise import Adjoint, Pathwise
from greekfire.estimators.pricing_equation import PricingEquation
from greekfire.estimators.smoothed import Hybrid, Smoothed
from greekfire.estimators.subject import Subject
from greekfire.estimators.vibrato import Allargando, Vibrato
from greekfire.kernel.program import is_differentiable
from greekfire.products.payoff import Average, Extremum
from greekfire.simulation.scene import Unsuitable

ESTIMATORS: dict[MethodName, type[Estimator]] = {
    "pathwise": Pathwise,
    "adjoint": Adjoint,
    "conditional": Conditional,
    "one_step_survival": OneStepSurvival,
    "vibrato": Vibrato,
    "allargando": Allargando,
    "likelihood_ratio": LikelihoodRatio,
    "malliavin": Malliavin,
    "lr_pathwise": LikelihoodThenPathwise,
    "pathwise_lr": PathwiseThenLikelihood,
    "hybrid": Hybrid,
    "smoothed": Smoothed,
    "pricing_equation": PricingEquation,
    "finite_difference": FiniteDifference,
}
_BARE = {name: GreekMethod(name=name) for name in ESTIMATORS}
_AUTO = {
    name: GreekMethod(name=name, centred="centred" in METHOD_SETTINGS.get(name, ()) or None) for name in ESTIMATORS
}


class Choice(NamedTuple):
    estimator: Estimator
    by_asset: dict[int, Traced]


def assets_of(subject: Subject, greek: Greek) -> list[int]:
    first = subject.model.first_asset
    return [first + k for k in subject.model.assets] if GREEK_SHIFTS[greek][0] in PER_ASSET else [first]


def first_valid(estimator: Estimator, subject: Subject) -> dict[int, Traced]:
    """The estimator's first variant that differentiates through no jump."""
    for variant in range(estimator.variants):
        by_asset = {k: estimator.trace(subject, k, variant) for k in assets_of(subject, estimator.greek)}
        if is_differentiable([output for traced in by_asset.values() for _, output in traced.terms]):
            return by_asset
    raise Unsuitable(estimator.jump_in_the_way)


def attempt(subject: Subject, greek: Greek, method: GreekMethod) -> Choice:
    if greek == "volga" and subject.scene.problem.policy and method.name != "finite_difference":
        raise Unsuitable("the best exercise rule moves with the volatility, and only finite differences refit it")
    estimator = ESTIMATORS[method.name](subject, greek, method)
    if isinstance(estimator, PricingEquation):
        estimator.other_greek = _without_bump
    return Choice(estimator, first_valid(estimator, subject))


def _without_bump(subject: Subject, greek: Greek) -> Terms:
    estimator, by_asset = choose(subject, greek, None)
    if isinstance(estimator, FiniteDifference):
        raise Unsuitable(f"{greek} has no unbiased estimate here")
    return next(iter(by_asset.values())).terms


def works(subject: Subject, greek: Greek, name: MethodName) -> bool:
    try:
        attempt(subject, greek, _BARE[name])
    except Unsuitable:
        return False
    return True


def working_methods(subject: Subject, greek: Greek) -> list[MethodName]:
    return [name for name in ESTIMATORS if works(subject, greek, name)]


def choose(subject: Subject, greek: Greek, asked: GreekMethod | None) -> Choice:
    if asked is None:
        for name in _preferences(subject, greek):
            try:
                return attempt(subject, greek, _AUTO[name])
            except Unsuitable:
                continue
    method = asked or _BARE["finite_difference"]
    try:
        return attempt(subject, greek, method)
    except Unsuitable as reason:
        others = ", ".join(name for name in working_methods(subject, greek) if name != method.name)
        message = f"{method.name} cannot give {greek} here: {reason}. For {greek}, use auto or one of: {others}"
        raise Refusal(("simulation", "greek_method"), message) from None


def _preferences(subject: Subject, greek: Greek) -> Iterator[MethodName]:
    """The unbiased methods, from the least variance times cost to the most, as `benchmarks/methods.py` measures it."""
    model, kinds, design = subject.model, GREEK_SHIFTS[greek], subject.scene.design
    is_rough, is_exercised = subject.scene.is_rough(model), any(leg.sees_live_spot for leg in subject.legs)
    corridors = [leg.corridor for leg in subject.legs if leg.corridor]
    is_simple = model.is_flat and model.conditions_widely and model.factors == 1 and not len(model.dividend_dates)
    has_many_dates = is_simple and any(leg.scales or isinstance(leg.watch, Average) for leg in subject.legs)
    # Sobol points gain most from an estimate that has no jump, as a pathwise derivative has at a kink.
    wants_continuity = has_many_dates and design.generator == "sobol"
    if model.conditions_widely and not (is_rough or is_exercised) and _is_shifted_far(subject):
        yield "malliavin"
    if wants_continuity and greek == "rho" and design.aim is None:  # Its weight follows from the first draw alone.
        yield "malliavin"
    if has_many_dates and greek == "theta" and not subject.scene.is_watched:
        yield "pricing_equation"
    # Under local volatility only one short step can be integrated, but these weights spread over all before a date.
    grid, is_interrupted = subject.scene.grid, subject.scene.is_watched or model.ends_steps_abruptly or is_exercised
    spreads_widely = grid.first_date >= 8 * grid.lengths[0] and not is_interrupted
    if spreads_widely and set(kinds) == {"spot"} and not (model.ignores_spot or is_rough):
        yield "malliavin"
    # Where the variance can vanish, dividing by a step's deviation twice, or at every step, has no finite variance.
    if not (is_rough and corridors and len(kinds) == 2):
        if any(corridor.dates is not None for corridor in corridors):
            yield "one_step_survival"
        yield "conditional"
    if wants_continuity and greek == "rho":
        yield "malliavin"
    # A floating strike's kink hardly moves with the spot, so there pathwise spot Greeks have no jump to speak of.
    has_strike = getattr(subject.scene.problem.contract, "strike", None) is not None
    if wants_continuity and (greek in ("vanna", "volga") or (has_strike and kinds[0] == "spot")):
        yield "hybrid"
    yield "pathwise"
    if is_rough and kinds[0] in ("volatility", "today"):
        return
    if not is_exercised:
        yield "lr_pathwise"
    yield "pathwise_lr"
    if not is_rough:
        yield "malliavin"
    if not is_rough or len(kinds) == 1:  # Else its error swamps the Greek, and a finite difference says more.
        yield "likelihood_ratio"


def _is_shifted_far(subject: Subject) -> bool:
    """Whether an importance shift moves the draw between two dates by a deviation or so.

    Integrating that draw then leaves its share of the importance weight as heavy noise, while a likelihood ratio, which
    is mostly the shift itself, has little. A single step is drawn in part, so it bears a much larger shift.
    """
    scene, shift = subject.scene, subject.scene.design.importance
    if not shift or any(isinstance(leg.watch, Extremum) for leg in subject.legs):  # whose own draw is not shifted
        return False
    if scene.grid.count == 1:
        return abs(shift) > 8
    dates = max((scene.needed_steps([leg], subject.model).sum() for leg in subject.legs), default=1)
    return bool(shift**2 > max(0.7 * dates, 2))
