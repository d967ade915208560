"""Times calibrations in this process: index chains of two sizes, and Heston beside QuantLib's own calibration."""

import argparse
import math
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import greekfire
from benchmarks.peers.quantlib_heston import calibrate_heston, volatility_grid
from greekfire.app.index_chain import index_chain
from greekfire.cpu_fallback.simd.cores import thread_count
from greekfire.cpu_fallback.simd.target import processor_name

# A grid like the DAX's of July 2002, which Heston cannot fit exactly: it comes from a model with jumps.
_GRID_DAYS = (13, 41, 75, 165, 256, 345, 524, 703)
_GRID_STRIKES = (3400, 3600, 3800, 4000, 4200, 4400, 4500, 4600, 4800, 5000, 5200, 5400, 5600)
_GRID_BATES = (0.14, 9.0, 0.04, 1.0, -0.5, 0.2, -0.3, 0.3)

Row = tuple[str, str, str]


def timed(entrants: Mapping[str, Callable[[], Any]], rounds: int) -> tuple[dict[str, float], dict[str, Any]]:
    """Each one's best seconds, and its result. They run in turn, so that a busy moment slows them alike."""
    seconds = dict.fromkeys(entrants, math.inf)
    results = {}
    for _ in range(rounds):
        for name, run in entrants.items():
            started = time.perf_counter()
            results[name] = run()
            seconds[name] = min(seconds[name], time.perf_counter() - started)
    return seconds, results


def described(answer: greekfire.CalibrationAnswer) -> str:
    fit = answer.fit
    inside = "" if fit.share_inside_spread is None else f", {fit.share_inside_spread:.1%} inside the spread"
    return f"{fit.used:,} used, rms {100 * fit.rms_volatility_error:.3f} points{inside}"


def chain_rows(model: str, expiries: int, strikes: int, rounds: int) -> Iterator[Row]:
    requests = [index_chain(expiries, count) for count in (strikes, 10 * strikes)]
    entrants = {f"{len(each['quotes']):,} quotes": partial(greekfire.calibrate, each, model=model) for each in requests}
    seconds, answers = timed(entrants, rounds)
    for name in entrants:
        yield f"{model}, {name}", f"{seconds[name]:.2f} s", described(answers[name])
    small, large = seconds.values()
    yield f"{model}, ten times the quotes", f"{large / small:.1f} times", ""


def heston_rows(rounds: int) -> Iterator[Row]:
    grid = volatility_grid(4468.17, 0.036, _GRID_BATES, _GRID_DAYS, _GRID_STRIKES)
    entrants = {
        "greekfire": lambda: greekfire.calibrate(grid, model="heston").fit.rms_volatility_error,
        "QuantLib": lambda: calibrate_heston(grid),
    }
    seconds, errors = timed(entrants, rounds)
    for name in entrants:
        yield f"heston, 8 by 13 grid, {name}", f"{seconds[name]:.3f} s", f"rms {100 * errors[name]:.3f} points"
    yield "QuantLib's time over greekfire's", f"{seconds['QuantLib'] / seconds['greekfire']:.1f} times", ""


def file_rows(paths: list[Path], rounds: int) -> Iterator[Row]:
    seconds, answers = timed({path.name: partial(greekfire.calibrate, path) for path in paths}, rounds)
    for name, answer in answers.items():
        yield f"surface, {name}", f"{seconds[name]:.2f} s", described(answer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="chains that state their own spot and date, to time too")
    parser.add_argument("--rounds", type=int, default=3, help="each time is the best of this many (default 3)")
    parser.add_argument("--expiries", type=int, default=54, help="of the made-up chains (default 54)")
    parser.add_argument("--strikes", type=int, default=18, help="at each expiry of the smaller one (default 18)")
    options = parser.parse_args()
    if options.rounds < 1 or options.expiries < 2 or options.strikes < 5:
        parser.error("a run needs at least 1 round, 2 expiries and 5 strikes")

    greekfire.calibrate(index_chain(2, 8))  # Loads the solvers.
    sections = [chain_rows(model, options.expiries, options.strikes, options.rounds) for model in ("surface", "heston")]
    print("| measure | result | fit |\n|---|---|---|")
    for rows in (*sections, heston_rows(options.rounds), file_rows(options.files, options.rounds)):
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)
    print(f"\nHardware: {processor_name()}, {thread_count()} threads. Best of {options.rounds}.")


if __name__ == "__main__":
    main()
