"""A walk whose steps stay where they fell when a parameter moves, while their likelihood changes instead.

Differentiated in the `still` sense it gives likelihood-ratio and Malliavin weights, of any order. In the `moving` sense
it is the plain walk, so one sense after the other gives the mixed estimators.
"""

from collections.abc import Callable, Sequence

import numpy as np

from greekfire.core.timeline import Array
from greekfire.kernel.functions import at_least, exp, freeze, log, normal_cdf, nudge, total, where
from greekfire.kernel.value import Operand, Table, Value, lift
from greekfire.models.coordinates import LEAST_RATIO
from greekfire.models.model import Model, Step
from greekfire.products.payoff import Payoff
from greekfire.simulation.observer import Span, highest
from greekfire.simulation.scene import Moment, Scene, Unsuitable
from greekfire.simulation.walk import Path, Walk
from greekfire.simulation.walls import Walls

# The least chance that the first step is made to set no record. At the record that chance is zero, but has a slope.
_NO_RECORD_SHARE = 0.25


def require_density(model: Model) -> None:
    if not model.has_density:
        raise Unsuitable("it needs steps with a density, which zero volatility or perfect correlation takes away")
    if model.scheme == "milstein":
        raise Unsuitable("it needs Gaussian steps, and Milstein's are not")


def likelihood(log_density: Value) -> Value:
    """One, with the derivatives of a density ratio in the still sense and none in the moving sense."""
    return freeze(exp(nudge(log_density)), "moving")


def hold(
    model: Model | None,
    drawn: Sequence[Value],
    means: Sequence[Value],
    deviations: Sequence[Value],
    share: Operand = 1.0,
) -> tuple[list[Value], Value]:
    """Hold Gaussian draws still, or that share of their movement. Returns them, and their likelihood.

    They are correlated as the model's assets are; with no model there is just one.
    """
    noises, held, log_density = [], [], lift(0.0)
    for x, mean, deviation in zip(drawn, means, deviations, strict=True):
        x = share * freeze(x, "still") + (1.0 - share) * x
        noises.append((x - mean) / deviation)
        log_density += log((share * freeze(deviation, "still") + (1.0 - share) * deviation) / deviation)
        # Restated by its own noise, so that a moving derivative can then be differentiated in the still sense.
        held.append(x if isinstance(share, Value) else freeze(mean + deviation * freeze(noises[-1], "moving"), "still"))
    if model is not None:
        noises, log_density = model.correlation.decorrelate(noises), log_density - model.correlation.log_determinant
    return held, likelihood(log_density - 0.5 * total(z * z for z in noises))


class HeldWalk(Walk):
    def __init__(self, scene: Scene, payoff: Payoff, model: Model, spread: bool = False) -> None:
        """If `spread`, the path is brought back evenly over all the steps before each date, not held at every one."""
        super().__init__(scene, payoff, model)
        require_density(model)
        self._shares: Table | None = None
        self.pools = scene.can_pool(model)
        if spread and not self.pools:
            ends = self.grid.times[1:][self.needed_steps()]
            self.hold_only(
                self.grid.lengths / (ends[np.searchsorted(ends, self.grid.midpoints)] - self.grid.times[:-1])
            )

    def hold_only(self, shares: Array) -> None:
        """Hold this share of each step's movement. It must be all of it where the payoff looks."""
        if (shares < 1).any() and not self.model.ends_steps_abruptly:
            self._shares = Table(shares)

    @property
    def holds_every_step(self) -> bool:
        return self._shares is None and not self.pools

    def move(self, path: Path, step: Step, moment: Moment) -> tuple[tuple[Value, ...], Path]:
        moved, path = super().move(path, step, moment)
        pairs = list(zip(path.x, step.laws, strict=True))
        means = [self.model.moved(x, law, 0.0) for x, law in pairs]
        deviations = [abs(self.model.coordinate.unit(x)) * law.deviation for x, law in pairs]
        share = 1.0 if self._shares is None else self._shares[moment.step]
        held, weight = hold(self.model, moved, means, deviations, share)
        holds = lift(share) > 0.0
        if self.pools:
            holds = self.ends_pool(moment)
            held = [where(holds, held[0], moved[0])]
        return tuple(held), path._replace(weight=path.weight * where(holds, weight, 1.0))

    def advance(self, path: Path, moment: Moment) -> Path:
        path = super().advance(path, moment)
        self._landed = path.x
        return path

    def finish(self, final: Path, before_last: Callable[[], Path]) -> Value:
        # The loop's own variable starts at the spot, which moves. This one holds only steps, so it is seen not to.
        return super().finish(final._replace(x=tuple(map(self.scene.time.last, self._landed))), before_last)

    def seen(self, x: tuple[Value, ...]) -> tuple[Value, ...]:
        # On the payoff's dates the path is wholly held. Saying so shows that no jump of the payoff moves.
        return x if self.holds_every_step else tuple(freeze(value, "still") for value in x)

    def gaussian(self, path: Path, mean: Value, deviation: Value, z: Value) -> tuple[Value, Path]:
        (held,), weight = hold(None, [mean + deviation * z], [mean], [deviation])
        return held, path._replace(weight=path.weight * weight)

    def survival(self, walls: Walls, span: Span, landed: Value, moment: Moment) -> Value:
        # Only the side of the barrier that the extremum falls on matters, so its density integrates to the bridge's.
        return walls.survival(span, landed, None)

    def raise_record(self, path: Path, span: Span, moment: Moment) -> Path:
        """The joint density of end point and extremum. A maximum below the record counts only as being below it."""
        if self.scene.problem.crossing not in ("sampled", "newton"):
            return super().raise_record(path, span, moment)
        record, u = path.watched, at_least(normal_cdf(moment.spare["extremum"]), LEAST_RATIO)

        def exceeding(top: Value) -> Value:
            return 2.0 * (top - span.start) * (top - span.end) / span.variance

        ends_below = span.end < record
        needed = where(ends_below, exceeding(record), 0.0)
        reserved = where(ends_below & moment.step.equals(0), 1.0 - _NO_RECORD_SHARE, 1.0)
        tried = freeze(exp(-needed) * reserved)
        sets_record = u <= tried
        top = freeze(highest(span, freeze(needed - log(where(sets_record, u / tried, 0.5)))), "still")
        top = freeze(highest(span, freeze(exceeding(top), "moving")), "still")  # restated as in `hold`
        density = likelihood(log(at_least(2.0 * top - span.start - span.end, 1e-12) / span.variance) - exceeding(top))
        weight = where(sets_record, density / reserved, (1.0 - exp(-needed)) / at_least(1.0 - tried, 1e-12))
        return path._replace(watched=where(sets_record, top, record), weight=path.weight * freeze(weight, "moving"))
