"""Weights on the payoff from the derivative of the path's density, alone or mixed with a pathwise derivative."""

from typing import ClassVar

from greekfire.core.estimates import Notice
from greekfire.estimators.estimator import Estimator, Traced
from greekfire.estimators.subject import Subject
from greekfire.kernel.program import Output
from greekfire.products.payoff import Extremum
from greekfire.simulation.held import HeldWalk
from greekfire.simulation.scene import Unsuitable


class LikelihoodRatio(Estimator):
    spread: ClassVar[bool] = False
    jump_in_the_way = "a jump of the payoff moves with this parameter even when the path is held still"

    def defaults(self) -> dict[str, object]:
        return {"centred": False}

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        estimate = self.derivative(subject.worth(HeldWalk, self.spread), asset)
        return self._centred(subject, self.ordered(estimate))

    def ordered(self, estimate: Output) -> Output:
        return estimate

    def _centred(self, subject: Subject, estimate: Output) -> Traced:
        still = tuple(direction for direction in estimate.directions if direction.sense == "still")
        walks = subject.walks(HeldWalk, self.spread)[-1:] if self.settings.centred else []
        weights = [subject.scene.draws.weight * walk.final_weight for walk, _ in walks]
        return Traced([(1.0, estimate)], tuple([(1.0, Output(weight.id, still))] for weight in weights))

    def notice(self) -> Notice | None:
        if self.subject.scene.is_rough(self.subject.model) and self.kinds[0] in ("volatility", "today"):
            return Notice(
                code="heavy_tails",
                message=f"Where the variance nears zero, {self.settings.name} weights for {self.greek} grow without "
                "bound, so its error bar may be too small.",
            )
        return None


class Malliavin(LikelihoodRatio):
    """Integration by parts over all the steps before each date, rather than over the first alone."""

    spread = True


class _Mixed(LikelihoodRatio):
    """For vanna, both orders take the likelihood ratio in the spot, where it involves only the first step."""

    jump_in_the_way = "its pathwise half would miss the payoff's jump"

    def check(self) -> None:
        if not self.is_second_order:
            raise Unsuitable("it gives second derivatives only: gamma, vanna and volga")


class LikelihoodThenPathwise(_Mixed):
    def check(self) -> None:
        super().check()
        if any(isinstance(leg.watch, Extremum) for leg in self.subject.legs):
            raise Unsuitable("its weight jumps where the path sets a record, and the pathwise half would miss that")

    def ordered(self, estimate: Output) -> Output:
        first, second = estimate.directions
        return estimate._replace(directions=(first, second._replace(sense="moving")))


class PathwiseThenLikelihood(_Mixed):
    def ordered(self, estimate: Output) -> Output:
        first, second = estimate.directions
        return estimate._replace(directions=(second._replace(sense="moving"), first))
