import math
from functools import lru_cache
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Name, Signed, items
from greekfire.core.params import real
from greekfire.core.schedule import (
    EventSchedule,
    check_ends_by,
    dates,
    distinct,
    has_begun,
    have_more_dates_than,
    passes,
    rough_count,
)
from greekfire.core.schema import Schema
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.products.base import Contract, Examples, ExerciseTerms
from greekfire.products.language.parser import check_variable_name, parse
from greekfire.products.language.source import ScriptError
from greekfire.products.language.survey import keeps_a_spot, statements_in
from greekfire.products.language.tracer import bind
from greekfire.products.language.tree import Block
from greekfire.products.payoff import Payoff, Record, Today
from greekfire.products.script_payoff import Events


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
            if has_begun(event.at):
                raise Refusal(
                    ("events", index, "at", "start"),
                    "a script runs no event before its start; "
                    "send trade_date, or start today and send what they left as variables",
                )
        most = limits.MAX_SCRIPT_EVENT_DATES // len(self.events)
        if have_more_dates_than(most, [event.at for event in self.events], self.expiry):
            raise Refusal(
                ("events",),
                f"{len(self.events)} events may fall on at most {most:,} different dates; "
                "send fewer dates or fewer events, or let the events share their dates",
            )
        return self

    def __hash__(self) -> int:
        return hash((self.expiry, self.events, *self.variables.items()))  # A dict has no hash.

    def date_count(self) -> int:
        return sum(rough_count(event.at, self.expiry) for event in self.events)

    def payoffs(self, today: Today) -> list[Payoff]:
        assets = tuple(name for name in today.names if name)
        for name in self.variables:
            try:
                check_variable_name(name, assets)
            except ScriptError as error:
                raise Refusal(("contract", "variables", name), error.problem) from None
        blocks = [self._parsed(index, assets) for index in with_checkpoints(range(len(self.events)))]
        if not any(block.code.statements for block in blocks):
            raise Refusal(("contract", "events", 0, "do"), "the script is empty; write what it pays, as pay(spot)")
        self._check_rights()
        schedules = tuple(dates(event.at, self.expiry) for event in self.events)
        has_level = self.underlying is not None or len(today.names) == 1
        for index, block in enumerate(blocks):
            if not has_level and "spot" in block.names:
                raise Refusal(
                    ("contract", "events", index, "do"),
                    "with several assets, `spot` needs the contract's underlying; send one, or name an asset instead",
                )
        # Only the names that a script reads are part of its code.
        names = tuple(name if any(name in block.names for block in blocks) else "" for name in today.names)
        variables = tuple((name, real(value)) for name, value in self.variables.items())
        owners, schedules = zip(*passes(schedules), strict=True)
        bound = tuple(bind(blocks[owner]) for owner in owners)
        watched = self._records(blocks, today)
        records = tuple(dict.fromkeys(watched.values()))
        return [
            Events(
                bound,
                names,
                variables,
                can_stop=bool(self._events_with("stop")),
                first_records=tuple(real(_first_level(record, today)) for record in records),
                record_names=tuple((name, records.index(record)) for name, record in watched.items()),
                schedules=schedules,
                records=records,
            )
        ]

    def _records(self, blocks: list[Block], today: Today) -> dict[str, Record]:
        """By the name that the blocks read each by. A lone asset's are those of `spot`."""
        is_the_spot = self.underlying is None and len(today.names) == 1
        return {
            each.name: Record(each.side, None if is_the_spot or each.of == "spot" else today.names.index(each.of))
            for each in sorted({each for block in blocks for each in block.extremes})
        }

    def exercise_terms(self) -> ExerciseTerms | None:
        holder, issuer = self._events_with("exercise"), self._events_with("issuer_call")
        if not (holder or issuer):
            return None
        times = np.sort(np.concatenate([dates(event.at, self.expiry) for event in holder + issuer]))
        return ExerciseTerms(distinct(times), by_holder=bool(holder), by_issuer=bool(issuer))

    def term_struck_today(self) -> str | None:
        for index, event in enumerate(self.events):
            if isinstance(event.at, tuple) and event.at[0] == 0 and keeps_a_spot(event.do, self.variables):
                return f"what event {index} keeps"
        return None

    def _check_rights(self) -> None:
        """Each right is traced against the other rights, and against each lagged payment that it forgoes."""
        counts = [statements_in(event.do) for event in with_checkpoints(self.events)]
        rights = sum(each["exercise"] + each["issuer_call"] for each in counts)
        lags = sum(each["lag"] for each in counts)
        if rights * (rights + lags) > limits.MAX_SCRIPT_RIGHT_PAIRS:
            raise Refusal(
                ("contract", "events"),
                f"{rights:,} rights and {lags:,} payments with a lag are too many together; "
                "give one event a list of dates in place of repeating its statements",
            )

    def _events_with(self, statement: str) -> list[Event]:
        return [event for event in with_checkpoints(self.events) if statement in statements_in(event.do)]

    def _parsed(self, index: int, assets: tuple[str, ...]) -> Block:
        try:
            return _parse(self.events[index].do, tuple(self.variables), assets)
        except ScriptError as error:
            location = f"event {index}, line {error.line}, column {error.column}"
            raise Refusal(("contract", "events", index, "do"), f"{location}: {error.problem}") from None


def _first_level(record: Record, today: Today) -> float:
    """Where a trade's first close is missing, the later ones set the record."""
    level = today.spot if record.asset is None else today.spots[record.asset]
    return -record.side * math.inf if math.isnan(level) else level


_parse = lru_cache(256)(parse)
