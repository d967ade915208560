from functools import lru_cache
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Name, Signed, items
from greekfire.core.schedule import EventSchedule, check_ends_by, dates
from greekfire.core.schema import Schema
from greekfire.core.timeline import SAME_DATE
from greekfire.kernel.functions import where
from greekfire.kernel.value import Value, lift, number
from greekfire.products.base import Contract, Examples
from greekfire.products.language.parser import check_variable_name, parse
from greekfire.products.language.source import ScriptError
from greekfire.products.language.tracer import bind, run
from greekfire.products.language.tree import Block
from greekfire.products.payoff import Date, Payoff, State, Today


class Event(Schema):
    """Statements that run on each date of a schedule."""

    at: EventSchedule
    do: Annotated[str, StringConstraints(max_length=limits.MAX_SCRIPT_LENGTH)]
    """A small subset of Python, parsed and never executed."""


class Script(Contract):
    """A payoff of your own: it pays whatever its events pass to `pay`."""

    needs_underlying: ClassVar[bool] = False  # It may name each asset instead.
    examples: ClassVar[Examples] = [
        {"events": [{"at": [0.5, 1], "do": do}]} for do in ("pay(max(spot - 100, 0))", "if spot > 100: pay(1)")
    ]

    type: Literal["script"] = "script"
    variables: dict[Name, Signed] = Field(default_factory=dict, max_length=limits.MAX_SCRIPT_VARIABLES)
    """Each variable's starting value."""
    events: Annotated[tuple[Event, ...], items(1, limits.MAX_SCRIPT_EVENTS)]
    """Those on one date run in the order listed."""

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        for index, event in enumerate(self.events):
            check_ends_by(event.at, self.expiry, ("events", index, "at"))
        return self

    def legs(self, today: Today) -> list[Payoff]:
        assets = tuple(name for name in today.names if name)
        for name in self.variables:
            try:
                check_variable_name(name, assets)
            except ScriptError as error:
                raise Refusal(("contract", "variables", name), error.problem) from None
        has_level = self.underlying is not None or len(today.names) == 1
        return [_Events(self, [self._parsed(k, assets) for k in range(len(self.events))], today.names, has_level)]

    def _parsed(self, index: int, assets: tuple[str, ...]) -> Block:
        try:
            return _parse(self.events[index].do, tuple(self.variables), assets)
        except ScriptError as error:
            place = f"event {index}, line {error.line}, column {error.column}"
            raise Refusal(("contract", "events", index, "do"), f"{place}: {error.problem}") from None


_parse = lru_cache(256)(parse)


class _Events(Payoff):
    uses_primitives = False

    def __init__(self, script: Script, blocks: list[Block], names: tuple[str, ...], has_level: bool) -> None:
        self.schedules = schedules = tuple(dates(event.at, script.expiry) for event in script.events)
        for index, times in enumerate(schedules):
            if len(times) > 1 and np.diff(times).min() <= SAME_DATE:
                raise Refusal(
                    ("contract", "events", index, "at"), "several of these dates coincide; send distinct ones"
                )
            if not has_level and "spot" in blocks[index].names:
                raise Refusal(
                    ("contract", "events", index, "do"),
                    "with several assets, `spot` needs the contract's underlying; send one, or name an asset instead",
                )
        self._blocks, self._names = [bind(block) for block in blocks], names
        self._start = {name: number(value) for name, value in script.variables.items()}

    def start(self) -> State:
        return tuple(self._start.values())

    def observe(self, state: State, date: Date) -> tuple[State, Value]:
        observed = {name: spot for name, spot in zip(self._names, date.spots, strict=True) if name}
        observed |= {"spot": date.sampled_level, "time": date.time}
        variables, paid = dict(zip(self._start, state, strict=True)), lift(0.0)
        for block, due in zip(self._blocks, date.due, strict=True):
            changed, amount = run(block, variables, observed)
            variables = {name: where(due, changed[name], value) for name, value in variables.items()}
            paid += where(due, amount, 0.0)
        return tuple(variables.values()), paid
