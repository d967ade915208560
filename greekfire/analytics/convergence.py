"""How a trade's error, bias and time change with the paths or the steps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np

from greekfire.analytics.points import Reporter, check_work, report_points
from greekfire.core.errors import Location
from greekfire.core.figures import Figures
from greekfire.estimators.leverage import ParticleFit
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.book import price_trade
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.pipeline.tuning.planning import make_plan
from greekfire.simulation.execution import Execution

_WARM_UP_PATHS = 1024
_TIMINGS = 3
_WELL_TIMED_SECONDS = 0.25
_CLEAR_OF_NOISE = 4  # standard errors; a smaller bias is left out of the fit, which it would flatten


def study(
    series: Sequence[Sequence[Pricing]],
    blaming: Callable[[int], AbstractContextManager[None]],
    too_many: Location,
    execution: Execution,
    progress: Reporter | None,
) -> list[list[Result]]:
    """Every run's result. `blaming` is given the number of a series, and rewords what is refused within it."""
    total, path_steps, results = sum(map(len, series)), 0, list[list[Result]]()
    report_points(progress, 0, total)
    for number, runs in enumerate(series):
        for run in runs:
            with blaming(number):
                plan = make_plan(run, MarketModel.of(run.market, ParticleFit(execution, run.simulation.backend)))
            path_steps += (run.simulation.paths or 0) * plan.problem.steps * len(run.market.underlyings)
            check_work(total, path_steps, execution, too_many)
    # A short run first finds an unsuitable method before any long run starts.
    for number, runs in enumerate(series):
        for run in {each.simulation.steps: each for each in reversed(runs)}.values():
            with blaming(number):
                price_trade(run.with_settings(paths=min(run.simulation.paths or 0, _WARM_UP_PATHS)), execution)
    for number, runs in enumerate(series):
        results.append([])
        for run in runs:
            report_points(progress, sum(map(len, results)), total)
            with blaming(number):
                results[-1].append(min(_timings(run, execution), key=lambda result: result.seconds))
    return results


def _timings(run: Pricing, execution: Execution) -> Iterator[Result]:
    """The first may compile, since the paths help to choose the kernel. A hiccup would swamp a short run's time too."""
    yield price_trade(run, execution)
    seconds = 0.0
    for _ in range(_TIMINGS - 1):
        yield (result := price_trade(run, execution))
        if (seconds := seconds + result.seconds) >= _WELL_TIMED_SECONDS:
            return


def biases(result: Result) -> Figures:
    """Each figure less its exact formula, where it has one."""
    formula = result.closed_form
    truths = {"price": formula.price, **formula.greeks} if formula and formula.exact else {}
    figures = result.figures
    return {
        name: figures[name]._replace(value=figures[name].value - truths[name]) for name in figures if name in truths
    }


def order_in_paths(results: Sequence[Result], name: str) -> float | None:
    errors = [(result.settings.paths or 0, result.figures[name].error) for result in results]
    return _fitted_order([(paths, error) for paths, error in errors if error > 0])


def order_in_steps(results: Sequence[Result], name: str) -> float | None:
    clear = [
        (result.settings.steps or 0, bias.value)
        for result in results
        if (bias := biases(result).get(name))
        and abs(bias.value) > _CLEAR_OF_NOISE * bias.error + 1e-9 * abs(result.figures[name].value)
    ]
    # A bias that changes sign passes through zero, and no power of the steps describes it.
    return _fitted_order(clear) if len({bias > 0 for _, bias in clear}) == 1 else None


def _fitted_order(sizes: Sequence[tuple[int, float]]) -> float | None:
    """Least squares on logarithms."""
    if len({count for count, _ in sizes}) < 2:
        return None
    counts, logs = np.log(np.abs(sizes)).T
    return -float(np.polyfit(counts, logs, 1)[0]) + 0.0
