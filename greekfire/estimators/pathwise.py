"""The derivative of each path's payoff, with its random numbers fixed."""

from greekfire.estimators.estimator import Estimator, Traced
from greekfire.estimators.subject import Subject
from greekfire.simulation.scene import Unsuitable


class Pathwise(Estimator):
    jump_in_the_way = (
        "the payoff jumps, or for a second derivative has a kink, and a path's own derivative misses that effect"
    )

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        return self.differentiated(subject.worth(), asset, "moving")


class Adjoint(Pathwise):
    """The same derivative in reverse mode: one backward sweep serves every Greek and asset."""

    def check(self) -> None:
        if self.is_second_order:
            raise Unsuitable("a reverse sweep gives first derivatives only")

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        return Traced([(1.0, self.derivative(subject.worth(), asset, "moving")._replace(reverse=True))])
