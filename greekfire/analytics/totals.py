"""A book's totals: its price, and its Greeks by underlying."""

from collections import defaultdict
from collections.abc import Mapping

from greekfire.core.figures import Figure, Figures, FigureSum
from greekfire.core.scenarios import GREEK_FACTORS, PER_ASSET, cross_gamma_keys
from greekfire.models.market import Market
from greekfire.pipeline.pricing import Outcomes, Result


class Totals:
    def __init__(self) -> None:
        self._sums: defaultdict[str, FigureSum] = defaultdict(FigureSum, price=FigureSum())
        self._pairs: dict[frozenset[str], str] = {}  # Whatever their order, the first trade's key stands for all.
        self.trades = 0
        self.unnamed = 0  # trades whose Greeks in spot and volatility belong to no known underlying

    def add(self, units: float, figures: Figures, market: Market, *, is_shared_market: bool) -> None:
        """A position of so many units of a trade."""
        keys = {name: self._key(name, market, is_shared_market) for name in figures}
        for name, key in keys.items():
            if key:
                self._sums[key].add(units, figures[name])
        self.trades += 1
        self.unnamed += None in keys.values()

    def figures(self) -> Figures:
        return {key: each.total() for key, each in self._sums.items()}

    def _key(self, name: str, market: Market, is_shared_market: bool) -> str | None:
        """The total that this figure belongs in, if its underlying is known."""
        if name.startswith("cross_gamma."):
            pair = cross_gamma_keys([asset.name for asset in market.underlyings])[name]
            return self._pairs.setdefault(frozenset(pair), name)
        if name not in GREEK_FACTORS or GREEK_FACTORS[name][0] not in PER_ASSET:
            return name
        if market.name:
            return f"{name}.{market.name}"
        return name if is_shared_market else None


def change_in_value(units: Mapping[int, float], before: Mapping[int, Result], after: Outcomes) -> Figure:
    """The total of a book that is long each position as it stands after a move, and short it as it stood before."""
    change = FigureSum()
    for index, size in units.items():
        if isinstance(moved := after[index], Result) and moved is not before[index]:
            change.add(size, moved.price)
            change.add(-size, before[index].price)
    return change.total()
