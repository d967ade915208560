"""A contract with everything that it takes from today's market written into its terms.

It can then be priced on another market, or on a later day. Until that day, the spot stays where it is today.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from greekfire.api.analysis.moved_market import revised
from greekfire.core.errors import Refusal
from greekfire.core.schedule import Count, dates
from greekfire.core.timeline import SAME_DATE
from greekfire.kernel.graph import tracing
from greekfire.kernel.program import evaluate
from greekfire.models.market import Market
from greekfire.products.american import American
from greekfire.products.asian import Asian
from greekfire.products.autocallable import Autocallable
from greekfire.products.base import Contract
from greekfire.products.knock import KnockOption
from greekfire.products.language.parser import parse
from greekfire.products.lookback import Lookback
from greekfire.products.payoff import Today
from greekfire.products.script import Script
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Problem, Scene, dates_of, watches_between_dates
from greekfire.simulation.walk import Walk

Terms = dict[str, Any]
Discrete = Count | tuple[float, ...]
_PAID_TODAY = "the contract pays on a date fixed today, which a ladder cannot hold; send it as it stands afterwards"


def spots_of(market: Market) -> list[float]:
    return [asset.spot for asset in market.underlyings]


def observed(contract: Contract, spots: Sequence[float]) -> float:
    """What the contract sees as its spot."""
    with tracing():
        return contract.level(spots).today


def contract_after(problem: Problem, years: float) -> Contract:
    contract, spots = problem.contract, spots_of(problem.market)
    if years > contract.expiry + SAME_DATE:
        raise Refusal((), f"the contract has expired by then; send a shift of at most {contract.expiry:g}")
    level = observed(contract, spots)
    match contract:
        case KnockOption():
            terms = _knock_terms(contract, level, years)
        case Lookback():
            terms = _lookback_terms(contract, level, years)
        case Asian():
            terms = _asian_terms(contract, level, years)
        case American():
            terms = _american_terms(contract, years)
        case Autocallable():
            terms = _note_terms(contract, spots, years)
        case Script():
            terms = _script_terms(contract, problem, years)
        case _ if _looks_only_at_expiry(contract):
            terms = {}
        case _:
            raise Refusal((), "a ladder cannot hold this type of contract's terms; price each point with /v1/price")
    return revised(contract, expiry=max(contract.expiry - years, 0.0), **terms)


def _looks_only_at_expiry(contract: Contract) -> bool:
    """Nor does it take a term from today's level, which would leave a NaN among its numbers."""
    with tracing() as graph:
        legs = contract.legs(Today(np.nan, ()))
    return not any(dates_of(leg) or watches_between_dates(leg) for leg in legs) and not np.isnan(graph.inputs).any()


def initial_terms(note: Autocallable, spots: Sequence[float]) -> Terms:
    """The levels that an autocallable's barriers are fractions of."""
    if note.underlying is None:
        return {"initial_level": note.initial_level or spots[0]}
    levels = note.initial_levels(spots)
    note = revised(note, underlying=revised(note.underlying, initial_levels=levels))
    return {"underlying": note.underlying, "initial_level": note.initial_level or observed(note, levels)}


def _split(schedule: Discrete, expiry: float, years: float, start: float = 0.0) -> tuple[int, Discrete]:
    """How many dates are fixed at today's spot, and the others. One on the new day itself sees the new spot."""
    times = dates(schedule, expiry, start)
    is_fixed = ((times <= SAME_DATE) & (expiry > SAME_DATE)) | (times < years - SAME_DATE)
    if not years and not is_fixed.any():
        return 0, schedule
    return int(is_fixed.sum()), tuple(np.maximum(times[~is_fixed] - years, 0).tolist())


def _watched(schedule: str | Discrete, expiry: float, years: float) -> tuple[bool, str | Discrete]:
    """Whether today's spot has been observed, and the rest of the schedule."""
    if isinstance(schedule, str):
        return years > 0, schedule
    fixed, rest = _split(schedule, expiry, years)
    if not rest:
        advice = "send a shift up to its last one" if years else "send it as it stands afterwards"
        raise Refusal((), f"none of the contract's dates is still to come; {advice}")
    return fixed > 0, rest


def _knock_terms(option: KnockOption, level: float, years: float) -> Terms:
    is_observed, monitoring = _watched(option.monitoring, option.expiry, years)
    is_hit = is_observed and not option.knocked and option.is_hit_by(level)
    if is_hit and not years and option.rebate and option.rebate_at_hit:
        raise Refusal((), _PAID_TODAY)
    return {"monitoring": monitoring, "knocked": option.knocked or is_hit}


def _lookback_terms(option: Lookback, level: float, years: float) -> Terms:
    is_observed, monitoring = _watched(option.monitoring, option.expiry, years)
    extremum = option.running_extremum or level
    if is_observed or monitoring == "continuous":
        extremum = max(extremum, level) if option.watched_side > 0 else min(extremum, level)
    return {"monitoring": monitoring, "running_extremum": extremum}


def _asian_terms(option: Asian, level: float, years: float) -> Terms:
    start = option.averaging_start
    if not isinstance(option.fixings, str):
        fixed, rest = _split(option.fixings, option.expiry, years, start)
        past = (*option.past_fixings, *[level] * fixed)
        return {"fixings": rest, "past_fixings": past, "averaging_start": start if isinstance(rest, Count) else 0}
    if years <= start:
        return {"averaging_start": start - years}
    share, past_average = (years - max(start, 0)) / (years - start), option.past_average or level
    if option.average == "geometric":
        average = past_average * (level / past_average) ** share
    else:
        average = past_average + (level - past_average) * share
    return {"averaging_start": start - years, "past_average": average}


def _american_terms(option: American, years: float) -> Terms:
    # Exercise today is a choice, made on the new spot, and no fixing.
    return {"exercise": _watched(option.exercise, option.expiry, years)[1]} if years else {}


def _note_terms(note: Autocallable, spots: Sequence[float], years: float) -> Terms:
    fixed, rest = _split(note.observations, note.expiry, years)
    if fixed:
        first = dates(note.observations, note.expiry)[0]
        advice = f"send a shift of at most {first:g}" if first > SAME_DATE else "leave out the one today"
        raise Refusal((), f"an observation could pay or end the note by then; {advice}")
    return {"observations": rest, **initial_terms(note, spots)}


def _script_terms(script: Script, problem: Problem, years: float) -> Terms:
    """Today's events are run, and what they leave becomes the variables' starting values."""
    assets = tuple(asset.name for asset in problem.market.underlyings if asset.name)
    events = []
    for event in script.events:
        times = dates(event.at, script.expiry)
        if not len(future := times[times > SAME_DATE]):
            continue
        if future[0] < years - SAME_DATE:
            raise Refusal((), f"the script has an event at {future[0]:g}; send a shift that does not pass it")
        if years and "time" in parse(event.do, tuple(script.variables), assets).names:
            raise Refusal((), "the script reads `time`, which counts from today; send no time shift")
        events.append(revised(event, at=_split(event.at, script.expiry, years)[1]))
    with tracing():
        scene = Scene(problem, Design(1, 1, 0, "philox", "box_muller"))
        today = Walk(scene, scene.legs[0], scene.model).start()
        paid, *values = evaluate([today.cash, *today.state])
    if paid and not years:
        raise Refusal((), _PAID_TODAY)
    return {"events": events, "variables": dict(zip(script.variables, values, strict=True))}
