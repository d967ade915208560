"""Giles's vibrato: pathwise up to the last step, then a likelihood ratio over several draws of that step."""

from collections.abc import Callable

from greekfire.kernel.functions import freeze, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Value, lift, number, whole
from greekfire.models.model import Model, Step
from greekfire.products.payoff import Payoff
from greekfire.simulation.held import HeldWalk, hold
from greekfire.simulation.observer import Span
from greekfire.simulation.scene import Moment, Scene, Unsuitable
from greekfire.simulation.walk import Path, Walk
from greekfire.simulation.walls import Walls


class VibratoWalk(Walk):
    def __init__(self, scene: Scene, payoff: Payoff, model: Model, pairs: int, last_step: float | None) -> None:
        """Draws `pairs` antithetic pairs of the last step, which is widened to `last_step` years if that is given."""
        super().__init__(scene, payoff, model)
        if not model.has_density:
            raise Unsuitable("it needs steps with a density, which zero volatility or perfect correlation takes away")
        self._pairs, self._last_drawn = pairs, 0.0
        if last_step is not None:
            widest = self.grid.expiry - self.last_date_before_expiry()
            if len(model.assets) > 1:
                raise Unsuitable("it needs a single asset")
            if last_step > widest * (1 + 1e-9):
                raise Unsuitable(f"its last step must come after the contract's dates, so at most {widest:.6g} years")
            drawn = self.leave_undrawn(self.grid.expiry - min(last_step, widest), self.grid.expiry, in_loop=False)
            self._last_drawn = float(drawn[-1])

    def survival(self, walls: Walls, span: Span, landed: Value, moment: Moment) -> Value:
        return walls.survival(span, landed, None)

    def finish(self, final: Path, before_last: Callable[[], Path]) -> Value:
        path = before_last()
        step, means, deviations = self.last_law(path, self._last_drawn)
        inner, normals = self.scene.once(("vibrato", self._pairs, len(means)), lambda: self._inner_draws(len(means)))
        # The weights have a mean of one, so taking off the worth at the mean changes nothing but the variance.
        baseline = freeze(self._worth(path, step, means))
        excesses = []
        for sign in (1.0, -1.0):
            noises = self.model.correlation.correlate([sign * z for z in normals])
            drawn = [mean + deviation * z for mean, deviation, z in zip(means, deviations, noises, strict=True)]
            held, weight = hold(self.model, drawn, means, deviations)
            excesses.append(weight * (self._worth(path, step, held) - baseline))
        return baseline + inner.sum(total(excesses)) * number(0.5 / self._pairs)

    def _inner_draws(self, width: int) -> tuple[Loop, list[Value]]:
        inner = Loop("vibrato", whole(self._pairs))
        return inner, self.scene.draws.rows(self._pairs, width).along(inner, lift(1, "word"))

    def _worth(self, path: Path, step: Step, log_ends: list[Value]) -> Value:
        return self.settle(
            self.arrive(path, step, self.scene.last, [self.model.coordinate.of_log(x) for x in log_ends])
        )


class DatedVibratoWalk(VibratoWalk, HeldWalk):
    """For a payoff that jumps on earlier dates too: the step into each of them is held as well."""

    def __init__(self, scene: Scene, payoff: Payoff, model: Model, pairs: int, last_step: float | None) -> None:
        super().__init__(scene, payoff, model, pairs, last_step)
        self.pools = False
        self.hold_only(self.needed_steps().astype(float))
        if last_step is not None and self.holds_every_step and self._drawn is not None:
            raise Unsuitable("a wide last step cannot follow jumps or cash dividends in a payoff with several jumps")
