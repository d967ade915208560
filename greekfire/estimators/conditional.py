"""Integrate one draw exactly, then differentiate the smooth function that is left."""

from greekfire.estimators.estimator import Estimator, Traced
from greekfire.estimators.subject import Subject
from greekfire.simulation.conditioned import conditioned_walk
from greekfire.simulation.scene import Unsuitable


class Conditional(Estimator):
    """Where a barrier leaves kinks in the earlier steps, the second variant draws those from the surviving side."""

    variants = 2
    jump_in_the_way = "the payoff still jumps or kinks after one draw is integrated"

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        return self.differentiated(subject.worth(conditioned_walk, variant == 1), asset)


class OneStepSurvival(Estimator):
    jump_in_the_way = "the payoff has jumps or kinks besides its barrier"

    def check(self) -> None:
        if not any(leg.corridor for leg in self.subject.legs):
            raise Unsuitable("this contract has no barrier left to survive")

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        return self.differentiated(subject.worth(conditioned_walk, True), asset)
