"""Paths that are drawn so as to survive a barrier. They are bent for one product, so no other can share them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from greekfire.core.piecewise import FAR, normal_mass
from greekfire.estimators.conditioning import conditioned, level_after, over_last_date, require_gaussian
from greekfire.estimators.likelihood import require_density
from greekfire.estimators.path_pricer import PathPricer, pool_ends
from greekfire.kernel.functions import at_least, at_most, normal_cdf, normal_quantile, select
from greekfire.kernel.value import Value, is_constant
from greekfire.models.law import Law
from greekfire.simulation.barrier import BarrierMonitor
from greekfire.simulation.bridge import LevelBridge
from greekfire.simulation.claim import Leg
from greekfire.simulation.stepping import PathState, Stepper, Survival

_LEAST_TAIL = {"float64": 1e-100, "float32": 1e-15}


def surviving(pricer: PathPricer, leg: Leg) -> Value:
    """The leg's cash over steps that survive, with its last draw integrated."""
    bridge = LevelBridge(pricer.claim, pricer.dynamics)
    barrier = BarrierMonitor.of(leg, bridge, pricer.claim.crossing)
    if barrier is None:
        return conditioned(pricer, leg)
    require_gaussian(pricer, leg)
    require_density(pricer.dynamics)
    paths = pricer.driver.paths
    pools = pool_ends(paths, pricer.claim) if leg.has_earlier_date else None
    least_tail = _LEAST_TAIL[paths.precision]
    return over_last_date(
        pricer, leg, _SurvivingStepper(pricer.dynamics, pools, bridge=bridge, barrier=barrier, least_tail=least_tail)
    )


@dataclass(frozen=True)
class _SurvivingStepper(Stepper):
    bridge: LevelBridge = field(kw_only=True)
    barrier: BarrierMonitor = field(kw_only=True)
    least_tail: float = field(kw_only=True)

    def diffuse(
        self, state: PathState, laws: Sequence[Law], index: Value
    ) -> tuple[tuple[Value, ...], PathState, Survival]:
        (x,), (law,), coordinate = state.x, laws, self.dynamics.coordinate
        span = self.bridge.span(state.x, state.x, laws)
        mean = self.dynamics.moved(x, law, 0.0)
        barrier = self.barrier.on(index)
        low, high = barrier.open_range_when_due(span, law, mean, coordinate.unit(x) * law.deviation, index)
        chance, noise = _truncated(low, high, law.noise, self.least_tail)
        is_due = barrier.dates.at(index)  # On other steps nothing is cut off, and a kernel can skip that work.
        chance, noise = select(is_due, chance, 1.0), select(is_due, noise, law.noise)
        level = level_after(self.bridge, law, coordinate.log_ratio(x) + law.growth, law.deviation)
        if law.dividend is not None:
            level -= law.dividend * self.bridge.multiple
        diffused, state, _ = super().diffuse(state, [law._replace(noise=noise)], index)
        return diffused, state, Survival(chance, level)


def _truncated(low: Value, high: Value, z: Value, least: float) -> tuple[Value, Value]:
    """The chance that a standard normal lies between the bounds, and z mapped to there in order."""
    open_below, open_above = is_constant(low, -FAR), is_constant(high, FAR)
    if open_below or open_above:
        chance = normal_cdf(high) if open_below else normal_cdf(-low)
    else:
        (chance,) = normal_mass(0.0, low, high)
    below = (0.0 if open_below else normal_cdf(low)) + normal_cdf(z) * chance
    beyond = (0.0 if open_above else normal_cdf(-high)) + normal_cdf(-z) * chance
    quantile = normal_quantile(at_least(at_most(below, beyond), least))
    return chance, select(below < beyond, quantile, -quantile)
