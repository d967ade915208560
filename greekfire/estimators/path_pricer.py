"""Traces a claim's discounted payoff on one path, by whichever technique an estimator asks for."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from greekfire.core.primitives import Edge, current_edge, edges_replaced
from greekfire.core.scenarios import Shifts
from greekfire.kernel.functions import total
from greekfire.kernel.graph import current
from greekfire.kernel.value import Value, lift
from greekfire.models.dynamics import Dynamics
from greekfire.simulation.claim import Claim, Leg
from greekfire.simulation.driver import Driver
from greekfire.simulation.exercise import ExercisePolicy
from greekfire.simulation.ledger import Account, Ledger
from greekfire.simulation.path_statistics import PathStatistics
from greekfire.simulation.paths import Due, Paths
from greekfire.simulation.stepping import Stepper, Transition

T = TypeVar("T")
Technique = Callable[..., Value]  # (path pricer, leg, *settings): the leg's discounted cash on a path


class Ending(NamedTuple):
    """A leg that has been taken along its path, and is yet to be settled."""

    ledger: Ledger
    before_last: Account
    last: Transition
    final: Account

    def settle(self) -> Value:
        return self.ledger.settle(self.final, self.last)


def plain(pricer: "PathPricer", leg: Leg) -> Value:
    return pricer.follow(leg, Stepper(pricer.dynamics)).settle()


def dynamics_of(paths: Paths, claim: Claim) -> Dynamics:
    return claim.own_dynamics or paths.dynamics


def pool_ends(paths: Paths, claim: Claim) -> Due | None:
    """Where a step can have almost no noise: the dates between which there is enough of it, if there are such."""
    dynamics = dynamics_of(paths, claim)
    can_pool = dynamics.variance_can_vanish and dynamics.has_density and dynamics.noise_adds_up
    is_interrupted = claim.observes_every_step or dynamics.ends_steps_abruptly
    return paths.gaps.ends if can_pool and paths.gaps.are_wide and not is_interrupted else None


def has_heavy_weights(paths: Paths, claim: Claim) -> bool:
    """Whether weights that divide by a step's deviation have heavy tails."""
    return dynamics_of(paths, claim).variance_can_vanish and pool_ends(paths, claim) is None


class PathPricer:
    def __init__(self, driver: Driver, claim: Claim, dynamics: Dynamics | None = None) -> None:
        self.driver = driver
        self.claim = claim
        self.dynamics = dynamics or dynamics_of(driver.paths, claim)
        self._kept: dict[object, Any] = {}

    def follow(
        self,
        leg: Leg,
        stepper: Stepper,
        statistics: type[PathStatistics] = PathStatistics,
        *,
        samples_crossing: bool = True,
        stops_weight: bool = False,
    ) -> Ending:
        key = (leg, stepper, statistics, samples_crossing, stops_weight, current_edge())
        if key not in self._kept:
            ledger = Ledger(
                self.claim,
                leg,
                stepper.dynamics,
                statistics,
                samples_crossing=samples_crossing,
                stops_weight=stops_weight,
            )
            self._kept[key] = Ending(
                ledger, *self.driver.fold(stepper, leg, ledger.open(stepper.start()), ledger.advance)
            )
        ending: Ending = self._kept[key]
        return ending

    def once(self, make: Callable[["PathPricer"], T]) -> T:
        """What several columns share is traced for the first of them."""
        if make not in self._kept:
            self._kept[make] = make(self)
        made: T = self._kept[make]
        return made

    def cash(self, technique: Technique = plain, *settings: Hashable, edge: Edge | None = None) -> Value:
        key = (technique, settings, edge)
        if key not in self._kept:
            with edges_replaced(edge):
                self._kept[key] = total(technique(self, leg, *settings) for leg in self.claim.legs)
        cash: Value = self._kept[key]
        return cash

    def simulated(self, technique: Technique = plain, *settings: Hashable, edge: Edge | None = None) -> Value:
        """The part of a path's worth that is random."""
        cash = self.sign * self.cash(technique, *settings, edge=edge)
        # A weight's mean is only about one, which would blur a worth that is certain.
        return self.driver.draws.weight * cash if self.is_random(cash) else cash

    def worth(self, technique: Technique = plain, *settings: Hashable, edge: Edge | None = None) -> Value:
        """A path's worth, whose mean is the price."""
        return self.simulated(technique, *settings, edge=edge) + self._parity_difference()

    @property
    def sign(self) -> int:
        return self.claim.parity.sign if self.claim.parity else 1

    def bumped(self, shifts: Shifts, policy: ExercisePolicy | None) -> "PathPricer":
        """The same on a market moved by finite amounts."""
        if shifts not in self._kept:
            dynamics = replace(self.dynamics, shifts=shifts) if shifts.bumps else self.dynamics
            self._kept[shifts] = PathPricer(self.driver, replace(self.claim, policy=policy), dynamics)
        pricer: PathPricer = self._kept[shifts]
        return pricer

    def on_forwards(self, legs: Sequence[Leg], edge: Edge | None = None) -> Value:
        """What the legs pay if every asset follows its forward."""
        if "forwards" not in self._kept:
            self._kept["forwards"] = Stepper(self.dynamics.without_noise())
        with edges_replaced(edge):
            return total(self.follow(leg, self._kept["forwards"]).settle() for leg in legs)

    def is_random(self, value: Value) -> bool:
        """Whether any random number has a bearing on it."""
        return not self.dynamics.is_noiseless and current.get().depends_on(value.id, "member")

    def _parity_difference(self) -> Value:
        """It is linear in the spots, so its mean is its value on the forwards.

        There the two contracts' jumps cancel, so any fixed number can stand for them, and leaves no false kink.
        """
        if self.claim.parity is None:
            return lift(0.0)
        return self.on_forwards(self.claim.parity.own_legs, _half) - self.sign * self.on_forwards(
            self.claim.legs, _half
        )


def _half(_: Value) -> float:
    return 0.5
