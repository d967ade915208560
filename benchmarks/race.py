"""Times several ways to one price in turn, so that a busy moment slows them alike."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from benchmarks.peers.estimate import Estimate
from benchmarks.served import Served
from greekfire.app.workloads import Workload


class Entrant(NamedTuple):
    run: Callable[[], tuple[Estimate, int]]  # the price and the paths used
    workload: Workload


class Result(NamedTuple):
    seconds: float
    estimate: Estimate
    path_steps: int

    @property
    def rate(self) -> float:
        return self.path_steps / self.seconds

    def seconds_to(self, std_error: float) -> float:
        """Extrapolated: with independent paths the error falls as the root of the time."""
        return self.seconds * (self.estimate.std_error / std_error) ** 2


def peer(function: Callable[[int], Estimate], workload: Workload, paths: int) -> Entrant:
    return Entrant(lambda: (function(paths), paths), workload)


def ours(server: Served, workload: Workload) -> Entrant:
    return Entrant(partial(_ask, server, workload), workload)


def _ask(server: Served, workload: Workload) -> tuple[Estimate, int]:
    answer = server.price(workload.request)
    return Estimate(answer["price"]["value"], answer["price"]["std_error"]), answer["simulation"]["paths"]


def race(entrants: dict[str, Entrant], rounds: int) -> dict[str, Result]:
    """Each one's best time. A first run, which compiles and is not timed, must give the right price."""
    checked = {name: entrant.run() for name, entrant in entrants.items()}
    _check_prices({name: (entrants[name].workload, estimate) for name, (estimate, _) in checked.items()})
    best = dict.fromkeys(entrants, math.inf)
    for _ in range(rounds):
        for name, entrant in entrants.items():
            started = time.perf_counter()
            entrant.run()
            best[name] = min(best[name], time.perf_counter() - started)
    return {
        name: Result(best[name], estimate, paths * entrants[name].workload.steps)
        for name, (estimate, paths) in checked.items()
    }


def _check_prices(prices: dict[str, tuple[Workload, Estimate]]) -> None:
    """Against the known price, or where there is none, against the first entrant's."""
    _, first = next(iter(prices.values()))
    for name, (workload, estimate) in prices.items():
        known = workload if workload.price is not None else workload._replace(price=first.value)
        error = estimate.std_error if workload.price is not None else math.hypot(estimate.std_error, first.std_error)
        if not known.accepts(estimate.value, error):
            raise RuntimeError(f"{name} prices the {workload.name} at {estimate}, not {known.price}")
