"""A netting set's exposure at each time, with every part of its error."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from greekfire.analytics.exposure.fitting import GROUP, Grade
from greekfire.analytics.exposure.greeks import cva_greeks
from greekfire.analytics.exposure.netting import NettingSet
from greekfire.analytics.exposure.quantiles import Bins
from greekfire.analytics.exposure.runs import Runs, Sums
from greekfire.core import limits
from greekfire.core.curves import Quote, curve_of
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.figures import Figure, Figures
from greekfire.core.settings import Greek, Simulation
from greekfire.core.statistics import clear_of_noise, figures_of
from greekfire.core.timeline import Array
from greekfire.estimators.exercise.induction import FINE, Roughness
from greekfire.estimators.leverage import ParticleFit
from greekfire.models.market_model import MarketModel
from greekfire.simulation.execution import Execution, Runner

_PATHS, _PATHS_OF_LARGE_SET, _LARGE_SET = 1 << 18, 1 << 16, 4000  # The last counts trades times nodes.
_GROUPS, _CHECKED_GROUPS = 32, 12
_PILOT_PATHS = 2048
_LEAST_PATHS_BEYOND = 20
_LEAST_FIT_PATHS, _FIT_PATHS_OF_LARGE_SET, _MOST_FIT_PATHS = 2 * GROUP, 1 << 13, 1 << 17
_FIT_BUDGET = 1 << 24  # paths times trades times nodes
# Each check repeats the run with other fits: a regression on half the paths, and another exercise rule.
# Their noise is then as large as what separates them from the run's own, and the rough one also shows the basis's bias.
_CHECKS = ((Grade(half=0), FINE), (Grade(half=1, is_rough=True), Roughness(fewer_cells=2)))
_ROUGH_LEVERAGE = 3.0  # A rough fit of one errs about so many times as much: see `leverage_errors.py`.
Progress = Callable[[str, float], None]  # takes a stage, and the share of it that is done


class Question(NamedTuple):
    quantile: float
    threshold: float | None
    loss_weights: Array | None  # by time: the chance of default since the one before, times the share that is lost
    greeks: Sequence[Greek]
    simulation: Simulation


class Point(NamedTuple):
    expected_value: Figure
    expected_exposure: Figure
    expected_negative_exposure: Figure
    potential_exposure: Figure


class Exposure(NamedTuple):
    profile: list[Point]
    cva: Figure | None
    greeks: Figures
    paths: int
    fit_paths: int
    backend: str
    notices: tuple[Notice, ...]
    silent: list[int]  # the trades that paid nothing on any path of the fit, by their places in the book


def loss_weights(hazard_rate: Quote, recovery: float, times: Sequence[float]) -> Array:
    survival = np.exp(-curve_of(hazard_rate).integral(np.append(0.0, times)))
    return np.asarray((1 - recovery) * -np.diff(survival))


def exposure_of(netting: NettingSet, asked: Question, execution: Execution, progress: Progress) -> Exposure:
    settings, model, times = asked.simulation, netting.market.model, len(netting.nodes.shown)
    groups, size, fit_paths = _sizes(netting, settings, execution)
    runner = Runner(execution, execution.backend(settings.backend))
    runs = Runs(netting, asked.threshold, settings, fit_paths, runner)

    progress("fit", 0.0)
    kinds = runs.kinds(model)
    fits = runs.fits(model, kinds, [Grade(), *(grade for grade, _ in _CHECKS)], partial(progress, "fit"))
    blocks = runs.blocks(kinds, fits)
    progress("paths", 0.0)
    bins = runs.pilot(blocks, min(groups * size, _PILOT_PATHS), asked.quantile)
    design = runs.design(groups, size, "exposure")
    sums = runs.run(model, blocks, design, bins, partial(progress, "paths"))
    by_group, blurs = _by_group(sums, bins, asked)
    means, time_step = runs.in_continuous_time(by_group)
    biases = {"time_step": time_step, "histogram": blurs}

    # Collateral that lags is moved by a fit's noise in the first order, which few groups would hide.
    few = design if netting.nodes.has_margin_period else design._replace(groups=min(groups, _CHECKED_GROUPS))

    def on_few(found: Sums) -> Array:
        return runs.in_continuous_time(_by_group(Sums(*(each[:, : few.groups] for each in found)), bins, asked)[0])[0]

    for number, (_, roughness) in enumerate(_CHECKS if netting.followed else (), 1):
        progress("errors", (number - 1) / len(_CHECKS))
        others = runs.blocks(runs.kinds(model, number, roughness) if netting.fits_rules else kinds, fits, number)
        changes = on_few(runs.run(model, others, few, bins)) - on_few(sums)
        biases[f"fit {number}"] = clear_of_noise(changes) / math.sqrt(len(_CHECKS))
    if any(asset.volatility.is_fitted() for asset in model.assets):
        rough = MarketModel(model.market, ParticleFit(execution, settings.backend, rough_fit=1))
        changes = on_few(runs.run(rough, blocks, few, bins)) - on_few(sums)
        biases["leverage"] = clear_of_noise(changes) / _ROUGH_LEVERAGE

    figures = [
        figure.with_biases(**{cause: float(each[row]) for cause, each in biases.items()})
        for row, figure in figures_of(dict(enumerate(means))).items()
    ]
    width = len(Point._fields)
    profile = [_within_bounds(Point(*figures[time * width : (time + 1) * width])) for time in range(times)]
    cva, greeks = None, Figures()
    if asked.loss_weights is not None:
        cva = _at_least_zero(figures[-1])
        stage = partial(progress, "greeks")
        greeks = cva_greeks(runs, blocks, fits, design, asked.loss_weights, asked.greeks, stage)
    notices = tuple(_notices(netting, asked, design.paths))
    firsts = {netting.followed[k].place: own[0] for k, (own, *_) in fits.items() if own and not model.is_noiseless}
    silent = [place for place, fit in firsts.items() if fit.paths and fit.least == fit.most == 0]
    fit_paths *= bool(netting.followed)
    return Exposure(profile, cva, greeks, design.paths, fit_paths, runner.backend.name, notices, sorted(silent))


def _notices(netting: NettingSet, asked: Question, paths: int) -> Iterator[Notice]:
    if netting.weak_order and len(netting.timelines) == 1:
        message = "The time steps leave a bias that the error bars do not count; leave bias_correction out."
        yield Notice(code="time_step_bias", message=message)
    if (beyond := paths * (1 - asked.quantile)) < _LEAST_PATHS_BEYOND:
        message = f"Only {beyond:.0f} paths lie beyond the quantile, so its error bar is rough; send more paths."
        yield Notice(code="few_paths", message=message)


def _sizes(netting: NettingSet, asked: Simulation, execution: Execution) -> tuple[int, int, int]:
    """The run's groups and their size, and the fit's paths. A run that would be too large is refused."""
    nodes, followed, steps = len(netting.nodes.times), len(netting.followed), netting.timelines[-1].count
    if followed * nodes > (most := limits.MAX_EXPOSURE_REGRESSIONS):
        message = f"{followed:,} trades with no formula at {nodes:,} times need {followed * nodes:,} regressions"
        raise Refusal(("times",), f"{message}, and the limit is {most:,}; send fewer times")
    if steps > limits.MAX_STEPS or followed * steps > limits.MAX_EXPOSURE_TRADE_STEPS:
        message = f"together they need {steps:,} time steps, which is too many for {followed:,} trades with no formula"
        raise Refusal(("trades",), f"{message}; send fewer dates, or fewer simulation.steps")
    valuations = (len(netting.known) + followed) * nodes
    paths = asked.paths or (_PATHS if valuations <= _LARGE_SET else _PATHS_OF_LARGE_SET)
    work = valuations + sum(each.count for each in netting.timelines) * (len(netting.market.model.assets) + followed)
    if paths * work > execution.max_path_steps:
        message = f"the limit is {execution.max_path_steps:.0e} path steps, and each path takes {work:,}"
        raise Refusal(("simulation", "paths"), f"{message}; send at most {execution.max_path_steps // work:,}")
    groups = asked.replicates if isinstance(asked.replicates, int) else _GROUPS
    if groups > (most := limits.MAX_EXPOSURE_REPLICATES):
        raise Refusal(("simulation", "replicates"), f"each has histograms of its own; send at most {most}")
    affordable = max(_FIT_BUDGET // max(followed * nodes, 1), _FIT_PATHS_OF_LARGE_SET, paths // 8)
    fit_paths = max(min(paths // 2, affordable, _MOST_FIT_PATHS), _LEAST_FIT_PATHS)
    return groups, -(-paths // groups), 1 << (fit_paths.bit_length() - 1)


def _by_group(sums: Sums, bins: Bins, asked: Question) -> tuple[Array, Array]:
    """By timeline, figure and group: each time's Point, and then the CVA. With the blur of each figure."""
    timelines, groups, times, _ = sums.means.shape
    points, blurs = np.zeros((timelines, times, len(Point._fields), groups)), np.zeros((times, len(Point._fields)))
    points[:, :, :-1] = sums.means[..., :3].transpose(0, 2, 3, 1)
    for timeline, time in np.ndindex(timelines, times):
        quantile = bins.quantile(time, sums.histograms[timeline, :, time], asked.quantile)
        points[timeline, time, -1], blurs[time, -1] = quantile
    cva = sums.cva(np.zeros(times) if asked.loss_weights is None else asked.loss_weights)
    return np.concatenate([points.reshape(timelines, -1, groups), cva[:, None]], axis=1), np.append(blurs, 0.0)


def _within_bounds(point: Point) -> Point:
    """Noise can take an estimate past 0, where the truth never is."""
    value, positive, negative, potential = point
    return Point(
        value, _at_least_zero(positive), negative._replace(value=min(negative.value, 0.0)), _at_least_zero(potential)
    )


def _at_least_zero(figure: Figure) -> Figure:
    return figure._replace(value=max(figure.value, 0.0))
