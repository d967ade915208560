"""What a scheme steps: the log of the spot, or the spot itself, each relative to a reference to keep float32 sharp."""

from typing import Protocol

from greekfire.kernel.functions import at_least, exp, log
from greekfire.kernel.value import Operand, Value, lift
from greekfire.models.law import Law

LEAST_RATIO = 1e-30  # stands for a spot of zero where a logarithm is needed


class Coordinate(Protocol):
    is_log: bool

    def of(self, ratio: Value) -> Value: ...
    def ratio(self, x: Value) -> Value: ...
    def log_ratio(self, x: Value) -> Value: ...
    def of_log(self, log_ratio: Value) -> Value: ...

    def unit(self, x: Value) -> Value:
        """How far x moves when the log spot moves by one."""
        ...

    def mean_move(self, x: Value, law: Law, noise: Operand) -> Value:
        """x moves by this, and by `unit(x) * law.deviation * noise`."""
        ...


class LogSpot:
    is_log = True

    def of(self, ratio: Value) -> Value:
        return log(at_least(ratio, LEAST_RATIO))

    def ratio(self, x: Value) -> Value:
        return exp(x)

    def log_ratio(self, x: Value) -> Value:
        return x

    def of_log(self, log_ratio: Value) -> Value:
        return log_ratio

    def unit(self, x: Value) -> Value:
        return lift(1.0)

    def mean_move(self, x: Value, law: Law, noise: Operand) -> Value:
        return law.growth


class Spot:
    """Euler's scheme, or with `second_order` Milstein's."""

    is_log = False

    def __init__(self, *, second_order: bool = False) -> None:
        self._second_order = second_order

    def of(self, ratio: Value) -> Value:
        return ratio

    def ratio(self, x: Value) -> Value:
        return x

    def log_ratio(self, x: Value) -> Value:
        return log(at_least(x, LEAST_RATIO))

    def of_log(self, log_ratio: Value) -> Value:
        return exp(log_ratio)

    def unit(self, x: Value) -> Value:
        return x

    def mean_move(self, x: Value, law: Law, noise: Operand) -> Value:
        growth = law.growth + 0.5 * law.variance
        if self._second_order:
            growth = growth + 0.5 * law.variance * (1.0 + law.slope) * (lift(noise) * noise - 1.0)
        return x * growth
