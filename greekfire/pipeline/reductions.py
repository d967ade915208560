"""Which generator and variance reductions a run uses, and which combinations are sound."""

import itertools
from typing import NamedTuple

from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal
from greekfire.core.settings import Generator, Normals, Reduction
from greekfire.core.statistics import most_controls
from greekfire.estimators.controls import CONTROLS, geometric_twin, is_lognormal
from greekfire.models.heston import explosion_time
from greekfire.models.market import Heston
from greekfire.models.model import dividend_dates, is_noiseless
from greekfire.products.underlying import Level

STRATA = ("stratified", "stratified_optimal")
MATCHING = ("moment_matching", "path_matching")
_WHERE = ("simulation", "variance_reduction")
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


def choose_sampling(request: PriceRequest, level: Level) -> Sampling:
    asked = request.simulation
    named = asked.variance_reduction
    reductions = named if isinstance(named, tuple) else _automatic(request, level)
    controls = [name for name in reductions if name in CONTROLS]
    if isinstance(asked.replicates, int) and len(controls) > most_controls(asked.replicates):
        if isinstance(named, tuple):
            raise Refusal(
                ("simulation", "replicates"), "too few to fit a control's coefficient; send 10 or more, or no control"
            )
        reductions = tuple(name for name in reductions if name not in controls)
    for one, other, reason in _CLASHES:
        for pair in itertools.product(one, other):
            if set(pair) <= set(reductions):
                raise Refusal(_WHERE, f"{pair[0]} and {pair[1]} do not combine, as {reason}; send one of them")
    if "parity" in reductions and (reason := _no_parity(request, level) or ""):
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
    return Sampling(generator, normals, reductions, asked.variance_reduction == "auto")


def _automatic(request: PriceRequest, level: Level) -> tuple[Reduction, ...]:
    contract, market = request.contract, request.market
    if contract.expiry == 0 or is_noiseless(market):
        return ()
    if geometric_twin(contract) and is_lognormal(market) and getattr(contract, "fixings", None):
        return ("control_geometric",)
    # A true error bar needs a finite fourth moment. A put is bounded, so it always has one.
    is_wild = moments_explode(request, 4) and getattr(contract, "option", None) == "call"
    return ("parity",) if is_wild and not _no_parity(request, level) else ()


def moments_explode(request: PriceRequest, power: float) -> bool:
    quotes = [asset.volatility for asset in request.market.underlyings]
    return any(isinstance(quote, Heston) and explosion_time(quote, power) < request.contract.expiry for quote in quotes)


def _no_parity(request: PriceRequest, level: Level) -> str | None:
    if request.contract.opposite() is None:
        return "this contract has no opposite whose difference from it is known exactly"
    if not level.is_linear:
        return "the worst or best of several assets has no exact forward"
    if len(dividend_dates(request.market, request.contract.expiry)):
        return "a cash dividend stops at a spot of 0, so the forward is not exact"
    return None
