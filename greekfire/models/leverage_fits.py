"""The fits that one asset's leverage needs: to its market, and to moved markets for Greeks. They are remembered."""

import math
import threading
from bisect import bisect
from collections.abc import Hashable

import numpy as np
import scipy
from cachetools import LRUCache

from greekfire.core.errors import Refusal
from greekfire.core.reuse import forget_reused, rounded_within
from greekfire.core.scenarios import TODAY, RiskFactor, Scenario
from greekfire.core.timeline import Array, Timeline
from greekfire.kernel.functions import sqrt
from greekfire.kernel.value import Value, lift
from greekfire.models.base import Lowering
from greekfire.models.heston import Heston
from greekfire.models.implied.dupire import at_the_money_variances, gross_local_volatility
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.law import Diffusion, Law, StepStart, lognormal_law
from greekfire.models.leverage import LeverageProblem, log_moneyness_of_grid
from greekfire.models.numeraire import CURVE
from greekfire.models.surface_tables import digest_of, moved_forwards

_PATHS = 1 << 16
_PATHS_PER_RESPONSE_PATH = 4
_STEPS = 128
_UNEVEN = (4, 8)  # Beyond each of these dispersions of the variance, a fit takes twice the paths.
_LONG = (2, 12)  # Beyond each of these years, it takes twice the steps.
_MOST_DISPERSION = 100
_BUMP = 0.05  # of the spot's standard deviation, of the volatility, or of the time to the first quote
_REMEMBERED_BYTES = 64 << 20

_remembered: LRUCache[Hashable, Array] = LRUCache(_REMEMBERED_BYTES, getsizeof=lambda fit: fit.nbytes)
_lock = threading.Lock()  # never held during a fit


def forget_fits() -> None:
    with _lock:
        _remembered.clear()
    forget_reused()  # The tables that were made from them go too.


class LeverageFits:
    """The fitted leverages of one market.

    They have `times` of their own, so every timeline samples the same function, and contracts share it.
    """

    def __init__(self, surface: SurfaceQuotes, heston: Heston, lowering: Lowering) -> None:
        assert lowering.fit_leverage is not None, "the market was lowered outside a plan"
        self._run = lowering.fit_leverage
        self._surface = surface
        self._heston = heston
        # A ratio depends on the spot's distance from its forward, and so hardly on today's spot itself.
        self._lowering = lowering = lowering._replace(spot=rounded_within(lowering.spot, surface.spot_rounding()))

        horizon = _fit_horizon(surface.times, lowering.timeline.horizon)
        if heston.dispersion(lowering.timeline.horizon) > _MOST_DISPERSION:
            location = ("market", "volatility", "mixing") if lowering.is_only_asset else ("market", "assets")
            raise Refusal(
                location, "the variance is near 0 on nearly all paths, so no leverage fits; lower mixing or xi"
            )
        unevenness = bisect(_UNEVEN, heston.dispersion(horizon))
        self._paths = _PATHS << unevenness
        steps = _STEPS << max(min(unevenness, 1), bisect(_LONG, horizon))
        if self._run.rough_fit:
            self._paths, steps = self._paths // 4, steps // 2
        self.times = horizon * np.linspace(0, 1, steps + 1) ** 2  # The spot spreads by about as much in each step.
        self._first_quote = min(surface.times[0], horizon)

        forwards = moved_forwards(lowering, TODAY)
        self.total_variances = np.append(1e-16, at_the_money_variances(surface, forwards, self.times[1:]))
        deviation = math.sqrt(self.total_variances[-1])
        self._bumps = {
            "spot": _BUMP * min(deviation, 1),
            "volatility": _BUMP * min(deviation / math.sqrt(horizon), 4 * surface.value_array.min()),
            "rate": _BUMP * min(deviation, 1) / horizon,
            "today": _BUMP * self._first_quote,
        }
        self.key = (
            self._run.backend_name,
            self._run.rough_fit,
            heston,
            lowering.short_rate,
            horizon,
            digest_of(surface, forwards),
        )

    def log_ratios(self, scenario: Scenario) -> Array:
        """Of E[v | point] to E[v], by time and point: a Taylor series in the move, whose terms are fitted as needed."""
        log_ratios = self._fit(TODAY, self._paths)
        sizes = {kind: scenario.size(kind) / bump for kind, bump in self._bumps.items()}
        for kind, size in sizes.items():
            if size:
                slope = (self._change(1, kind) - self._change(-1, kind)) / 2
                log_ratios = log_ratios + size * slope + size * size / 2 * self._bend(kind)
        if sizes["spot"] and sizes["volatility"]:
            twist = (self._bend("spot", "volatility") - self._bend("spot") - self._bend("volatility")) / 2
            log_ratios = log_ratios + sizes["spot"] * sizes["volatility"] * twist
        return log_ratios

    def unmoved(self, dates: Array, today: float) -> Array:
        """The `times` that stand at these dates once today has moved. The inverse of `_dates`."""
        return np.where(dates < self._first_quote, (dates - today) / (1 - today / self._first_quote), dates)

    def _dates(self, today: float) -> Array:
        """Only the times before the first quote move, since the local volatility may be rough from then on."""
        return self.times + today * np.maximum(1 - self.times / self._first_quote, 0)

    def _bumped(self, sign: int, *kinds: str) -> Scenario:
        return Scenario.of((RiskFactor(kind), sign * self._bumps[kind]) for kind in kinds)

    def _change(self, sign: int, *kinds: str) -> Array:
        paths = self._paths // _PATHS_PER_RESPONSE_PATH
        return self._fit(self._bumped(sign, *kinds), paths) - self._fit(TODAY, paths)

    def _bend(self, *kinds: str) -> Array:
        return self._change(1, *kinds) + self._change(-1, *kinds)

    def _fit(self, scenario: Scenario, paths: int) -> Array:
        key = (self.key, scenario, paths)
        with _lock:
            log_ratios = _remembered.get(key)
        if log_ratios is None:
            # The bias of the fit's own steps is first order, so a fit on half as many takes it out.
            fine, coarse = (self._fit_on(stride, scenario, paths) for stride in (1, 2))
            rows = np.arange(len(fine))
            log_ratios = fine + scipy.interpolate.make_interp_spline(rows[::2], fine[::2] - coarse, k=1)(rows)
            with _lock:
                _remembered[key] = log_ratios
        return log_ratios

    def _fit_on(self, stride: int, scenario: Scenario, paths: int) -> Array:
        dates, deviations = self._dates(scenario.size("today"))[::stride], np.sqrt(self.total_variances[:-1:stride])
        times, forwards = dates - scenario.size("today"), moved_forwards(self._lowering, scenario)
        (timeline,) = Timeline(times, times[-1:]).nested(1)  # As one of a nest, it gets Heston's refined step.
        points = log_moneyness_of_grid(deviations)
        own, short_rate = (
            self._lowering._replace(timeline=timeline, scheme="qe", is_only_asset=True),
            self._lowering.short_rate,
        )
        problem = LeverageProblem(
            timeline=timeline,
            variance=self._heston.lower(own) if self._heston.xi else _UnitVariance(typical=1.0),
            mean_variances=self._heston.mean_variances(times),
            deviations=deviations,
            local_volatilities=gross_local_volatility(
                self._surface, forwards, dates, points, scenario.size("volatility")
            ),
            paths=paths,
            numeraire=short_rate.lower(np.array([self._heston.own_share()]), timeline.horizon) if short_rate else CURVE,
            paid_shares=forwards.paid(dates[:-1]) / forwards.gross(dates[:-1]),
        )
        log_ratios = self._run(problem)
        return np.concatenate([log_ratios, log_ratios[-1:]])  # No step starts at the last time.


class _UnitVariance(Diffusion):
    def start(self, volatility_shift: Value) -> tuple[Value, ...]:
        return (lift(1.0),)

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        deviation = start.leverage * sqrt(start.length)
        return lognormal_law(deviation * deviation, deviation, start.noise), start.factors


def _fit_horizon(quoted: tuple[float, ...], expiry: float) -> float:
    """The last quoted time, less by a power of 4 or more by a power of 2: so a book's expiries need few fits."""
    doublings = math.ceil(math.log2(expiry / quoted[-1]) - 1e-9)
    return float(quoted[-1] * 2.0 ** (doublings if doublings > 0 else doublings + doublings % 2))
