"""One reverse sweep gives each group of paths its gradient to every lowered number of the market."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal

import numpy as np

from greekfire.core.errors import Location, Refusal, Unsuitable
from greekfire.core.figures import Figures
from greekfire.core.params import Lowered, Param, Scalar, array_of, count, real, split
from greekfire.core.timeline import Array, Indices
from greekfire.estimators.conditioning import conditioned
from greekfire.estimators.greeks.hybrid import blended_worth
from greekfire.estimators.greeks.smoothed import Ramp
from greekfire.estimators.likelihood import SPREAD_UNTIL_END, likelihood_weight, weighted
from greekfire.estimators.path_pricer import PathPricer, has_heavy_weights
from greekfire.estimators.survival import surviving
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import Sense, stop_gradient
from greekfire.kernel.program import Gradient, is_differentiable
from greekfire.kernel.value import Value
from greekfire.models.dynamics import Dynamics
from greekfire.models.implied.local_gradient import LocalGradient
from greekfire.models.lower import lowerings_of
from greekfire.models.market_model import MarketModel
from greekfire.simulation.problem import Problem

_MOST_SUMS = 60_000_000
_RAMP_SHARE = 0.15  # of the spot's move between the two closest dates
_BLEND_SHARE = 0.6

Sweep = Literal["exact", "smoothed"]
Prices = Callable[[MarketModel], Array]  # of each group, in a run on another market


class SweepSettings(Lowered):
    table_starts: tuple[Value, ...]  # where each table's gradient starts among the sums
    ramps: tuple[Ramp, Ramp]  # The second is twice as wide.
    blend: Ramp | None  # what a likelihood ratio leaves to the pathwise derivative


def market_inputs(lowered: Lowered) -> tuple[list[Param], list[Param]]:
    """The numbers, and the tables. A gradient lists them in this order."""
    inputs = [leaf for leaf in split(lowered).leaves if leaf.is_market_input]
    numbers: list[Param] = [each for each in inputs if isinstance(each, Scalar)]
    return numbers, [each for each in inputs if not isinstance(each, Scalar)]


def market_numbers(lowered: Lowered) -> Array:
    numbers, tables = market_inputs(lowered)
    return np.concatenate([[], *(array_of(each) for each in (*numbers, *tables))])


class MarketDerivatives(ABC):
    """Turns that gradient into the derivatives that were asked for."""

    location: ClassVar[Location]  # of the request's field that asks for them
    names: list[str]
    left_out: tuple[str, ...] = ()

    def __init__(self, problem: Problem, dynamics: Dynamics, groups: int, *, blends: bool = False) -> None:
        """If it `blends`, weights serve only near jumps. That costs more, and halves the noise of a narrow shift."""
        self.problem, self.dynamics, params = problem, dynamics, split(dynamics)
        inputs = [pair for pair in zip(params.labels, params.leaves, strict=True) if pair[1].is_market_input]
        inputs.sort(key=lambda pair: not isinstance(pair[1], Scalar))
        ends = np.cumsum([0, *(len(array_of(leaf)) for _, leaf in inputs)])
        self._spans = {label: (ends[index], ends[index + 1]) for index, (label, _) in enumerate(inputs)}
        numbers = sum(isinstance(leaf, Scalar) for _, leaf in inputs)
        self.table_entries = int(ends[-1]) - numbers
        if self.table_entries * groups > _MOST_SUMS:
            message = "this many steps and grid points are too many; send fewer, or fewer replicates"
            raise Refusal(self.location, message)
        shortest = float(np.diff(problem.timeline.dates, prepend=0).min())
        move = max(dynamics.typical_volatility * shortest**0.5, 1e-4) * problem.today.level.size or 1.0
        narrow, wide = (Ramp("tanh", real(1 / (each * _RAMP_SHARE * move))) for each in (1, 2))
        blend = Ramp("linear", real(1 / (_BLEND_SHARE * move))) if blends else None
        self.settings = SweepSettings(tuple(count(each - numbers) for each in ends[numbers:-1]), (narrow, wide), blend)

    @abstractmethod
    def group_means(self, gradients: Array) -> dict[str, Array]:
        """From a row for each group."""

    @abstractmethod
    def by_bumps(self, prices: Prices) -> dict[str, Array]:
        """The same, for a payoff that no sweep can differentiate."""

    @abstractmethod
    def results(self, figures: Figures) -> dict[str, Any]:
        """The fields of a trade's result that its figures make."""

    def columns(self, label: str) -> Indices:
        """Where a part of the dynamics, such as `assets[1].carry`, stands in a gradient."""
        spans = [span for each, span in self._spans.items() if each == label or each.startswith(f"{label}.")]
        return np.concatenate([np.zeros(0, np.intp), *(np.arange(*span) for span in spans)])

    def table_columns(self, asset: int) -> Indices:
        """Those of the asset's table of local volatilities."""
        return self.columns(f"assets[{asset}].diffusion.{self.dynamics.assets[asset].diffusion.table_label}")

    def local_gradients(self, gradients: Array) -> dict[int, LocalGradient]:
        """By asset, for those whose local volatility follows from implied ones."""
        problem, found = self.problem, {}
        lowerings = lowerings_of(problem.model, problem.timeline, problem.scheme, problem.reference)
        for index, (asset, lowering) in enumerate(zip(problem.model.assets, lowerings, strict=True)):
            if len(columns := self.table_columns(index)):
                diffusion = self.dynamics.assets[index].diffusion
                if local := asset.volatility.local_gradient(lowering, diffusion.to_unlevered(gradients[:, columns])):
                    found[index] = local
        return found


def gradient_of(worth: Value, sense: Sense, dynamics: Dynamics, settings: SweepSettings) -> Gradient:
    numbers, tables = market_inputs(dynamics)
    placed = tuple((table.id, start.id) for table, start in zip(tables, settings.table_starts, strict=True))
    return Gradient(worth.id, tuple(each.id for each in numbers), placed, Direction("", sense, dynamics.is_noiseless))


def market_gradient(pricer: PathPricer, settings: SweepSettings) -> tuple[Gradient, Sweep] | tuple[None, None]:
    """In a trace. None where every technique has a jump in the way; then whole runs must be bumped instead."""
    for worth, sense in _exact_worths(pricer, settings.blend):
        if is_differentiable([], gradient := gradient_of(worth, sense, pricer.dynamics, settings)):
            return gradient, "exact"
    if all(leg.payoff.uses_primitives for leg in pricer.claim.legs):
        narrow, wide = (pricer.worth(edge=ramp) for ramp in settings.ramps)
        # The bias starts with the square of the width, and this takes that term out.
        gradient = gradient_of((4.0 * narrow - wide) / 3.0, "likelihood", pricer.dynamics, settings)
        if is_differentiable([], gradient):
            return gradient, "smoothed"
    return None, None


def _exact_worths(pricer: PathPricer, blend: Ramp | None) -> Iterator[tuple[Value, Sense]]:
    yield pricer.worth(), "pathwise"
    is_steered = pricer.driver.paths.sampler.steering is not None  # Surviving steps would undo the steering.
    for technique in (conditioned,) if is_steered else (conditioned, surviving):
        try:
            yield pricer.worth(technique), "likelihood"
        except Unsuitable:
            continue
    dynamics = pricer.dynamics
    if (
        dynamics.has_density
        and dynamics.scheme != "milstein"
        and not has_heavy_weights(pricer.driver.paths, pricer.claim)
    ):
        if blend and all(leg.payoff.uses_primitives for leg in pricer.claim.legs):
            yield blended_worth(pricer, blend), "likelihood"
        # The weight has a mean of one, so taking it off with the worth on the forwards only cuts the variance.
        baseline = stop_gradient(pricer.on_forwards(pricer.claim.legs)) * pricer.driver.draws.weight * pricer.sign
        yield (
            pricer.worth(weighted, SPREAD_UNTIL_END) - baseline * likelihood_weight(pricer, SPREAD_UNTIL_END),
            "likelihood",
        )
