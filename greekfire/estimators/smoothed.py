"""Pathwise derivatives of a payoff whose edges are rounded off: alone, or with a likelihood ratio for the rest."""

from typing import NamedTuple

import numpy as np

from greekfire.core.estimates import Notice
from greekfire.estimators.estimator import Estimator, Traced, rounded
from greekfire.estimators.subject import Subject
from greekfire.kernel.functions import at_least, at_most, exp, maximum, minimum
from greekfire.kernel.value import Value, number
from greekfire.simulation.held import HeldWalk
from greekfire.simulation.scene import Unsuitable


class _Ramp(NamedTuple):
    kernel: str
    inverse_width: Value

    def __call__(self, gap: Value) -> Value:
        x = gap * self.inverse_width
        if self.kernel == "linear":
            return minimum(maximum(0.5 + 0.5 * x, 0.0), 1.0)
        return 1.0 / (1.0 + exp(at_most(at_least(-2.0 * x, -28.0), 28.0)))  # (1 + tanh x) / 2


class _Smoothing(Estimator):
    jump_in_the_way = "a jump or kink is left that this smoothing does not round off"

    def check(self) -> None:
        if not all(leg.uses_primitives for leg in self.subject.legs):
            raise Unsuitable("this payoff's conditions need not be in units of the spot, so a width means nothing")

    def width_for(self, share: float) -> float:
        """That share of the move between the two closest dates that the payoff looks at."""
        scene = self.subject.scene
        gaps = [scene.grid.expiry]
        for leg in self.subject.legs:
            gaps += list(np.diff(scene.grid.times[1:][scene.needed_steps([leg], self.subject.model)], prepend=0))
        return rounded(min(share * self.typical_move(min(gaps)), 0.5))

    def ramp(self, kernel: str, widths: float = 1) -> _Ramp:
        scene, width = self.subject.scene, widths * (self.settings.width or 0)
        return scene.once((kernel, width), lambda: _Ramp(kernel, number(1 / (width * scene.level.size))))


class Smoothed(_Smoothing):
    def defaults(self) -> dict[str, object]:
        return {"kernel": "tanh", "width": self.width_for(0.1 if self.is_second_order else 0.05), "extrapolate": False}

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        # Both kernels are symmetric, so the bias starts with the square of the width.
        mix = {1: 4 / 3, 2: -1 / 3} if self.settings.extrapolate else {1: 1.0}
        ramps = {widths: self.ramp(self.settings.kernel or "tanh", widths) for widths in mix}
        return Traced([(share, self.derivative(subject.worth(edge=ramps[k]), asset)) for k, share in mix.items()])

    def notice(self) -> Notice:
        order = "fourth power" if self.settings.extrapolate else "square"
        return Notice(
            code="smoothing_bias",
            message=f"{self.greek} is that of a payoff smoothed over {self.settings.width:g} of the spot. "
            f"Its bias shrinks with the {order} of that width, and is not in the error bar.",
        )


class Hybrid(_Smoothing):
    def defaults(self) -> dict[str, object]:
        return {"width": self.width_for(0.25)}

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        ramp = self.ramp("tanh")
        rest = subject.worth(HeldWalk, True) - subject.worth(HeldWalk, True, edge=ramp)
        return self.differentiated(subject.worth(edge=ramp) + rest, asset)
