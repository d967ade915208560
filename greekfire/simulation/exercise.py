"""What decides a product's rights of exercise."""

from typing import Any, NamedTuple

from greekfire.core.observation import ExerciseRight, Observation, State
from greekfire.core.params import Lowered
from greekfire.kernel.value import Value, lift
from greekfire.models.dynamics import Dynamics
from greekfire.products.underlying import ObservedLevel
from greekfire.simulation.stepping import PathState, Transition

PolicyState = tuple[Any, ...]  # a nest of tuples of traced values


class Decision(NamedTuple):
    """All that a policy may go by, once a date's cash flows are paid and its barrier is met."""

    rights: tuple[ExerciseRight, ...]  # each with its worth on this date, whenever it is paid
    observation: Observation
    memory: State  # the payoff's own state
    goes_on: Value  # 0 if the payoff has stopped itself, on this date or before, and else 1
    cash: Value  # paid so far, in today's money
    survival: Value  # the chance that no barrier or right has ended the contract
    discount: Value
    dynamics: Dynamics
    level: ObservedLevel
    path: PathState
    transition: Transition | None  # None today

    @property
    def steps_taken(self) -> Value:
        return lift(0, "integer") if self.transition is None else self.transition.draws.step + 1


class ExercisePolicy(Lowered):
    """Decides which rights of exercise a path uses. It is asked today and after every step."""

    def start(self) -> PolicyState:
        return ()

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        """Its next state, and for each right 1 if it is used now and else 0. At most one is used."""
        raise NotImplementedError

    def settle(self, state: PolicyState, worth: Value, cash: Value) -> Value:
        """What a path counts for, given the worth of all that it paid, and that `cash` before any weight."""
        return worth
