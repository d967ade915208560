"""Solving for a number in a contract or a market."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from pydantic import StringConstraints, ValidationError

from greekfire.analytics.solving import OutOfReach, Solver
from greekfire.api.answer import PriceAnswer, estimate_row
from greekfire.api.pricing import answer_of, pricing_of
from greekfire.api.request import PriceRequest, with_auto_engine
from greekfire.core import limits
from greekfire.core.display import Table, Tabular
from greekfire.core.errors import Location, Refusal, dotted, quote, unknown
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.fields import INCREASING, Signed, items
from greekfire.core.figures import Figure
from greekfire.core.plain import plain_values
from greekfire.core.ranges import range_of
from greekfire.core.scalars import Number, exact_number
from greekfire.core.schema import Schema
from greekfire.pipeline.book import price_trade
from greekfire.pipeline.pricing import Result
from greekfire.simulation.execution import Execution

_PLACE = re.compile(r"(?:contract|market)(?:\.\w+|\[\d{1,6}\])+")
_ANY_NUMBER = Number(-limits.MAX_LEVEL, limits.MAX_LEVEL)
_FIRST_GUESSES = (0.2, 1.0, 0.0)


class _Aim(Schema):
    solve_for: Annotated[str, StringConstraints(strip_whitespace=True, max_length=200)]
    """The place of a number, such as contract.coupon, contract.strike or market.volatility."""
    target: Signed
    """The price to reach."""
    between: Annotated[tuple[Signed, ...], items(2, 2), INCREASING] | None = None
    """The least and the greatest number to try."""


class SolveRequest(_Aim, PriceRequest):
    """A price request, with the number to vary. The search starts from the one that is sent."""


class SolveAnswer(Tabular):
    """The number that gives the target price, and the answer to the request with that number in place."""

    solution: Estimate
    result: PriceAnswer
    warnings: tuple[Notice, ...] = ()

    _index = "figure"

    def _records(self) -> list[dict[str, Any]]:
        return [{"figure": "solution", **self.solution._columns()}, *self.result._records()]

    def _table(self) -> Table:
        table = self.result._table()
        notes = [*table.notes, *(f"warning: {notice.message}" for notice in self.warnings)]
        return Table(table.header, [estimate_row("solution", self.solution, None), *table.rows], notes)


class SolveProgress(Schema):
    """How many prices have been tried, and the latest."""

    prices_done: int
    number: float
    price: Estimate


class Problem(NamedTuple):
    aim: _Aim
    place: Location
    sent: dict[str, Any]  # the price request, with what need not be read again read already
    start: float
    limits: Number

    def at(self, number: float) -> PriceRequest:
        return PriceRequest.model_validate(_with(self.sent, self.place, number))


def read_problem(request: object) -> Problem:
    if not isinstance(request, Mapping):
        raise Refusal((), 'send one JSON object: a price request with "solve_for" and "target"')
    for name in request.keys() - SolveRequest.model_fields.keys():
        raise Refusal((str(name),), unknown("field", name, SolveRequest.model_fields))
    aim = _Aim.model_validate({name: request[name] for name in _Aim.model_fields if name in request})
    if not _PLACE.fullmatch(aim.solve_for):
        example = "such as contract.coupon or market.assets[0].spot"
        raise Refusal(
            ("solve_for",), f"{quote(aim.solve_for)} is no place in the contract or the market; send one {example}"
        )
    place = tuple(int(part) if part.isdecimal() else part for part in re.findall(r"\w+", aim.solve_for))
    sent = plain_values({name: value for name, value in request.items() if name not in _Aim.model_fields})
    first, sent = _first_request(sent, place, aim)
    start, limits = _number_at(first, place)
    with suppress(ValueError, LookupError, TypeError):  # A market that has aged no longer shows what was sent.
        start = float(exact_number(_part_at(sent, place)))
    low, high = aim.between or (limits.low, limits.high)
    if high < limits.low or low > limits.high:
        raise Refusal(
            ("between",), f"{aim.solve_for} runs from {limits.low:g} to {limits.high:g}; send bounds within that"
        )
    limits = Number(max(low, limits.low), min(high, limits.high))
    if not limits.low <= start <= limits.high:
        start = (limits.low + limits.high) / 2
    sent["simulation"] = with_auto_engine(first.simulation)
    return Problem(aim, place, sent, start, limits)


def _first_request(sent: dict[str, Any], place: Location, aim: _Aim) -> tuple[PriceRequest, dict[str, Any]]:
    """A number that the request requires may be left out, since it is the one to be found."""
    with suppress(LookupError, TypeError):
        if _part_at(sent, place[:-1]).get(place[-1]) is None:
            guesses = [sum(aim.between) / 2] if aim.between else []
            if "strike" in str(place[-1]) or place[-1] in ("barrier", "spot"):
                guesses.append(sent["market"].get("spot") or 100.0)
            for guess in (*guesses, *_FIRST_GUESSES):
                with suppress(ValidationError):
                    return PriceRequest.model_validate(filled := _with(sent, place, guess)), filled
    return PriceRequest.model_validate(sent), sent


def _part_at(whole: Any, place: Location) -> Any:
    for key in place:
        whole = _plain(whole)[key]
    return _plain(whole)


def _plain(part: Any) -> Any:
    return dict(part) if isinstance(part, Schema) else part


def _number_at(request: PriceRequest, place: Location) -> tuple[float, Number]:
    part: Any = request
    limits = _ANY_NUMBER
    for depth, key in enumerate(place):
        keys = range(len(part)) if isinstance(part, tuple) else dict(part) if isinstance(part, Schema | Mapping) else ()
        if key not in keys:
            lack = unknown("field", key, map(str, keys)) if keys and isinstance(key, str) else "it has no such part"
            raise Refusal(("solve_for",), f"in {dotted(place[:depth])}, {lack}")
        if isinstance(part, Schema):
            limits = range_of(type(part), str(key)) or _ANY_NUMBER
        part = _plain(part)[key]
    if not isinstance(part, float):
        hint = (
            f"one of its items, such as {dotted((*place, 0))}" if isinstance(part, tuple) else "a number that can vary"
        )
        raise Refusal(("solve_for",), f"{dotted(place)} is not such a number here; name {hint}")
    return part, limits


def _with(whole: Any, place: Location, number: float) -> Any:
    if not place:
        return number
    key, rest = place[0], place[1:]
    if isinstance(key, int):
        return [*whole[:key], _with(whole[key], rest, number), *whole[key + 1 :]]
    fields = dict(whole or {})
    return {**fields, key: _with(fields.get(key), rest, number)}


def solve(
    problem: Problem, execution: Execution | None = None, progress: Callable[[SolveProgress], None] | None = None
) -> SolveAnswer:
    execution, results = execution or Execution(), dict[float, Result]()
    first = problem.at(problem.start)
    settings = first.simulation

    def price(number: float) -> Figure | None:
        nonlocal settings
        try:
            pricing = pricing_of(problem.at(number))._replace(greeks=(), sensitivities=False, redemption=False)
            result = price_trade(pricing._replace(simulation=settings).with_settings(greek_method="auto"), execution)
        except (Refusal, ValidationError):
            if not results:
                raise
            return None
        if not results and result.path_steps:  # From now on the paths and the grid stay as they are.
            held = ["engine", "paths", "target_std_error", "max_seconds", "generator", "variance_reduction"]
            held += ["steps", "bias_correction"] if result.settings.bias_correction == "richardson" else []
            settings = settings.model_copy(update={name: getattr(result.settings, name) for name in held})
        results[number] = result
        if progress:
            estimate = result.price.estimate(settings.confidence)
            progress(SolveProgress(prices_done=len(results), number=number, price=estimate))
        return result.price

    solver = Solver(price, problem.aim.target, problem.limits.low, problem.limits.high)
    try:
        solution = solver.solve(problem.start)
    except OutOfReach as failure:
        raise Refusal(("target",), _why_not(failure, problem)) from None
    request, result = problem.at(solution.value), results[solution.value]
    if request.greeks or request.sensitivities or request.redemption:
        result = price_trade(pricing_of(request)._replace(simulation=settings), execution)
    warnings = []
    if others := [pair for pair in solver.crossings if not pair[0] <= solution.value <= pair[1]]:
        message = "another solution lies from {:.4g} to {:.4g}; send between to choose".format(*others[0])
        warnings.append(Notice(code="several_solutions", message=message))
    return SolveAnswer(
        solution=solution.estimate(settings.confidence),
        result=answer_of(result.warned_of(request.unit_doubts)),
        warnings=tuple(warnings),
    )


def _why_not(failure: OutOfReach, problem: Problem) -> str:
    prices, name = failure.prices, problem.aim.solve_for
    if failure.jump:
        before, after = sorted(failure.jump)
        return f"the price jumps past it, from {prices[before]:.6g} to {prices[after]:.6g}, at a {name} of {before:.6g}"
    least, most = min(prices.values()), max(prices.values())
    if least == most:
        return f"the price is {least:.6g} whatever {name} is; solve for another number"
    tried = f"as {name} runs from {min(prices):.6g} to {max(prices):.6g}"
    return f"it is out of reach: {tried}, the prices run from {least:.6g} to {most:.6g}; send a target within them"
