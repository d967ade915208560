"""Times the exposure of a large mixed netting set, and races its formulas against a threaded Numba loop."""

import argparse
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import greekfire
from benchmarks.peers import numba_exposure
from greekfire.cpu_fallback.simd.cores import thread_count
from greekfire.cpu_fallback.simd.target import processor_name

T = TypeVar("T")
Json = dict[str, Any]
RATE, CORRELATION, VOLATILITIES = 0.03, 0.5, [0.18, 0.22, 0.26, 0.3, 0.34]
MARKET = {
    "rate": RATE,
    "correlation": CORRELATION,
    "assets": [{"name": f"A{k}", "spot": 100, "volatility": each} for k, each in enumerate(VOLATILITIES)],
}
TIMES = [month / 12 for month in range(1, 61)]
FORMULAS = ("european", "digital", "forward")
# Of each twenty trades.
MIX = ["european"] * 12 + ["digital"] * 2 + ["forward"] * 2 + ["barrier", "asian", "american", "autocallable"]


def netting_set(count: int) -> list[Json]:
    random, trades = np.random.default_rng(0), []
    for number in range(count):
        kind, quarters = MIX[number % len(MIX)], int(random.integers(2, 21))
        weights = np.eye(len(VOLATILITIES))[random.integers(len(VOLATILITIES))].tolist()
        option = {"option": str(random.choice(["call", "put"])), "strike": float(random.uniform(70, 130))}
        terms: Json = {
            "european": option,
            "digital": option | {"cash": 10},
            "forward": {"strike": option["strike"]},
            "barrier": option | {"barrier": 70, "direction": "down", "knock": "out", "monitoring": 3 * quarters},
            "asian": option | {"fixings": quarters},
            "american": option | {"option": "put", "exercise": quarters},
            "autocallable": {"observations": quarters, "autocall_barrier": 1, "coupon": 0.02, "coupon_barrier": 0.7}
            | {"protection_barrier": 0.6, "underlying": {"type": "worst_of"}},
        }[kind]
        contract = {"type": kind, "expiry": quarters / 4, "underlying": {"type": "basket", "weights": weights}, **terms}
        trades.append({"contract": contract, "quantity": float(random.normal())})
    return trades


def timed(title: str, work: Callable[[], T]) -> tuple[T, float]:
    """With its processor time."""
    wall, processor = time.perf_counter(), time.process_time()
    found = work()
    used = time.process_time() - processor
    print(f"{title}: {time.perf_counter() - wall:.2f} s, and {used:.2f} s of CPU", flush=True)
    return found, used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=65536)
    parser.add_argument("--peer-share", type=int, default=8, help="Numba runs one in so many of the paths")
    parser.add_argument("--formulas-only", action="store_true", help="leave out the whole set")
    options = parser.parse_args()
    trades = netting_set(options.trades)
    known = [trade for trade in trades if trade["contract"]["type"] in FORMULAS]
    print(f"{processor_name()}, {thread_count()} threads; {len(TIMES)} dates and {options.paths:,} paths")

    def ours(book: list[Json], paths: int = options.paths) -> greekfire.ExposureAnswer:
        simulation = {"paths": paths, "backend": "cpu"}
        return greekfire.exposure(market=MARKET, trades=book, times=TIMES, simulation=simulation)

    def peer(paths: int) -> Any:
        return numba_exposure.profile(known, TIMES, RATE, VOLATILITIES, CORRELATION, paths)

    ours(known, 64), peer(8)  # Both compile first.
    answer, own = timed(f"greekfire, {len(known):,} trades with formulas", lambda: ours(known))
    few = options.paths // options.peer_share
    (means, errors, _), other = timed(f"Numba, the same on {few:,} paths", lambda: peer(few))
    gaps = [
        abs(point.expected_exposure.value - mean) / (np.hypot(point.expected_exposure.std_error, error) or 1)
        for point, mean, error in zip(answer.profile, means, errors, strict=True)
    ]
    print(f"expected exposures differ by at most {max(gaps):.1f} standard errors")
    print(f"path for path, greekfire is {other * options.peer_share / own:.1f} times as fast")
    if not options.formulas_only:
        timed(f"greekfire, all {len(trades):,} trades", lambda: ours(trades))


if __name__ == "__main__":
    main()
