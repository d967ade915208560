"""What a script's events pay along a path, and the rights that they give."""

import operator
from functools import reduce

from greekfire.core.observation import Cashflow, ExerciseRight, Observation, Outcome, State
from greekfire.kernel.functions import select
from greekfire.kernel.value import Value, lift
from greekfire.products.language.effects import Effects, Payments, Right
from greekfire.products.language.tracer import BoundBlock, run
from greekfire.products.payoff import Payoff


class Events(Payoff):
    """The payoff of a script.

    It has a schedule for each block. Its state is the records, the variables, and if it `can_stop`, 1 until it does.
    """

    uses_primitives = False

    blocks: tuple[BoundBlock, ...]
    asset_names: tuple[str, ...]
    variables: tuple[tuple[str, Value], ...]
    can_stop: bool
    first_records: tuple[Value, ...] = ()
    record_names: tuple[tuple[str, int], ...] = ()  # what the blocks call each record, and its number

    @property
    def stops_itself(self) -> bool:
        return self.can_stop

    @property
    def reads_rates(self) -> bool:
        return any(block.reads_rates for block in self.blocks)

    def start(self) -> State:
        variables = (value for _, value in self.variables)
        return (*self.first_records, *variables, *([lift(1.0)] if self.can_stop else []))

    def observe(self, state: State, observation: Observation) -> Outcome:
        variables, effects = self._run(state, observation)
        is_date = reduce(operator.or_, observation.due) if self.records else lift(0, "flag")
        records = [
            select(is_date, observation.sampled_level if asset is None else observation.spots[asset], so_far)
            for (_, asset), so_far in zip(self.records, state, strict=False)
        ]
        return Outcome(
            state=(*records, *variables, *([effects.goes_on] if self.can_stop else [])),
            cashflows=_cashflows(effects.payments, observation.time),
            rights=tuple(_right(right, observation.time) for right in effects.rights),
        )

    def _run(self, state: State, observation: Observation) -> tuple[State, Effects]:
        observed = {name: spot for name, spot in zip(self.asset_names, observation.spots, strict=True) if name}
        observed |= {"spot": observation.sampled_level, "time": observation.time}
        observed |= {name: state[number] for name, number in self.record_names}
        variables = {name: value for (name, _), value in zip(self.variables, state[len(self.records) :], strict=False)}
        effects = Effects.none()._replace(goes_on=state[-1]) if self.can_stop else Effects.none()
        for block, is_due in zip(self.blocks, observation.due, strict=True):
            changed, own = run(block, variables, observed, observation.zero_rate)
            if self.can_stop:  # Left to run on, a variable could overflow and spoil an exercise rule's fit.
                changed = {name: select(effects.goes_on > 0.0, changed[name], old) for name, old in variables.items()}
            variables = {name: select(is_due, changed[name], old) for name, old in variables.items()}
            effects = effects.followed_by(own.only_if(select(is_due, 1.0, 0.0)))
        return tuple(variables.values()), effects


def _cashflows(payments: Payments, now: Value) -> tuple[Cashflow, ...]:
    return (Cashflow(payments.plain), *(Cashflow(amount, now + lag) for amount, lag in payments.lagged))


def _right(right: Right, now: Value) -> ExerciseRight:
    # A flag hides its jump from the differentiator. The added term is 0 wherever the right is due, and shows it.
    value = right.amount + (right.is_reached - 1.0)
    return ExerciseRight(value, right.is_reached > 0.0, right.by_issuer, forgone=_cashflows(right.forgone, now))
