"""What an estimator differentiates: a sum of payoffs on a model."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from greekfire.kernel.functions import total
from greekfire.kernel.value import Value, lift
from greekfire.models.model import Model
from greekfire.products.payoff import Payoff
from greekfire.products.primitives import Edge, edges_replaced
from greekfire.simulation.scene import Scene
from greekfire.simulation.walk import Walk


@dataclass(frozen=True, eq=False)
class Subject:
    scene: Scene
    legs: Sequence[Payoff]
    model: Model
    # Under put-call parity `legs` are the opposite contract's. They count with this sign, and these are its own.
    sign: int = 1
    own_legs: Sequence[Payoff] | None = None

    @classmethod
    def of(cls, scene: Scene, *, parity: bool) -> "Subject":
        opposite = scene.problem.contract.opposite() if parity else None
        if opposite is None:
            return cls(scene, scene.legs, scene.model)
        return cls(scene, opposite[0].legs(scene.today), scene.model, opposite[1], scene.legs)

    def bumped(self, bumps: dict[tuple[str, int], float]) -> "Subject":
        """The same on a market moved by finite amounts."""

        def make() -> Subject:
            moves = tuple((kind, asset, size) for (kind, asset), size in bumps.items())
            legs = self.scene.legs_for_differences(moves) if self.legs is self.scene.legs else self.legs
            if not bumps and legs is self.legs:
                return self
            return replace(self, legs=legs, model=self.model.bumped(moves))

        return self.scene.once((self, "bumped", *bumps.items()), make)

    def walks(
        self, make: Callable[..., Walk] = Walk, *settings: Hashable, edge: Edge | None = None
    ) -> list[tuple[Walk, Value]]:
        """Each leg's walk, made by `make(scene, leg, model, *settings)`, and the discounted cash that it finds."""

        def trace() -> list[tuple[Walk, Value]]:
            with edges_replaced(edge):
                walks = [make(self.scene, leg, self.model, *settings) for leg in self.legs]
                return [(walk, walk.value()) for walk in walks]

        return self.scene.once((self, make, settings, cast(Hashable, edge)), trace)

    def simulated(self, *walk: Any, edge: Edge | None = None) -> Value:
        """The part of a path's worth that is random."""
        cash = self.sign * total(value for _, value in self.walks(*walk, edge=edge))
        # A weight's mean is only about one, which would blur a worth that is certain.
        is_random = not self.model.is_noiseless and self.scene.is_random(cash)
        return self.scene.draws.weight * cash if is_random else cash

    def worth(self, *walk: Any, edge: Edge | None = None) -> Value:
        """A path's worth, whose mean is the price."""
        return self.simulated(*walk, edge=edge) + self.scene.once((self, "parity"), self._parity_difference)

    def on_forwards(self, legs: Sequence[Payoff], edge: Edge | None = None) -> Value:
        forwards = self.model.without_noise()
        with edges_replaced(edge):
            return total(Walk(self.scene, leg, forwards).value() for leg in legs)

    def _parity_difference(self) -> Value:
        """It is linear in the spots, so its mean is its value on the forwards.

        There the two contracts' jumps cancel, so any fixed number can stand for them, and leaves no false kink.
        """
        if self.own_legs is None:
            return lift(0.0)
        return self.on_forwards(self.own_legs, _half) - self.sign * self.on_forwards(self.legs, _half)


def _half(_: Value) -> float:
    return 0.5
