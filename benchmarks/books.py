"""Times books under `engine` auto, in this process: a strip of Americans beside QuantLib, and a growing index book."""

import argparse
import itertools
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import greekfire
from benchmarks.calibration import Row, timed
from benchmarks.peers import quantlib_americans as peer
from greekfire.app.index_chain import SPOT, index_chain
from greekfire.cpu_fallback.simd.cores import thread_count
from greekfire.cpu_fallback.simd.target import processor_name

_MOST_ERROR = 1e-5 * peer.SPOT
_GREEKS = ("delta", "gamma", "vega", "theta")
_DAYS = (7, 14, 30, 60, 91, 182, 365, 730)
_ticks = itertools.count(1)


def strip_rows(count: int, rounds: int) -> Iterator[Row]:
    strikes = np.linspace(75, 125, count).tolist()
    market = {"spot": peer.SPOT, "rate": peer.RATE, "dividend_yield": peer.YIELD, "volatility": peer.VOLATILITY}
    trades = [{"contract": {"type": "american", "option": "put", "strike": each, "expiry": 1}} for each in strikes]

    def ours() -> list[float]:
        answer = greekfire.price_portfolio(trades=trades, market=market, simulation={"engine": "pde"})
        return [trade.result.price.value for trade in answer.trades if trade.result]

    grid, truth = peer.cheapest_grid(strikes, _MOST_ERROR), peer.true_prices(strikes)
    theirs = f"QuantLib on {grid[0]:,} steps and {grid[1]:,} nodes"
    seconds, prices = timed({"greekfire": ours, theirs: partial(peer.prices_on, grid, strikes)}, rounds)
    for name in seconds:
        if (error := np.abs(np.subtract(prices[name], truth)).max()) > _MOST_ERROR:
            raise RuntimeError(f"{name} misses a price by {error:g}")
        yield f"{count} American puts, {name}", f"{seconds[name]:.3f} s", f"worst error {error / peer.SPOT:.1e} of spot"
    yield "QuantLib's time over greekfire's", f"{seconds[theirs] / seconds['greekfire']:.1f} times", ""


def listed(kind: str, count: int) -> list[dict[str, Any]]:
    random = np.random.default_rng(0)
    expiries = random.choice(_DAYS, count) / 365
    strikes = (SPOT * np.exp(0.2 * np.sqrt(expiries) * random.uniform(-2, 1.5, count))).round()
    terms = zip(random.choice(["call", "put"], count).tolist(), strikes.tolist(), expiries.tolist(), strict=True)
    return [{"contract": {"type": kind, "option": o, "strike": k, "expiry": t}} for o, k, t in terms]


def _price_at_new_spot(trades: list[dict[str, Any]], market: dict[str, Any]) -> None:
    moved = market | {"spot": market["spot"] + 0.01 * next(_ticks)}
    if greekfire.price_portfolio(
        trades=trades, market=moved, greeks=_GREEKS, simulation={"engine": "auto"}
    ).total.left_out:
        raise RuntimeError("a trade was not priced")


def _repeat(run: Callable[[], None], times: int) -> None:
    for _ in range(times):
        run()


def peak_megabytes(run: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth_rows(kind: str, most: int, market: dict[str, Any], rounds: int) -> Iterator[Row]:
    counts = {f"{count:,}": count for count in (most // 10, most)}
    runs = {name: partial(_price_at_new_spot, listed(kind, count), market) for name, count in counts.items()}
    # Each round prices equally many trades, or the smaller book's best time would be one with no garbage collection.
    repeats = {name: most // count for name, count in counts.items()}
    totals, _ = timed({name: partial(_repeat, run, repeats[name]) for name, run in runs.items()}, rounds)
    seconds = {name: total / repeats[name] for name, total in totals.items()}
    peaks = {name: peak_megabytes(run) for name, run in runs.items()}
    for name in runs:
        yield f"{name} {kind.title()}s, four Greeks", f"{seconds[name]:.2f} s", f"{peaks[name]:.0f} MB"
    time_ratio, memory_ratio = (large / small for small, large in (seconds.values(), peaks.values()))
    yield f"Ten times the {kind.title()}s", f"{time_ratio:.1f} times", f"{memory_ratio:.1f} times the memory"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="each time is the best of this many (default 3)")
    parser.add_argument("--strikes", type=int, default=51, help="of the strip (default 51)")
    parser.add_argument("--trades", type=int, default=10_000, help="of the larger books (default 10,000)")
    options = parser.parse_args()
    if options.rounds < 1 or options.strikes < 1 or options.trades < 10:
        parser.error("a run needs at least 1 round, 1 strike and 10 trades")

    market = greekfire.calibrate(index_chain(24, 40)).market.model_dump(mode="json", exclude_none=True)
    sections = [growth_rows(kind, options.trades, market, options.rounds) for kind in ("european", "american")]
    print("| measure | result | |\n|---|---|---|")
    for rows in (strip_rows(options.strikes, options.rounds), *sections):
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)
    print(f"\nHardware: {processor_name()}, {thread_count()} threads. Best of {options.rounds}.")


if __name__ == "__main__":
    main()
