"""Which of a market's trades share a timeline, and what that timeline is."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from greekfire.core.timeline import SAME_DATE, Array
from greekfire.estimators.controls import CONTROLS
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.tuning.discretisation import aligned_steps, corrected_steps

Plans = dict[int, Plan]  # by the trade's index in its book

_SHAREABLE_REDUCTIONS = frozenset({"antithetic", "parity", *CONTROLS})
_MOST_EXTRA_DATES = 64  # They are echoed with each trade.
_LEAST_SHARE_OF_HORIZON = 1 / 8  # A shorter trade would have too few of the best Sobol dimensions.
_OPEN_GROUPS = 8
_MOST_SHORTENING = 1.3  # of the time to a trade's first date, where its Greeks may need weights


def may_share(plan: Plan) -> bool:
    """Whether nothing about its paths is fitted to it, or depends on how its own run goes."""
    has_own_paths = plan.fitter or plan.sampling.generator == "park_miller" or plan.pricing.simulation.has_stopping_rule
    return not (has_own_paths or plan.pricing.needs_gradient) and _SHAREABLE_REDUCTIONS.issuperset(
        plan.sampling.reductions
    )


def needs_own_estimators(plan: Plan) -> bool:
    """Whether its Greeks would be many times noisier with the estimators and the dates that suit a whole book.

    Under a local volatility they rest on weights, which are spread only as far as the timeline's first date.
    """
    return bool(plan.pricing.greeks) and plan.problem.model.volatility_follows_spot


def shared_timelines(plans: Mapping[int, Plan]) -> Iterator[Plans]:
    """Groups of plans, each moved on to its group's timeline. They are on one market, with the same settings asked.

    Where a step is exact there are no steps to save, and others' dates would only cost Sobol points their precision. So
    there, and where the request names its own timeline, only equal timelines are shared.
    """
    equal: dict[Hashable, Plans] = {}
    stepped: dict[Hashable, list[_Group]] = {}
    for index, plan in sorted(plans.items(), key=lambda item: -item[1].problem.contract.expiry):
        asked, timeline = plan.pricing.simulation, plan.problem.timeline
        if plan.discretisation.weak_order is None or asked.steps or asked.extra_dates:
            key = (
                _draws(plan),
                timeline.times.tobytes(),
                timeline.dates.tobytes(),
                timeline.halvings,
                _direction(plan),
            )
            equal.setdefault(key, {})[index] = plan
            continue
        groups = stepped.setdefault(_draws(plan), [])
        if not any(group.admits(index, plan) for group in reversed(groups[-_OPEN_GROUPS:])):
            groups.append(_Group(index, plan))
    yield from equal.values()
    yield from (group.on_one_timeline() for groups in stepped.values() for group in groups)


def _draws(plan: Plan) -> Hashable:
    """What decides how the random numbers are laid out."""
    problem = plan.problem
    return problem.spare_draws, problem.is_monitored and problem.model.has_jumps, plan.discretisation.bias_correction


def _direction(plan: Plan) -> bytes | None:
    payoffs = plan.problem.payoffs
    direction = payoffs[0].principal_direction(plan.problem.timeline.coarsest) if payoffs else None
    return None if direction is None else direction.tobytes()


class _Group:
    """Trades that share a timeline. They join it in falling order of expiry."""

    def __init__(self, index: int, plan: Plan) -> None:
        self._plans = {index: plan}
        self._horizon = plan.problem.contract.expiry
        self._steps = plan.discretisation.wanted_steps
        self._dates = plan.problem.timeline.dates
        self._fewest_dates = len(self._dates)
        self._latest_first_date = self._dates[0]

    def admits(self, index: int, plan: Plan) -> bool:
        """It does if refining its steps to suit the trade costs no more than the trade's own steps would."""
        share, own_steps = plan.problem.contract.expiry / self._horizon, plan.discretisation.wanted_steps
        if share < _LEAST_SHARE_OF_HORIZON or own_steps / share - self._steps > own_steps * (1 + 1e-9):
            return False
        own_dates = plan.problem.timeline.dates
        latest_first_date = max(self._latest_first_date, own_dates[0])
        if needs_own_estimators(plan) and latest_first_date > _MOST_SHORTENING * min(self._dates[0], own_dates[0]):
            return False
        new_dates = _without(own_dates, self._dates)
        fewest_dates = min(self._fewest_dates, len(own_dates))
        if len(self._dates) + len(new_dates) - fewest_dates > _MOST_EXTRA_DATES:
            return False
        self._plans[index] = plan
        self._steps = max(self._steps, own_steps / share)
        self._dates = np.union1d(self._dates, new_dates) if len(new_dates) else self._dates
        self._fewest_dates, self._latest_first_date = fewest_dates, latest_first_date
        return True

    def on_one_timeline(self) -> Plans:
        """Each plan is the one that its echoed `steps` and `extra_dates` would give a request of its own."""
        longest, dates, moved = next(iter(self._plans.values())).discretisation, [self._dates], {}
        steps = (
            corrected_steps(self._steps) if longest.step_density else aligned_steps(self._steps, self._horizon, dates)
        )
        shared: dict[str, Any] = {
            "horizon": self._horizon,
            "steps": steps,
            "dates": dates,
            "step_density": longest.step_density,
        }
        timeline = longest._replace(steps=steps, dates=dates).timeline()
        for index, plan in self._plans.items():
            own = plan.problem.timeline.dates
            extra_dates = np.union1d(_without(self._dates, own), [self._horizon])  # The last says that it is shared.
            moved[index] = plan.on(timeline)._replace(
                pricing=plan.pricing.with_settings(extra_dates=tuple(extra_dates.tolist())),
                discretisation=plan.discretisation._replace(**shared),
            )
        return moved if len(moved) > 1 else self._plans


def _without(dates: Array, others: Array) -> Array:
    """Both are in order."""
    nearest = others[np.minimum(others.searchsorted(dates - SAME_DATE), len(others) - 1)]
    return np.asarray(dates[np.abs(nearest - dates) > SAME_DATE])
