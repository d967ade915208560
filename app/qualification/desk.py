"""A desk's requests on default settings, and how much of their time is outside kernels."""

import time
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import greekfire
from greekfire.core.backend import Backend
from greekfire.core.estimates import Estimate
from greekfire.core.timeline import Array
from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.simulation.execution import Execution

from .. import workloads
from ..index_chain import SPOT, index_chain
from ..workloads import FIVE_GREEKS, Workload
from . import price_of

_TICK = 1e-4  # of the spot, from one request to the next
_PHOENIX = {"type": "autocallable", "expiry": 3, "observations": 12, "autocall_barrier": 1, "initial_level": SPOT}
_PHOENIX |= {"coupon": 0.02, "coupon_barrier": 0.7, "protection_barrier": 0.6, "memory": True}
_ASIAN = {"type": "asian", "option": "call", "strike": SPOT, "expiry": 1, "fixings": 12}
_HESTON = {"v0": 0.03, "kappa": 2, "theta": 0.04, "xi": 0.8, "rho": -0.7}


@cache
def desk_workloads() -> list[Workload]:
    """All but the first are on a surface that is fitted to a made-up index chain."""
    index = greekfire.calibrate(index_chain(24, 40)).market.model_dump(mode="json", exclude_none=True)
    index["spot"] += 1  # A live spot is not a round one, at which less has to be prepared.
    mixed = {"type": "stochastic_local", "surface": index["volatility"], "heston": _HESTON, "mixing": 0.6}
    put = {"type": "american", "option": "put", "strike": 100, "expiry": 1}
    trades = [{"contract": _ASIAN | {"strike": SPOT * (0.9 + k / 500), "expiry": 1 + k % 2}} for k in range(100)]
    requests: dict[str, dict[str, Any]] = {
        "American, five Greeks": {"contract": put, "market": workloads.EUROPEAN.request["market"]},
        "stochastic-local Asian, five Greeks": {"contract": _ASIAN, "market": index | {"volatility": mixed}},
        "Asian, sensitivities to a surface": {"contract": _ASIAN, "market": index, "sensitivities": True, "greeks": []},
        "Phoenix, five Greeks": {"contract": _PHOENIX, "market": index},
        "book of 100 Asians, delta": {"trades": trades, "market": index, "greeks": ["delta"]},
    }
    return [Workload(name, {"greeks": FIVE_GREEKS} | request, steps=0) for name, request in requests.items()]


class Timing(NamedTuple):
    cold_seconds: float
    seconds: float
    backend_seconds: float
    runs: int  # of kernels, each of which the host must wait for before it can go on
    waits: int  # A long run is also waited for every 30 ms or so, where it may be cancelled.
    price: Estimate  # at the spot that the request names
    kernels: list[Kernel]

    @property
    def host_share(self) -> float:
        return 1 - self.backend_seconds / self.seconds


class _Counting(Execution):
    def __init__(self) -> None:
        self.kernels: list[Kernel] = []
        self.waits = 0

    def map(self, backend: Backend, kernel: Kernel, arguments: Arguments, chunks: Iterable[Work]) -> Iterator[Array]:
        self.kernels.append(kernel)
        for sums in super().map(backend, kernel, arguments, chunks):
            self.waits += 1
            yield sums


def timed(workload: Workload) -> Timing:
    """Once to compile and prepare, and again with the spots a tick higher."""
    started = time.perf_counter()
    price = price_of(workload.request, Execution())
    moved, counting, warm_at = with_spots_moved(workload.request), _Counting(), time.perf_counter()
    price_of(moved, counting)
    seconds, kernels = time.perf_counter() - warm_at, counting.kernels
    return Timing(warm_at - started, seconds, counting.backend_seconds, len(kernels), counting.waits, price, kernels)


def with_spots_moved(request: dict[str, Any]) -> dict[str, Any]:
    def moved(quotes: dict[str, Any]) -> dict[str, Any]:
        if "assets" in quotes:
            return quotes | {"assets": list(map(moved, quotes["assets"]))}
        return quotes | {"spot": quotes["spot"] * (1 + _TICK)}

    return request | {"market": moved(request["market"])}
