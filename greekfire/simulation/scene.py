"""What all the walks of one trace share: the grid, the model, the payoffs and the random numbers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from greekfire.core.settings import Crossing, Precision, Scheme
from greekfire.core.timeline import Array, Flags, Grid
from greekfire.kernel.graph import current
from greekfire.kernel.lazy import cached_property
from greekfire.kernel.loops import Loop, Once
from greekfire.kernel.value import Table, Value, lift, whole
from greekfire.models.market import Market
from greekfire.models.model import Bumps, Model
from greekfire.products.base import Contract
from greekfire.products.payoff import Average, Extremum, Payoff, Today
from greekfire.products.underlying import Level
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.sampling.draws import Draws

T = TypeVar("T")
_LEAST_POOL = 1 / 16  # years


class Unsuitable(Exception):
    """A method cannot be used on this contract or model. The message says why."""


@dataclass(frozen=True)
class Problem:
    """What is simulated, and how it is discretised."""

    contract: Contract
    market: Market
    grid: Grid
    scheme: Scheme
    crossing: Crossing | None
    precision: Precision
    policy: Any = None
    reference: Market | None = None  # the market before a bump, if this one has been bumped

    def on(self, grid: Grid) -> "Problem":
        return replace(self, grid=grid)


class Moment(NamedTuple):
    """A step's index and draws. The draws that are not the model's are named by their use."""

    step: Value
    normals: tuple[Value, ...]
    spare: dict[str, Value]


def stand(contract: Contract, market: Market, policy: Any = None) -> tuple[Level, Today]:
    level = contract.level([asset.spot for asset in market.underlyings])
    return level, Today(level.today, tuple(asset.name for asset in market.underlyings), policy=policy)


def watches_between_dates(payoff: Payoff) -> bool:
    return payoff.watch is not None or (payoff.corridor is not None and payoff.corridor.dates is None)


def dates_of(payoff: Payoff) -> list[Array | None]:
    """The payoff's schedules, its corridor's among them."""
    corridor = payoff.corridor
    return [*payoff.schedules, *([corridor.dates] if corridor and corridor.dates is not None else [])]


class Scene:
    def __init__(self, problem: Problem, design: Design) -> None:
        self.problem, self.grid, self.inputs = problem, problem.grid, current.get().inputs
        self.design, self._graph = design, current.get()
        self.level, self.today = stand(problem.contract, problem.reference or problem.market, problem.policy)
        self.legs = problem.contract.legs(self.today)
        self.is_watched = any(map(watches_between_dates, self.legs))
        self.model = self.model_of(problem.market)
        self.time = Once() if self.grid.count == 1 else Loop("time", whole(self.grid.count))
        uses = sorted({use for leg in self.legs for use in self._spare_draws(leg)})
        self.draws = Draws(design, self.grid, self.time, self.model.factors + len(uses))
        normals = self.draws.normals
        self.now = Moment(
            self.time.index, tuple(normals[: self.model.factors]), dict(zip(uses, normals[::-1], strict=False))
        )
        if "growth" in design.matched:
            correction = Table(design.matched["growth"])
            self.model.correction = lambda step: correction[self.draws.row_of_group + step]
        self._kept: dict[Hashable, Any] = {}

    def model_of(self, market: Market) -> Model:
        problem = self.problem
        return Model(
            market, self.grid, problem.scheme, watched=self.is_watched, reference=problem.reference or problem.market
        )

    def legs_for_differences(self, bumps: Bumps) -> Sequence[Payoff]:
        """The contract's legs on a bumped market. They differ only where it is exercised early."""
        if (policy := self.problem.policy) is None:
            return self.legs
        return self.problem.contract.legs(replace(self.today, policy=policy.for_differences(bumps)))

    def _spare_draws(self, leg: Payoff) -> list[str]:
        crossing, corridor = self.problem.crossing, leg.corridor
        is_continuous = corridor is not None and corridor.dates is None
        needs = {
            "area": isinstance(leg.watch, Average),
            "extremum": crossing in ("sampled", "newton") and (is_continuous or isinstance(leg.watch, Extremum)),
            "hit time": is_continuous and corridor is not None and corridor.paid_at_hit is not None,
        }
        return [use for use, is_needed in needs.items() if is_needed]

    def level_for(self, model: Model) -> Level:
        """A control observes the spot of a market of its own."""
        if model.market is self.problem.market:
            return self.level
        return self.once(("spot", model.first_asset), lambda: Level("spot", [1.0], [model.market.underlyings[0].spot]))

    def needed_steps(self, legs: Sequence[Payoff], model: Model) -> Flags:
        """For each step, whether anything looks at the spot as it ends."""
        needed = np.full(self.grid.count, self.is_watched)
        for dates in [*(each for leg in legs for each in dates_of(leg)), model.dividend_dates]:
            needed |= True if dates is None else self.grid.marks(dates)
        needed[-1] = True
        return needed

    def can_pool(self, model: Model) -> bool:
        """Whether a model whose steps can have almost no noise has enough of it between the dates that matter."""
        if not (model.is_rough and model.has_density and model.conditions_widely) or model.ends_steps_abruptly:
            return False
        needed = np.append(True, self.needed_steps(self.legs, model))
        is_wide = (np.diff(np.flatnonzero(needed)) >= 4) | (np.diff(self.grid.times[needed]) >= _LEAST_POOL)
        return bool(is_wide.all() and not needed.all())

    def is_rough(self, model: Model) -> bool:
        """Whether weights that divide by a step's deviation have heavy tails."""
        return model.is_rough and not self.can_pool(model)

    @cached_property
    def last_step(self) -> Value:
        return self.now.step if self.grid.count == 1 else whole(self.grid.count - 1)

    @cached_property
    def last(self) -> Moment:
        """The last step's index and draws, for use after the loop."""
        last, now = self.time.last, self.now
        return Moment(self.last_step, tuple(map(last, now.normals)), {use: last(z) for use, z in now.spare.items()})

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Make something once per trace, so that all who ask for it share its nodes."""
        if key not in self._kept:
            self._kept[key] = make()
        found: T = self._kept[key]
        return found

    def is_random(self, value: Value) -> bool:
        """Whether any random number has a bearing on it."""
        graph = self._graph
        return self.once(
            ("random", value.id), lambda: any(graph.nodes[id].op == "member" for id in graph.reachable([value.id]))
        )

    def due(self, dates: Array | None, step: Value) -> Value:
        """Whether the step ends on one of the dates."""

        def marks() -> Table | None:
            marked = None if dates is None else self.grid.marks(dates)
            return None if marked is None or marked.all() else Table(marked, "word")

        table = self.once(("due", None if dates is None else dates.tobytes()), marks)
        return lift(1, "flag") if table is None else table[step].equals(1)
