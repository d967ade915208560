"""Each measure of the performance page."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

from benchmarks import note
from benchmarks.peers import jax_scan, numba_loops, numpy_chunks, quantlib
from benchmarks.peers.estimate import Estimate
from benchmarks.race import Entrant, Result, ours, peer, race
from benchmarks.served import Served
from greekfire.app import workloads
from greekfire.app.workloads import ASIAN, FIVE_GREEKS, PLAIN, SMALL_EUROPEAN, Workload
from greekfire.cpu_fallback.simd.cores import thread_count

_ERROR = 1e-4


class Row(NamedTuple):
    measure: str
    figures: str
    result: str


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 100 else f"{ratio:.1f} times"


def _duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


def _time_ratio(measure: str, longer: float, shorter: float) -> Row:
    return Row(measure, f"{_duration(longer)} and {_duration(shorter)}", _times(longer / shorter))


def _against_numba(measure: str, mine: Result, numba: Result) -> Row:
    rates = f"{mine.rate / 1e6:,.0f} and {numba.rate / 1e6:,.0f} M steps/s"
    return Row(f"{measure}, over Numba", rates, _times(mine.rate / numba.rate))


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

    def _peer(self, loop: Callable[[int], Estimate], workload: Workload, paths: int) -> Entrant:
        return peer(loop, workload, paths * self._threads)

    def first_requests(self) -> list[Row]:
        """To be measured before anything else is compiled."""
        shapes = [ASIAN, workloads.BARRIER, workloads.HESTON, workloads.AUTOCALLABLE]
        shapes = [shape.asking(greeks=FIVE_GREEKS, simulation={"paths": 4096}) for shape in shapes]
        times = {shape.name: _seconds(self._server.price, shape.request) for shape in (SMALL_EUROPEAN, *shapes)}
        slowest = max(times, key=times.__getitem__)
        figures = f"slowest: {slowest}, {_duration(times[slowest])}"
        median = _duration(statistics.median(times.values()))
        return [Row("First request of 5 new shapes, five Greeks: median", figures, median)]

    def plain_asian(self) -> list[Row]:
        plain = self._sized(ASIAN.simulated(**PLAIN), 2**20)
        entrants = {
            "greekfire, float32": ours(self._server, plain.simulated(precision="float32")),
            "greekfire": ours(self._server, plain),
            "Numba": self._peer(numba_loops.asian, ASIAN, 2**17),
            "NumPy": self._peer(numpy_chunks.asian, ASIAN, 2**16),
            "JAX": self._peer(jax_scan.asian, ASIAN, 2**16),
            "QuantLib (one core)": peer(quantlib.asian, ASIAN, 2**12),
        }
        results = race(entrants, self._rounds)
        self.rates = {name: result.rate for name, result in results.items()}
        return [
            _against_numba("Plain daily Asian call", results["greekfire"], results["Numba"]),
            _against_numba("The same in float32", results["greekfire, float32"], results["Numba"]),
        ]

    def time_to_accuracy(self) -> list[Row]:
        entrants = {
            "greekfire": ours(self._server, ASIAN.simulated(target_std_error=_ERROR)),
            "Numba": self._peer(numba_loops.asian_with_control, ASIAN, 2**16),
            "QuantLib": peer(quantlib.asian_with_control, ASIAN, 2**12),
        }
        results = race(entrants, self._rounds)
        mine = results.pop("greekfire")
        if mine.estimate.std_error > _ERROR:
            raise RuntimeError(f"greekfire stopped at {mine.estimate}, short of an error of {_ERROR}")
        theirs = {name: result.seconds_to(_ERROR) for name, result in results.items()}
        self.times_to_error = {"greekfire": mine.seconds, **theirs}
        return [
            _time_ratio(f"That call to an error of 1e-4: {name} with a control, over greekfire", seconds, mine.seconds)
            for name, seconds in theirs.items()
        ]

    def _extra_cost(self, measure: str, alone: Workload, with_more: Workload) -> Row:
        entrants = {"more": ours(self._server, with_more), "alone": ours(self._server, alone)}
        more, price = (result.seconds for result in race(entrants, self._rounds).values())
        return _time_ratio(measure, more, price)

    def greeks(self) -> list[Row]:
        asian, local = self._sized(ASIAN, 2**19), self._sized(workloads.LOCAL_VOLATILITY, 2**19)
        return [
            self._extra_cost("Its price with five Greeks, over the price", asian, asian.asking(greeks=FIVE_GREEKS)),
            self._extra_cost(
                "100 local-volatility sensitivities, over the price", local, local.asking(sensitivities=True)
            ),
        ]

    def other_contracts(self) -> list[Row]:
        rows = []
        for workload, loop, paths in (
            (workloads.BARRIER, numba_loops.barrier, 2**17),
            (workloads.HESTON, numba_loops.heston, 2**15),
            (workloads.AUTOCALLABLE, numba_loops.autocallable, 2**20),
            (workloads.LOCAL_NOTE, numba_loops.local_note, 2**16),
        ):
            entrants = {
                "greekfire": ours(self._server, self._sized(workload, 8 * paths)),
                "Numba": self._peer(loop, workload, paths),
            }
            results = race(entrants, self._rounds)
            title = workload.name[0].upper() + workload.name[1:]
            rows.append(_against_numba(title, results["greekfire"], results["Numba"]))
        return rows

    def early_exercise(self) -> list[Row]:
        bermudan = workloads.BERMUDAN
        entrants = {"greekfire": ours(self._server, bermudan), "QuantLib": peer(quantlib.bermudan, bermudan, 2**16)}
        mine, theirs = race(entrants, self._rounds).values()
        american = workloads.FIVE_ASSET_AMERICAN.simulated(paths=25_000)
        return [
            _time_ratio(
                "Bermudan put at equal error: QuantLib's Longstaff-Schwartz, over greekfire",
                theirs.seconds_to(mine.estimate.std_error),
                mine.seconds,
            ),
            self._extra_cost(
                f"{american.name}, 25,000 paths: five Greeks, over the price",
                american,
                american.asking(greeks=FIVE_GREEKS),
            ),
        ]

    def book(self) -> list[Row]:
        call, market = workloads.HESTON.request["contract"], workloads.HESTON.request["market"]
        trades = [{"contract": call | {"strike": 80 + 0.4 * k, "expiry": (1 + k % 8) / 4}} for k in range(100)]
        shared = {"market": market, "greeks": ["delta", "vega"], "simulation": {"paths": 2**16}}
        rounds = range(min(self._rounds, 2) + 1)  # The first compiles.
        apart = min(sum(_seconds(self._server.price, shared | trade) for trade in trades) for _ in rounds)
        together = min(_seconds(self._server.price, shared | {"trades": trades}, "/v1/portfolio") for _ in rounds)
        return [_time_ratio("100 Heston calls with delta and vega: one by one, over as a book", apart, together)]

    def scaling(self) -> list[Row]:
        entrants = {
            f"{factor} times": ours(self._server, self._sized(ASIAN.simulated(**PLAIN), factor * 2**18))
            for factor in (1, 10)
        }
        few, many = (self._server.peak_bytes(entrant.run) / 1e6 for entrant in entrants.values())
        short, long = (result.seconds for result in race(entrants, self._rounds).values())
        return [
            _time_ratio("Ten times the paths: time", long, short),
            Row("Ten times the paths: memory", f"{many:.0f} and {few:.0f} MB", f"{many - few:+.1f} MB"),
        ]

    def long_note(self) -> list[Row]:
        """On default settings, so its paths do not follow the threads."""
        alone = Workload("five-year note", {"contract": note.NOTE, "market": note.MARKET}, steps=1260)
        entrants = {"alone": ours(self._server, alone), "more": ours(self._server, alone.asking(greeks=FIVE_GREEKS))}
        price, more = race(entrants, min(self._rounds, 2)).values()
        figures = f"{more.path_steps // alone.steps:,} paths; the price alone in {_duration(price.seconds)}"
        return [Row("Five-year note with a daily knock-in, five Greeks", figures, _duration(more.seconds))]

    def latency(self) -> list[Row]:
        race({"greekfire": ours(self._server, SMALL_EUROPEAN)}, rounds=20)
        market = SMALL_EUROPEAN.request["market"]
        quotes = [SMALL_EUROPEAN.asking(market=market | {"spot": 100 + tick / 100}) for tick in range(400)]
        times = [_seconds(self._server.price, quote.request) for quote in quotes]
        median, tail = statistics.median(times), statistics.quantiles(times, n=100)[-1]
        measure = "Warm European with five Greeks, 65,536 paths: median"
        return [Row(measure, f"99th percentile {_duration(tail)}", _duration(median))]
