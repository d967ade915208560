"""How error, bias and time change with the paths or the steps, for several simulation settings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Self

from pydantic import Field, model_validator

from greekfire.analytics.convergence import biases, order_in_paths, order_in_steps, study
from greekfire.analytics.points import Reporter
from greekfire.api.analysis.repeatable import check_repeatable, refuse_stopping_rules
from greekfire.api.answer import PriceAnswer
from greekfire.api.pricing import answer_of, pricing_of
from greekfire.api.request import PriceRequest, check_echo
from greekfire.core import limits
from greekfire.core.errors import Location, Refusal, quote
from greekfire.core.estimates import Estimate
from greekfire.core.fields import INCREASING, Name, items
from greekfire.core.scalars import Whole
from greekfire.core.schema import Schema
from greekfire.core.settings import Simulation
from greekfire.pipeline.ageing import aged_trade
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.simulation.execution import Execution

_DEFAULT_PATHS = 1 << 18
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
        _refuse_other_engines(self.simulation, ("simulation",))
        if self.path_counts and self.step_counts:
            raise Refusal(("step_counts",), "one thing varies at a time; send path_counts or step_counts")
        listed, varies = self.step_counts or self.path_counts, f"{self.varied[:-1]}_counts sets this; leave it out"
        if listed and getattr(self.simulation, self.varied):
            raise Refusal(("simulation", self.varied), varies)
        for index, (label, simulation) in enumerate((each.label, each.simulation) for each in self.settings):
            refuse_stopping_rules(simulation, ("settings", index, "simulation"))
            _refuse_other_engines(simulation, ("settings", index, "simulation"))
            if getattr(simulation, self.varied):
                raise Refusal(("settings", index, "simulation", self.varied), varies)
            if any(label == earlier.label for earlier in self.settings[:index]):
                raise Refusal(("settings", index, "label"), f"{quote(label)} is used twice; give each its own label")
        most_dates = max(
            [self.simulation, *(each.simulation for each in self.settings)],
            key=lambda each: len(each.extra_dates or ()),
        )
        check_echo(most_dates, len(self.counts) * max(len(self.settings), 1))
        return self


def _refuse_other_engines(simulation: Simulation, loc: Location) -> None:
    if simulation.engine != "monte_carlo":
        raise Refusal((*loc, "engine"), "a study of paths and steps is of monte_carlo; leave this out")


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
    too_many = ("path_counts",) if request.path_counts else ("simulation", "paths")
    runs, blaming = [_runs(request, setting) for setting in request.settings], partial(_blaming_setting, request)
    found = study(runs, blaming, too_many, execution or Execution(), progress)
    fit = order_in_steps if request.step_counts else order_in_paths
    return ConvergenceAnswer(
        series=tuple(
            Series(
                label=setting.label,
                points=tuple(map(_point, results)),
                order={name: fit(results, name) for name in results[0].figures},
            )
            for setting, results in zip(request.settings, found, strict=True)
        )
    )


def _point(result: Result) -> ConvergencePoint:
    bias = {name: figure.estimate(result.settings.confidence) for name, figure in biases(result).items()}
    return ConvergencePoint(result=answer_of(result), bias=bias)


def _runs(request: ConvergenceRequest, setting: Setting) -> list[Pricing]:
    own = {name: getattr(setting.simulation, name) for name in setting.simulation.model_fields_set}
    pricing = aged_trade(pricing_of(request))
    own["paths"] = own.get("paths") or request.simulation.paths or _DEFAULT_PATHS
    return [pricing.with_settings(**{**own, request.varied: count}) for count in request.counts]


@contextmanager
def _blaming_setting(request: ConvergenceRequest, index: int) -> Iterator[None]:
    """The pipeline blames the request that it was given, which is not the one that the user sent."""
    setting = request.settings[index]
    try:
        yield
    except Refusal as refusal:
        loc, is_listed = refusal.loc, "settings" in request.model_fields_set
        inherited = request.simulation.model_fields_set - setting.simulation.model_fields_set
        match loc:
            case ("simulation", "steps") if request.step_counts:
                loc = ("step_counts",)
            case ("simulation", field, *_) if is_listed and field not in inherited:
                raise Refusal(("settings", index, *loc), refusal.msg) from None
            case ("contract" | "market", *_):
                raise
        raise Refusal(loc, f"for {quote(setting.label)}, {refusal.msg}") from None
