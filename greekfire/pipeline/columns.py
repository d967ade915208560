"""The columns that a kernel averages for a trade, and how they combine into each figure that was asked for."""

from collections.abc import Mapping
from typing import NamedTuple

from greekfire.core.errors import Unsuitable
from greekfire.core.scenarios import GREEK_FACTORS, PER_ASSET, cross_gamma_keys
from greekfire.core.settings import Greek
from greekfire.estimators.choice import Choice, first_valid
from greekfire.estimators.controls import Part, martingale
from greekfire.estimators.estimator import Estimator
from greekfire.estimators.outputs import PRICE, Combination, OutputsBuilder, Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.redemption import PATH_WEIGHT, redemption_terms
from greekfire.estimators.valuation import Valuation
from greekfire.kernel.value import Value

_PRICE = [Term(1.0, PRICE)]
_MARTINGALE = [Term(1.0, integrand(martingale))]


class Control(NamedTuple):
    columns: Combination
    mean: float


class FigureColumns(NamedTuple):
    columns: Combination
    controls: list[Control]
    bias: Combination | None = None  # its mean is counted in the error bar


class FigureBuilder:
    def __init__(self, own: Valuation, controls: list[list[Part]], asset_names: tuple[str, ...]) -> None:
        """It starts with the price. There are no `asset_names` for a market that does not list assets."""
        self._own = own
        self._controls = controls
        self._asset_names = asset_names
        self.columns = OutputsBuilder(own.claim)
        self.greek_of: dict[str, Greek] = {}
        price = FigureColumns(self.columns.add(own.claim, _PRICE), [self._price_control(each) for each in controls])
        if own.paths.dynamics.assets[0].diffusion.has_martingale and own.claim.legs:
            price.controls.append(Control(self.columns.add(own.claim, _MARTINGALE), 1.0))
        self.figures = {"price": price}

    def add_moments(self) -> list[int]:
        """The columns of the simulated payoff and its square, which a pilot reads."""
        payoff = integrand(_simulated) if self._own.claim.parity else PRICE
        moments = self.columns.add(self._own.claim, [Term(1.0, payoff), Term(1.0, integrand(_simulated_squared))])
        return [column for _, column in moments]

    def add_greeks(self, choices: Mapping[Greek, Choice]) -> None:
        for greek, choice in choices.items():
            self._add_greek(greek, choice)

    def add_redemption(self) -> None:
        claim, terms = self._own.claim, redemption_terms(self._own.problem)
        controls = [Control(self.columns.add(claim, [PATH_WEIGHT]), 1.0)]
        self.figures |= {name: FigureColumns(self.columns.add(claim, each), controls) for name, each in terms.items()}

    def _price_control(self, parts: list[Part]) -> Control:
        columns = [each for part in parts for each in self.columns.add(part.valuation.claim, _PRICE, part.weight)]
        return Control(columns, sum(part.weight * part.exact.price for part in parts))

    def _add_greek(self, greek: Greek, choice: Choice) -> None:
        estimator, controls = choice.estimator, self._controls
        claim = estimator.valuation.claim
        is_per_asset = GREEK_FACTORS[greek][0] in PER_ASSET
        names = [f"{greek}.{name}" for name in self._asset_names] if self._asset_names and is_per_asset else [greek]
        if greek == "cross_gamma":  # A control is a sum over single assets, and so has none.
            names, controls = list(cross_gamma_keys(self._asset_names)), []
        for name, (asset, terms) in zip(names, choice.by_asset.items(), strict=True):
            known = [Control(self.columns.add(claim, [term]), 0.0) for term in estimator.zero_mean_terms(asset)]
            for parts in controls:
                known += self._greek_control(estimator, [parts[asset]] if is_per_asset else parts)
            columns, bias = self.columns.add(claim, terms), estimator.bias_terms(asset)
            self.figures[name] = FigureColumns(columns, known, self.columns.add(claim, bias) if bias else None)
            self.greek_of[name] = greek

    def _greek_control(self, estimator: Estimator, parts: list[Part]) -> list[Control]:
        """The same estimator on the control, unless it does not suit it."""
        try:
            terms = [first_valid(estimator, part.valuation).popitem()[1] for part in parts]
        except Unsuitable:
            return []
        columns = []
        for part, own_terms in zip(parts, terms, strict=True):
            columns += self.columns.add(part.valuation.claim, own_terms, part.weight)
        return [Control(columns, sum(part.weight * part.exact.greeks[estimator.greek] for part in parts))]


def _simulated(pricer: PathPricer, _: None) -> Value:
    return pricer.simulated()


def _simulated_squared(pricer: PathPricer, _: None) -> Value:
    payoff = pricer.simulated()
    return payoff * payoff
