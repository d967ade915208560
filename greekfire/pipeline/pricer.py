"""A book is prepared once, and then valued on any market."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from greekfire.core.blas import single_threaded_blas
from greekfire.core.figure_arrays import FigureArray
from greekfire.core.scenarios import Scenario
from greekfire.core.timeline import Flags
from greekfire.engines.base import Engine
from greekfire.estimators.leverage import ParticleFit
from greekfire.kernel.checkpoints import checkpoint
from greekfire.kernel.lazy import cached_property
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.computed import computed_batches
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.job import Shapes
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Book, Failures, Outcomes, Pricing, Result, Watch
from greekfire.pipeline.tuning.batches import lone_batch, shared_batches
from greekfire.pipeline.tuning.leverage_errors import with_leverage_errors
from greekfire.pipeline.tuning.planning import choose_engine, make_plan
from greekfire.pipeline.tuning.sizing import paths_allowed
from greekfire.simulation.execution import Execution, Runner

_NUMBERS_PER_TRADE = 500  # about the memory that a prepared trade takes


class Batch(Protocol):
    """Trades on one market that are valued together."""

    @property
    def indices(self) -> list[int]: ...

    @property
    def paths(self) -> int: ...

    @property
    def size(self) -> int:
        """Roughly how many numbers it holds, besides its trades."""

    def grid(self, index: int) -> dict[str, object]:
        """The settings that give a trade the grid that it has here."""

    def value(self, indices: list[int], market: Market, execution: Execution, watch: Watch) -> Outcomes: ...

    def in_scenarios(
        self, indices: list[int], market: Market, scenarios: Sequence[Scenario], execution: Execution
    ) -> tuple[FigureArray, Flags]:
        """Prices by scenario and trade, and which of them it found. The rest are 0, and need a run of their own."""


@dataclass(frozen=True)
class Pricer:
    """Every choice for a book: each trade's engine, the trades that share paths, grids, estimators and exercise rules.

    Valuing it lowers a market's numbers and runs. So every market sees the same random numbers, and a trade whose
    choices do not hold on one comes back as `Outdated`.
    """

    batches: tuple[Batch, ...]
    markets: Mapping[int, Market]  # that each trade was prepared on
    failures: Failures  # of the trades that could not be prepared

    @property
    def size(self) -> int:
        return sum(batch.size + _NUMBERS_PER_TRADE * len(batch.indices) for batch in self.batches)

    @cached_property
    def grids(self) -> dict[int, dict[str, object]]:
        return {index: batch.grid(index) for batch in self.batches for index in batch.indices}

    def valuations(self, book: Book, execution: Execution, watch: Watch) -> Iterator[Callable[[], Outcomes]]:
        """Tasks that value its trades, or those of them that the book has, on the book's markets. They may overlap."""
        for batch in self.batches:
            for market, indices in by_market({each: book[each] for each in batch.indices if each in book}).items():
                yield partial(_value, batch, indices, market, execution, watch)


@single_threaded_blas()
def _value(batch: Batch, indices: list[int], market: Market, execution: Execution, watch: Watch) -> Outcomes:
    outcomes, started, on_backend = Outcomes(), time.perf_counter(), execution.backend_seconds
    with own_fault(outcomes, indices):
        outcomes |= batch.value(indices, market, execution, watch)
    seconds = time.perf_counter() - started
    timed = partial(
        Result._replace, seconds=seconds, backend_seconds=min(execution.backend_seconds - on_backend, seconds)
    )
    return {index: timed(each) if isinstance(each, Result) else each for index, each in outcomes.items()}


@single_threaded_blas()
def prepare(book: Book, execution: Execution) -> Pricer:
    batches: list[Batch] = []
    failures, shapes = Failures(), Shapes()
    for market, indices in by_market(book).items():
        with own_fault(failures, indices):
            backend = book[indices[0]].simulation.backend
            model = MarketModel.of(market, ParticleFit(execution, backend))
            computed, plans = defaultdict[Engine, dict[int, Pricing]](dict), dict[int, Plan]()
            for index in indices:
                checkpoint()
                with own_fault(failures, [index]):
                    if engine := choose_engine(book[index], model):
                        computed[engine][index] = book[index]
                    else:
                        paths_allowed(plan := make_plan(book[index], model), execution)
                        plans[index] = plan
            batches += [batch for engine, trades in computed.items() for batch in computed_batches(engine, trades)]
            if plans:
                batches += _simulated(market, plans, Runner(execution, execution.backend(backend)), shapes, failures)
    return Pricer(tuple(batches), {index: pricing.market for index, pricing in book.items()}, failures)


def _simulated(
    market: Market, plans: dict[int, Plan], runner: Runner, shapes: Shapes, failures: Failures
) -> list[Batch]:
    batches: list[Batch] = []
    for shared in shared_batches(market, plans, runner, shapes) if len(plans) > 1 else ():
        with own_fault({}, ()):  # Whatever fails here is left to a run of its own.
            batches.append(with_leverage_errors(shared, runner))
    for index in sorted(plans.keys() - {index for batch in batches for index in batch.indices}):
        with own_fault(failures, [index]):
            batches.append(with_leverage_errors(lone_batch(market, index, plans[index], runner), runner))
    return batches


def by_market(book: Book) -> dict[Market, list[int]]:
    """The indices of the trades on each market."""
    found: dict[Market, list[int]] = {}
    by_object: dict[int, list[int]] = {}  # A large market is slow to hash, and is often the very same object.
    for index, pricing in book.items():
        if id(pricing.market) not in by_object:
            by_object[id(pricing.market)] = found.setdefault(pricing.market, [])
        by_object[id(pricing.market)].append(index)
    return found
