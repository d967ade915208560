"""How a path takes a step. No product has a say in it, so any number of them can share the path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from greekfire.core.piecewise import Piecewise
from greekfire.kernel.functions import exp, select, sqrt, stop_gradient
from greekfire.kernel.value import Operand, Table, Value, lift
from greekfire.models.dynamics import Dynamics, KnownSteps, Step
from greekfire.models.law import Law
from greekfire.models.numeraire import RateState
from greekfire.simulation.paths import Due


class PathState(NamedTuple):
    x: tuple[Value, ...]  # the assets' coordinates
    factors: tuple[tuple[Value, ...], ...]  # for each asset, the rest of its state, such as a variance
    weight: Value  # one, but with the derivatives of the path's likelihood
    # The first asset's Gaussian noise: what has gone into x so far, and the variance of all of it.
    noise: Value
    variance: Value
    # Noise that is kept out of x, to be added or integrated later.
    withheld_noise: Value
    withheld_variance: Value
    log_martingale: Value  # the first asset's: see `Law`
    rates: RateState  # the numeraire's, which is empty under today's curves


class StepDraws(NamedTuple):
    """A step's index and its standard normals. Those that are not the market's are named by their use."""

    step: Value
    normals: tuple[Value, ...]
    spare: dict[str, Value]
    growth_correction: Operand = 0.0


class Survival(NamedTuple):
    """What is known of a step that was drawn so as not to cross a barrier."""

    chance: Value
    free_level: Piecewise  # where the level would have ended without that condition


class Transition(NamedTuple):
    """One step of a path, as products are shown it."""

    draws: StepDraws
    step: Step
    before: PathState
    diffused: tuple[Value, ...]  # the coordinates before any jump or dividend that ends the step
    after: PathState
    seen: tuple[Value, ...]  # the coordinates after it, as a payoff sees them
    survival: Survival | None = None


@dataclass(frozen=True)
class Stepper:
    """Plain steps. An estimator overrides `diffuse` to draw them in a way of its own.

    With `pool_ends`, the spot's own noise is saved up until one of those dates, which gives the same path there in one
    wide Gaussian. With `drawn`, only that share of each step's noise is drawn.
    """

    dynamics: Dynamics
    pool_ends: Due | None = None
    drawn: Table | None = None

    @property
    def is_plain(self) -> bool:
        return self == Stepper(self.dynamics)

    def start(self) -> PathState:
        x, factors = self.dynamics.start()
        zero = lift(0.0)
        return PathState(x, factors, lift(1.0), zero, zero, zero, zero, zero, self.dynamics.numeraire.start())

    def advance(self, before: PathState, draws: StepDraws, known: KnownSteps | None = None) -> Transition:
        step = self.dynamics.step(
            draws.step, before.x, before.factors, before.rates, draws.normals, draws.growth_correction, known
        )
        laws = step.laws
        state = before._replace(variance=before.variance + laws[0].deviation * laws[0].deviation)
        if self.pool_ends:
            laws, state = _pooled(laws, state, self.pool_ends.at(draws.step))
        diffused, state, survival = self.diffuse(state, laws, draws.step)
        return self.arrive(draws, step, before, state, diffused)._replace(survival=survival)

    def diffuse(
        self, state: PathState, laws: Sequence[Law], index: Value
    ) -> tuple[tuple[Value, ...], PathState, Survival | None]:
        """Where the diffusion takes each asset."""
        dynamics, law = self.dynamics, laws[0]
        if self.drawn is None:
            diffused = tuple(dynamics.moved(x, each, each.noise) for x, each in zip(state.x, laws, strict=True))
            return diffused, state._replace(noise=state.noise + law.deviation * law.noise), None
        (x,), share = state.x, self.drawn[index]
        moved = dynamics.moved(x, law, share * law.noise)
        if not dynamics.coordinate.is_log:  # What is withheld is lognormal, so the rest of its step must be too.
            moved = select(share < 1.0, x * exp(law.growth + law.deviation * share * law.noise), moved)
        withheld = state.withheld_variance + law.deviation * law.deviation * (1.0 - share * share)
        return (moved,), state._replace(withheld_variance=withheld), None

    def arrive(
        self, draws: StepDraws, step: Step, before: PathState, state: PathState, diffused: tuple[Value, ...]
    ) -> Transition:
        """The step's jumps and dividends follow its diffusion."""
        landed = tuple(self.dynamics.jumped(asset, x, step.laws[asset]) for asset, x in enumerate(diffused))
        after = state._replace(
            x=landed,
            factors=step.factors,
            rates=step.rates.state,
            weight=state.weight * exp(step.log_weight),
            log_martingale=state.log_martingale + step.laws[0].log_martingale,
        )
        return Transition(draws, step, before, diffused, after, self.seen(landed))

    def seen(self, x: tuple[Value, ...]) -> tuple[Value, ...]:
        return x


def _pooled(laws: Sequence[Law], state: PathState, ends: Value) -> tuple[tuple[Law], PathState]:
    (law,) = laws
    variance = state.withheld_variance + law.deviation * law.deviation
    noise = state.withheld_noise + law.deviation * law.noise
    deviation = sqrt(variance)
    normal = stop_gradient(
        noise / deviation
    )  # It is standard normal whatever the parameters, so it need not move with them.
    law = law._replace(deviation=select(ends, deviation, 1.0), noise=select(ends, normal, 0.0))
    return (law,), state._replace(
        withheld_variance=select(ends, 0.0, variance), withheld_noise=select(ends, 0.0, noise)
    )
