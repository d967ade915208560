"""Measures the cpu backend over HTTP beside its peers, and rewrites the results in docs/performance.md."""

import argparse
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.measures import Measures
from benchmarks.report import draw_chart, rewrite_page, table
from benchmarks.served import serving
from greekfire.cpu_fallback.simd.cores import thread_count
from greekfire.cpu_fallback.simd.target import host_target, processor_name

_DOCS = Path(__file__).parents[1] / "docs"
_PACKAGES = ("llvmlite", "Numba", "NumPy", "JAX", "QuantLib")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7, help="each time is the best of this many (default 7)")
    parser.add_argument("--print-only", action="store_true", help="leave the docs as they are")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")

    with serving() as server:
        measures = Measures(server, options.rounds)
        first_requests, rows = measures.first_requests(), []
        for measure in (
            measures.plain_asian,
            measures.time_to_accuracy,
            measures.greeks,
            measures.other_contracts,
            measures.early_exercise,
            measures.book,
            measures.long_note,
            measures.scaling,
            measures.latency,
        ):
            print(f"measuring {measure.__name__.replace('_', ' ')}", file=sys.stderr)
            rows += measure()

    hardware = f"{processor_name()}, {thread_count()} threads, {host_target().vector_bits}-bit vectors"
    software = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    results = f"{table([*rows, *first_requests])}\n\nHardware: {hardware}. {platform.system()}, "
    results += f"Python {platform.python_version()},\n{software}. Best of {options.rounds}."
    print(results)
    if not options.print_only:
        rewrite_page(_DOCS / "performance.md", results)
        draw_chart(_DOCS / "performance.svg", measures.rates, measures.times_to_error)


if __name__ == "__main__":
    main()
