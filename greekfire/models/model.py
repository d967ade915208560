"""A market on a grid: the law of every asset's next step."""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.settings import Scheme
from greekfire.core.shifts import Shifts, shift_name
from greekfire.core.timeline import Array, Grid
from greekfire.kernel.functions import at_least, exp, maximum
from greekfire.kernel.value import Operand, Table, Value, lift, number
from greekfire.models.black_scholes import BlackScholes
from greekfire.models.coordinates import Coordinate, LogSpot, Spot
from greekfire.models.correlation import Correlation
from greekfire.models.heston import HestonVariance, typical_volatility
from greekfire.models.jumps import JumpProcess
from greekfire.models.law import Diffusing, Law, Parameters, Volatility, lognormal_law
from greekfire.models.local import from_grid, from_surface
from greekfire.models.market import Asset, Heston, LocalGrid, Market, Surface, TermStructure, ZeroCurve, curves_of

Bumps = tuple[tuple[str, int, float], ...]  # finite shifts: each a kind, an asset and a size


class Step(NamedTuple):
    laws: tuple[Law, ...]
    hidden: tuple[tuple[Value, ...], ...]  # after the step
    log_weight: Value


class _Rate:
    def __init__(self, quote: float | ZeroCurve, grid: Grid, parameters: Parameters) -> None:
        curve = curve_of(quote)
        self._steps = parameters.table(curve.increments(grid.times))
        self._totals = parameters.table(curve.integral(grid.times[1:]))
        self._initial = parameters.number(curve.initial)
        self.is_flat = curve.is_flat

    def over(self, index: Value, elapsed: Value) -> Value:
        return self._steps[index] - elapsed * self._initial

    def until(self, index: Value, elapsed: Value) -> Value:
        return self._totals[index] - elapsed * self._initial


def dividend_dates(market: Market, expiry: float) -> Array:
    return np.array([paid.time for paid in market.dividends if paid.time <= expiry], float)


def has_jumps(market: Market) -> bool:
    return market.jumps is not None and market.jumps.intensity > 0


def typical_level(asset: Asset, expiry: float) -> float:
    """Roughly the asset's at-the-money volatility."""
    match asset.volatility:
        case Heston() as quote:
            return typical_volatility(quote, expiry)
        case TermStructure() as quote:
            return float(np.interp(expiry, quote.times, quote.values))
        case LocalGrid() as quote:
            return float(np.interp(asset.spot, quote.spots, np.mean(quote.values, axis=0)))
        case Surface() as quote:
            return float(np.interp(asset.spot, quote.strike_array, quote.value_array.mean(axis=0)))
        case flat:
            return flat


class Model:
    """A path's state is a coordinate for each asset, and what its volatility hides.

    Coordinates are relative to the spots of `reference`, which stays put when a sensitivity bumps the market.
    """

    def __init__(self, market: Market, grid: Grid, scheme: Scheme, *, watched: bool, reference: Market | None = None):
        """If `watched`, something looks at the path between the grid's dates."""
        self.market, self.grid, self.scheme, self.watched = market, grid, scheme, watched
        self.parameters = parameters = Parameters()
        self.shifts = Shifts()
        self.coordinate: Coordinate = LogSpot()
        if scheme in ("euler", "milstein"):
            self.coordinate = Spot(second_order=scheme == "milstein")
        assets, references = market.underlyings, (reference or market).underlyings
        self.assets = range(len(assets))
        self.references = [number(asset.spot) for asset in references]
        self._spots = [parameters.number(asset.spot) for asset in assets]
        self._lengths, self._ends = Table(grid.lengths), Table(grid.times[1:])
        self._slides = slides = grid.slides(min((curve.flat_until for curve in curves_of(market)), default=np.inf))
        self._losses, self._losses_so_far = Table(slides[:-1] - slides[1:]), Table(1 - slides[1:])
        self._rate = _Rate(market.rate, grid, parameters)
        self._yields = [_Rate(asset.dividend_yield, grid, parameters) for asset in assets]
        self.volatilities = [self._volatility(*pair) for pair in zip(assets, references, strict=True)]
        self.correlation = Correlation(market.correlation_matrix if market.assets else np.ones((1, 1)), parameters)
        self.jumps = None
        if market.jumps and has_jumps(market) and grid.expiry > 0:
            self.jumps = JumpProcess(market.jumps, grid, parameters, separate=watched or not self.coordinate.is_log)
        self.dividend_dates = dividend_dates(market, grid.expiry)
        self._dividends = self._dividend_table()
        self.factors = len(assets) + sum(part.factors for part in [*self.volatilities, self.jumps] if part)
        self.is_noiseless = grid.expiry == 0 or is_noiseless(market)
        self.correction: Callable[[Value], Operand] = lambda _: 0.0  # to each step's growth
        # A control's model follows one asset of another: its number there, and its noise from that model's normals.
        self.first_asset = 0
        self.normals_from: Callable[[Sequence[Value]], Sequence[Value]] = lambda normals: normals

    def _volatility(self, asset: Asset, reference: Asset) -> Volatility:
        grid, parameters = self.grid, self.parameters
        match asset.volatility:
            case Heston() as quote:
                return HestonVariance(
                    quote, grid, parameters, quadratic=self.scheme == "qe", alone=len(self.assets) == 1
                )
            case LocalGrid() as quote:
                return from_grid(quote, grid, self._slides, reference.spot, parameters)
            case Surface() as quote:
                typical = typical_level(reference, grid.expiry)
                return from_surface(quote, asset, self.market, grid, self._slides, reference.spot, typical, parameters)
            case quote:
                return BlackScholes(quote, grid, parameters)

    def _dividend_table(self) -> Table | None:
        if not len(dates := self.dividend_dates):
            return None
        amounts = [paid.amount for paid in self.market.dividends if paid.time <= self.grid.expiry]
        return self.parameters.table(np.bincount(self.grid.steps_ending_on(dates), amounts, self.grid.count))

    def bumped(self, bumps: Bumps) -> "Model":
        shifted = copy.copy(self)
        shifted.shifts = Shifts({shift_name(kind, asset): number(size) for kind, asset, size in bumps})
        return shifted

    def in_coordinate(self, coordinate: Coordinate) -> "Model":
        moved = copy.copy(self)
        moved.coordinate = coordinate
        return moved

    def without_noise(self) -> "Model":
        """Every asset follows its forward."""
        forward = copy.copy(self)
        forward.is_noiseless, forward.jumps, forward.coordinate = True, None, LogSpot()
        forward.correction = lambda _: 0.0
        return forward

    @property
    def has_density(self) -> bool:
        parts = (volatility.has_density for volatility in self.volatilities)
        return not self.is_noiseless and self.correlation.has_density and all(parts)

    @property
    def ignores_spot(self) -> bool:
        """The law of the log spot's diffusion does not depend on where the spot is."""
        return all(volatility.ignores_spot for volatility in self.volatilities)

    @property
    def conditions_widely(self) -> bool:
        """The noise of several steps adds up to one Gaussian, which has a deviation even if some steps have none."""
        return self.coordinate.is_log and self.ignores_spot and self.volatilities[0].has_own_noise

    @property
    def is_rough(self) -> bool:
        return any(volatility.is_rough for volatility in self.volatilities)

    @property
    def is_flat(self) -> bool:
        return all(part.is_flat for part in [self._rate, *self._yields]) and all(v.is_flat for v in self.volatilities)

    @property
    def ends_steps_abruptly(self) -> bool:
        return self._dividends is not None or (self.jumps is not None and self.jumps.factors == 2)

    def start(self) -> tuple[tuple[Value, ...], tuple[tuple[Value, ...], ...]]:
        spots = [self._spots[k] + self.shifts("spot", self.first_asset + k) for k in self.assets]
        coordinates = tuple(self.coordinate.of(spot / self.references[k]) for k, spot in enumerate(spots))
        return coordinates, tuple(self.volatilities[k].start(self.shifts, self.first_asset + k) for k in self.assets)

    def spots(self, coordinates: Sequence[Value]) -> list[Value]:
        return [reference * self.coordinate.ratio(x) for reference, x in zip(self.references, coordinates, strict=True)]

    def _elapsed(self, index: Value) -> Value:
        return self.shifts("today") * self._losses[index]

    def length(self, index: Value) -> Value:
        return self._lengths[index] - self._elapsed(index)

    def end_time(self, index: Value) -> Value:
        return self._ends[index]

    def interest(self, index: Value) -> Value:
        """The rate's integral over a step."""
        return self._rate.over(index, self._elapsed(index)) + self.shifts("rate") * self.length(index)

    def discount(self, index: Value) -> Value:
        """To the end of a step."""
        elapsed = self.shifts("today") * self._losses_so_far[index]
        return exp(-(self._rate.until(index, elapsed) + self.shifts("rate") * (self._ends[index] - elapsed)))

    def step(
        self, index: Value, coordinates: Sequence[Value], hidden: Sequence[tuple[Value, ...]], normals: Sequence[Value]
    ) -> Step:
        length, elapsed = self.length(index), self._elapsed(index)
        normals = self.normals_from(normals)
        noises, spare = self.correlation.correlate(normals[: len(self.assets)]), list(normals[len(self.assets) :])
        laws, following, log_weight = [], [], lift(0.0)
        for k, spot in enumerate(self.spots(coordinates)):
            volatility, log_spot = self.volatilities[k], self.coordinate.log_ratio(coordinates[k])
            own, spare = spare[: volatility.factors], spare[volatility.factors :]
            if self.is_noiseless:
                law, state = lognormal_law(lift(0.0), lift(0.0), noises[k]), hidden[k]
            else:
                asset = self.first_asset + k
                diffusing = Diffusing(
                    index, length, elapsed, spot, log_spot, hidden[k], noises[k], own, self.shifts, asset
                )
                law, state = volatility.law(diffusing)
            carry = self.interest(index) - self._yields[k].over(index, elapsed) + self.correction(index)
            law = law._replace(growth=carry + law.growth, drift=carry + law.drift)
            if self.jumps:
                law, log_weight = self.jumps.add(law, index, length, elapsed, spare)
            laws.append(law._replace(dividend=self._dividends[index]) if self._dividends else law)
            following.append(state)
        return Step(tuple(laws), tuple(following), log_weight)

    def moved(self, x: Value, law: Law, noise: Operand) -> Value:
        """Where the diffusion takes a coordinate. The move is summed first, so that float32 rounds it without bias."""
        return x + (self.coordinate.mean_move(x, law, noise) + self.coordinate.unit(x) * law.deviation * noise)

    def jumped(self, x: Value, law: Law) -> Value:
        """A coordinate after the jump and the dividend that end its step. Only a single asset has those."""
        coordinate = self.coordinate
        if law.log_jump is not None:
            x = x + law.log_jump if coordinate.is_log else x * exp(law.log_jump)
        if law.dividend is not None:
            floor = maximum if self._may_pay_out_all() else at_least
            x = coordinate.of(floor(coordinate.ratio(x) - law.dividend / self.references[0], 0.0))
        return x

    def _may_pay_out_all(self) -> bool:
        """Whether the spot can fall as low as its dividends, so that its floor at zero is a kink that matters."""
        (asset,), (volatility,), last = self.market.underlyings, self.volatilities, float(self.dividend_dates.max())
        deviations = 7 if isinstance(volatility, BlackScholes) else 12
        carry = curve_of(self.market.rate).forwards.min() - curve_of(asset.dividend_yield).forwards.max()
        fall = deviations * volatility.typical * np.sqrt(last) - min(carry, 0) * last
        paid = sum(each.amount for each in self.market.dividends if each.time <= last)
        return has_jumps(self.market) or bool(paid > asset.spot * np.exp(-fall))


def is_noiseless(market: Market) -> bool:
    return not has_jumps(market) and not any(map(_is_random, market.underlyings))


def _is_random(asset: Asset) -> bool:
    match asset.volatility:
        case Heston() as quote:
            return quote.v0 > 0 or quote.kappa * quote.theta > 0
        case TermStructure() | LocalGrid() | Surface() as quote:
            return bool(np.any(np.array(quote.values)))
        case flat:
            return flat > 0
