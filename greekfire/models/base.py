"""What every model of volatility states."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.curves import Curve
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.reuse import rounded_within
from greekfire.core.schema import Schema
from greekfire.core.settings import Scheme
from greekfire.core.timeline import Array, StepRule, Timeline
from greekfire.formulas.setting import Law, NoFormula
from greekfire.models.dividends import Dividend
from greekfire.models.hull_white import HullWhite
from greekfire.models.implied.local_gradient import LocalGradient
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.law import Diffusion
from greekfire.models.leverage import LeverageFit


class Lowering(NamedTuple):
    """What a model may use in lowering one asset's volatility."""

    timeline: Timeline
    slides: Array  # see `Timeline.slides`
    scheme: Scheme
    spot: float
    rate: Curve  # the asset's own: 0 for a future, and its currency's for a quanto
    dividend_yield: Curve
    dividends: Sequence[Dividend]
    is_only_asset: bool
    # As they were before any sensitivity bumped the market: what knots and scales should be placed by.
    reference_spot: float
    reference_volatility: float
    fit_leverage: LeverageFit | None = None  # the fit stage, on the request's backend
    short_rate: HullWhite | None = None  # see `AssetModel`


class VolatilityModel(Schema):
    schemes: ClassVar[tuple[Scheme, ...]]  # those that it can be stepped by
    axes: ClassVar[tuple[str, ...]] = ()  # fields that only say where its numbers stand, and so have no sensitivity
    is_lognormal: ClassVar[bool] = False
    is_local: ClassVar[bool] = False  # a function of the time and the spot, which `local_volatilities` gives
    is_implied: ClassVar[bool] = False  # It stands for implied volatilities, which `total_variances` gives.
    surface_location: ClassVar[tuple[str, ...]] = ()  # the fields that lead to its `quoted_surface`

    @abstractmethod
    def typical(self, spot: float, expiry: float) -> float:
        """Roughly the at-the-money volatility."""

    @abstractmethod
    def is_random(self) -> bool:
        """Whether it ever moves the spot."""

    @abstractmethod
    def step_rule(self, scheme: Scheme, *, is_monitored: bool) -> StepRule | None:
        """The steps that it needs and the order of its bias, or None if its step is exact."""

    @abstractmethod
    def lower(self, lowering: Lowering) -> Diffusion: ...

    @abstractmethod
    def shifted(self, shift: float) -> "VolatilityModel | float":
        """With that much added to the volatility, as for vega."""

    @abstractmethod
    def aged(self, years: float) -> "VolatilityModel | float":
        """As it stands that much later, as for theta."""

    def is_fitted(self) -> bool:
        """Whether lowering it takes a fit by simulation, whose error must be counted."""
        return False

    def own_share(self) -> float:
        """Of the variance of the spot's noise: what a stochastic variance's noise does not explain."""
        return 1.0

    def turning_points(self) -> list[Array]:
        """Times where it changes course. A timeline whose bias is corrected has them all."""
        return []

    def step_density(self, lowering: Lowering) -> Array | None:
        """How many steps the finest timeline of a bias correction wants within each step of the lowering's.

        With None, they are equal, and as many as `step_rule` says.
        """
        return None

    def curves(self) -> list[Curve]:
        """Those whose forward values jump at their quoted times."""
        return []

    def explosion_time(self, power: float) -> float:
        """When the spot's moment of this power, above 1, becomes infinite."""
        return math.inf

    def instantaneous(self, spot: float) -> float | None:
        """Today's volatility, if the Black-Scholes equation holds with it while the model's numbers stay fixed."""
        return None

    def local_gradient(self, lowering: Lowering, gradient: Array) -> LocalGradient | None:
        """If it lowers implied volatilities to a table of local ones. The gradient is to that, a row a figure."""
        return None

    def lower_around(self, lowered: Diffusion, lowering: Lowering) -> Diffusion:
        """Its other numbers, around the table that `local_gradient` answers for, which stays as it was `lowered`."""
        return lowered

    def for_buckets(self, buckets: Buckets) -> "VolatilityModel":
        """The same model, in a form that has a `local_gradient` if it `is_implied`."""
        return self

    def undefined_sensitivities(self) -> tuple[str, ...]:
        """Fields at an edge of their range, where no derivative can be simulated."""
        return ()

    def quoted_surface(self) -> SurfaceQuotes | None:
        """The implied volatilities that it reprices. They are tidied before it is lowered."""
        return None

    def rounded_spot(self, spot: float) -> float:
        """A round spot so near to this one that what is fitted to its `quoted_surface` there serves here too."""
        surface = self.quoted_surface()
        return rounded_within(spot, surface.spot_rounding()) if surface else spot

    def with_surface(self, surface: Any) -> "VolatilityModel":
        """With the tidied one in place of its `quoted_surface`."""
        raise NotImplementedError

    def doubt(self, spot: float, expiry: float) -> Notice | None:
        """A warning, if something of its own may keep it from repricing its `quoted_surface`."""
        return None

    def local_volatilities(self, forwards: Forwards, times: Array, log_spots: Array, shift: float = 0.0) -> Array:
        """A row for each time and a column for each spot, with `shift` added as for vega. See `is_local`."""
        raise NotImplementedError

    def total_variances(self, forwards: Forwards, times: Array, levels: Array, shift: float = 0.0) -> list[Array]:
        """The implied variance to each time and log strike, its two derivatives in that, and its rate in time."""
        raise NotImplementedError

    def to_expiry(self, forwards: Forwards, expiry: float) -> float:
        """If it `is_local`: the root mean square of its values at today's spot."""
        times = np.union1d(np.linspace(0, expiry, 17), np.minimum(np.concatenate([[], *self.knots()]), expiry))
        values = self.local_volatilities(forwards, (times[1:] + times[:-1]) / 2, np.log([forwards.spot]))[:, 0]
        return math.sqrt(values**2 @ np.diff(times) / expiry)

    def knots(self) -> list[Array]:
        """Every time at which it jumps or changes course."""
        return [*(curve.starts for curve in self.curves()), *self.turning_points()]

    def widest_spot_bump(self, volatility: float) -> float:
        """The largest relative shift of the spot over which its response to that shift is smooth."""
        return math.inf

    def law(self) -> Law:
        """What closed forms know of it."""
        raise NoFormula


def shifted_volatilities(volatilities: Any, shift: float) -> Any:
    """A number, or nested lists of them."""
    if (lowest := np.min(volatilities)) + shift < -1e-15:
        raise Refusal((), f"the market has a volatility of {lowest:g}; send a shift of at least {0 - lowest:g}")
    return np.maximum(np.add(volatilities, shift), 0).tolist()
