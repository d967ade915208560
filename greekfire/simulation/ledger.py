"""A leg's books along a path: it shows each step to the payoff, and adds up what is paid."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from greekfire.core.observation import Cashflow, ExerciseRight, Expiry, Observation, State
from greekfire.core.piecewise import Piecewise
from greekfire.core.primitives import Real
from greekfire.kernel.functions import select, stop_gradient, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Operand, Value, lift
from greekfire.models.dynamics import Dynamics
from greekfire.models.numeraire import RateState
from greekfire.simulation.barrier import BarrierMonitor
from greekfire.simulation.bridge import LevelBridge, Span
from greekfire.simulation.claim import Claim, Leg
from greekfire.simulation.exercise import Decision, PolicyState
from greekfire.simulation.path_statistics import PathStatistics
from greekfire.simulation.paths import Due
from greekfire.simulation.stepping import PathState, Transition


class Account(NamedTuple):
    """All that a leg remembers of a path."""

    state: State  # the payoff's
    policy_state: PolicyState
    statistic: Value  # its running extremum or integral
    survival: Value  # the chance that no barrier or right has ended it
    cash: Value  # paid so far, discounted
    exercised: Value  # the chance that a right has ended it
    weight: Value  # one, but with the derivatives of the likelihood of the leg's own draws
    # The path's noise and variance as they stood on the leg's latest date.
    noise: Value
    variance: Value
    path_weight: Value  # the path's own, as it stood when the leg ended


def expected(amount: Real) -> Value:
    return amount.expectation() if isinstance(amount, Piecewise) else amount


class Ledger:
    def __init__(
        self,
        claim: Claim,
        leg: Leg,
        dynamics: Dynamics,
        statistics: type[PathStatistics] = PathStatistics,
        *,
        samples_crossing: bool = True,
        stops_weight: bool = False,
    ) -> None:
        """Unless it `samples_crossing`, a barrier counts by its chance of being crossed, whatever the setting.

        If it `stops_weight`, the steps after the leg has ended do not count in the path's likelihood.
        """
        self._stops_weight = stops_weight
        self.leg = leg
        self.dynamics = dynamics = dynamics.paying_at(claim.payments)
        self.bridge = LevelBridge(claim, dynamics)
        self.barrier = BarrierMonitor.of(leg, self.bridge, claim.crossing)
        watched = None if leg.payoff.knock_in is None else leg.payoff.continuous_barrier
        self._knock_in = watched and BarrierMonitor(watched, Due(None), self.bridge, claim.crossing)
        self._level = claim.level
        self._policy = claim.policy
        self._statistics = statistics(leg, self.bridge, claim.crossing)
        self._samples_crossing = samples_crossing

    def open(self, path: PathState) -> Account:
        """After today's observation. It is fixed already, but a right has yet to be decided on."""
        leg, zero, one = self.leg, lift(0.0), lift(1.0)
        policy_state = self._policy.start() if self._policy else ()
        statistic = self._statistics.start(path.x)
        past = leg.payoff.past
        state, before_today = (past.state, past.state_before_today) if past else (leg.payoff.start(), None)
        account = Account(state, policy_state, statistic, one, self._owed(), zero, one, zero, zero, one)
        discount = self.discount(None)
        seen = tuple(map(stop_gradient, path.x))
        if before_today is None and any(schedule.is_today for schedule in leg.schedules):
            today = self._today(seen)._replace(zero_rate=lambda tenor: stop_gradient(self._zero_rate(None, tenor)))
            outcome = leg.payoff.observe(account.state, today)
            cash = discount * expected(self.worth(outcome.cashflows, None))
            account = account._replace(state=outcome.state, cash=account.cash + cash)
        if self.barrier and not self.barrier.is_continuous and self.barrier.dates.is_today:
            barrier = self.barrier.on(None)
            survival = barrier.inside(self.bridge.of_assets(seen))
            rebate = discount * barrier.rebate * (1.0 - survival)
            account = account._replace(survival=survival, cash=account.cash + rebate)
        if self._policy:
            today = self._today(path.x)
            rights = leg.payoff.observe(state if before_today is None else before_today, today).rights
            return self._decide(account, rights, today, path, None)
        return account

    def _owed(self) -> Value:
        if (owed := self.leg.owed) is None:
            return lift(0.0)
        loop = Loop("owed", owed.count)
        return loop.sum(owed.amounts[loop.index] * self.dynamics.discount_to_payment(owed.payments, loop.index, 0.0))

    def advance(self, account: Account, transition: Transition) -> Account:
        index, after = transition.draws.step, transition.after
        discount = self.discount(transition)
        span = self._span(transition)
        observation = self.observation(transition)._replace(untouched=self._untouched(span, transition))
        state, weight_of_records = self._statistics.records_after(account.state, transition)
        outcome = self.leg.payoff.observe(state, observation)
        cashflows = outcome.cashflows
        if transition.survival:  # A date pays whether or not the path survives it, so its cash is a mean over both.
            free = observation._replace(level=transition.survival.free_level)
            cashflows = self.leg.payoff.observe(state, free).cashflows
        survival, rebate = self._cross(span, transition)
        paid = expected(self.worth(cashflows, transition)) + rebate
        statistic, weight = self._statistics.advance(
            account.statistic, span, self.bridge.of_assets(after.x), transition.draws
        )
        is_date = self.leg.observed.at(index)
        account = account._replace(
            state=outcome.state,
            statistic=statistic,
            survival=account.survival * survival,
            cash=account.cash + account.survival * discount * paid,
            weight=account.weight * weight * weight_of_records,
            noise=select(is_date, after.noise, account.noise),
            variance=select(is_date, after.variance, account.variance),
            path_weight=self.path_weight(account, transition) if self._stops_weight else account.path_weight,
        )
        return self._decide(account, outcome.rights, observation, after, transition)

    def settle(
        self, account: Account, last: Transition, scale: Real | None = None, statistic: Value | None = None
    ) -> Value:
        """The path's worth. Its levels are still to be multiplied by `scale`, if there is one."""
        scale = lift(1.0) if scale is None else scale
        statistic = self._statistics.final(account.statistic) if statistic is None else statistic
        discount = self.discount(last)
        expiry = Expiry(scale * self.bridge.level(last.seen), statistic, scale)
        paid = expected(self.worth(self.leg.payoff.settle(account.state, expiry), last))
        cash = account.cash + account.survival * discount * paid
        worth = self.path_weight(account, last) * account.weight * cash
        return self._policy.settle(account.policy_state, worth, cash) if self._policy else worth

    def path_weight(self, account: Account, transition: Transition) -> Value:
        weight = transition.after.weight
        return select(account.survival > 0.0, weight, account.path_weight) if self._stops_weight else weight

    def observation(self, transition: Transition) -> Observation:
        index = transition.draws.step
        due = [schedule.at(index) for schedule in self.leg.schedules]
        observation = self._observation(transition.seen, self.dynamics.clock.ends[index], due, transition)
        return self._numbered(observation, [numbers[index] for numbers in self.leg.date_numbers], index + 1)

    def _numbered(self, observation: Observation, date_numbers: Sequence[Value], node: Value) -> Observation:
        """A payoff that has a past counts its time and its dates from its own start."""
        past, own_times = self.leg.payoff.past, self.leg.own_times
        if past is None or own_times is None:
            return observation._replace(date_numbers=tuple(date_numbers))
        numbers = tuple(number + passed for number, passed in zip(date_numbers, past.dates_passed, strict=True))
        return observation._replace(date_numbers=numbers, time=own_times[node])

    def discount(self, transition: Transition | None) -> Value:
        """The path's, to when the contract pays what is fixed at the step's end, or with None today."""
        if transition is None:
            return self.dynamics.discount_today()
        return self.dynamics.discount(transition.draws.step, transition.after.rates)

    def worth(self, cashflows: Iterable[Cashflow], transition: Transition | None) -> Real:
        """Of those that are fixed then, at that same time of payment."""
        worth: Real = lift(0.0)
        past, discount, moment = self.leg.payoff.past, self.discount(transition), self._moment(transition)
        for amount, own_time in cashflows:
            time = own_time - past.years if past and own_time is not None else own_time
            worth = worth + (amount if time is None else amount * (self.dynamics.discount_to(time, *moment) / discount))
        return worth

    def _moment(self, transition: Transition | None) -> tuple[Value, RateState]:
        if transition is None:
            return self.dynamics.shifts("today"), self.dynamics.numeraire.start()
        return self.dynamics.now(transition.draws.step), transition.after.rates

    def _today(self, x: Sequence[Value]) -> Observation:
        today = self._observation(
            x, lift(0.0), [lift(schedule.is_today, "flag") for schedule in self.leg.schedules], None
        )
        first = lift(0, "integer")
        return self._numbered(today._replace(untouched=lift(1.0)), [first] * len(self.leg.schedules), first)

    def _observation(
        self, x: Sequence[Value], time: Value, due: Sequence[Value], transition: Transition | None
    ) -> Observation:
        level = self.bridge.level(x)
        log_level = self.bridge.log_level_of(self.bridge.of_assets(x))
        spots, zero_rate = tuple(self.dynamics.spots(x)), partial(self._zero_rate, transition)
        return Observation(level, level, log_level, spots, time, tuple(due), zero_rate=zero_rate)

    def _zero_rate(self, transition: Transition | None, tenor: Value) -> Value:
        return self.dynamics.zero_rate(tenor, *self._moment(transition))

    def _decide(
        self,
        account: Account,
        rights: Sequence[ExerciseRight],
        observation: Observation,
        path: PathState,
        transition: Transition | None,
    ) -> Account:
        """Once the date's cash flows are paid and its barrier is met."""
        if not rights or (self._policy is None and self.leg.payoff.past):  # All of its rights may have lapsed.
            return account
        if self._policy is None:
            raise NotImplementedError("a payoff with a right needs its contract's exercise_terms")
        discount = self.discount(transition)
        now = self.dynamics.clock.ends[transition.draws.step] if transition else lift(0.0)
        worths = [expected(self.worth(right.net_cashflows, transition)) for right in rights]
        worths = [select(right.is_due, worth, 0.0) for right, worth in zip(rights, worths, strict=True)]
        decision = Decision(
            rights=tuple(
                right._replace(value=worth, time=None, forgone=()) for right, worth in zip(rights, worths, strict=True)
            ),
            observation=observation._replace(time=now),
            memory=account.state[:-1] if self.leg.payoff.stops_itself else account.state,
            goes_on=account.state[-1] if self.leg.payoff.stops_itself else lift(1.0),
            cash=account.cash,
            survival=account.survival,
            discount=discount,
            dynamics=self.dynamics,
            level=self._level,
            path=path,
            transition=transition,
        )
        policy_state, used = self._policy.decide(account.policy_state, decision)
        chances = [account.survival * each for each in used]
        return account._replace(
            policy_state=policy_state,
            survival=account.survival - total(chances),
            cash=account.cash + discount * total(chance * worth for chance, worth in zip(chances, worths, strict=True)),
            exercised=account.exercised + total(chances),
        )

    def _span(self, transition: Transition) -> Span:
        payoff, before, after = self.leg.payoff, transition.before.x, transition.diffused
        if payoff.continuous_barrier or payoff.extremum or payoff.average:
            return self.bridge.span(before, after, transition.step.laws)
        return self.bridge.ends(before, after)

    def _untouched(self, span: Span, transition: Transition) -> Value | None:
        if self._knock_in is None:
            return None
        extremum = transition.draws.spare.get("extremum") if self._samples_crossing else None
        return self._knock_in.survival(span, self.bridge.of_assets(transition.seen), extremum, transition.draws.step)

    def _cross(self, span: Span, transition: Transition) -> tuple[Operand, Operand]:
        """The chance of surviving the step, and the worth at its end of the rebate for not doing so."""
        barrier, draws = self.barrier, transition.draws
        if barrier is None:
            return 1.0, 0.0
        barrier = barrier.on(draws.step)
        if transition.survival:
            survival = transition.survival.chance * barrier.no_crossing(span, draws.step)
        else:
            extremum = draws.spare.get("extremum") if self._samples_crossing else None
            survival = barrier.survival(span, self.bridge.of_assets(transition.seen), extremum, draws.step)
        survival = select(barrier.dates.at(draws.step), survival, 1.0)
        return survival, barrier.rebate * (1.0 - survival + barrier.interest_gained(span, draws))
