"""Which generator and variance reductions a run uses, and which combinations are sound."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from greekfire.core.errors import Refusal
from greekfire.core.settings import Generator, Normals, Reduction
from greekfire.core.statistics import most_controls
from greekfire.estimators.controls import CONTROLS
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.pricing import Pricing
from greekfire.products.base import Contract, OrdinaryLevels
from greekfire.products.payoff import Payoff
from greekfire.products.underlying import ObservedLevel

STRATA = ("stratified", "stratified_optimal")
MATCHING = ("moment_matching", "path_matching")
_WHERE = ("simulation", "variance_reduction")
# Within these, no shift of the paths could cut an option's second moment to a fifth.
_ORDINARY_DEVIATIONS = 0.25
_MOST_ORDINARY_MOVE = 0.5
_LARGEST_EXPONENT = 600
_CLASHES = [
    (STRATA[:1], STRATA[1:], "they allocate the same strata"),
    (MATCHING, (*STRATA, "importance"), "matching would undo the way those draws are placed"),
    (("path_matching",), CONTROLS, "rescaled paths no longer have the control's known mean"),
    (("multilevel",), (*MATCHING, *STRATA, *CONTROLS, "importance"), "a level's two grids share plain draws only"),
]
_NOT_WITH: dict[Generator, tuple[tuple[str, ...], str]] = {
    "sobol": ((*STRATA, *MATCHING, "multilevel"), "Sobol points already balance the draws in their own way"),
    "park_miller": (("multilevel",), "two grids would read its one sequence at different strides"),
    "philox": ((), ""),
}


class Sampling(NamedTuple):
    generator: Generator
    normals: Normals
    reductions: tuple[Reduction, ...]
    may_add_importance: bool  # under `auto`, if the pilot finds that it pays


def choose_sampling(pricing: Pricing, model: MarketModel, level: ObservedLevel, payoffs: Sequence[Payoff]) -> Sampling:
    asked, contract = pricing.simulation, pricing.contract
    named = asked.variance_reduction
    reductions = named if isinstance(named, tuple) else _automatic(contract, model, level, payoffs)
    controls = [name for name in reductions if name in CONTROLS]
    if isinstance(asked.replicates, int) and len(controls) > most_controls(asked.replicates):
        if isinstance(named, tuple):
            raise Refusal(
                ("simulation", "replicates"), "too few to fit a control's coefficient; send 10 or more, or no control"
            )
        reductions = tuple(name for name in reductions if name not in controls)
    for one, other, reason in _CLASHES if len(reductions) > 1 else ():
        for pair in itertools.product(one, other):
            if set(pair) <= set(reductions):
                raise Refusal(_WHERE, f"{pair[0]} and {pair[1]} do not combine, as {reason}; send one of them")
    if "parity" in reductions and (reason := _no_parity(contract, model, level) or ""):
        raise Refusal(_WHERE, f"parity does not apply, as {reason}; use control_underlying or control_vanilla")

    inverts = asked.normals in ("auto", None, "inverse")
    generator = asked.generator
    if generator == "auto":
        generator = "sobol" if inverts and not set(reductions) & set(_NOT_WITH["sobol"][0]) else "philox"
    excluded, reason = _NOT_WITH[generator]
    for name in reductions:
        if name in excluded:
            raise Refusal(
                ("simulation", "generator"), f"{name} does not combine with {generator}, as {reason}; use philox"
            )
    if generator == "sobol" and not inverts:
        raise Refusal(("simulation", "normals"), "only inversion keeps Sobol points even; use inverse, or philox")
    normals = asked.normals
    if normals is None or normals == "auto":
        normals = "inverse" if generator == "sobol" else "box_muller"
    may_add_importance = named == "auto" and not is_paid_within(_ORDINARY_DEVIATIONS, contract, model, level)
    return Sampling(generator, normals, reductions, may_add_importance)


def is_paid_within(deviations: float, contract: Contract, model: MarketModel, level: ObservedLevel) -> bool:
    """Whether it is plain, with no pilot, that the contract pays on paths so near the median."""
    expiry, asset = contract.expiry, model.assets[0]
    move = model.typical_volatility(expiry) * math.sqrt(expiry)
    if move > _MOST_ORDINARY_MOVE:
        return False
    if not (model.is_lognormal and model.flat_until == math.inf and level.is_single) or model.has_quanto:
        return contract.pays_on_ordinary_paths(None)
    drift = (asset.rate.initial - asset.dividend_yield.initial) * expiry - move * move / 2
    median = level.today * math.exp(min(drift, _LARGEST_EXPONENT))
    reach = math.exp(deviations * move)
    return contract.pays_on_ordinary_paths(OrdinaryLevels(median / reach, median * reach))


def _automatic(
    contract: Contract, model: MarketModel, level: ObservedLevel, payoffs: Sequence[Payoff]
) -> tuple[Reduction, ...]:
    if contract.expiry == 0 or model.is_noiseless:
        return ()
    has_future = any(payoff.is_monitored or any(map(len, payoff.dates)) for payoff in payoffs)
    if has_future and model.is_lognormal and contract.geometric_twin():
        return ("control_geometric",)
    # A true error bar needs a finite fourth moment. A put is bounded, so it always has one.
    is_wild = model.moments_explode(4, contract.expiry) and contract.vanilla_terms().option == "call"
    return ("parity",) if is_wild and not _no_parity(contract, model, level) else ()


def _no_parity(contract: Contract, model: MarketModel, level: ObservedLevel) -> str | None:
    if contract.opposite() is None:
        return "this contract has no opposite whose difference from it is known exactly"
    if not level.is_linear:
        return "the worst or best of several assets has no exact forward"
    if any(
        paid.amount is not None and paid.time <= contract.expiry for each in model.assets for paid in each.dividends
    ):
        return "a cash dividend stops at a spot of 0, so the forward is not exact"
    if model.has_quanto:
        return "a quanto's forward depends on its volatility"
    is_at_expiry = contract.pays_on_final_level and not contract.pays_late()
    if model.short_rate and not (is_at_expiry and all(asset.follows_rate for asset in model.assets)):
        return "under a short_rate, a forward is exact only for a spot that grows at it and is paid when it is fixed"
    return None
