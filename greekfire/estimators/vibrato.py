"""Vibrato, and allargando: vibrato with a last step wider than the grid's."""

import math

from greekfire.core.estimates import Notice
from greekfire.estimators.estimator import Estimator, Traced, rounded
from greekfire.estimators.subject import Subject
from greekfire.simulation.vibrato import DatedVibratoWalk, VibratoWalk
from greekfire.simulation.walk import Walk


class Vibrato(Estimator):
    variants = 2
    jump_in_the_way = "a jump or kink before the last step is left"

    def defaults(self) -> dict[str, object]:
        # The inner variance falls as 1 / samples while a path costs steps + samples, which a square root balances.
        return {"inner_samples": min(max(round(math.sqrt(self.subject.scene.grid.count)), 4), 32)}

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        walk = (VibratoWalk, DatedVibratoWalk)[variant]
        return self.differentiated(subject.worth(walk, self.settings.inner_samples, self.settings.last_step), asset)


class Allargando(Vibrato):
    def defaults(self) -> dict[str, object]:
        """The width costs no bias unless the volatility depends on the spot. A second derivative gains more from it."""
        scene, model = self.subject.scene, self.subject.model
        latest = max((Walk(scene, leg, model).last_date_before_expiry() for leg in self.subject.legs), default=0.0)
        share = (0.5 if model.ignores_spot else 0.05) * (1.5 if self.is_second_order else 1)
        widest, narrowest = scene.grid.expiry - latest, float(scene.grid.lengths[-1]) if scene.grid.count > 1 else 0.0
        return super().defaults() | {"last_step": max(rounded(share * widest), narrowest, 1e-9)}

    def notice(self) -> Notice | None:
        model = self.subject.model
        if model.ignores_spot and model.coordinate.is_log:
            return None
        return Notice(
            code="last_step_bias",
            message=f"For {self.greek}, the last {self.settings.last_step:g} years are one lognormal step. Its bias "
            "differs from the scheme's, is at most in proportion to that time, and is not in the error bar.",
        )
