"""Which estimator a Greek gets: the one asked for if it is valid, or under `auto` the first valid one."""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import NamedTuple

from greekfire.core.errors import Refusal, Unsuitable
from greekfire.core.params import split
from greekfire.core.scenarios import GREEK_FACTORS, PER_ASSET, pairs
from greekfire.core.settings import METHOD_SETTINGS, Greek, GreekMethod, MethodName
from greekfire.core.tracing import trace_once
from greekfire.estimators.catalogue import ESTIMATORS
from greekfire.estimators.estimator import Estimator
from greekfire.estimators.outputs import OutputsBuilder, Term, TradeOutputs
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.program import is_differentiable
from greekfire.simulation.driver import Driver
from greekfire.simulation.paths import Paths

_BARE = {name: GreekMethod(name=name) for name in ESTIMATORS}
_AUTO = {
    name: GreekMethod(name=name, centred="centred" in METHOD_SETTINGS.get(name, ()) or None) for name in ESTIMATORS
}


class Choice(NamedTuple):
    estimator: Estimator
    by_asset: dict[int, list[Term]]

    @property
    def needs_own_run(self) -> bool:
        return any(term.integrand.needs_own_run for terms in self.by_asset.values() for term in terms)


def choose(valuation: Valuation, greek: Greek, asked: GreekMethod | None, *, prefers_sharing: bool = False) -> Choice:
    """If it `prefers_sharing`, `auto` passes over what would bend the path, wherever weights are a fair substitute."""
    if asked is None:
        for name in _ranking(valuation.traits, greek):
            if isinstance(choice := _attempt(valuation, greek, _AUTO[name]), str):
                continue
            is_last = ESTIMATORS[name].is_biased
            if is_last or not (prefers_sharing and choice.needs_own_run and _has_fair_substitute(valuation, name)):
                return choice
    method = asked or _BARE["finite_difference"]
    if isinstance(choice := _attempt(valuation, greek, method), str):
        others = ", ".join(name for name in working_methods(valuation, greek) if name != method.name)
        message = f"{method.name} cannot give {greek} here: {choice}. For {greek}, use auto or one of: {others}"
        raise Refusal(("simulation", "greek_method"), message)
    return choice


def choose_all(
    valuation: Valuation, asked: Mapping[Greek, GreekMethod | None], *, prefers_sharing: bool = False
) -> dict[Greek, Choice]:
    choices = {greek: choose(valuation, greek, each, prefers_sharing=prefers_sharing) for greek, each in asked.items()}
    for estimator, _ in list(choices.values()):
        if (other := estimator.also_gives()) and other in asked and asked[other] is None:
            choices[other] = choose(valuation, other, _AUTO[estimator.name])
    return choices


def estimator_for(valuation: Valuation, greek: Greek, method: GreekMethod) -> Estimator:
    return ESTIMATORS[method.name](valuation, greek, method, _unbiased)


def rivals(valuation: Valuation, first: Estimator) -> list[GreekMethod]:
    """The methods that a pilot should try against `auto`'s first choice: none, unless that is in doubt."""
    if not first.is_in_doubt() or valuation.traits.is_noiseless or valuation.traits.is_shifted_far:
        return []
    names = [name for name, kind in ESTIMATORS.items() if kind.is_rival(valuation.traits, first.greek)]
    choices = [_attempt(valuation, first.greek, _AUTO[name]) for name in names if name != first.name]
    return [choice.estimator.settings for choice in choices if isinstance(choice, Choice)]


def _has_fair_substitute(valuation: Valuation, name: MethodName) -> bool:
    return valuation.weights_are_calm or ESTIMATORS[name].yields_to_sharing(valuation.traits)


def works(valuation: Valuation, greek: Greek, name: MethodName) -> bool:
    return isinstance(_attempt(valuation, greek, _BARE[name]), Choice)


def working_methods(valuation: Valuation, greek: Greek) -> list[MethodName]:
    return [name for name in ESTIMATORS if works(valuation, greek, name)]


def first_valid(estimator: Estimator, valuation: Valuation) -> dict[int, list[Term]]:
    """By asset, the terms of the estimator's first variant that differentiates through no jump."""
    assets = valuation.dynamics.asset_numbers
    if GREEK_FACTORS[estimator.greek][0] not in PER_ASSET:
        assets = assets[:1]
    elif estimator.greek == "cross_gamma":
        assets = range(len(pairs(assets)))
    for variant in range(estimator.variants):
        by_asset = {asset: estimator.terms(valuation, asset, variant) for asset in assets[: valuation.first_assets]}
        verdict = _verdict(valuation, [term for terms in by_asset.values() for term in terms])
        if verdict.objection:
            raise Unsuitable(verdict.objection)
        if verdict.is_smooth:
            return by_asset
    raise Unsuitable(estimator.jump_in_the_way)


class _Verdict(NamedTuple):
    is_smooth: bool
    objection: str | None = None


def _verdict(valuation: Valuation, terms: list[Term]) -> _Verdict:
    known: dict[Hashable, _Verdict] = valuation.by_spec
    key = tuple((term.integrand, term.setting and split(term.setting).spec) for term in terms)
    if key not in known:
        builder = OutputsBuilder(valuation.claim)
        builder.add(valuation.claim, terms)
        known[key], _ = trace_once(_judge, valuation.paths, builder.build())
    return known[key]


def _judge(paths: Paths, trade_outputs: TradeOutputs) -> _Verdict:
    try:
        outputs, _ = trade_outputs.trace(Driver(paths))
    except Unsuitable as reason:
        return _Verdict(False, str(reason))
    return _Verdict(is_differentiable(outputs))


@lru_cache(1024)
def _ranking(traits: Traits, greek: Greek) -> list[MethodName]:
    ranks = {name: estimator.rank(traits, greek) for name, estimator in ESTIMATORS.items()}
    return [name for _, name in sorted((rank, name) for name, rank in ranks.items() if rank is not None)]


def _attempt(valuation: Valuation, greek: Greek, method: GreekMethod) -> Choice | str:
    """The choice, or the reason that the method is unsuitable."""
    kind = ESTIMATORS[method.name]
    if greek == "volga" and valuation.claim.policy and not kind.refits_exercise:
        return "the best exercise rule moves with the volatility, and only finite differences refit it"
    valuation.numbers_were_read |= kind.reads_numbers
    known, key = {} if kind.reads_numbers else valuation.by_spec, (kind, greek, valuation.traits)
    if objection := known.get(key):  # One that holds for the first assets holds for all.
        return str(objection)
    try:
        estimator = estimator_for(valuation, greek, method)
        if (by_asset := known.get((key, valuation.first_assets))) is None:
            by_asset = known[key, valuation.first_assets] = first_valid(estimator, valuation)
    except Unsuitable as reason:
        known[key] = str(reason)
        return str(reason)
    return Choice(estimator, by_asset)


def _unbiased(valuation: Valuation, greek: Greek) -> list[Term]:
    estimator, by_asset = choose(valuation, greek, None)
    if estimator.is_biased:
        raise Unsuitable(f"{greek} has no unbiased estimate here")
    return next(iter(by_asset.values()))
