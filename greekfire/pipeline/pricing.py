"""What the pipeline is given, and what it gives back."""

from typing import Any, NamedTuple

from greekfire.core.estimates import ClosedForm, Estimate, GreekEstimate, Notice, Redemption
from greekfire.core.settings import Greek, Simulation
from greekfire.core.timeline import Array
from greekfire.models.market import Market
from greekfire.products.base import Contract

Units = dict[str, Array]  # for each figure, a value per independent group of paths, whose mean is the estimate


class Pricing(NamedTuple):
    contract: Contract
    market: Market
    greeks: tuple[Greek, ...]
    sensitivities: bool
    simulation: Simulation
    redemption: bool = False

    def with_settings(self, **settings: Any) -> "Pricing":
        return self._replace(simulation=self.simulation.model_copy(update=settings))


class Result(NamedTuple):
    price: Estimate
    greeks: dict[str, GreekEstimate]
    upper_bound: Estimate | None
    sensitivities: dict[str, Estimate] | None
    closed_form: ClosedForm | None
    simulation: Simulation  # with every `auto` resolved
    warnings: tuple[Notice, ...]
    device: str
    seconds: float
    units: Units
    redemption: Redemption | None = None

    def warned_of(self, notices: tuple[Notice, ...]) -> "Result":
        return self._replace(warnings=(*notices, *self.warnings)) if notices else self
