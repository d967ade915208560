"""Paths that start part of the way along the timeline, from states that an earlier kernel reached."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from greekfire.core.params import count
from greekfire.core.scenarios import Shifts
from greekfire.core.timeline import Timeline
from greekfire.kernel.value import Value, lift
from greekfire.simulation.claim import Claim
from greekfire.simulation.driver import Driver, Folded, map_values
from greekfire.simulation.ledger import Account, Ledger
from greekfire.simulation.paths import Paths
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.stepping import PathState, StepDraws, Stepper


class Stretch(NamedTuple):
    paths: Paths  # Its steps are the stretch's own.
    claim: Claim
    shifts: Shifts
    first_step: Value

    def between(self, first: int, last: int, design: Design, timeline: Timeline) -> "Stretch":
        """From one index in the timeline's times to another, on that design's random numbers."""
        paths = self.paths.sampled_by(design, timeline)
        sampler = replace(paths.sampler, is_single_step=False, refinement=None)
        return self._replace(paths=replace(paths, sampler=sampler, steps=count(last - first)), first_step=count(first))


def state_of(path: PathState, account: Account) -> list[Value]:
    """All that the future of a live contract depends on."""
    factors = [each for own in path.factors for each in own]
    return [*path.x, *factors, *path.rates, *account.state, account.statistic]


@dataclass(frozen=True)
class _ResumedStepper(Stepper):
    state: PathState | None = None

    def start(self) -> PathState:
        return self.state or super().start()


class StretchDriver(Driver):
    def __init__(self, stretch: Stretch, claim: Claim) -> None:
        """The claim is the stretch's, with a policy."""
        super().__init__(stretch.paths)
        self._first_step = stretch.first_step
        self.stepper = Stepper(replace(stretch.paths.dynamics, shifts=stretch.shifts))
        (leg,) = claim.legs
        self.ledger = Ledger(claim, leg, self.stepper.dynamics)

    def _draws_for(self, stepper: Stepper) -> StepDraws:
        return super()._draws_for(stepper)._replace(step=self._first_step + self.time.index)

    def resumed(self, state: Sequence[Value]) -> tuple[PathState, Account]:
        """The inverse of `state_of`, for a contract that is alive and has paid nothing."""
        today, values = self.stepper.start(), iter(state)
        opened = self.ledger.open(today)
        x, factors, rates, memory, statistic = map_values(
            lambda _: next(values), (today.x, today.factors, today.rates, opened.state, opened.statistic)
        )
        zero, one = lift(0.0), lift(1.0)
        account = opened._replace(state=memory, statistic=statistic, survival=one, cash=zero, exercised=zero)
        return today._replace(x=x, factors=factors, rates=rates), self._revived(account)

    def follow(self, path: PathState, account: Account, *, revives: bool = False) -> Folded[Account]:
        """If it `revives`, a payoff that has stopped itself goes on all the same."""
        ledger, stepper = self.ledger, _ResumedStepper(self.stepper.dynamics, state=path)
        if not revives:
            return self.fold(stepper, ledger.leg, account, ledger.advance)
        return self.fold(stepper, ledger.leg, account, lambda *each: self._revived(ledger.advance(*each)))

    def _revived(self, account: Account) -> Account:
        if not self.ledger.leg.payoff.stops_itself:
            return account
        return account._replace(state=(*account.state[:-1], lift(1.0)))
