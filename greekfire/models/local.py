"""Local volatility: at each step, linear in the spot between knots and flat outside them."""

import itertools
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.errors import Refusal
from greekfire.core.shifts import Shifts
from greekfire.core.timeline import SAME_DATE, Array, Grid
from greekfire.kernel.functions import at_least, at_most, nudge, sqrt, to_word, total, where
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, number, whole
from greekfire.models.implied.dupire import local_volatility
from greekfire.models.law import Diffusing, Law, Parameters, lognormal_law
from greekfire.models.market import Asset, LocalGrid, Market, Surface

_BUCKETS = 4096
_SURFACE_KNOTS = 160
_MOST_VALUES = 20_000_000
_TABLES_PER_SURFACE = 10  # that are in memory at once, with its responses
# How the table changes with shifts: the product of those named multiplies the table beside them.
Responses = dict[tuple[str, ...], Callable[[], Array]]


class LocalVolatility:
    factors, is_flat, ignores_spot, is_rough = 0, False, False, False

    def __init__(
        self, knots: Array, values: Array, responses: Responses, reference: float, grid: Grid, parameters: Parameters
    ) -> None:
        """`values` has a row per step."""
        self._values = parameters.table(values)
        self._responses = {kinds: Table(response) for kinds, response in responses.items()}
        self._width, self._knots = whole(len(knots)), Table(knots)
        self._ends = number(knots[0]), number(knots[-1])
        self._inverse_gaps = Table(1 / np.diff(knots))
        self.typical = float(np.interp(reference, knots, values.mean(axis=0)))
        self.has_density = self.has_own_noise = bool(values.min() > 0)

        # A second derivative would miss the corners at the knots, so each is spread over part of a step's move.
        gaps, move = np.diff(knots), max(self.typical * np.sqrt(grid.expiry / grid.count) / 4, 1e-6)
        reaches = np.minimum.reduce([move * knots, np.append(gaps, np.inf), np.append(np.inf, gaps)])
        self._reaches = Table(reaches)
        self._curvatures = Table(lambda: np.diff(np.diff(values) / gaps, prepend=0, append=0) / (2 * reaches))

        # Equal buckets of the log spot each know their first cell; the few knots inside one are passed in turn.
        logs = np.log(knots / reference)
        self._first_log, self._buckets_per_log = number(logs[0]), number(_BUCKETS / (logs[-1] - logs[0]))
        cells = np.searchsorted(logs[1:-1], np.linspace(logs[0], logs[-1], _BUCKETS + 1), side="right")
        self._first_cells, self._passes = Table(cells, "word"), whole(int(np.diff(cells).max()))
        self._cell_ends = Table(np.append(knots[1:-1], np.inf))

    def start(self, shifts: Shifts, asset: int) -> tuple[Value, ...]:
        return ()

    def _cell(self, step: Diffusing) -> Value:
        bucket = at_most(at_least((step.log_spot - self._first_log) * self._buckets_per_log, 0.0), _BUCKETS)
        cell = Loop("knots", self._passes).carry(self._first_cells[to_word(bucket)])
        cell.set(where(step.spot > self._cell_ends[cell.value], cell.value + 1, cell.value))
        return cell.final

    def _at_knot(self, place: Value, step: Diffusing) -> Value:
        changes = []
        for kinds, response in self._responses.items():
            changes.append(response[place])
            for kind in kinds:
                changes[-1] = changes[-1] * step.shifts(kind, step.asset)
        return self._values[place] + total(changes)

    def law(self, step: Diffusing) -> tuple[Law, tuple[Value, ...]]:
        cell = self._cell(step)
        place = step.turn * self._width + cell
        left = self._at_knot(place, step)
        gradient = (self._at_knot(place + 1, step) - left) * self._inverse_gaps[cell]
        inside = at_most(at_least(step.spot, self._ends[0]), self._ends[1])
        volatility = left + gradient * (inside - self._knots[cell])
        curvature = total(
            where(abs(step.spot - self._knots[cell + k]) < self._reaches[cell + k], self._curvatures[place + k], 0.0)
            for k in (0, 1)
        )
        volatility += 0.5 * curvature * nudge(step.spot) * nudge(step.spot)
        slope = where(inside.equals(step.spot), gradient * step.spot / at_least(volatility, 1e-12), 0.0)
        deviation = volatility * sqrt(step.length)
        return lognormal_law(deviation * deviation, deviation, step.noise, slope), ()


def from_grid(quote: LocalGrid, grid: Grid, slides: Array, reference: float, parameters: Parameters) -> LocalVolatility:
    knots, rows = np.array(quote.spots), np.array(quote.values)
    if len(knots) == 1:
        knots, rows = knots * [1, 2], np.tile(rows, 2)
    _check_size(grid, len(knots))

    def at(times: Array) -> Array:
        position = np.interp(times, quote.times, np.arange(len(rows)))
        below, share = np.floor(position).astype(int), (position % 1)[:, None]
        return np.asarray((1 - share) * rows[below] + share * rows[np.minimum(below + 1, len(rows) - 1)])

    def ageing() -> Array:
        speeds = (slides[:-1] + slides[1:]) / 2 / np.maximum(grid.lengths, SAME_DATE)
        return np.asarray(np.diff(at(grid.times), axis=0) * speeds[:, None])

    values = at(grid.midpoints)
    _straighten(values[0], knots, reference)
    responses: Responses = {("volatility",): lambda: np.ones_like(values), ("today",): ageing}
    return LocalVolatility(knots, values, responses, reference, grid, parameters)


def _straighten(row: Array, knots: Array, spot: float) -> None:
    """A spot on a knot would give the first step one side's slope, though the path spends half of it on each."""
    for k in np.flatnonzero(knots[1:-1] == spot):
        near = slice(k, k + 3)
        line = row[k + 1] + np.mean(np.diff(row[near]) / np.diff(knots[near])) * (knots[near] - spot)
        if line.min() > 0:
            row[near] = line


def from_surface(
    quote: Surface,
    asset: Asset,
    market: Market,
    grid: Grid,
    slides: Array,
    reference: float,
    typical: float,
    parameters: Parameters,
) -> LocalVolatility:
    """Greeks hold the implied volatilities fixed, so the table's response to each shift comes from rebuilding it."""
    _check_size(grid, _SURFACE_KNOTS * _TABLES_PER_SURFACE)
    times = np.maximum(grid.midpoints, 1e-6)
    scale = max(typical * np.sqrt(grid.expiry), 1e-3)
    logs = np.log(reference) + min(scale, 3) * 0.5 * np.sinh(np.linspace(-3.5, 3.5, _SURFACE_KNOTS))
    sizes = {
        "spot": 1e-2 * min(scale, 1) * reference,
        "volatility": 1e-3 * typical,
        "rate": 1e-4,
        "today": 1e-2 * times[0],
    }

    @cache
    def rebuilt(*moves: tuple[str, int]) -> Array:
        by = {kind: size * sum(sign for moved, sign in moves if moved == kind) for kind, size in sizes.items()}
        curves = curve_of(market.rate), curve_of(asset.dividend_yield)
        shifted = {"volatility_shift": by["volatility"], "rate_shift": by["rate"], "today": by["today"]}
        moved = times + by["today"] * (slides[:-1] + slides[1:]) / 2
        return local_volatility(
            quote, asset.spot + by["spot"], *curves, moved, logs, dividends=market.dividends, **shifted
        )

    def taylor_term(kinds: tuple[str, ...]) -> Array:
        signs = itertools.product((1, -1), repeat=len(kinds))
        difference = sum(np.prod(each) * rebuilt(*zip(kinds, each, strict=True)) for each in signs)
        repeated = len(set(kinds)) < len(kinds)
        return np.asarray(difference / np.prod([2 * sizes[kind] for kind in kinds]) / (2 if repeated else 1))

    terms = [*((kind,) for kind in sizes), *itertools.combinations_with_replacement(("spot", "volatility"), 2)]
    responses: Responses = {kinds: partial(taylor_term, kinds) for kinds in terms}
    return LocalVolatility(np.exp(logs), rebuilt(), responses, reference, grid, parameters)


def _check_size(grid: Grid, knots: int) -> None:
    if grid.count * knots > _MOST_VALUES:
        most = _MOST_VALUES // knots
        raise Refusal(("simulation", "steps"), f"this volatility grid allows {most:,} steps and dates; send fewer")
