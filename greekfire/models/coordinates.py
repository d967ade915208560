"""What a scheme steps: the log of the spot, or the spot itself, each relative to a reference to keep float32 sharp."""

from typing import ClassVar

from greekfire.core.params import Lowered
from greekfire.core.settings import Scheme
from greekfire.kernel.functions import at_least, exp, log
from greekfire.kernel.value import Operand, Value, lift
from greekfire.models.law import Law

LEAST_RATIO = 1e-30  # stands for a spot of zero where a logarithm is needed


class Coordinate(Lowered):
    is_log: ClassVar[bool]

    def of(self, ratio: Value) -> Value:
        raise NotImplementedError

    def ratio(self, x: Value) -> Value:
        raise NotImplementedError

    def log_ratio(self, x: Value) -> Value:
        raise NotImplementedError

    def of_log(self, log_ratio: Value) -> Value:
        raise NotImplementedError

    def unit(self, x: Value) -> Value:
        """How far x moves when the log spot moves by one."""
        raise NotImplementedError

    def mean_move(self, x: Value, law: Law, noise: Operand) -> Value:
        """x moves by this, and by `unit(x) * law.deviation * noise`."""
        raise NotImplementedError


class LogSpot(Coordinate):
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


class Spot(Coordinate):
    """The spot itself as the coordinate: Euler's scheme, or with `second_order` Milstein's."""

    is_log = False

    second_order: bool = False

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
        if self.second_order:
            growth = growth + 0.5 * law.variance * (1.0 + law.slope) * (lift(noise) * noise - 1.0)
        return x * growth


_LOG_SPOT = LogSpot()
_SPOT_SCHEMES = {"euler": Spot(), "milstein": Spot(second_order=True)}


def coordinate_of(scheme: Scheme) -> Coordinate:
    return _SPOT_SCHEMES.get(scheme, _LOG_SPOT)
