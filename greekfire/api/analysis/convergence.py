"""How error, bias and time change with the paths or the steps, for several simulation settings."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from greekfire.api.analysis.repeatable import check_repeatable, refuse_stopping_rules
from greekfire.api.answer import PriceAnswer
from greekfire.api.pricing import answer_of, pricing_of
from greekfire.api.request import PriceRequest
from greekfire.core import limits
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Estimate
from greekfire.core.fields import INCREASING, Name, items
from greekfire.core.scalars import Whole
from greekfire.core.schema import Schema
from greekfire.core.settings import Simulation
from greekfire.pipeline.batch import Batch, Reporter, refusals_become
from greekfire.pipeline.pricing import Pricing
from greekfire.simulation.execution import Execution

_DEFAULT_PATHS = 1 << 18
_WARM_UP_PATHS = 1024
_TIMINGS = 3
_WELL_TIMED_SECONDS = 0.25
_CLEAR_OF_NOISE = 4  # standard errors; a smaller bias is left out of the fit, which it would flatten
_COUNTS = items(1, 32)


class Setting(Schema):
    """One way to simulate. The fields that `simulation` gives replace the request's."""

    label: Name
    simulation: Simulation = Simulation()


_DEFAULT_SETTINGS = (
    Setting(label="plain", simulation=Simulation(generator="philox", variance_reduction=())),
    Setting(label="as requested"),
)


class ConvergenceRequest(PriceRequest):
    """A price request, repeated for each setting at each count. `simulation.paths` defaults to 262,144."""

    settings: Annotated[tuple[Setting, ...], items(1, 16)] = Field(default_factory=lambda: _DEFAULT_SETTINGS)
    """Unless given, plain Monte Carlo and the request's own simulation."""
    path_counts: Annotated[tuple[Annotated[int, Whole(1, limits.MAX_PATHS)], ...], _COUNTS, INCREASING] | None = None
    """Unless given, five counts that grow fourfold up to `simulation.paths`."""
    step_counts: Annotated[tuple[Annotated[int, Whole(1, limits.MAX_STEPS)], ...], _COUNTS, INCREASING] | None = None
    """Vary `simulation.steps` instead of the paths."""

    @property
    def varied(self) -> str:
        return "steps" if self.step_counts else "paths"

    @property
    def counts(self) -> Sequence[int]:
        most = self.simulation.paths or _DEFAULT_PATHS
        return self.step_counts or self.path_counts or sorted({max(most >> shift, 1) for shift in range(0, 10, 2)})

    @model_validator(mode="after")
    def _check_study(self) -> Self:
        check_repeatable(self)
        if self.path_counts and self.step_counts:
            raise Refusal(("step_counts",), "one thing varies at a time; send path_counts or step_counts")
        listed, varies = self.step_counts or self.path_counts, f"{self.varied[:-1]}_counts sets this; leave it out"
        if listed and getattr(self.simulation, self.varied):
            raise Refusal(("simulation", self.varied), varies)
        for index, (label, simulation) in enumerate((each.label, each.simulation) for each in self.settings):
            refuse_stopping_rules(simulation, ("settings", index, "simulation"))
            if getattr(simulation, self.varied):
                raise Refusal(("settings", index, "simulation", self.varied), varies)
            if any(label == earlier.label for earlier in self.settings[:index]):
                raise Refusal(("settings", index, "label"), f"{quote(label)} is used twice; give each its own label")
        return self


class ConvergencePoint(Schema):
    """One run. `result.simulation` has its paths and steps, and `result.run` its time."""

    result: PriceAnswer
    bias: dict[str, Estimate]
    """For `price` and each Greek, the estimate less the formula. Empty where there is no exact formula."""


class Series(Schema):
    """One setting's runs."""

    label: str
    points: tuple[ConvergencePoint, ...]
    order: dict[str, float | None]
    """For `price` and each Greek, the p that best fits error ~ paths^-p, or bias ~ steps^-p. Null if none shows."""


class ConvergenceAnswer(Schema):
    """A series for each setting, in the order sent."""

    series: tuple[Series, ...]


def convergence(
    request: ConvergenceRequest, execution: Execution | None = None, progress: Reporter | None = None
) -> ConvergenceAnswer:
    batch = Batch(len(request.settings) * len(request.counts), execution, progress)
    runs = [_runs(request, setting) for setting in request.settings]
    too_many = ("path_counts",) if request.path_counts else ("simulation", "paths")
    for index, own in enumerate(runs):
        for run in own:
            with _blaming_setting(request, index):
                steps = batch.plan(run).problem.steps
            batch.reserve(run, steps, too_many)
    # A short run first keeps compiling out of the times, and finds an unsuitable method before any long run starts.
    for index, own in enumerate(runs):
        for run in own if request.step_counts else own[:1]:
            with _blaming_setting(request, index):
                batch.price(run.with_settings(paths=min(run.simulation.paths or 0, _WARM_UP_PATHS)), is_point=False)
    series = []
    for index, (setting, own) in enumerate(zip(request.settings, runs, strict=True)):
        with _blaming_setting(request, index):
            points = tuple(_point(_quickest(batch, run)) for run in own)
        fit = _order_in_steps if request.step_counts else _order_in_paths
        order = {name: fit(points, name) for name in _figures(points[0].result)}
        series.append(Series(label=setting.label, points=points, order=order))
    return ConvergenceAnswer(series=tuple(series))


def _quickest(batch: Batch, run: Pricing) -> PriceAnswer:
    """One hiccup of the machine would swamp a short run's time, so it is timed again. The digits are the same."""
    results = [batch.price(run)]
    while len(results) < _TIMINGS and sum(result.seconds for result in results) < _WELL_TIMED_SECONDS:
        results.append(batch.price(run, is_point=False))
    return answer_of(min(results, key=lambda result: result.seconds))


def _runs(request: ConvergenceRequest, setting: Setting) -> list[Pricing]:
    own = {name: getattr(setting.simulation, name) for name in setting.simulation.model_fields_set}
    own["paths"] = own.get("paths") or request.simulation.paths or _DEFAULT_PATHS
    return [pricing_of(request).with_settings(**{**own, request.varied: count}) for count in request.counts]


def _blaming_setting(request: ConvergenceRequest, index: int) -> AbstractContextManager[None]:
    setting = request.settings[index]

    def reword(refusal: Refusal) -> Refusal:
        loc, is_listed = refusal.loc, "settings" in request.model_fields_set
        inherited = request.simulation.model_fields_set - setting.simulation.model_fields_set
        match loc:
            case ("simulation", "steps") if request.step_counts:
                loc = ("step_counts",)
            case ("simulation", field, *_) if is_listed and field not in inherited:
                return Refusal(("settings", index, *loc), refusal.msg)
            case ("contract" | "market", *_):
                return refusal
        return Refusal(loc, f"for {quote(setting.label)}, {refusal.msg}")

    return refusals_become(reword)


def _figures(result: PriceAnswer) -> dict[str, Estimate]:
    return {"price": result.price, **result.greeks}


def _point(result: PriceAnswer) -> ConvergencePoint:
    formula = result.closed_form
    truths = {"price": formula.price, **formula.greeks} if formula and formula.exact else {}
    bias = {
        name: Estimate(value=got.value - truth, std_error=got.std_error, ci=(got.ci[0] - truth, got.ci[1] - truth))
        for name, got in _figures(result).items()
        if (truth := truths.get(name)) is not None
    }
    return ConvergencePoint(result=result, bias=bias)


def _order_in_paths(points: Sequence[ConvergencePoint], name: str) -> float | None:
    errors = [(point.result.simulation.paths or 0, _figures(point.result)[name].std_error) for point in points]
    return _fitted_order([(paths, error) for paths, error in errors if error > 0])


def _order_in_steps(points: Sequence[ConvergencePoint], name: str) -> float | None:
    biases = [
        (point.result.simulation.steps or 0, bias.value)
        for point in points
        if (bias := point.bias.get(name))
        and abs(bias.value) > _CLEAR_OF_NOISE * bias.std_error + 1e-9 * abs(_figures(point.result)[name].value)
    ]
    # A bias that changes sign passes through zero, and no power of the steps describes it.
    return _fitted_order(biases) if len({bias > 0 for _, bias in biases}) == 1 else None


def _fitted_order(sizes: Sequence[tuple[int, float]]) -> float | None:
    """Least squares on logarithms."""
    if len({count for count, _ in sizes}) < 2:
        return None
    counts, logs = np.log(np.abs(sizes)).T
    return -float(np.polyfit(counts, logs, 1)[0]) + 0.0
