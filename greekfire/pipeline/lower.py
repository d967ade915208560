"""Lowers a planned trade to a kernel's output columns, and combines those columns into its figures."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.params import Lowered, split
from greekfire.core.reuse import reused
from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.statistics import controlled
from greekfire.core.timeline import Array
from greekfire.estimators.choice import choose_all, estimator_for, rivals
from greekfire.estimators.controls import CONTROLS, control_of
from greekfire.estimators.kernel_size import checked_size
from greekfire.estimators.outputs import Column, Combination, TradeOutputs
from greekfire.estimators.valuation import Valuation
from greekfire.pipeline.columns import FigureBuilder, FigureColumns
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import GroupMeans
from greekfire.simulation.paths import Paths
from greekfire.simulation.sampling.design import Design

BIAS_OF = "bias of "  # With a figure's name: means that estimate the bias of its bump.
_MOST_OPERATIONS_IN_TRIAL = 50_000  # Each rival of a larger kernel would take longer to compile than it could save.


class _Recipe(NamedTuple):
    """A lowered trade's estimators and columns, kept so that a book's trades of one kind are not each traced.

    All of a lowered trade but its claims. Unless a number bore on it, it serves every trade of that kind.
    """

    methods: dict[Greek, GreekMethod]
    figures: dict[str, FigureColumns]
    greek_of: dict[str, Greek]
    pilot_columns: list[int]
    settings: tuple[Lowered | None, ...]
    columns: tuple[Column, ...]
    is_large: bool


@reused
def _recipes_for(*kind: Hashable) -> list[_Recipe]:
    return []


class LoweredTrade:
    def __init__(self, plan: Plan, paths: Paths, design: Design, *, prefers_sharing: bool = False) -> None:
        pricing, reductions = plan.pricing, plan.sampling.reductions
        self.plan = plan
        self._valuation = own = Valuation.of(plan.problem, paths, design, plan.fitter, parity="parity" in reductions)
        asked = {greek: pricing.simulation.method_for(greek) for greek in pricing.greeks}
        names = tuple([asset.name for asset in pricing.market.assets or ()])
        has_pilot, known = design.anchors is not None, []
        if asked and not (pricing.redemption or any(name in CONTROLS for name in reductions)):
            specs = split(paths).spec, split(own.claim).spec
            known = _recipes_for(*specs, own.traits, *asked.items(), names, has_pilot, prefers_sharing)
        if known:
            recipe = known[0]
            self.estimators = {greek: estimator_for(own, greek, each) for greek, each in recipe.methods.items()}
            self.trade_outputs = TradeOutputs((own.claim,), recipe.settings, recipe.columns)
        else:
            recipe = self._build(asked, names, has_pilot=has_pilot, prefers_sharing=prefers_sharing)
            if not own.numbers_were_read:
                known.append(recipe)
        self.figures = recipe.figures
        self.greek_of = recipe.greek_of
        self.pilot_columns = recipe.pilot_columns
        self._is_large = recipe.is_large

    def _build(
        self, asked: dict[Greek, GreekMethod | None], names: tuple[str, ...], *, has_pilot: bool, prefers_sharing: bool
    ) -> _Recipe:
        own = self._valuation
        is_large = checked_size(own, asked) > _MOST_OPERATIONS_IN_TRIAL
        controlled_greeks = [greek for greek in asked if greek != "cross_gamma"]
        controls = [
            control_of(name, own, controlled_greeks) for name in self.plan.sampling.reductions if name in CONTROLS
        ]
        builder = FigureBuilder(own, controls, names)
        pilot_columns = builder.add_moments() if has_pilot else []
        choices = choose_all(own, asked, prefers_sharing=prefers_sharing)
        builder.add_greeks(choices)
        if self.plan.pricing.redemption:
            builder.add_redemption()
        self.estimators = {greek: choice.estimator for greek, choice in choices.items()}
        self.trade_outputs = trade_outputs = builder.columns.build()
        return _Recipe(
            self.methods,
            builder.figures,
            builder.greek_of,
            pilot_columns,
            trade_outputs.settings,
            trade_outputs.columns,
            is_large,
        )

    @property
    def methods(self) -> dict[Greek, GreekMethod]:
        return {greek: estimator.settings for greek, estimator in self.estimators.items()}

    @property
    def own_methods(self) -> dict[Greek, GreekMethod]:
        """Without those that `auto` took only because another Greek's estimator gives them too."""
        asked = self.plan.pricing.simulation
        given = [each.also_gives() for each in self.estimators.values()]
        return {greek: each for greek, each in self.methods.items() if greek not in given or asked.method_for(greek)}

    def rivals(self) -> dict[Greek, list[GreekMethod]]:
        """For each Greek that is left to `auto` and whose estimator is in doubt, the others that are worth a trial."""
        if self._is_large:
            return {}
        asked = self.plan.pricing.simulation
        left = [self.estimators[greek] for greek in self.own_methods if asked.method_for(greek) is None]
        return {each.greek: found for each in left if (found := rivals(self._valuation, each))}

    def uncontrolled_price(self, means: Array) -> Array:
        return _combined(means, self.figures["price"].columns)


@np.errstate(all="ignore")
def group_means(trades: Sequence[LoweredTrade], columns: Sequence[Array]) -> list[GroupMeans]:
    """Each trade's figures from its columns, less their controls.

    Figures with equally many controls are regressed together, since NumPy's overhead is most of the cost.
    """
    found: list[GroupMeans] = []
    alike: dict[int, list[tuple[GroupMeans, str, list[Array]]]] = {}
    for trade, own in zip(trades, columns, strict=True):
        found.append(means := {})
        for name, figure in trade.figures.items():
            means[name] = _combined(own, figure.columns)
            if figure.bias:
                means[BIAS_OF + name] = _combined(own, figure.bias)
            if figure.controls:
                controls = [_combined(own, combination) - mean for combination, mean in figure.controls]
                alike.setdefault(len(controls), []).append((means, name, controls))
    for figures in alike.values():
        rows = controlled(
            np.array([means[name] for means, name, _ in figures]), np.array([each for *_, each in figures])
        )
        for (means, name, _), row in zip(figures, rows, strict=True):
            means[name] = row
    return found


def _combined(means: Array, columns: Combination) -> Array:
    (weight, column), *others = columns
    combined = means[:, column] if weight == 1 else weight * means[:, column]
    for weight, column in others:
        combined = combined + weight * means[:, column]
    return combined
