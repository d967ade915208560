"""A followed trade's books at one visit: what it has just fixed, whether it lives on, and its state."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from greekfire.core.observation import Cashflow, ExerciseRight
from greekfire.core.params import Lowered, real
from greekfire.core.primitives import Real
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.kernel.functions import at_least, normal_cdf, select, total
from greekfire.kernel.value import Value, lift
from greekfire.models.dynamics import Dynamics
from greekfire.products.base import ExerciseTerms
from greekfire.simulation.claim import Claim, Leg, lower_claim
from greekfire.simulation.exercise import Decision, ExercisePolicy, PolicyState
from greekfire.simulation.ledger import Account, Ledger, expected
from greekfire.simulation.problem import Problem
from greekfire.simulation.stepping import PathState, Transition

# A leg's flags for the estimators of Greeks. Kept as they are, they would split one kind of trade into several.
_OF_NO_ACCOUNT: dict[str, Any] = dict.fromkeys(
    ("has_earlier_date", "has_earlier_step", "observes_before_last_step", "ends_on_dividend"), True
)


class Position(Lowered):
    claim: Claim
    regressors: Regressors
    size: Value

    @classmethod
    def of(cls, problem: Problem, policy: ExercisePolicy | None, size: float) -> "Position":
        claim = lower_claim(problem, problem.payoffs, problem.today.level)
        claim = replace(claim, legs=tuple(replace(leg, **_OF_NO_ACCOUNT) for leg in claim.legs), policy=policy)
        return cls(claim, Regressors.of(problem, ExerciseTerms(None)), real(size))


class Late(NamedTuple):
    """A payment that is fixed now and made later."""

    worth: Value  # in today's money
    time: Value


class _Noted(ExercisePolicy):
    """A policy that keeps a note of the rights that it used last."""

    policy: ExercisePolicy
    used: list[Value]

    def start(self) -> PolicyState:
        return self.policy.start()

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        state, self.used[:] = self.policy.decide(state, decision)
        return state, self.used


class _Ledger(Ledger):
    """A ledger that notes the payments that name a time of their own."""

    def __init__(self, claim: Claim, leg: Leg, dynamics: Dynamics) -> None:
        self._used: list[Value] = []
        self._noted: list[list[Late]] = []
        self._of_rights: list[Late] = []
        super().__init__(replace(claim, policy=claim.policy and _Noted(claim.policy, self._used)), leg, dynamics)

    def worth(self, cashflows: Iterable[Cashflow], transition: Transition | None) -> Real:
        cashflows, past, worth = list(cashflows), self.leg.payoff.past, super().worth
        self._noted.append(
            [
                Late(
                    self.discount(transition) * expected(worth([each], transition)),
                    each.time - (past.years if past else 0.0),
                )
                for each in cashflows
                if each.time is not None
            ]
        )
        return worth(cashflows, transition)

    def _decide(self, account: Account, rights: Sequence[ExerciseRight], *rest: Any) -> Account:
        first = len(self._noted)
        decided = super()._decide(account, rights, *rest)
        for used, payments in zip(self._used, self._noted[first:], strict=False):
            self._of_rights += [Late(account.survival * used * worth, time) for worth, time in payments]
        del self._noted[first:]
        return decided

    def late(self, survival: Value) -> list[Late]:
        """Those since it was last asked, when the leg had that chance of being alive."""
        late = [Late(survival * worth, time) for each in self._noted for worth, time in each] + self._of_rights
        self._noted, self._of_rights = [], []
        return late

    def features(self, account: Account) -> list[Value]:
        payoff = self.leg.payoff
        memory = account.state[:-1] if payoff.stops_itself else account.state
        return [*memory, *([self._statistics.final(account.statistic)] if payoff.extremum or payoff.average else [])]

    def is_alive(self, account: Account) -> Value:
        return account.survival * (account.state[-1] if self.leg.payoff.stops_itself else 1.0)


class Entry(NamedTuple):
    """What an event adds to the books."""

    accounts: tuple[Account, ...]  # after it, by leg
    fixed: Value  # in today's money, whenever it is paid
    late: list[Late]  # the parts of that which name a time of their own


class Books:
    """Those of all a position's legs."""

    def __init__(self, position: Position, dynamics: Dynamics) -> None:
        self._position, self._dynamics = position, dynamics
        self._ledgers = [_Ledger(position.claim, leg, dynamics) for leg in position.claim.legs]

    def open(self, path: PathState) -> Entry:
        accounts = tuple(ledger.open(path) for ledger in self._ledgers)
        late = [each for ledger in self._ledgers for each in ledger.late(lift(1.0))]
        return _entry(accounts, [each.cash for each in accounts], late)

    def advance(self, accounts: Sequence[Account], transition: Transition, is_last: Value) -> Entry:
        following, fixed, late = [], [], []
        for ledger, before in zip(self._ledgers, accounts, strict=True):
            account = ledger.advance(before._replace(cash=lift(0.0)), transition)
            late += ledger.late(before.survival)
            fixed.append(select(is_last, ledger.settle(account, transition), account.cash))
            late += ledger.late(select(is_last, account.survival, 0.0))
            if self._position.claim.crossing == "bridge":  # It gave a chance of survival, which must be decided.
                survives = normal_cdf(transition.draws.spare["extremum"]) <= account.survival
                account = account._replace(survival=select(survives & (account.survival > 0.0), 1.0, 0.0))
            following.append(account)
        return _entry(following, fixed, late)

    def is_alive(self, accounts: Sequence[Account]) -> Value:
        """1 if any leg is, and else 0."""
        return reduce(at_least, [ledger.is_alive(each) for ledger, each in zip(self._ledgers, accounts, strict=True)])

    def features(self, accounts: Sequence[Account], transition: Transition) -> list[Value]:
        """All that the trade's future depends on, as the step ends. The level comes first."""
        pairs = list(zip(self._ledgers, accounts, strict=True))
        memory = [account.survival for ledger, account in pairs if ledger.barrier and len(pairs) > 1]
        memory += [each for ledger, account in pairs for each in ledger.features(account)]
        observation, one = self._ledgers[0].observation(transition), lift(1.0)
        decision = Decision(
            rights=(),
            observation=observation._replace(time=self._dynamics.clock.ends[transition.draws.step]),
            memory=tuple(memory),
            goes_on=one,
            cash=lift(0.0),
            survival=one,
            discount=one,
            dynamics=self._dynamics,
            level=self._position.claim.level,
            path=transition.after,
            transition=transition,
        )
        return [observation.sampled_level, *self._position.regressors.features(decision)]


def _entry(accounts: Sequence[Account], fixed: Sequence[Value], late: list[Late]) -> Entry:
    return Entry(tuple(each._replace(cash=lift(0.0)) for each in accounts), total(fixed), late)
