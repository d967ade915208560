"""Greeks as central differences of values in nearby scenarios, for engines whose values have no noise."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from greekfire.core.figure_arrays import FigureArray
from greekfire.core.figures import Figure, Figures
from greekfire.core.scenarios import GREEK_FACTORS, TODAY, RiskFactor, Scenario
from greekfire.core.timeline import Array

_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}  # by order: each multiple of the bump, and its weight
REFINEMENTS = 3
_ROUNDINGS = 16
# Two extrapolations may agree by chance, so this share of the last correction is counted as error too.
_UNCHECKED_SHARE = 0.1
_UNCHECKED_SHARE_IF_ROUGH = 0.25
_ROUGH = ("vega", "rho", "volga")  # Their bumps move a boundary of exercise across the nodes.
_FIRST_ORDER_DOUBT = 0.6
_JITTER = 0.1  # of the price's error; tests/engines holds the result to QuantLib's

# From a count of refinements and scenarios, the first being today's: a row for each, and a column for each trade.
Values = Callable[[int, list[Scenario]], Array]


def extrapolated_figures(
    values: Values,
    greeks: Sequence[str],
    bumps: Mapping[str, float],
    spot: float,
    *,
    is_rough: bool = False,
    has_mesh: bool = True,
) -> list[Figures]:
    """Each trade's price and Greeks. `bumps` are by kind of risk factor.

    Each refinement halves the bumps, and must halve the gaps of whatever mesh `values` works on. The error of both then
    falls as a square, so Richardson's extrapolation removes it. Two extrapolations differ by about what is left.
    If it `is_rough`, the error falls less regularly, as when a boundary of exercise moves from node to node.
    Unless it `has_mesh`, `values` is asked once, for the scenarios of every refinement.
    """
    names, by_refinement = ("price", *greeks), []
    for refinements in range(REFINEMENTS):
        halved = tuple((kind, size / 2**refinements) for kind, size in bumps.items())
        by_refinement.append([_stencil(name, halved, spot) for name in names])
    if has_mesh:
        weighed = [_weighted_sums(partial(values, count), each) for count, each in enumerate(by_refinement)]
        found, sizes = [sums for sums, _ in weighed], weighed[-1][1]
    else:
        sums, sizes = _weighted_sums(partial(values, 0), [*itertools.chain(*by_refinement)])
        found, sizes = list(sums.reshape(REFINEMENTS, len(names), -1)), sizes[-len(names) :]
    stencils = by_refinement[-1]
    value, residual, unchecked = _extrapolated(found, is_rough)
    if is_rough:
        # The price's error then changes from scenario to scenario. A difference magnifies that alike on every mesh.
        gains = [sum(map(abs, each.values())) * (name in _ROUGH) for name, each in zip(names, stencils, strict=True)]
        jitter = _JITTER * np.outer(gains, np.hypot(residual[0], unchecked[0]))
        residual = np.copysign(np.hypot(residual, jitter), residual)
    parts = [value, residual, unchecked, rounding_of(sizes)]
    return [
        {
            name: Figure(value, biases={"mesh": left, "extrapolation": unchecked, "rounding": rounding})
            for name, (value, left, unchecked, rounding) in zip(names, row, strict=True)
        }
        for row in np.array(parts).T.tolist()
    ]


def extrapolated_array(found: Sequence[Array], *, is_rough: bool = False) -> FigureArray:
    """From the same figures at each of the `REFINEMENTS`."""
    value, residual, unchecked = _extrapolated(found, is_rough)
    return FigureArray(value, {"mesh": residual, "extrapolation": unchecked})


def with_first_order(figures: FigureArray) -> FigureArray:
    """For those whose error may have a term of the first order too, as where a strike meets a bucket's corner.

    The gap between the two extrapolations is then what is left of that term.
    """
    gap = -3 * figures.biases["mesh"]
    return FigureArray(figures.values + gap, {**figures.biases, "mesh": _FIRST_ORDER_DOUBT * gap})


def _extrapolated(found: Sequence[Array], is_rough: bool) -> tuple[Array, Array, Array]:
    """The values, and the two parts of their errors."""
    coarse, middle, fine = found
    correction = (fine - middle) / 3
    residual = (middle + (middle - coarse) / 3 - (fine + correction)) / 3
    return fine + correction, residual, (_UNCHECKED_SHARE_IF_ROUGH if is_rough else _UNCHECKED_SHARE) * correction


def rounding_of(sizes: Array) -> Array:
    """The error of sums whose terms have these sizes."""
    return _ROUNDINGS * np.finfo(float).eps * np.abs(sizes)


def summed(parts: Sequence[Figures], names: Sequence[str]) -> Figures:
    """A trade's figures from those of its parts. Each part has a mesh of its own, so their errors do not cancel."""
    if len(parts) == 1:
        return parts[0]
    sums = Figures()
    for name in names:
        own, biases = [figures[name] for figures in parts], {}
        for cause in own[0].biases if own else ():
            sizes = [figure.biases[cause] for figure in own]
            biases[cause] = math.copysign(math.hypot(*sizes), sum(sizes))
        sums[name] = Figure(math.fsum(figure.value for figure in own), biases=biases)
    return sums


def _stencil(figure: str, bumps: tuple[tuple[str, float], ...], spot: float) -> dict[Scenario, float]:
    """The weight of the value in each scenario."""
    steps, weights = _differences(figure, bumps)
    unit = math.prod((bump * (spot if kind == "spot" else 1)) ** order for kind, bump, order in steps)
    return {scenario: weight / unit for scenario, weight in weights.items()}


@lru_cache(256)
def _differences(
    figure: str, sizes: tuple[tuple[str, float], ...]
) -> tuple[list[tuple[str, float, int]], dict[Scenario, float]]:
    """Each kind with its bump and order, and the weights before they are divided by the bumps."""
    orders, bumps, stencil = Counter(GREEK_FACTORS.get(figure, ())), dict(sizes), {}
    for points in itertools.product(*(_CENTRAL[order].items() for order in orders.values())):
        shifts = [
            (RiskFactor(kind), multiple * bumps[kind]) for kind, (multiple, _) in zip(orders, points, strict=True)
        ]
        stencil[Scenario.of(shifts)] = math.prod(weight for _, weight in points)
    return [(kind, bumps[kind], order) for kind, order in orders.items()], stencil


def _weighted_sums(
    values: Callable[[list[Scenario]], Array], stencils: Sequence[dict[Scenario, float]]
) -> tuple[Array, Array]:
    """By stencil and trade: the sum, and the sum of its terms' sizes."""
    scenarios = list(dict.fromkeys([TODAY, *(scenario for each in stencils for scenario in each)]))
    found = dict(zip(scenarios, values(scenarios), strict=True))
    terms = [[weight * found[scenario] for scenario, weight in each.items()] for each in stencils]
    return np.array([sum(each) for each in terms]), np.array([sum(map(np.abs, each)) for each in terms])
