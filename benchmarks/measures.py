"""Each measure of the performance page, beside its target."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from benchmarks.peers import jax_scan, numba_loops, numpy_chunks, quantlib
from benchmarks.peers.estimate import Estimate
from benchmarks.race import Entrant, Result, ours, peer, race
from benchmarks.served import Served
from greekfire.app import workloads
from greekfire.app.workloads import ASIAN, FIVE_GREEKS, PLAIN, SMALL_EUROPEAN, Workload
from greekfire.cpu_fallback.simd.cores import thread_count

_ERROR = 1e-4
_NUMBAS = {"Numba, np.random": False, "Numba, Generator": True}


class Row(NamedTuple):
    measure: str
    figures: str
    result: str
    target: str
    met: bool


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 100 else f"{ratio:.1f} times"


def _at_least(measure: str, figures: str, ratio: float, target: float) -> Row:
    return Row(measure, figures, _times(ratio), f"at least {target:,}", ratio >= target)


def _at_most(measure: str, figures: str, ratio: float, target: float) -> Row:
    return Row(measure, figures, _times(ratio), f"at most {target:,}", ratio <= target)


def _duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


def _against_numba(measure: str, mine: Result, results: dict[str, Result], target: float) -> list[Row]:
    return [
        _at_least(
            f"{measure}, against {name}",
            f"{mine.rate / 1e6:,.0f} and {results[name].rate / 1e6:,.0f} M steps/s",
            mine.rate / results[name].rate,
            target,
        )
        for name in _NUMBAS
    ]


def _seconds(action: Callable[..., object], *args: object) -> float:
    started = time.perf_counter()
    action(*args)
    return time.perf_counter() - started


class Measures:
    """Path counts are per thread, so a run takes about as long on any machine."""

    def __init__(self, server: Served, rounds: int) -> None:
        self._server, self._rounds, self._threads = server, rounds, thread_count()
        self.rates: dict[str, float] = {}  # path steps a second on the plain Asian
        self.times_to_error: dict[str, float] = {}

    def _sized(self, workload: Workload, paths: int) -> Workload:
        return workload.simulated(paths=paths * self._threads)

    def _numbas(self, loop: Callable[..., Estimate], workload: Workload, paths: int) -> dict[str, Entrant]:
        return {
            name: peer(partial(loop, ziggurat=ziggurat), workload, paths * self._threads)
            for name, ziggurat in _NUMBAS.items()
        }

    def first_requests(self) -> list[Row]:
        """To be measured before anything else is compiled."""
        shapes = [ASIAN, workloads.BARRIER, workloads.HESTON, workloads.AUTOCALLABLE]
        shapes = [shape.asking(greeks=FIVE_GREEKS, simulation={"paths": 4096}) for shape in shapes]
        times = {shape.name: _seconds(self._server.price, shape.request) for shape in (SMALL_EUROPEAN, *shapes)}
        figures = f"median {_duration(statistics.median(times.values()))}; slowest: {max(times, key=times.__getitem__)}"
        slowest = max(times.values())
        return [
            Row("First request of 5 new shapes, five Greeks", figures, _duration(slowest), "under 1 s", slowest < 1)
        ]

    def plain_asian(self) -> list[Row]:
        plain = self._sized(ASIAN.simulated(**PLAIN), 2**20)
        entrants = {
            "greekfire, float32": ours(self._server, plain.simulated(precision="float32")),
            "greekfire": ours(self._server, plain),
            **self._numbas(numba_loops.asian, ASIAN, 2**16),
            "NumPy": peer(numpy_chunks.asian, ASIAN, 2**16 * self._threads),
            "JAX": peer(jax_scan.asian, ASIAN, 2**16 * self._threads),
            "QuantLib (one core)": peer(quantlib.asian, ASIAN, 2**12),
        }
        results = race(entrants, self._rounds)
        self.rates = {name: result.rate for name, result in results.items()}
        return [
            *_against_numba("Plain daily Asian, float64", results["greekfire"], results, 10),
            *_against_numba("The same in float32", results["greekfire, float32"], results, 18),
        ]

    def time_to_accuracy(self) -> list[Row]:
        entrants = {
            "greekfire": ours(self._server, ASIAN.simulated(target_std_error=_ERROR)),
            **self._numbas(numba_loops.asian_with_control, ASIAN, 2**16),
            "QuantLib": peer(quantlib.asian_with_control, ASIAN, 2**12),
        }
        results = race(entrants, self._rounds)
        mine = results.pop("greekfire")
        if mine.estimate.std_error > _ERROR:
            raise RuntimeError(f"greekfire stopped at {mine.estimate}, short of an error of {_ERROR}")
        theirs = {name: result.seconds_to(_ERROR) for name, result in results.items()}
        self.times_to_error = {"greekfire": mine.seconds, **theirs}
        return [
            _at_least(
                f"That call to an error of 1e-4, against a control in {name}",
                f"{_duration(mine.seconds)} and {_duration(theirs[name])}",
                theirs[name] / mine.seconds,
                target,
            )
            for name, target in {**dict.fromkeys(_NUMBAS, 100), "QuantLib": 5000}.items()
        ]

    def _extra_cost(self, measure: str, alone: Workload, with_more: Workload, target: float) -> Row:
        entrants = {"more": ours(self._server, with_more), "alone": ours(self._server, alone)}
        more, price = (result.seconds for result in race(entrants, self._rounds).values())
        return _at_most(measure, f"{_duration(more)} and {_duration(price)}", more / price, target)

    def greeks(self) -> list[Row]:
        asian, local = self._sized(ASIAN, 2**19), self._sized(workloads.LOCAL_VOLATILITY, 2**19)
        return [
            self._extra_cost("Its price with five Greeks, over the price", asian, asian.asking(greeks=FIVE_GREEKS), 2),
            self._extra_cost(
                "100 local-volatility sensitivities, over the price", local, local.asking(sensitivities=True), 5
            ),
        ]

    def other_contracts(self) -> list[Row]:
        rows = []
        for workload, loop, paths in (
            (workloads.BARRIER, numba_loops.barrier, 2**17),
            (workloads.HESTON, numba_loops.heston, 2**15),
            (workloads.AUTOCALLABLE, numba_loops.autocallable, 2**20),
        ):
            entrants = {
                "greekfire": ours(self._server, self._sized(workload, 8 * paths)),
                **self._numbas(loop, workload, paths),
            }
            results = race(entrants, self._rounds)
            title = workload.name[0].upper() + workload.name[1:]
            rows += _against_numba(title, results["greekfire"], results, 8)
        return rows

    def scaling(self) -> list[Row]:
        entrants = {
            f"{factor} times": ours(self._server, self._sized(ASIAN.simulated(**PLAIN), factor * 2**18))
            for factor in (1, 10)
        }
        few, many = (self._server.peak_bytes(entrant.run) / 1e6 for entrant in entrants.values())
        short, long = (result.seconds for result in race(entrants, self._rounds).values())
        times, memory = f"{_duration(long)} and {_duration(short)}", f"{many:.0f} and {few:.0f} MB"
        return [
            Row("Ten times the paths: time", times, _times(long / short), "9 to 11", 9 <= long / short <= 11),
            Row("Ten times the paths: memory", memory, f"{many - few:+.1f} MB", "under 20 MB more", many - few < 20),
        ]

    def latency(self) -> list[Row]:
        race({"greekfire": ours(self._server, SMALL_EUROPEAN)}, rounds=20)
        market = SMALL_EUROPEAN.request["market"]
        quotes = [SMALL_EUROPEAN.asking(market=market | {"spot": 100 + tick / 100}) for tick in range(400)]
        times = [_seconds(self._server.price, quote.request) for quote in quotes]
        median, tail = statistics.median(times), statistics.quantiles(times, n=100)[-1]
        measure = "Warm European with five Greeks, 65,536 paths: median"
        return [Row(measure, f"99th percentile {_duration(tail)}", _duration(median), "under 5 ms", median < 5e-3)]
