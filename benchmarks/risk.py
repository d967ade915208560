"""Times a risk report beside the same book's Greeks, and its scenarios beside a QuantLib loop, in this process."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import greekfire
from benchmarks.books import listed, peak_megabytes
from benchmarks.calibration import Row, timed
from benchmarks.peers import quantlib_scenarios as peer
from greekfire.app.index_chain import SPOT, index_chain, volatility
from greekfire.cpu_fallback.simd.cores import thread_count
from greekfire.cpu_fallback.simd.target import processor_name

Json = dict[str, Any]
_BUCKETS = {
    "times": ["1M", "3M", "6M", "1Y", "2Y", "3Y"],
    "moneyness": [0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2],
}
_COARSE = (100, 100)  # QuantLib's default grid
_FINE = (1600, 400)  # It needs this for an error of 1e-5 of the spot: see `benchmarks.books`.
_FINE_SCENARIOS = 2  # Its loop on that grid is timed over so many, and scaled.
_NOTE = {
    "type": "autocallable",
    "autocall_barrier": 1,
    "coupon": 0.02,
    "coupon_barrier": 0.7,
    "protection_barrier": 0.6,
}
_KNOCK_IN = {
    "type": "barrier",
    "option": "put",
    "strike": SPOT,
    "barrier": 0.75 * SPOT,
    "direction": "down",
    "knock": "in",
}
_EXOTICS = [
    contract
    for k in range(1, 5)
    for contract in (
        {**_NOTE, "memory": True, "expiry": (1 + k) / 2, "observations": 2 + 2 * k},
        {"type": "asian", "option": "call", "strike": SPOT * (0.9 + 0.05 * k), "expiry": k / 2, "fixings": 12},
        {**_KNOCK_IN, "expiry": k / 4, "monitoring": 13 * k},
    )
]


def _listed_book(count: int) -> list[Json]:
    """Two thirds are Europeans on one surface, and the rest Americans on another."""
    europeans, americans = listed("european", count - count // 3), listed("american", count // 3)
    return [*({**each, "market": "INDEX"} for each in europeans), *({**each, "market": "STOCK"} for each in americans)]


def report_rows(name: str, book: Json, rounds: int) -> Iterator[Row]:
    runs = {
        "four Greeks": partial(greekfire.price_portfolio, book, greeks="delta,gamma,vega,theta"),
        "report with 60 buckets": partial(greekfire.risk, book, buckets=_BUCKETS),
    }
    seconds, _ = timed(runs, rounds)
    greeks, report = seconds.values()
    yield f"{name}: the report over four Greeks", f"{report:.2f} s and {greeks:.2f} s", f"{report / greeks:.1f} times"


def scenario_rows(book: Json, count: int, rounds: int) -> Iterator[Row]:
    moves = np.random.default_rng(0).normal(0, 0.012, count).tolist()
    contracts = [trade["contract"] for trade in book["trades"]]
    volatilities = [float(volatility(each["expiry"], each["strike"])) for each in contracts]

    def ours(some: list[float]) -> list[float]:
        answer = greekfire.risk(book, scenarios=[{"name": "day", "spot": move} for move in some])
        return [each.change.value for each in answer.scenarios if each.change]

    few = moves[: max(count // 10, 1)]
    theirs = partial(peer.changes, contracts, volatilities, SPOT)
    runs = {"ours": partial(ours, moves), "few": partial(ours, few)}
    peers = {"coarse": partial(theirs, moves, _COARSE), "fine": partial(theirs, moves[:_FINE_SCENARIOS], _FINE)}
    seconds, changes = timed(runs | peers, rounds)
    if np.abs(np.subtract(changes["ours"], changes["coarse"])).max() > 0.25 * np.abs(changes["coarse"]).max():
        raise RuntimeError("the two disagree by more than their models do")
    seconds["fine"] *= (count + 1) / (len(changes["fine"]) + 1)
    for name, (steps, nodes) in (("coarse", _COARSE), ("fine", _FINE)):
        times, ratio = f"{seconds[name]:.1f} s and {seconds['ours']:.1f} s", seconds[name] / seconds["ours"]
        yield (
            f"{count} scenarios: QuantLib on {steps:,} steps and {nodes} nodes, over ours",
            times,
            f"{ratio:.1f} times",
        )
    memory = peak_megabytes(runs["ours"]) / peak_megabytes(runs["few"])
    yield (
        "Ten times the scenarios",
        f"{seconds['ours'] / seconds['few']:.1f} times the time",
        f"{memory:.1f} times the memory",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1, help="each time is the best of this many (default 1)")
    parser.add_argument("--listed", type=int, default=300, help="options in the book (default 300)")
    parser.add_argument("--exotics", type=int, default=len(_EXOTICS), help="in the book (default 12)")
    parser.add_argument("--scenarios", type=int, default=250, help="(default 250)")
    parser.add_argument("--paths", type=int, default=1 << 17, help="of each simulation (default 131,072)")
    options = parser.parse_args()
    if options.rounds < 1 or options.listed < 3 or options.scenarios < 1:
        parser.error("a run needs at least 1 round, 3 listed options and 1 scenario")

    fits = {name: greekfire.calibrate(index_chain(24, 40, seed)).market for seed, name in enumerate(("INDEX", "STOCK"))}
    book = {
        "markets": [market.model_copy(update={"name": name}) for name, market in fits.items()],
        "trades": _listed_book(options.listed),
        "simulation": {"engine": "auto", "paths": options.paths},
    }
    exotics = [{"contract": each, "market": "INDEX"} for each in _EXOTICS[: options.exotics]]
    print("| measure | figures | result |\n|---|---|---|")
    for rows in (
        report_rows(f"{options.listed} listed options", book, options.rounds),
        scenario_rows(book, options.scenarios, options.rounds),
        report_rows(f"With {len(exotics)} exotics", book | {"trades": book["trades"] + exotics}, options.rounds),
    ):
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)
    print(f"\nHardware: {processor_name()}, {thread_count()} threads. Best of {options.rounds}.")


if __name__ == "__main__":
    main()
