"""Central differences at a wide bump and at twice that, combined so that the bump's square cancels from the bias.

A price is smooth where its payoff is not, so the bump can be wide enough to tame any number of jumps. It needs no
density, and no one step matters to it. The bias that is left is counted in the error bar.
"""

import math

from greekfire.core.errors import Unsuitable
from greekfire.core.scenarios import GREEK_FACTORS
from greekfire.core.settings import Greek, MethodName
from greekfire.estimators.estimator import Rank, rounded
from greekfire.estimators.greeks.finite_difference import FiniteDifference
from greekfire.estimators.outputs import Term
from greekfire.estimators.valuation import Traits, Valuation

# The narrower bump, as a share of the range over which the price can bend: for a first derivative, and for a second.
# Delta takes gamma's, so that the two share their paths.
_SHARES = {"spot": (0.2, 0.2), "volatility": (0.05, 0.08), "rate": (0.1, 0.1), "today": (0.2, 0.2)}
_SPOT_SHARE_OF_ONE_STEP = 0.35  # The first of many dates decides little of the price.
# The bias left, as a share of what was taken away. For a smooth price it is about the square of the share above.
_BIAS_LEFT = 0.25


class ExtrapolatedDifference(FiniteDifference):
    name = "extrapolated_difference"
    is_biased = False
    refits_exercise = False
    reach = 2

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        if traits.is_noiseless:
            return None
        if traits.has_barrier_on_grid and len(GREEK_FACTORS[greek]) == 2 and not traits.is_shifted_far:
            return Rank.TAILORED
        if traits.has_many_dates and "volatility" in GREEK_FACTORS[greek]:
            return Rank.ACROSS_JUMPS
        return None if traits.is_exercised else Rank.EXTRAPOLATED

    @staticmethod
    def is_rival(traits: Traits, greek: Greek) -> bool:
        return True

    @staticmethod
    def outdone_by(traits: Traits) -> MethodName | None:
        return None if traits.has_barrier_on_grid else "hybrid"

    @staticmethod
    def yields_to_sharing(traits: Traits) -> bool:
        return traits.has_barrier_on_grid and not traits.has_many_dates

    def head_start(self) -> float:
        """A weight beside a continuous barrier rests on one step, so it would lose more on a finer timeline."""
        return 8.0 if self.valuation.traits.has_barrier_on_grid else super().head_start()

    def also_gives(self) -> Greek | None:
        traits = self.valuation.traits
        return "delta" if self.greek == "gamma" and traits.has_barrier_on_grid and not traits.has_many_dates else None

    def is_in_doubt(self) -> bool:
        return self.valuation.traits.has_several_dates or self.valuation.traits.has_barrier_on_grid

    def check(self) -> None:
        if self.valuation.dynamics.is_noiseless:
            raise Unsuitable("with nothing random, the price is no smoother than the payoff")

    def defaults(self) -> dict[str, object]:
        return {"bump": max(rounded(self._default_bump(self.kinds[0])), 1e-10)}

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        return self._mixed(valuation, asset, 4 / 3, -1 / 3)

    def bias_terms(self, asset: int) -> list[Term]:
        is_rough = self.kinds == ("spot", "spot") and not self.valuation.dynamics.ignores_spot
        share = 2.0 if is_rough else _BIAS_LEFT  # At a kink in gamma the bias falls only with the bump itself.
        return self._mixed(self.valuation, asset, share / 3, -share / 3)

    def notice(self) -> None:
        return None

    def bump_of(self, kind: str) -> float:
        """`bump` is the first parameter's. A second keeps its default proportion to that."""
        bump = self.settings.bump or 0.0
        return bump if kind == self.kinds[0] else bump * self._default_bump(kind) / self._default_bump(self.kinds[0])

    def _mixed(self, valuation: Valuation, asset: int, narrow: float, wide: float) -> list[Term]:
        return [
            term._replace(weight=share * term.weight)
            for multiple, share in ((1, narrow), (2, wide))
            for term in self.difference(valuation, asset, multiple)
        ]

    def _default_bump(self, kind: str) -> float:
        valuation, timeline = self.valuation, self.valuation.problem.timeline
        expiry, share = valuation.problem.contract.expiry, _SHARES[kind][self.is_second_order]
        volatility = min(asset.diffusion.typical for asset in valuation.dynamics.assets) or valuation.typical_move(1)
        if kind == "volatility":  # A price that hangs on a far tail bends faster.
            return share * volatility / (1 + valuation.design.remoteness**2 / 4)
        if kind == "today":
            return min(share * float(timeline.lengths[0]), 0.05 * timeline.first_date)
        share /= 1 + valuation.design.remoteness / 2
        if kind == "rate":
            return min(share * volatility / math.sqrt(expiry), 0.05 / expiry, 0.25)
        if valuation.traits.has_many_dates:
            share *= _SPOT_SHARE_OF_ONE_STEP / _SHARES[kind][1]
        bump = min(share * volatility * math.sqrt(timeline.first_date), 0.05)
        bump = min(bump, *(asset.diffusion.widest_spot_bump for asset in valuation.dynamics.assets))
        near, far = sorted(self._room("spot", 0))
        return min(bump, near / 2.2) if near > bump else min(bump / 2, far / 7)
