"""The fits that one asset's leverage needs: to its market, and to moved markets for Greeks. They are remembered."""

import hashlib
import math
import threading
from bisect import bisect
from collections.abc import Callable, Hashable

import numpy as np
import scipy
from cachetools import LRUCache

from greekfire.core.errors import Refusal
from greekfire.core.timeline import Array, Timeline
from greekfire.models.base import Lowering
from greekfire.models.heston import Heston
from greekfire.models.implied.dupire import at_the_money_variances, gross_local_volatility
from greekfire.models.leverage import LeverageProblem, log_moneyness_of_places
from greekfire.models.surface import Move, Surface, moved_forwards

_PATHS = 1 << 16
_PATHS_PER_RESPONSE_PATH = 4
_STEPS = 128
_UNEVEN = (4, 8)  # Beyond each of these dispersions of the variance, a fit takes twice the paths.
_LONG = (2, 12)  # Beyond each of these years, it takes twice the steps.
_MOST_DISPERSION = 100
_BUMP = 0.05  # of the spot's standard deviation, or of the volatility
_REMEMBERED_BYTES = 64 << 20

_remembered: LRUCache[Hashable, Array] = LRUCache(_REMEMBERED_BYTES, getsizeof=lambda fit: fit.nbytes)
_lock = threading.Lock()  # never held during a fit


def forget_fits() -> None:
    with _lock:
        _remembered.clear()


class LeverageFits:
    """They have `times` of their own, so every timeline samples the same function, and contracts share it."""

    def __init__(self, surface: Surface, heston: Heston, lowering: Lowering) -> None:
        assert lowering.fit_leverage is not None, "the market was lowered outside a plan"
        self._run = lowering.fit_leverage
        self._surface = surface
        self._heston = heston
        self._lowering = lowering

        horizon = _fit_horizon(surface.times, lowering.timeline.horizon)
        if heston.dispersion(lowering.timeline.horizon) > _MOST_DISPERSION:
            place = ("market", "volatility", "mixing") if lowering.is_only_asset else ("market", "assets")
            raise Refusal(place, "the variance is near 0 on nearly all paths, so no leverage fits; lower mixing or xi")
        unevenness = bisect(_UNEVEN, heston.dispersion(horizon))
        self._paths = _PATHS << unevenness
        steps = _STEPS << max(min(unevenness, 1), bisect(_LONG, horizon))
        self.times = horizon * np.linspace(0, 1, steps + 1) ** 2  # The spot spreads by about as much in each step.

        forwards = moved_forwards(lowering, Move())
        self.total_variances = np.append(1e-16, at_the_money_variances(surface, forwards, self.times[1:]))
        deviation = math.sqrt(self.total_variances[-1])
        self._bumps = Move(
            spot=_BUMP * min(deviation, 1) * lowering.spot,
            volatility=_BUMP * min(deviation / math.sqrt(horizon), 4 * surface.value_array.min()),
            rate=1e-3 * deviation / horizon,
            today=self.times[1] / 100,
        )
        numbers = [np.array(surface.times), surface.strike_array, surface.value_array, *forwards.numbers()]
        digests = (hashlib.sha256(each.tobytes()).digest() for each in numbers)
        self._key = (self._run.backend_name, heston, horizon, *digests)

    def log_ratios(self, move: Move) -> Array:
        """Of E[v | place] to E[v], by time and place: a Taylor series in the move, whose terms are fitted as needed."""
        log_ratios = self._fit(Move(), self._paths)
        spot, volatility, rate, today = np.divide(move, self._bumps)
        for kind, size in (("spot", spot), ("volatility", volatility)):
            if size:
                slope = (self._change(1, kind) - self._change(-1, kind)) / 2
                log_ratios = log_ratios + size * slope + size * size / 2 * self._bend(kind)
        if spot and volatility:
            twist = (self._bend("spot", "volatility") - self._bend("spot") - self._bend("volatility")) / 2
            log_ratios = log_ratios + spot * volatility * twist
        for kind, size in (("rate", rate), ("today", today)):
            if size:
                log_ratios = log_ratios + size * self._slope(kind)
        return log_ratios

    def _bumped(self, sign: int, *kinds: str) -> Move:
        return Move(**{kind: sign * getattr(self._bumps, kind) for kind in kinds})

    def _change(self, sign: int, *kinds: str) -> Array:
        paths = self._paths // _PATHS_PER_RESPONSE_PATH
        return self._fit(self._bumped(sign, *kinds), paths) - self._fit(Move(), paths)

    def _bend(self, *kinds: str) -> Array:
        return self._change(1, *kinds) + self._change(-1, *kinds)

    def _slope(self, kind: str) -> Array:
        """For a bump that must be tiny. A few paths would swamp the fit's own derivative, so the bump's effect on the
        local volatility is magnified, and the fit's change is scaled back."""

        def slope() -> Array:
            tables, moved = self._local_volatilities(Move()), self._local_volatilities(self._bumped(1, kind))
            changes = [np.log(after / before) for before, after in zip(tables, moved, strict=True)]
            near_the_money = np.array_split(changes[0], 3, axis=1)[1]
            size = math.sqrt(np.average((near_the_money**2).mean(axis=1), weights=np.diff(self.times)))
            factor = _BUMP / 2 / max(size, 1e-9)
            paths = self._paths // _PATHS_PER_RESPONSE_PATH
            up, down = (
                self._extrapolated(
                    [
                        each * np.exp(sign * np.tanh(factor * change))
                        for each, change in zip(tables, changes, strict=True)
                    ],
                    paths,
                )
                for sign in (1, -1)
            )
            return (up - down) / (2 * factor)

        return self._remember(kind, slope)

    def _fit(self, move: Move, paths: int) -> Array:
        return self._remember((move, paths), lambda: self._extrapolated(self._local_volatilities(move), paths))

    def _remember(self, name: Hashable, make: Callable[[], Array]) -> Array:
        with _lock:
            found = _remembered.get((self._key, name))
        if found is None:
            found = make()
            with _lock:
                _remembered[self._key, name] = found
        return found

    def _local_volatilities(self, move: Move) -> list[Array]:
        """On all the steps, and on half as many."""
        forwards = moved_forwards(self._lowering, move)
        points = log_moneyness_of_places(np.sqrt(self.total_variances[:-1]))
        dates = self.times + move.today
        return [
            gross_local_volatility(self._surface, forwards, dates[::stride], points[::stride], move.volatility)
            for stride in (1, 2)
        ]

    def _extrapolated(self, local_volatilities: list[Array], paths: int) -> Array:
        """The bias of the fit's own steps is first order, so the fit on half as many takes it out."""
        fine, coarse = (
            self._fitted(stride, each, paths) for stride, each in zip((1, 2), local_volatilities, strict=True)
        )
        rows = np.arange(len(fine))
        return np.asarray(fine + scipy.interpolate.make_interp_spline(rows[::2], fine[::2] - coarse, k=1)(rows))

    def _fitted(self, stride: int, local_volatilities: Array, paths: int) -> Array:
        times = self.times[::stride]
        (timeline,) = Timeline(times, times[-1:]).nested(1)  # As one of a nest, it gets Heston's refined step.
        problem = LeverageProblem(
            timeline=timeline,
            variance=self._heston.lower(self._lowering._replace(timeline=timeline, scheme="qe", is_only_asset=True)),
            mean_variances=self._heston.mean_variances(times),
            deviations=np.sqrt(self.total_variances[:-1:stride]),
            local_volatilities=local_volatilities,
            paths=paths,
        )
        log_ratios = self._run(problem)
        return np.concatenate([log_ratios, log_ratios[-1:]])  # No step starts at the last time.


def _fit_horizon(quoted: tuple[float, ...], expiry: float) -> float:
    """The last quoted time, less by a power of 4 or more by a power of 2: so a book's expiries need few fits."""
    doublings = math.ceil(math.log2(expiry / quoted[-1]) - 1e-9)
    return float(quoted[-1] * 2.0 ** (doublings if doublings > 0 else doublings + doublings % 2))
