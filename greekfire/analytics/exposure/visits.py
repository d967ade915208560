"""One loop that takes many trades of a kind along a path that is already drawn, each through its own dates.

A path has memory of its own only in a loop at the top level. So trades and dates make one loop of visits, and not two.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from greekfire.analytics.exposure.books import Books, Late, Position
from greekfire.analytics.exposure.netting import Nodes
from greekfire.core.params import Lowered, array_of, count, split, table
from greekfire.core.rows import Rows
from greekfire.core.timeline import SAME_DATE, Indices, Timeline
from greekfire.core.tracing import trace_once
from greekfire.kernel.functions import by_precision, select, sqrt, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, apply, lift
from greekfire.simulation.claim import Leg
from greekfire.simulation.driver import Driver, map_values
from greekfire.simulation.paths import Paths
from greekfire.simulation.stepping import Stepper, Transition

NONE = -1
_OPENS, _ADVANCES, _SETTLES, _WAITS = range(4)  # A trade waits for its last payments to be made.


class Replay(Driver):
    """Draws the market once, and shows any of its steps again."""

    def __init__(self, paths: Paths) -> None:
        super().__init__(paths, replays=True)
        self.stepper = Stepper(paths.dynamics)
        self._transition = self.transition(self.stepper)
        dynamics = paths.dynamics
        self._motions = [self.time.carry(0.0) for _ in dynamics.assets]
        noises = dynamics.correlation.correlate(self.draws.normals[: len(dynamics.assets)])
        for motion, noise in zip(self._motions, noises, strict=True):
            motion.set(motion.value + sqrt(dynamics.clock.lengths[self.time.index]) * noise)

    def step(self, leg: Leg, index: Value) -> Transition:
        """One that the leg observes, or that ends on a date of the timeline."""
        return self._recalled(self._transition, leg, index)

    def motions(self, leg: Leg, index: Value) -> list[Value]:
        """Each asset's Brownian motion, as such a step ends."""
        cells = None if leg.observed.marks is None else self.paths.gaps.history_cells
        return [each.recall(index + 1, cells) for each in self._motions]


class Places(Lowered):
    """For each visit, the cell of a path's memory that it writes to."""

    cells: Table  # as a carry's history wants them: the first holds 0, and the last takes what is not wanted
    visits: Table  # by place: a visit that writes there, counted from 1, or 0 if none does
    earlier: Table  # by visit: the same for its own place, if an earlier one has written there

    @classmethod
    def of(cls, places: Indices, size: int) -> "Places":
        """The last visit's place is NONE."""
        cells, numbers = np.where(places == NONE, size, places), np.arange(1, len(places) + 1)
        firsts = np.zeros(size + 1, np.intp)
        firsts[cells[::-1]] = numbers[::-1]
        earlier = np.where((firsts[cells] < numbers) & (places != NONE), numbers, 0)
        return cls(*(table(each, "integer") for each in (np.append(0, cells + 1), firsts, earlier)))


class Memory:
    """An array that each path has to itself."""

    def __init__(self, loop: Loop, places: Places) -> None:
        self._carry, self._places = loop.carry(0.0), places

    def write(self, value: Value) -> None:
        self._carry.set(value)

    def add(self, visit: Value, amount: Value) -> "Memory":
        self.write(self.written_by(self._places.earlier[visit]) + amount)
        return self

    def written_by(self, number: Value) -> Value:
        """Within the loop: what the place of that visit holds. They count from 1."""
        cells = self._places.cells
        return apply("recall", self._carry.value, number, Value(cells.id, cells.type))

    def __getitem__(self, place: Value) -> Value:
        """After the loop."""
        return self._carry.recall(self._places.visits[place], self._places.cells)


class Itinerary(NamedTuple):
    """On the host: a row for each visit."""

    kinds: Indices
    steps: Indices
    nodes: Indices  # that it ends on, or NONE
    periods: Indices  # the last node before it, whose value counts what it fixes; or NONE
    looks_back: Indices  # over so many visits, for payments that are still to be made

    @property
    def is_valued(self) -> Any:
        return (self.nodes != NONE) & (self.kinds < _SETTLES)


class Shape(NamedTuple):
    features: int
    names_times: bool  # Some of its payments have times of their own.


def shape_of(paths: Paths, position: Position) -> Shape:
    return trace_once(_shape, paths, position)[0]


def _shape(paths: Paths, position: Position) -> Shape:
    replay = Replay(paths)
    books, transition = Books(position, paths.dynamics), replay.transition(replay.stepper)
    entry = books.advance(books.open(replay.stepper.start()).accounts, transition, lift(1, "flag"))
    return Shape(len(books.features(entry.accounts, transition)), bool(entry.late))


def itinerary(position: Position, shape: Shape, timeline: Timeline, nodes: Nodes) -> Itinerary:
    claim, of_nodes = position.claim, nodes.indices_in(timeline)
    observed = np.unique(np.concatenate([array_of(leg.observed_steps) for leg in claim.legs])) + 1
    expiry, paid_at = observed[-1], array_of(claim.payments.times) if claim.payments else timeline.times[:0]
    last_payment = np.inf if shape.names_times else paid_at.max(initial=0.0)
    ends = np.union1d(np.append(0, observed), of_nodes[(of_nodes < expiry) | (nodes.times < last_payment - SAME_DATE)])
    periods = of_nodes.searchsorted(ends) - 1
    on_nodes = np.where(np.isin(ends, of_nodes), periods + 1, NONE)
    looks_back = np.arange(len(ends)) * (on_nodes != NONE)
    if not shape.names_times:
        due = paid_at[ends.clip(max=expiry)] if claim.payments else timeline.times[ends]
        made = np.maximum.accumulate(due).searchsorted(timeline.times[ends] + SAME_DATE)
        looks_back = np.maximum(looks_back - made, 0)
    kinds = np.select([ends == 0, ends < expiry, ends == expiry], [_OPENS, _ADVANCES, _SETTLES], _WAITS)
    return Itinerary(kinds, np.where((ends == 0) | (ends > expiry), expiry, ends) - 1, on_nodes, periods, looks_back)


def joined(itineraries: Sequence[Itinerary]) -> Itinerary:
    """With one more visit, which does nothing: the last write of a loop sizes its memory."""
    idle = Itinerary(*np.array([[_WAITS], itineraries[-1].steps[-1:], [NONE], [NONE], [0]]))
    return Itinerary(*map(np.concatenate, zip(*itineraries, idle, strict=True)))


class Visits(Lowered):
    positions: Rows
    count: Value
    rows: Table
    kinds: Table
    steps: Table
    times: Table  # of its node
    looks_back: Table
    recent: Places  # a place for each of one trade's visits

    @classmethod
    def of(cls, positions: Sequence[Position], itineraries: Sequence[Itinerary], nodes: Nodes) -> "Visits":
        rows, whole = [split(each) for each in positions], joined(itineraries)
        lengths = [len(each.kinds) for each in itineraries]
        own_numbers = np.concatenate([*map(np.arange, lengths), [NONE]])
        return cls(
            positions=Rows.of(rows[0], rows),
            count=count(len(whole.kinds)),
            rows=table(np.append(np.repeat(np.arange(len(rows)), lengths), len(rows) - 1), "integer"),
            kinds=table(whole.kinds, "integer"),
            steps=table(whole.steps, "integer"),
            times=table(nodes.times[whole.nodes] + SAME_DATE),
            looks_back=table(whole.looks_back, "integer"),
            recent=Places.of(own_numbers, max(lengths)),
        )


class Visit(NamedTuple):
    """One iteration. Amounts are for one unit, in today's money."""

    loop: Loop
    number: Value
    size: Value
    fixed: Value  # at this visit
    pending: Value | None  # fixed by now, and paid later; None if the trade never pays late
    discount: Value  # the path's, or 0 if the trade has ended
    features: list[Value]
    shock: Value  # about the level's move since the visit before, if the trade lived, but with a mean of exactly 0


def visit(visits: Visits, replay: Replay, name: str) -> Visit:
    loop, dynamics = Loop(name, visits.count), replay.stepper.dynamics
    # What depends on a loop's index alone the host works out beforehand, which here would be a very large table.
    counter = loop.carry(0, "integer")
    counter.set(counter.value + 1)
    number = counter.value
    with loop.body():
        position: Position = visits.positions.row(visits.rows[number])
        kind, step, claim = visits.kinds[number], visits.steps[number], position.claim
        opens, waits = kind.equals(_OPENS), kind.equals(_WAITS)
        books, transition = Books(position, dynamics), replay.step(claim.legs[-1], step)
        opened, carries = books.open(replay.stepper.start()), []

        def carried(_: Value) -> Value:
            carries.append(loop.carry(0.0))
            return carries[-1].value

        advanced = books.advance(map_values(carried, opened.accounts), transition, kind.equals(_SETTLES))
        for carry, at_first, later in zip(carries, *map(_leaves, (opened.accounts, advanced.accounts)), strict=True):
            carry.set(select(opens, at_first, later))

        def chosen(at_first: Value, later: Value) -> Value:
            return select(opens, at_first, select(waits, 0.0, later))

        fixed, none = chosen(opened.fixed, advanced.fixed), Late(lift(0.0), lift(0.0))
        late = [Late(*map(chosen, *pair)) for pair in zip_longest(opened.late, advanced.late, fillvalue=none)]
        if claim.payments:
            paid_at = claim.payments.times[select(opens, 0, step + 1)]
            late.append(Late(fixed - total(each.worth for each in late), paid_at))
        is_alive = chosen(books.is_alive(opened.accounts), books.is_alive(advanced.accounts))
        x = [select(opens, *pair) for pair in zip(replay.stepper.start().x, transition.after.x, strict=True)]
        exposures = zip(claim.level.exposures(dynamics.spots(x)), position.regressors.volatilities, strict=True)
        shock = lift(0.0)
        for (exposure, volatility), motion in zip(exposures, replay.motions(claim.legs[-1], step), strict=True):
            held, last_seen = loop.carry(0.0), loop.carry(0.0)
            held.set(is_alive * exposure * volatility)
            last_seen.set(select(opens, 0.0, motion))
            shock += held.value * (motion - last_seen.value)
        return Visit(
            loop=loop,
            number=number,
            size=position.size,
            fixed=fixed,
            pending=_pending(late, visits, loop, number) if late else None,
            discount=is_alive * select(opens, 1.0, dynamics.discount(step, transition.after.rates)),
            features=[select(opens, 0.0, each) for each in books.features(advanced.accounts, transition)],
            shock=chosen(lift(0.0), shock),
        )


def _pending(late: Sequence[Late], visits: Visits, loop: Loop, number: Value) -> Value:
    now = visits.times[number] * by_precision(lift(1.0), lift(1.000001))  # A payment on the node is not after it.
    back, earlier = Loop("earlier visits", visits.looks_back[number]), []
    for payment in late:
        memories = Memory(loop, visits.recent), Memory(loop, visits.recent)
        for memory, value in zip(memories, payment, strict=True):
            memory.write(value)
        earlier.append(Late(*(memory.written_by(number - back.index) for memory in memories)))

    def unpaid(payments: Sequence[Late]) -> Value:
        return total(select(time > now, worth, 0.0) for worth, time in payments)

    return unpaid(late) + back.sum(unpaid(earlier))


def _leaves(nest: Any) -> list[Value]:
    leaves: list[Value] = []
    map_values(leaves.append, nest)
    return leaves
