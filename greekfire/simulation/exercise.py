"""What decides a product's rights of exercise."""

from typing import NamedTuple

from greekfire.core.observation import ExerciseRight, Observation, State
from greekfire.core.params import Lowered
from greekfire.kernel.value import Value, lift
from greekfire.models.dynamics import Dynamics
from greekfire.products.underlying import ObservedLevel
from greekfire.simulation.stepping import PathState, Transition


class Decision(NamedTuple):
    """All that a policy may go by on one date. Today has no `transition`."""

    right: ExerciseRight
    observation: Observation
    discount: Value
    dynamics: Dynamics
    level: ObservedLevel
    state: PathState
    transition: Transition | None

    @property
    def steps_taken(self) -> Value:
        return lift(0, "integer") if self.transition is None else self.transition.draws.step + 1


class ExercisePolicy(Lowered):
    """Turns rights into cash. It is asked today and after every step."""

    def start(self) -> State:
        return ()

    def decide(self, state: State, decision: Decision) -> tuple[State, Value]:
        """Its next state, and what is paid now."""
        raise NotImplementedError

    def settle(self, state: State, discount: Value) -> Value:
        """What is paid at expiry."""
        return lift(0.0)
