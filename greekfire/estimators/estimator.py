"""What every estimator of a Greek provides."""

import math
from typing import ClassVar, NamedTuple

from greekfire.core.estimates import Notice
from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.shifts import GREEK_SHIFTS, shift_name
from greekfire.estimators.subject import Subject
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import Sense
from greekfire.kernel.program import Output
from greekfire.kernel.value import Value

Terms = list[tuple[float, Output]]  # a linear combination of a kernel's outputs


class Traced(NamedTuple):
    terms: Terms
    zero_mean: tuple[Terms, ...] = ()  # controls that come with the method


class Estimator:
    """One method for one Greek. It raises Unsuitable where it cannot be used.

    It need not know where a payoff jumps: differentiating through a jump is refused, and then the next of its
    `variants` is tried.
    """

    variants: ClassVar[int] = 1
    jump_in_the_way: ClassVar[str] = "it would differentiate through a jump, and lose that jump's whole effect"

    def __init__(self, subject: Subject, greek: Greek, asked: GreekMethod) -> None:
        self.subject, self.greek, self.kinds = subject, greek, GREEK_SHIFTS[greek]
        self.is_second_order = len(self.kinds) == 2
        self.check()
        defaults = {name: value for name, value in self.defaults().items() if getattr(asked, name) is None}
        self.settings = asked.model_copy(update=defaults) if defaults else asked

    def check(self) -> None:
        """Raises Unsuitable for a reason that tracing would not find."""

    def defaults(self) -> dict[str, object]:
        return {}

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        """The estimate for a subject, which is this one's own or a control."""
        raise NotImplementedError

    def notice(self) -> Notice | None:
        """The bias, if it has one."""
        return None

    def derivative(self, value: Value, asset: int, sense: Sense = "still") -> Output:
        ignore_jumps = self.subject.model.is_noiseless
        return Output(value.id, tuple(Direction(shift_name(kind, asset), sense, ignore_jumps) for kind in self.kinds))

    def differentiated(self, value: Value, asset: int, sense: Sense = "still") -> Traced:
        return Traced([(1.0, self.derivative(value, asset, sense))])

    def typical_move(self, years: float) -> float:
        """Roughly the relative move of the spot over that time."""
        volatilities = [volatility.typical for volatility in self.subject.model.volatilities]
        return max(max(volatilities) * math.sqrt(years), 1e-4)


def rounded(size: float) -> float:
    """A default setting, to two digits."""
    return float(f"{size:.2g}")
