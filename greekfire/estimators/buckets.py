"""A simulated trade's vega, rho and dividend risk by bucket, and its correlation risk, from the adjoint's gradient."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from greekfire.core.buckets import WHOLE, Buckets, shifted_curve
from greekfire.core.curves import Curve
from greekfire.core.figure_arrays import FigureArray
from greekfire.core.figures import Figures
from greekfire.core.timeline import Array, Timeline
from greekfire.estimators.market_gradient import MarketDerivatives, Prices, market_numbers
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.dynamics import Dynamics
from greekfire.models.market_model import MarketModel
from greekfire.models.rates import Accrual, DiscountCurve
from greekfire.simulation.paths import lower_market
from greekfire.simulation.problem import Problem

_MOST_DISCOUNT_DATES = 128  # A payment at a time of its own searches through them.
_TENORS = np.concatenate([np.arange(0, 1, 1 / 12), np.arange(1, 5, 0.25), np.arange(5, 51)])
_STEPS_FOR_BLUR = 10  # from one date to the next. With fewer, its bias would be more than the noise that it saves.
_STEP = 1e-5
_RATE_BUMP = 0.002  # where whole runs are bumped
_CORRELATION_BUMP = 0.01


def with_discounts_by_date(problem: Problem) -> Problem:
    """The same discount curve, with a knot wherever the trade may pay, so that the gradient tells those times apart."""
    timeline, model = problem.timeline, copy.copy(problem.model)
    is_any_time = problem.is_monitored or problem.contract.exercise_terms() is not None
    dates = timeline.times if is_any_time else np.append(0.0, timeline.dates)
    dates = np.union1d(dates[:: 1 + len(dates) // _MOST_DISCOUNT_DATES], dates[-1:])
    knots = np.union1d(dates, problem.contract.payment_times(dates))
    if any(payoff.reads_rates for payoff in problem.payoffs):  # A tenor may end anywhere.
        knots = np.union1d(knots, np.concatenate([np.arange(0, dates[-1], 0.25), dates[-1] + _TENORS]))
    knots = np.append(knots, knots[-1] + np.array([0.1, 1.0]))
    model.discounting = shifted_curve(model.discounting, Curve(knots, np.zeros_like(knots)), 0.0)
    return problem._replace(model=model)


class BucketDerivatives(MarketDerivatives):
    location = ("buckets",)

    def __init__(self, problem: Problem, dynamics: Dynamics, groups: int, buckets: Buckets) -> None:
        super().__init__(problem, dynamics, groups, blends=len(buckets.moneyness) > 1)
        self._buckets, model, times = buckets, problem.model, (len(buckets.times),)
        self._suffixes = [f".{asset.name}" if model.market.assets else "" for asset in model.assets]
        self._shapes: dict[str, tuple[int, ...]] = {"rho": times}
        for index, (asset, suffix) in enumerate(zip(model.assets, self._suffixes, strict=True)):
            self._shapes[f"dividend{suffix}"] = times
            if asset.volatility.is_implied and not buckets.is_whole and len(self.table_columns(index)):
                self._shapes[f"vega{suffix}"] = (*times, len(buckets.moneyness))
        if len(model.assets) > 1:
            self._shapes["correlation"] = ()
        # A sum's bias is estimated far better as a figure of its own than from its parts'.
        self._shapes |= {WHOLE + key: () for key in self._shapes if not key.startswith("vega")}
        self.names = [name for key in self._shapes for name in self._names_of(key)]

    def group_means(self, gradients: Array) -> dict[str, Array]:
        model, timeline, buckets = self.problem.model, self.problem.timeline, self._buckets
        found, locals_ = {"rho": self._discounting(gradients)}, self.local_gradients(gradients)
        growths = np.diff(buckets.by_time(timeline.times) * timeline.times)
        for index, (asset, suffix) in enumerate(zip(model.assets, self._suffixes, strict=True)):
            carry = growths @ gradients[:, self.columns(f"assets[{index}].carry.by_step")].T
            if local := locals_.get(index):
                carry += local.carry_buckets(buckets)
                if f"vega{suffix}" in self._shapes:
                    found[f"vega{suffix}"] = local.vega_buckets(buckets, _blur(timeline))
            found["rho"], found[f"dividend{suffix}"] = found["rho"] + asset.follows_rate * carry, -carry
        if "correlation" in self._shapes:
            held = {index: asset.diffusion for index, asset in enumerate(self.dynamics.assets)}
            up, down = self._correlated(_STEP)
            above, below = (lower_market(self.problem._replace(model=each), held) for _, each in (up, down))
            found["correlation"] = gradients @ (market_numbers(above) - market_numbers(below)) / (up[0] - down[0])
        return self._named(found)

    def by_bumps(self, prices: Prices) -> dict[str, Array]:
        """Vega then has no buckets."""
        model, found = self.problem.model, {}
        shifts = self._buckets.zero_rate_shifts(np.union1d(self.problem.timeline.times, model.discounting.starts))
        for key, asset in (("rho", None), *((f"dividend{each}", k) for k, each in enumerate(self._suffixes))):
            found[key] = np.array(
                [
                    np.subtract(*(prices(_shifted(model, asset, shift, size)) for size in (_RATE_BUMP, -_RATE_BUMP)))
                    for shift in with_checkpoints(shifts)
                ]
            ) / (2 * _RATE_BUMP)
        if "correlation" in self._shapes:
            up, down = self._correlated(_CORRELATION_BUMP)
            found["correlation"] = (prices(up[1]) - prices(down[1])) / (up[0] - down[0])
        return self._named(found)

    def results(self, figures: Figures) -> dict[str, Any]:
        names = {key: list(self._names_of(key)) for key in self._shapes}
        arrays = {
            key: FigureArray.of([figures[name] for name in own], self._shapes[key])
            for key, own in names.items()
            if own[0] in figures
        }
        return {"buckets": arrays}

    def _names_of(self, key: str) -> Iterator[str]:
        return (f"{key} in bucket {place}" for place in np.ndindex(self._shapes[key]))

    def _named(self, found: dict[str, Array]) -> dict[str, Array]:
        rows = {key: each.reshape(-1, each.shape[-1]) for key, each in found.items()}
        rows |= {WHOLE + key: each.sum(axis=0)[None] for key, each in rows.items() if WHOLE + key in self._shapes}
        return {name: row for key, own in rows.items() for name, row in zip(self._names_of(key), own, strict=True)}

    def _discounting(self, gradients: Array) -> Array:
        """By bucket and group. The lowered curve is linear in the rates, so a shift is lowered as a curve itself."""
        timeline, starts = self.problem.timeline, self.problem.model.discounting.starts
        own = gradients[:, np.concatenate([self.columns("rate"), self.columns("discounting")])]
        on_steps = self._buckets.zero_rate_shifts(timeline.times)
        on_knots = self._buckets.zero_rate_shifts(np.append(starts, starts[-1] + 1))
        changes = [
            np.concatenate(
                [market_numbers(Accrual.of(steps, timeline)), market_numbers(DiscountCurve.of(knots, timeline))]
            )
            for steps, knots in zip(on_steps, on_knots, strict=True)
        ]
        return np.asarray(changes @ own.T)

    def _correlated(self, step: float) -> list[tuple[float, MarketModel]]:
        """A shift of every pair up and one down, as far as the matrix stays valid, each with its market."""
        found = []
        for size in (step, -step):
            matrix = self.problem.model.market.correlation_matrix
            shifted = matrix + size * (1 - np.eye(len(matrix)))
            is_valid, model = np.linalg.eigvalsh(shifted).min() >= 0, copy.copy(self.problem.model)
            if is_valid:
                model.market = model.market.model_copy(update={"correlation": tuple(map(tuple, shifted.tolist()))})
            found.append((size * is_valid, model))
        return found


def _blur(timeline: Timeline) -> Array | None:
    """A step's length, which a bias correction takes out again. It fades toward the dates, where gamma is sharp."""
    if not timeline.is_corrected:
        return None
    dates = np.append(0.0, timeline.dates)
    gap = dates.searchsorted(timeline.midpoints) - 1
    steps = np.bincount(gap)[gap] >> (timeline.halvings or 0)  # on the coarsest timeline
    share = (timeline.midpoints - dates[gap]) / np.diff(dates)[gap]
    return np.asarray((steps >= _STEPS_FOR_BLUR) * timeline.lengths * np.minimum(2 - 2 * share, 1))


def _shifted(model: MarketModel, asset: int | None, shift: Curve, size: float) -> MarketModel:
    """With a shift of one asset's yield, or of the rate."""
    moved, assets = copy.copy(model), list(model.assets)
    for index, each in enumerate(assets):
        if index == asset or (asset is None and each.follows_rate):
            assets[index] = each._replace(rate=shifted_curve(each.rate, shift, size if asset is None else -size))
    moved.assets = tuple(assets)
    if asset is None:
        moved.discounting = shifted_curve(model.discounting, shift, size)
    return moved
