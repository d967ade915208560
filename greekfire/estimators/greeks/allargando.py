"""Allargando: vibrato with a last step wider than the timeline's."""

from greekfire.core.errors import Unsuitable
from greekfire.core.estimates import Notice
from greekfire.core.params import real, table
from greekfire.estimators.estimator import rounded
from greekfire.estimators.greeks.vibrato import Vibrato, Widening
from greekfire.estimators.valuation import Valuation


class Allargando(Vibrato):
    name = "allargando"
    is_biased = True

    def defaults(self) -> dict[str, object]:
        """The width costs no bias unless the volatility depends on the spot. A second derivative gains more from it."""
        problem = self.valuation.problem
        share = (0.5 if self.valuation.dynamics.ignores_spot else 0.05) * (1.5 if self.is_second_order else 1)
        narrowest = float(problem.timeline.lengths[problem.steps - 1]) if problem.steps > 1 else 0.0
        return super().defaults() | {"last_step": max(rounded(share * _widest(self.valuation)), narrowest, 1e-9)}

    def widening(self, valuation: Valuation) -> Widening:
        problem, last_step, widest = valuation.problem, self.settings.last_step or 0.0, _widest(valuation)
        if len(valuation.dynamics.assets) > 1:
            raise Unsuitable("it needs a single asset")
        if last_step > widest * (1 + 1e-9):
            raise Unsuitable(f"its last step must come after the contract's dates, so at most {widest:.6g} years")
        expiry = problem.contract.expiry
        *earlier, last = problem.timeline.drawn_shares(expiry - min(last_step, widest), expiry)[: problem.steps]
        return Widening(table([*earlier, last]) if min(earlier, default=1) < 1 else None, real(last))

    def notice(self) -> Notice | None:
        dynamics = self.valuation.dynamics
        if dynamics.ignores_spot and dynamics.coordinate.is_log:
            return None
        return Notice(
            code="last_step_bias",
            message=f"For {self.greek}, the last {self.settings.last_step:g} years are one lognormal step. Its bias "
            "differs from the scheme's, is at most in proportion to that time, and is not in the error bar.",
        )


def _widest(valuation: Valuation) -> float:
    """The time from the last date on which anything needs the spot until expiry."""
    problem = valuation.problem
    if valuation.dynamics.has_jumps and valuation.dynamics.ends_steps_abruptly:
        return float(problem.timeline.lengths[problem.steps - 1])
    dates = [float(leg.observed_times[-2]) for leg in valuation.claim.legs if leg.has_earlier_date]
    return problem.contract.expiry - max(dates, default=0.0)
