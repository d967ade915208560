"""A trade's value at one node, as a function of its state on the path.

The paths are split by the trade's regime, such as knocked in or not, and then into equal cells along whichever
combination of features best sorts the values. Each cell has a quadratic of its own, and a delta hedge.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.params import Lowered, table
from greekfire.core.timeline import Array, Indices
from greekfire.kernel.functions import at_least, at_most, select, total
from greekfire.kernel.value import Table, Value

_MOST_CELLS = 32
_PATHS_PER_COEFFICIENT = 60
_CELL_RANGE, _FEATURE_RANGE = 2.0, 5.0  # Curved terms go on in a line beyond them.
_PAIRED_FEATURES = 4
_SURVEY_BINS = 24
_BARELY = 1e-9
Term = tuple[int, int]  # the two factors of a product: features by their numbers, or one of these
_ONE, _COORDINATE, _BOUNDED, _SHOCK = -1, -2, -3, -4


def _terms(features: Iterable[int], *, is_curved: bool = True) -> list[Term]:
    features = list(features)
    terms = [(_ONE, _ONE), (_COORDINATE, _ONE), (_COORDINATE, _BOUNDED)]
    terms += [(each, other) for each in features for other in (_ONE, _BOUNDED)]
    terms += [(_SHOCK, each) for each in (_ONE, _BOUNDED, *features[:_PAIRED_FEATURES])]
    if not is_curved:
        return terms
    return [*terms, *((each, each) for each in features), *itertools.combinations(features[:_PAIRED_FEATURES], 2)]


class _Cells(NamedTuple):
    starts: Array
    centres: Array
    inverse_radii: Array
    coefficients: Array  # by cell and term


class Fit(NamedTuple):
    means: Array  # by feature
    inverse_spreads: Array
    direction: Array  # the coordinate is this combination of the scaled features
    regime: Array  # and the second regime is where this one is positive
    terms: list[Term]
    regimes: list[_Cells]
    least: float
    most: float
    paths: int

    @classmethod
    def zero(cls, features: int) -> "Fit":
        none, terms = np.zeros(features), _terms([])
        cell = _Cells(none[:1], none[:1], none[:1], np.zeros((1, len(terms))))
        return cls(none, none, none, none, terms, [cell], 0.0, 0.0, 0)


class Sample(NamedTuple):
    """Some paths at one node."""

    features: Array  # a row for each, of which the first is the level
    values: Array
    shocks: Array  # until the next node
    weights: Array


def fit(sample: Sample, cash: Array, *, is_rough: bool = False) -> tuple[Fit, Array, Array]:
    """With its values on those paths, and what they and the hedge miss. The range of `cash` bounds its values.

    One that `is_rough` has half the cells, and is linear in the features within each.
    """
    features, values = sample.features, sample.values
    if not (paths := len(values)):
        return Fit.zero(len(features)), values, values
    lowest, highest, means = features.min(axis=1), features.max(axis=1), features.mean(axis=1)
    varying = np.flatnonzero(highest - lowest > _BARELY * np.abs(means)).tolist()
    inverse_spreads, direction, regime = np.zeros((3, len(features)))
    inverse_spreads[varying] = 1 / features[varying].std(axis=1)
    scaled = {k: (features[k] - means[k]) * inverse_spreads[k] for k in varying}

    members = [np.arange(paths)]
    for k in varying:
        if ((features[k] == lowest[k]) | (features[k] == highest[k])).all():
            members, regime[k] = [np.flatnonzero(scaled[k] <= 0), np.flatnonzero(scaled[k] > 0)], 1.0
            del scaled[k]
            break
    coordinate = np.zeros(paths)
    if scaled:
        direction[list(scaled)], coordinate = _best_direction(np.array(list(scaled.values())), values)
        del scaled[int(np.abs(direction).argmax())]  # The coordinate stands for it.
    factors = {k: each.clip(-_FEATURE_RANGE, _FEATURE_RANGE) for k, each in scaled.items()}
    terms, (fitted, gains), regimes = _terms(scaled, is_curved=not is_rough), np.empty((2, paths)), []
    for own in members:
        # A rough fit is given half the paths, and so gets half the cells.
        affordable = max(len(own) // (_PATHS_PER_COEFFICIENT * len(_terms(scaled))), 1) if direction.any() else 1
        cells = min(1 << (affordable.bit_length() - 1), _MOST_CELLS >> is_rough)
        order = own[coordinate[own].argsort()]
        rows = np.append(order, np.full(-len(order) % cells, order[-1])).reshape(cells, -1)
        solved, fitted[rows], gains[rows] = _fit_cells(rows, coordinate, factors, terms, sample)
        regimes.append(solved)

    # A trade that only ever pays keeps a value above 0, so that every one of its payments counts as exposure.
    least, most = float(cash.min()), float(cash.max())
    least, most = (_BARELY * most, most) if least >= 0 else (least, _BARELY * least) if most <= 0 else (least, most)
    fitted = fitted.clip(least, most)
    found = Fit(means, inverse_spreads, direction, regime, terms, regimes, least, most, paths)
    return found, fitted, values - fitted - gains


def _best_direction(scaled: Array, values: Array) -> tuple[Array, Array]:
    """That of the first feature alone, or that of a linear regression, whichever explains more. With its coordinate."""
    first = np.eye(len(scaled))[0]
    if len(scaled) == 1:
        return first, scaled[0]
    moments = scaled @ scaled.T / len(values)
    slopes = np.linalg.solve(moments + 1e-3 * np.eye(len(scaled)), scaled @ values)
    if not (spread := float(np.sqrt(max(slopes @ moments @ slopes, 0.0)))):
        return first, scaled[0]

    def explained(coordinate: Array) -> float:
        bins = ((coordinate.clip(-3, 3) + 3) * (_SURVEY_BINS / 6)).astype(np.intp)
        return float((np.bincount(bins, values) ** 2 / np.maximum(np.bincount(bins), 1)).sum())

    linear = (slopes / spread) @ scaled
    return (slopes / spread, linear) if explained(linear) > explained(scaled[0]) else (first, scaled[0])


def _fit_cells(
    rows: Indices, coordinate: Array, features: Mapping[int, Array], terms: Sequence[Term], sample: Sample
) -> tuple[_Cells, Array, Array]:
    """Each row lists a cell's paths in order. With their fitted values, and the gains of their hedges."""
    along, shocks = coordinate[rows], sample.shocks[rows]
    centres, inverse_radii, inverse_shocks = (
        along.mean(axis=1),
        _inverse(2 * along.std(axis=1)),
        _inverse(shocks.std(axis=1)),
    )
    within = (along - centres[:, None]) * inverse_radii[:, None]
    factors: dict[int, Any] = {k: each[rows] for k, each in features.items()}
    factors |= {_ONE: 1.0, _COORDINATE: within, _BOUNDED: within.clip(-_CELL_RANGE, _CELL_RANGE)}
    factors[_SHOCK] = shocks * inverse_shocks[:, None]
    design = np.empty((len(rows), len(terms), rows.shape[1]))
    for column, (first, second) in enumerate(terms):
        np.multiply(factors[first], factors[second], out=design[:, column])
    weighted = design * sample.weights[rows][:, None]
    # The ridge is worth a fraction of one path. It keeps a term that few paths bear on from running wild.
    ridge = np.diag([1e-30, *[0.1] * (len(terms) - 1)])
    solved = np.linalg.solve(weighted @ design.swapaxes(1, 2) + ridge, weighted @ sample.values[rows][:, :, None])[
        ..., 0
    ]
    is_hedge = np.array([first == _SHOCK for first, _ in terms])
    fitted, gains = ((solved[:, None] * [~is_hedge, is_hedge]) @ design).swapaxes(0, 1)
    solved[:, is_hedge] *= inverse_shocks[:, None]
    return _Cells(along[:, 0].copy(), centres, inverse_radii, solved.astype(float)), fitted, gains


def _inverse(spreads: Array) -> Array:
    return np.where(spreads > _BARELY, 1 / np.maximum(spreads, _BARELY), 0.0)


class Layout(NamedTuple):
    """What a kernel needs in order to evaluate any of some fits."""

    features: tuple[int, ...]
    terms: tuple[Term, ...]
    cells: int
    regimes: int

    @classmethod
    def of(cls, fits: Sequence[Fit]) -> "Layout":
        terms = sorted({term for each in fits for term in each.terms})
        used = np.any([each.inverse_spreads for each in fits], axis=0)
        cells = max(len(own.starts) for each in fits for own in each.regimes)
        return cls(tuple(np.flatnonzero(used).tolist()), tuple(terms), cells, max(len(each.regimes) for each in fits))


class Regression(Lowered):
    """Many fits, as tables."""

    layout: Layout
    # By fit and feature.
    means: Table
    inverse_spreads: Table
    directions: Table
    regimes: Table
    # By fit, regime and cell.
    starts: Table
    centres: Table
    inverse_radii: Table
    coefficients: Table
    # By fit.
    least: Table
    most: Table

    @classmethod
    def of(cls, fits: Sequence[Fit], layout: Layout) -> "Regression":
        by_feature = np.array([each[:4] for each in fits])[:, :, list(layout.features)]
        by_cell = np.zeros((3, len(fits), layout.regimes, layout.cells))
        coefficients = np.zeros((*by_cell.shape[1:], len(layout.terms)))
        columns = {term: column for column, term in enumerate(layout.terms)}
        for row, each in enumerate(fits):
            for regime, cells in enumerate(each.regimes):
                copies = layout.cells // len(cells.starts)
                by_cell[:, row, regime] = np.repeat(cells[:3], copies, axis=1)
                coefficients[row, regime][:, [columns[term] for term in each.terms]] = cells[3].repeat(copies, axis=0)
        bounds = np.array([(each.least, each.most) for each in fits]).T
        return cls(layout, *map(table, (*by_feature.swapaxes(0, 1), *by_cell, coefficients, *bounds)))

    def at(self, row: Value, features: Sequence[Value]) -> tuple[Value, Value]:
        """By that row's fit: the value, and how much of the shock until the next node hedges it."""
        layout = self.layout
        places = {k: row * len(layout.features) + column for column, k in enumerate(layout.features)}
        scaled = {k: (features[k] - self.means[at]) * self.inverse_spreads[at] for k, at in places.items()}
        coordinate = total(self.directions[at] * scaled[k] for k, at in places.items())
        cell = row * (layout.regimes * layout.cells)
        if layout.regimes > 1:
            regime = total(self.regimes[at] * scaled[k] for k, at in places.items())
            cell = select(regime > 0.0, cell + layout.cells, cell)
        for stride in (layout.cells >> k for k in range(1, layout.cells.bit_length())):
            cell = select(coordinate >= self.starts[cell + stride], cell + stride, cell)
        within = (coordinate - self.centres[cell]) * self.inverse_radii[cell]
        factors: dict[int, Any] = {k: _bounded(each, _FEATURE_RANGE) for k, each in scaled.items()}
        factors |= {_ONE: 1.0, _SHOCK: 1.0, _COORDINATE: within, _BOUNDED: _bounded(within, _CELL_RANGE)}
        first = cell * len(layout.terms)
        parts: dict[bool, list[Value]] = {False: [], True: []}
        for column, (a, b) in enumerate(layout.terms):
            parts[a == _SHOCK].append(self.coefficients[first + column] * (factors[a] * factors[b]))
        return at_most(at_least(total(parts[False]), self.least[row]), self.most[row]), total(parts[True])


def _bounded(x: Value, bound: float) -> Value:
    return at_most(at_least(x, -bound), bound)
