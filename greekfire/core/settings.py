"""How a request is simulated. An answer carries the same model, with every `auto` resolved."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_serializer, model_validator

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import INCREASING, Choice, Time, items
from greekfire.core.scalars import Number, Whole
from greekfire.core.schema import Schema, is_absent
from greekfire.core.unions import OneOf

Greek = Literal["delta", "gamma", "vega", "theta", "rho", "vanna", "volga", "cross_gamma"]
ALL_GREEKS: tuple[Greek, ...] = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga")  # what "all" means
MethodName = Literal[
    "finite_difference",
    "pathwise",
    "adjoint",
    "likelihood_ratio",
    "malliavin",
    "lr_pathwise",
    "pathwise_lr",
    "smoothed",
    "hybrid",
    "conditional",
    "one_step_survival",
    "pricing_equation",
    "vibrato",
    "allargando",
    "antithetic_weight",
    "extrapolated_difference",
]
Reduction = Literal[
    "antithetic",
    "control_underlying",
    "control_vanilla",
    "control_geometric",
    "parity",
    "moment_matching",
    "path_matching",
    "stratified",
    "stratified_optimal",
    "importance",
    "multilevel",
]
Scheme = Literal["exact", "euler", "milstein", "log_euler", "qe"]
BiasCorrection = Literal["richardson", "none"]
Crossing = Literal["bridge", "sampled", "newton", "shift", "none"]
Generator = Literal["philox", "sobol", "park_miller"]
Normals = Literal["box_muller", "inverse", "polar", "clt"]
Precision = Literal["float64", "float32"]
BackendName = Literal["gpu", "cpu", "numpy"]
EngineName = Literal["monte_carlo", "formula", "pde"]
Auto = Literal["auto"]

METHOD_SETTINGS: Mapping[MethodName, tuple[str, ...]] = {
    "finite_difference": ("bump", "difference"),
    "extrapolated_difference": ("bump",),
    "likelihood_ratio": ("centred",),
    "malliavin": ("centred",),
    "lr_pathwise": ("centred",),
    "pathwise_lr": ("centred",),
    "smoothed": ("kernel", "width", "extrapolate"),
    "hybrid": ("width",),
    "vibrato": ("inner_samples",),
    "allargando": ("last_step", "inner_samples"),
}

EACH_ONCE = AfterValidator(lambda values: tuple(dict.fromkeys(values)))


class GreekMethod(Schema):
    """An estimator of Greeks and its settings. One with no settings may be written as its bare name."""

    shorthand: ClassVar[str] = "name"

    name: Choice[MethodName]
    bump: Annotated[float, Number(1e-10, 0.5, percent=True)] | None = None
    """finite_difference and extrapolated_difference: relative for the spot, otherwise absolute."""
    difference: Choice[Literal["central", "forward"]] | None = None
    """finite_difference."""
    kernel: Choice[Literal["tanh", "linear"]] | None = None
    """smoothed: the shape that replaces a jump."""
    width: Annotated[float, Number(1e-8, 1, "it is a fraction of the spot", percent=True)] | None = None
    """smoothed and hybrid: a fraction of the spot."""
    extrapolate: bool | None = None
    """smoothed: cancel the leading term of the smoothing bias."""
    inner_samples: Annotated[int, Whole(1, 1024)] | None = None
    """vibrato and allargando: draws of the last step per path."""
    last_step: Annotated[float, Number(1e-9, limits.MAX_YEARS)] | None = None
    """allargando: the width of the last step, in years."""
    centred: bool | None = None
    """likelihood_ratio, malliavin and the mixed estimators: use the weight, whose mean is zero, as a control."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        taken = METHOD_SETTINGS.get(self.name, ())
        for setting, value in self:
            if setting != "name" and value is not None and setting not in taken:
                takes = f"only {', '.join(taken)}" if taken else "no settings"
                raise Refusal((setting,), f"{self.name} takes {takes}; leave {setting} out")
        return self

    @model_serializer
    def _write_briefly(self) -> str | dict[str, Any]:
        given = {name: value for name, value in self.__dict__.items() if value is not None}
        return given if len(given) > 1 else self.name


_OneMethod = Annotated[Auto | GreekMethod, OneOf('"auto", a method\'s name or {"name": ..., its settings}')]
_Methods = Annotated[
    Auto | GreekMethod | dict[Choice[Greek], _OneMethod] | None,
    OneOf('"auto", a method\'s name, {"name": ..., its settings} or a map from Greek to either'),
]
_Reductions = Annotated[
    Auto | Annotated[tuple[Choice[Reduction], ...], items(0, 32), EACH_ONCE],
    OneOf('"auto" or a list such as ["antithetic"]; [] is none'),
]
_Replicates = Annotated[Auto | Annotated[int, Whole(2, limits.MAX_REPLICATES)] | None, OneOf('"auto" or a count')]
_NEVER_NULL = {
    "engine",
    "seed",
    "confidence",
    "backend",
    "precision",
    "generator",
    "scheme",
    "bias_correction",
    "variance_reduction",
}


class EngineSettings(Schema):
    """The echo of a trade that was not simulated. A simulation's settings do not apply, and are null."""

    engine: Literal["formula", "pde"]
    paths: None = None
    target_std_error: None = None
    max_seconds: None = None
    seed: None = None
    confidence: float
    backend: None = None
    precision: None = None
    generator: None = None
    replicates: None = None
    normals: None = None
    scheme: None = None
    steps: None = None
    bias_correction: None = None
    crossing: None = None
    variance_reduction: None = None
    greek_method: None = None


class Simulation(Schema):
    """Every setting is optional, and null means not given."""

    engine: Choice[Literal[Auto, EngineName]] = "monte_carlo"
    """auto takes the first of formula, pde and monte_carlo that applies. The other settings are for monte_carlo."""
    paths: Annotated[int, Whole(1, limits.MAX_PATHS)] | None = None
    """Paths in all, antithetic ones included: usually 1,048,576 unless given. With a stopping rule it is a cap."""
    target_std_error: Annotated[float, Number(1e-30, limits.MAX_LEVEL)] | None = None
    """Run until the price's standard error is this small."""
    max_seconds: Annotated[float, Number(1e-6, limits.MAX_SECONDS)] | None = None
    """Run until this time is up."""
    seed: Annotated[int, Whole(0, 2**64 - 1)] = 0
    confidence: Annotated[float, Number(0.01, 0.999999, "it is a fraction, so 95% is 0.95", percent=True)] = 0.95
    """The level of every confidence interval."""
    backend: Choice[Literal[Auto, BackendName]] = "auto"
    precision: Choice[Precision] = "float64"
    """Of the paths. Sums are always float64."""
    generator: Choice[Literal[Auto, Generator]] = "auto"
    replicates: _Replicates = "auto"
    """Independent scrambles or batches behind the error bar, where paths are not independent."""
    normals: Choice[Literal[Auto, Normals]] | None = "auto"
    scheme: Choice[Literal[Auto, Scheme]] = "auto"
    steps: Annotated[int, Whole(1, limits.MAX_STEPS)] | None = None
    """Time steps, to which the contract's and the dividends' dates are added. Equal, unless the bias is corrected."""
    bias_correction: Choice[Literal[Auto, BiasCorrection]] = "auto"
    """richardson extrapolates to continuous time. auto does, unless steps or scheme is given."""
    extra_dates: Annotated[tuple[Time, ...], items(0, limits.MAX_DATES), INCREASING] | None = Field(
        default=None, exclude_if=is_absent
    )
    """Times that join the grid, as when a book's trades share one. If they go past expiry, so do the equal steps."""
    crossing: Choice[Literal[Auto, Crossing]] | None = "auto"
    """How continuous monitoring is simulated."""
    variance_reduction: _Reductions = "auto"
    greek_method: _Methods = "auto"

    def __hash__(self) -> int:
        return hash((self.engine, self.paths, self.seed, self.steps, self.variance_reduction))  # A dict has no hash.

    @property
    def has_stopping_rule(self) -> bool:
        return self.target_std_error is not None or self.max_seconds is not None

    @property
    def leaves_grid_open(self) -> bool:
        return self.bias_correction == "auto" and self.steps is None and self.scheme == "auto"

    def method_for(self, greek: Greek) -> GreekMethod | None:
        """The method asked for, or None under `auto`."""
        method = self.greek_method.get(greek) if isinstance(self.greek_method, dict) else self.greek_method
        return method if isinstance(method, GreekMethod) else None

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, data: Any) -> Any:
        if not isinstance(data, Mapping | EngineSettings):
            return data
        return {name: value for name, value in dict(data).items() if value is not None or name not in _NEVER_NULL}
