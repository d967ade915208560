"""A planned trade as the columns that a kernel averages, and how those combine into the figures asked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.shifts import GREEK_SHIFTS, PER_ASSET, cross_gamma_keys
from greekfire.core.statistics import controlled, widened
from greekfire.core.timeline import Array
from greekfire.estimators.choice import Choice, choose, first_valid, rivals
from greekfire.estimators.controls import CONTROLS, Part, control_of, martingale
from greekfire.estimators.estimator import Estimator
from greekfire.estimators.position import PRICE, Combination, PositionBuilder, Term, quantity
from greekfire.estimators.redemption import PATH_WEIGHT, redemption_terms
from greekfire.estimators.valuation import Valuation
from greekfire.estimators.valuer import Valuer
from greekfire.kernel.value import Value
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Units
from greekfire.simulation.claim import Claim
from greekfire.simulation.paths import Paths
from greekfire.simulation.problem import Unsuitable
from greekfire.simulation.sampling.design import Design

_PRICE = [Term(1.0, PRICE)]
_MARTINGALE = [Term(1.0, quantity(martingale))]


class Control(NamedTuple):
    columns: Combination
    mean: float


class Figure(NamedTuple):
    columns: Combination
    controls: list[Control]
    bias: Combination | None = None  # its mean is counted in the error bar


class LoweredTrade:
    def __init__(self, plan: Plan, paths: Paths, design: Design, *, prefers_sharing: bool = False) -> None:
        pricing, reductions = plan.pricing, plan.sampling.reductions
        self.plan = plan
        self.estimators: dict[Greek, Estimator] = {}
        self.greek_of: dict[str, Greek] = {}
        own = Valuation.of(plan.problem, paths, design, plan.fitter, parity="parity" in reductions)
        self._valuation = own
        self._builder = builder = PositionBuilder(own.claim)
        controlled_greeks = [greek for greek in pricing.greeks if greek != "cross_gamma"]
        controls = [control_of(name, own, controlled_greeks) for name in reductions if name in CONTROLS]
        self.figures = {
            "price": Figure(builder.add(own.claim, _PRICE), [self._price_control(each) for each in controls])
        }
        if paths.dynamics.assets[0].diffusion.has_martingale and own.claim.legs:
            self.figures["price"].controls.append(Control(builder.add(own.claim, _MARTINGALE), 1.0))
        if design.anchors is not None:  # A pilot reads these two.
            payoff = quantity(_simulated) if own.claim.parity else PRICE
            moments = builder.add(own.claim, [Term(1.0, payoff), Term(1.0, quantity(_simulated_squared))])
            self.pilot_columns = [column for _, column in moments]
        for greek in pricing.greeks:
            choice = choose(own, greek, pricing.simulation.method_for(greek), prefers_sharing=prefers_sharing)
            self._add_greek(greek, choice, controls)
        if pricing.redemption:
            self._add_redemption(own.claim)
        self.position = builder.build()

    @property
    def methods(self) -> dict[Greek, GreekMethod]:
        return {greek: estimator.settings for greek, estimator in self.estimators.items()}

    def rivals(self) -> dict[Greek, list[GreekMethod]]:
        """For each Greek that is left to `auto` and whose estimator is in doubt, the others that are worth a trial."""
        asked = self.plan.pricing.simulation
        left = [each for greek, each in self.estimators.items() if asked.method_for(greek) is None]
        return {each.greek: found for each in left if (found := rivals(self._valuation, each))}

    def units(self, means: Array) -> Units:
        """`means` has a row per group and a column for each of the position's."""
        return units_of([self], [means])[0]

    def uncontrolled_price(self, means: Array) -> Array:
        return _combined(means, self.figures["price"].columns)

    def _price_control(self, parts: list[Part]) -> Control:
        columns = [each for part in parts for each in self._builder.add(part.valuation.claim, _PRICE, part.weight)]
        return Control(columns, sum(part.weight * part.exact.price for part in parts))

    def _add_greek(self, greek: Greek, choice: Choice, controls: list[list[Part]]) -> None:
        self.estimators[greek] = estimator = choice.estimator
        claim, assets = estimator.valuation.claim, self.plan.pricing.market.assets
        is_per_asset = GREEK_SHIFTS[greek][0] in PER_ASSET
        names = [f"{greek}.{asset.name}" for asset in assets] if assets and is_per_asset else [greek]
        if greek == "cross_gamma":  # A control is a sum over single assets, and so has none.
            names, controls = list(cross_gamma_keys([asset.name for asset in assets or ()])), []
        for name, (asset, terms) in zip(names, choice.by_asset.items(), strict=True):
            known = [Control(self._builder.add(claim, [term]), 0.0) for term in estimator.zero_mean_terms(asset)]
            for parts in controls:
                known += self._greek_control(estimator, [parts[asset]] if is_per_asset else parts)
            columns, bias = self._builder.add(claim, terms), estimator.bias_terms(asset)
            self.figures[name] = Figure(columns, known, self._builder.add(claim, bias) if bias else None)
            self.greek_of[name] = greek

    def _add_redemption(self, claim: Claim) -> None:
        terms = redemption_terms(self.plan.problem)
        controls = [Control(self._builder.add(claim, [PATH_WEIGHT]), 1.0)]
        self.figures |= {name: Figure(self._builder.add(claim, each), controls) for name, each in terms.items()}

    def _greek_control(self, estimator: Estimator, parts: list[Part]) -> list[Control]:
        """The same estimator on the control, unless it does not suit it."""
        try:
            terms = [first_valid(estimator, part.valuation).popitem()[1] for part in parts]
        except Unsuitable:
            return []
        columns = []
        for part, own_terms in zip(parts, terms, strict=True):
            columns += self._builder.add(part.valuation.claim, own_terms, part.weight)
        return [Control(columns, sum(part.weight * part.exact.greeks[estimator.greek] for part in parts))]


@np.errstate(all="ignore")
def units_of(trades: Sequence[LoweredTrade], means: Sequence[Array]) -> list[Units]:
    """Figures with equally many controls are regressed together, since NumPy's overhead is most of the cost."""
    found: list[Units] = []
    alike: dict[int, list[tuple[Units, str, list[Array]]]] = {}
    for trade, own in zip(trades, means, strict=True):
        found.append({name: _combined(own, figure.columns) for name, figure in trade.figures.items()})
        for name, figure in trade.figures.items():
            if figure.controls:
                controls = [_combined(own, columns) - mean for columns, mean in figure.controls]
                alike.setdefault(len(controls), []).append((found[-1], name, controls))
    for figures in alike.values():
        rows = controlled(
            np.array([units[name] for units, name, _ in figures]), np.array([each for *_, each in figures])
        )
        for (units, name, _), row in zip(figures, rows, strict=True):
            units[name] = row
    for trade, own, units in zip(trades, means, found, strict=True):
        for name, figure in trade.figures.items():
            if figure.bias:
                units[name] = widened(units[name], float(_combined(own, figure.bias).mean()))
    return found


def _simulated(valuer: Valuer, _: None) -> Value:
    return valuer.simulated()


def _simulated_squared(valuer: Valuer, _: None) -> Value:
    payoff = valuer.simulated()
    return payoff * payoff


def _combined(means: Array, columns: Combination) -> Array:
    (weight, column), *others = columns
    combined = means[:, column] if weight == 1 else weight * means[:, column]
    for weight, column in others:
        combined = combined + weight * means[:, column]
    return combined
