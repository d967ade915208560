"""Prices a book: it finds or prepares the book's Pricer, and values it. A lone trade is a book of one."""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial

from cachetools import LRUCache
from cachetools.keys import hashkey

from greekfire.core.errors import Refusal
from greekfire.core.reuse import forgetters, rounded_within
from greekfire.core.settings import Simulation
from greekfire.models.market import with_spots
from greekfire.pipeline.ageing import aged_book, aged_trade
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.pricer import Pricer, by_market, prepare
from greekfire.pipeline.pricing import Book, Outcomes, Pricing, Result, Watch
from greekfire.pipeline.progress import Reporter
from greekfire.pipeline.stopping import may_run_again, settled
from greekfire.simulation.execution import Execution

_SPOT_ROUNDING = 0.005  # The widest step, as a share of the spot.
_DATES_AT_ONCE = 1_000_000
_REMEMBERED_NUMBERS = 8_000_000
_NUMBERS_PER_MARKET = 20_000  # as for an index's surface

_pricers: LRUCache[Hashable, tuple[Pricer, int]] = LRUCache(_REMEMBERED_NUMBERS, getsizeof=lambda kept: kept[1])
_lock = threading.Lock()  # never held while preparing
forgetters.append(_pricers.clear)


def price_trade(pricing: Pricing, execution: Execution | None = None) -> Result:
    """It raises what went wrong."""
    execution, started = execution or Execution(), time.perf_counter()
    pricing = aged_trade(pricing)
    asked, on_backend, watch = pricing.simulation, execution.backend_seconds, Watch()
    if execution.progress:
        watch = Watch(report=(reporter := Reporter(execution.progress, asked.confidence)))
        if not asked.has_stopping_rule:
            total = sum(batch.paths for batch in _pricer_for({0: pricing}, execution).batches)
            reporter.preview(lambda paths: _run(pricing.with_settings(paths=paths), execution, Watch()), total)
    run = partial(_run, pricing, execution, watch)
    result = settled(asked, run(asked), started, execution, run)
    return result._replace(
        seconds=time.perf_counter() - started, backend_seconds=execution.backend_seconds - on_backend
    )


def price_book(book: Book, execution: Execution, at_once: int = 1) -> Iterator[Outcomes]:
    """The trades' outcomes, a batch at a time. `at_once` batches are in flight together, which pays on a cluster."""

    def settle(index: int, first: Result) -> Outcomes:
        started, run = time.perf_counter() - first.seconds, partial(_run, book[index], execution, Watch())
        with own_fault(outcomes := Outcomes(), [index]):
            outcomes[index] = settled(book[index].simulation, first, started, execution, run)
        return outcomes

    book, failures = aged_book(book)
    if failures:
        yield Outcomes(failures)
    unsettled = []
    for part in parts_of(book):
        for outcomes in value_book(_pricer_for(part, execution), part, execution, Watch(), at_once):
            for index, outcome in list(outcomes.items()):
                if isinstance(outcome, Result) and may_run_again(book[index].simulation, outcome):
                    unsettled.append(partial(settle, index, outcome))
                    del outcomes[index]
            yield outcomes
    yield from _in_order(unsettled, at_once)


def parts_of(book: Book) -> Iterator[Book]:
    """A Pricer holds its trades' timelines, so a book with very many dates is prepared a part at a time."""
    part, held = dict[int, Pricing](), 0
    for index, pricing in book.items():
        asked = pricing.simulation
        dates = pricing.contract.date_count() + (asked.steps or 0) + len(asked.extra_dates or ())
        if part and held + dates > _DATES_AT_ONCE:
            yield part
            part, held = {}, 0
        part[index], held = pricing, held + dates
    yield part


def value_book(pricer: Pricer, book: Book, execution: Execution, watch: Watch, at_once: int = 1) -> Iterator[Outcomes]:
    """The book's trades, which are the pricer's or some of them, on the book's markets.

    A trade that the pricer cannot value there is prepared again, as the book states it, for that very market. If it
    fails among others it is tried alone, so that its error is its own.
    """
    failed = {index: error for index, error in pricer.failures.items() if index in book}
    for outcomes in _in_order(pricer.valuations(book, execution, watch), at_once):
        failed |= {index: each for index, each in outcomes.items() if isinstance(each, Exception)}
        yield {index: each.of(book[index]) for index, each in outcomes.items() if isinstance(each, Result)}
    if moved := {index: book[index] for index in failed if pricer.markets[index] != book[index].market}:
        yield from value_book(prepare(moved, execution), moved, execution, watch, at_once)
    for index in sorted(failed.keys() - moved.keys()):
        if len(book) > 1 and index not in pricer.failures:
            yield from value_book(prepare(alone := {index: book[index]}, execution), alone, execution, watch)
        else:
            yield {index: failed[index]}


def _run(
    pricing: Pricing,
    execution: Execution,
    watch: Watch,
    simulation: Simulation | None = None,
    deadline: float | None = None,
) -> Result:
    book = {0: pricing._replace(simulation=simulation or pricing.simulation)}
    parts = value_book(_pricer_for(book, execution), book, execution, watch._replace(deadline=deadline))
    (outcome,) = (each for part in parts for each in part.values())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _pricer_for(book: Book, execution: Execution) -> Pricer:
    """It is prepared at rounded spots and kept, so a live spot needs no pilot or fit until it has moved a step.

    The rounded spots follow from the request alone, so its digits do not depend on what was asked before it.
    """
    rounded, structure = dict[int, Pricing](), []
    for market, indices in by_market(book).items():
        market = with_spots(market, [rounded_within(each.spot or 0.0, _SPOT_ROUNDING) for each in market.quoted_assets])
        rounded |= {index: book[index]._replace(market=market) for index in indices}
        structure.append((market, *((index, book[index].contract, *book[index][2:7]) for index in indices)))
    # Backends differ in rounding, and so do the rules that they fit.
    backends = {each.simulation.backend for each in book.values() if each.simulation.engine in ("auto", "monte_carlo")}
    key = hashkey(*structure, *(execution.backend(name).name for name in backends), execution.max_path_steps)
    kept = None
    with _lock, suppress(KeyError):  # `get` would compare the whole book once more.
        kept = _pricers[key]
    if kept is None:
        pricer = prepare(rounded, execution)
        kept = pricer, pricer.size + _NUMBERS_PER_MARKET * len(structure)
        are_lasting = all(isinstance(each, Refusal) for each in pricer.failures.values())
        if pricer.batches and are_lasting and kept[1] <= _REMEMBERED_NUMBERS:
            with _lock:
                _pricers[key] = kept
    return kept[0]


def _in_order(tasks: Iterable[Callable[[], Outcomes]], at_once: int) -> Iterator[Outcomes]:
    if at_once == 1:
        yield from (task() for task in tasks)
        return
    # Executor.map would start on every task, and hold all their results, however slowly they were taken.
    pending: deque[Future[Outcomes]] = deque()
    with ThreadPoolExecutor(at_once) as pool:
        for task in tasks:
            if len(pending) == at_once:
                yield pending.popleft().result()
            pending.append(pool.submit(copy_context().run, task))
        while pending:
            yield pending.popleft().result()
