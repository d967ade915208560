"""A book's totals: its price, and its Greeks by underlying."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.estimates import Notice
from greekfire.core.figure_arrays import FigureArray
from greekfire.core.figures import Figure, Figures, FigureSum
from greekfire.core.scenarios import GREEK_FACTORS, PER_ASSET, cross_gamma_keys
from greekfire.core.timeline import Array, Flags
from greekfire.models.market import Market
from greekfire.pipeline.pricing import Failures, Outcomes, Result

_PER_UNIT_OF_UNDERLYING = ("delta", "gamma", "cross_gamma")


class Position(NamedTuple):
    units: float
    fx: float = 1.0  # the price of its currency in the book's

    @property
    def size(self) -> float:
        return self.units * self.fx


class Totals:
    def __init__(self) -> None:
        self._sums: defaultdict[str, FigureSum] = defaultdict(FigureSum, price=FigureSum())
        self._sensitivities: defaultdict[str, FigureSum] = defaultdict(FigureSum)
        self._pairs: dict[frozenset[str], str] = {}  # Whatever their order, the first trade's key stands for all.
        self.trades = 0
        self.unnamed = 0  # trades whose Greeks in spot and volatility belong to no known underlying

    def add(self, position: Position, result: Result, market: Market, *, is_shared_market: bool) -> None:
        figures = result.figures
        keys = {name: self._key(name, market, is_shared_market) for name in figures}
        for name, key in keys.items():
            if key:
                is_in_own_currency = name.partition(".")[0] in _PER_UNIT_OF_UNDERLYING
                self._sums[key].add(position.units if is_in_own_currency else position.size, figures[name])
        for place, figure in (result.sensitivities or {}).items():
            if market.name or market.assets or is_shared_market:
                self._sensitivities[_owned(place, market)].add(position.size, figure)
        self.trades += 1
        is_unnamed = not (market.name or market.assets or is_shared_market)
        self.unnamed += None in keys.values() or (is_unnamed and bool(result.sensitivities))

    def figures(self) -> Figures:
        return {key: each.total() for key, each in self._sums.items()}

    def sensitivities(self) -> Figures:
        return {key: each.total() for key, each in self._sensitivities.items()}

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


def _owned(place: str, market: Market) -> str:
    """A place in a market, led by that market's name."""
    name = market.name or "+".join(asset.name for asset in market.assets or ())
    return f"{name}.{place}" if name else place


class ScenarioTotals:
    """A book's value in each of some scenarios."""

    def __init__(self, count: int, left_out: Failures) -> None:
        self.figures = FigureArray(np.zeros(count))
        self.failures = {row: dict(left_out) for row in range(count) if left_out}  # Such a row's figure means nothing.
        self.notices: dict[str, tuple[int, Notice]] = {}  # the first of each code, with its row

    def add_table(self, rows: Sequence[int], prices: FigureArray, units: Array) -> None:
        """The prices are by row and trade."""
        self.figures += (prices * units).mapped(lambda table: table.sum(axis=1)).placed(self._marks(rows))

    def add_outcomes(self, row: int, outcomes: Outcomes, units: Mapping[int, float]) -> None:
        results = {index: each for index, each in sorted(outcomes.items()) if isinstance(each, Result)}
        if failed := {index: each for index, each in outcomes.items() if isinstance(each, Exception)}:
            self.failures[row] = self.failures.get(row, {}) | failed
        for notice in (notice for result in results.values() for notice in result.warnings):
            self.notices.setdefault(notice.code, (row, notice))
        prices = FigureArray.of([each.price for each in results.values()], (1, len(results)))
        self.add_table([row], prices, np.array([units[index] for index in results]))

    def _marks(self, rows: Sequence[int]) -> Flags:
        return np.isin(np.arange(len(self.figures.values)), rows)


def change_in_value(units: Mapping[int, float], before: Mapping[int, Result], after: Outcomes) -> Figure:
    """The total of a book that is long each position as it stands after a move, and short it as it stood before."""
    change = FigureSum()
    for index, size in units.items():
        if isinstance(moved := after[index], Result) and moved is not before[index]:
            change.add(size, moved.price)
            change.add(-size, before[index].price)
    return change.total()
