"""How a note ends on a path: called on one of its observations, or repaid at expiry, in full or at a loss."""

from typing import NamedTuple

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.observation import Expiry
from greekfire.core.params import Lowered, real
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.kernel.functions import select
from greekfire.kernel.value import Value, lift
from greekfire.products.payoff import Redeemable
from greekfire.simulation.ledger import Account, Ledger, expected
from greekfire.simulation.problem import Problem
from greekfire.simulation.stepping import Stepper, Transition

LOSS, EXPECTED_LIFE = "redemption.loss", "redemption.expected_life"
MOST_CALL_DATES = 400  # Each is a column of the kernel.


def called_name(number: int) -> str:
    return f"redemption.called[{number}]"


def is_redemption(name: str) -> bool:
    return name.startswith("redemption.")


def note_of(problem: Problem) -> Redeemable:
    notes = [payoff for payoff in problem.payoffs if isinstance(payoff, Redeemable)]
    if not notes:
        raise Refusal(("redemption",), 'only a contract of type "autocallable" has a redemption; leave this out')
    if (count := int(notes[0].may_be_called.sum())) > MOST_CALL_DATES:
        raise Refusal(("redemption",), f"it covers up to {MOST_CALL_DATES} call dates, not {count:,}; leave this out")
    return notes[0]


def redemption_terms(problem: Problem) -> dict[str, list[Term]]:
    """By figure. An observation that allows no call has none."""
    note, expiry = note_of(problem), problem.contract.expiry
    numbers = np.flatnonzero(note.may_be_called).tolist()
    called = {number: Term(1.0, integrand(_is_called), _Observation(real(number))) for number in numbers}
    years_lost = [term._replace(weight=float(note.dates[0][number]) - expiry) for number, term in called.items()]
    return {
        **{called_name(number): [term] for number, term in called.items()},
        LOSS: [Term(1.0, integrand(_chance_of_loss))],
        EXPECTED_LIFE: [Term(expiry, integrand(_one)), *years_lost],
    }


class _Observation(Lowered):
    number: Value


class _Ending(NamedTuple):
    observations_survived: Value  # a whole number: on a plain path a dated barrier or a right ends all or nothing
    chance_of_loss: Value


def _is_called(pricer: PathPricer, observation: _Observation) -> Value:
    survived = pricer.once(_ending).observations_survived
    return select(abs(survived - observation.number) < 0.5, pricer.driver.draws.weight, 0.0)


def _weight(pricer: PathPricer, _: None) -> Value:
    return pricer.driver.draws.weight


# Its mean is one. As a control, it makes the chance of what happens on every path exactly one too.
PATH_WEIGHT = Term(1.0, integrand(_weight))


def _one(pricer: PathPricer, _: None) -> Value:
    return lift(1.0)


def _chance_of_loss(pricer: PathPricer, _: None) -> Value:
    return pricer.driver.draws.weight * pricer.once(_ending).chance_of_loss


def _ending(pricer: PathPricer) -> _Ending:
    (leg,) = pricer.claim.legs
    assert isinstance(leg.payoff, Redeemable)
    stepper, ledger = Stepper(pricer.dynamics), Ledger(pricer.claim, leg, pricer.dynamics)
    observations = leg.schedules[0]

    def advance(before: tuple[Account, Value], transition: Transition) -> tuple[Account, Value]:
        account = ledger.advance(before[0], transition)
        return account, before[1] + select(observations.at(transition.draws.step), account.survival, 0.0)

    opened = ledger.open(stepper.start())
    start = opened, opened.survival if observations.is_today else lift(0.0)
    _, last, (account, survived) = pricer.driver.fold(stepper, leg, start, advance)
    expiry = Expiry(ledger.bridge.level(last.seen), account.statistic, lift(1.0))
    return _Ending(survived, account.survival * expected(leg.payoff.chance_of_loss(account.state, expiry)))
