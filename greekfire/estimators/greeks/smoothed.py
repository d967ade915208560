"""The pathwise derivative of a payoff whose jumps and kinks are rounded off."""

import numpy as np

from greekfire.core.errors import Unsuitable
from greekfire.core.estimates import Notice
from greekfire.core.params import Lowered, real
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Estimator, Rank, rounded
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.functions import at_least, at_most, exp, maximum, minimum
from greekfire.kernel.value import Value


class Ramp(Lowered):
    """A smooth step that stands in for an indicator."""

    kernel: str
    inverse_width: Value

    def __call__(self, gap: Value) -> Value:
        x = gap * self.inverse_width
        if self.kernel == "linear":
            return minimum(maximum(0.5 + 0.5 * x, 0.0), 1.0)
        return 1.0 / (1.0 + exp(at_most(at_least(-2.0 * x, -28.0), 28.0)))  # (1 + tanh x) / 2


class Smoothing(Estimator):
    jump_in_the_way = "a jump or kink is left that this smoothing does not round off"

    def check(self) -> None:
        if not all(leg.payoff.uses_primitives for leg in self.valuation.claim.legs):
            raise Unsuitable("this payoff's conditions need not be in units of the spot, so a width means nothing")

    def width_for(self, share: float) -> float:
        """That share of the move between the two closest dates that the payoff looks at."""
        gaps = [float(np.diff(leg.observed_times, prepend=0).min()) for leg in self.valuation.claim.legs]
        shortest = min(gaps, default=self.valuation.problem.contract.expiry)
        return rounded(min(share * self.valuation.typical_move(shortest), 0.5))

    def ramp(self, kernel: str, widths: float = 1) -> Ramp:
        width, size = widths * (self.settings.width or 0), self.valuation.claim.level.size
        return self.valuation.shared((kernel, width), lambda: Ramp(kernel, real(1 / (width * size))))


class Smoothed(Smoothing):
    name = "smoothed"
    is_biased = True

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return None

    def defaults(self) -> dict[str, object]:
        return {"kernel": "tanh", "width": self.width_for(0.1 if self.is_second_order else 0.05), "extrapolate": False}

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        # Both kernels are symmetric, so the bias starts with the square of the width.
        mix = {1: 4 / 3, 2: -1 / 3} if self.settings.extrapolate else {1: 1.0}
        derivative = integrand(_smoothed_worth, self.directions(asset))
        return [
            Term(share, derivative, self.ramp(self.settings.kernel or "tanh", widths)) for widths, share in mix.items()
        ]

    def notice(self) -> Notice:
        order = "fourth power" if self.settings.extrapolate else "square"
        return Notice(
            code="smoothing_bias",
            message=f"{self.greek} is that of a payoff smoothed over {self.settings.width:g} of the spot. "
            f"Its bias shrinks with the {order} of that width, and is not in the error bar.",
        )


def _smoothed_worth(pricer: PathPricer, ramp: Ramp) -> Value:
    return pricer.worth(edge=ramp)
