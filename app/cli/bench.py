import json
import time
from collections.abc import Iterator
from typing import NamedTuple

import click

from greekfire.api.pricing import price
from greekfire.api.request import PriceRequest
from greekfire.core.backend import PREFERENCE, find_backend

from .. import workloads
from ..workloads import ASIAN, FIVE_GREEKS, PLAIN, Workload
from .exits import UNAVAILABLE, Exit

_FEWEST_PATHS, _MOST_PATHS = 2**12, 2**31
_REPEATS = 3
_NVIDIA_PATHS, _NVIDIA_MS = workloads.NVIDIA_SAMPLE.request["simulation"]["paths"], 23.1
_MOST_STRETCH = 10  # a run of a set size is left out if it would take this many times longer than asked

_GROWN = [
    ASIAN.simulated(**PLAIN).named("daily Asian call, plain"),
    ASIAN.simulated(**PLAIN, precision="float32").named("daily Asian call, plain, float32"),
    ASIAN.named("daily Asian call, auto"),
    ASIAN.asking(greeks=FIVE_GREEKS).named("daily Asian call, auto, five Greeks"),
    workloads.BARRIER,
    workloads.HESTON,
    workloads.AUTOCALLABLE,
    workloads.LOCAL_VOLATILITY,
    workloads.LOCAL_VOLATILITY.asking(sensitivities=True).named("local volatility with sensitivities"),
    workloads.ASIAN_BARRIER,
]
_FIXED = [
    ASIAN.simulated(target_std_error=1e-4).named("daily Asian to an error of 1e-4"),
    workloads.SMALL_EUROPEAN,
    workloads.BERMUDAN,
    workloads.FIVE_ASSET_AMERICAN.asking(greeks=FIVE_GREEKS)
    .simulated(paths=25_000)
    .named("American on five assets, five Greeks"),
]


class _Timing(NamedTuple):
    workload: str
    paths: int
    seconds: float
    backend_seconds: float
    steps_per_second: float
    price: float
    std_error: float


@click.command("bench")
@click.option("--backend", type=click.Choice(["auto", *PREFERENCE]), default="auto", show_default=True)
@click.option("--seconds", type=click.FloatRange(0.001, 60), default=0.3, show_default=True, help="Length of a run.")
@click.option("--only", metavar="TEXT", default="", help="Run only the workloads whose name holds this.")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON object for each workload.")
def command(backend: str, seconds: float, only: str, as_json: bool) -> None:
    """Time standard workloads in this process: the best of three runs, after compiling and checking the price."""
    chosen = [workload for workload in (*_GROWN, *_FIXED) if only.lower() in workload.name.lower()]
    if not chosen:
        names = "; ".join(workload.name for workload in (*_GROWN, *_FIXED))
        raise click.BadParameter(f"no name holds {only!r}. The workloads are: {names}", param_hint="--only")
    found = find_backend(backend)
    if not as_json:
        click.echo(f"{found.name}: {found.device}\n")
        click.echo(f"{'':38}{'paths':>14}{'ms':>9}{'in backend':>12}{'M steps/s':>11}  price")
    for workload in chosen:
        for timing in _timings(workload.simulated(backend=found.name), seconds, grow=workload in _GROWN):
            click.echo(json.dumps({**timing._asdict(), "device": found.device}) if as_json else _line(timing))
    if workloads.ASIAN_BARRIER in chosen and not as_json:
        click.echo(f"\nNVIDIA reports {_NVIDIA_MS} ms on a V100 for {_NVIDIA_PATHS:,} paths, with normals made before.")


def _timings(workload: Workload, seconds: float, *, grow: bool) -> Iterator[_Timing]:
    if not grow:
        yield _best(workload)
        return
    paths = _FEWEST_PATHS
    while (timing := _best(workload.simulated(paths=paths))).backend_seconds < seconds / 2 and paths < _MOST_PATHS:
        paths = min(_MOST_PATHS, paths << min(5, int(seconds / timing.backend_seconds).bit_length() - 1))
    yield timing
    is_nvidias = workload.name == workloads.ASIAN_BARRIER.name
    if is_nvidias and timing.seconds * _NVIDIA_PATHS / timing.paths < _MOST_STRETCH * seconds:
        yield _best(workload.simulated(paths=_NVIDIA_PATHS).named("the same at NVIDIA's size"))


def _best(workload: Workload) -> _Timing:
    """The first run also compiles, so it is rarely the best."""
    return min((_once(workload) for _ in range(_REPEATS)), key=lambda timing: timing.seconds)


def _once(workload: Workload) -> _Timing:
    started = time.perf_counter()
    answer = price(PriceRequest.model_validate(workload.request))
    seconds, paths = time.perf_counter() - started, answer.simulation.paths or 0
    value, error = answer.price.value, answer.price.std_error
    if not workload.accepts(value, error):
        raise Exit(UNAVAILABLE, [f"{workload.name} came to {answer.price}, not {workload.price}; please report it"])
    rate = paths * workload.steps / seconds
    return _Timing(workload.name, paths, seconds, answer.run.backend_seconds, rate, value, error)


def _line(timing: _Timing) -> str:
    times = f"{timing.seconds * 1e3:>9.1f}{timing.backend_seconds * 1e3:>12.1f}"
    figures = f"{timing.paths:>14,}{times}{timing.steps_per_second / 1e6:>11,.0f}"
    return f"{timing.workload:38}{figures}  {timing.price:.5f} +- {timing.std_error:.1e}"
