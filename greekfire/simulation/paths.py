"""The lowered paths: all that the trades on one timeline have in common."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from greekfire.core.params import Lowered, count, table
from greekfire.core.reuse import reused
from greekfire.core.settings import Precision
from greekfire.core.timeline import Flags, Timeline
from greekfire.kernel.loops import cells_for
from greekfire.kernel.value import Table, Value, lift
from greekfire.models.dynamics import Dynamics
from greekfire.models.law import Diffusion
from greekfire.models.lower import lower_dynamics
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.sampling.sampler import Sampler, lower_sampler

_LEAST_POOL_YEARS = 1 / 16
_LEAST_POOL_STEPS = 4


class Due(Lowered):
    """A schedule on the timeline. With no `marks`, every step ends on one of its dates."""

    marks: Table | None
    is_today: bool = False

    @classmethod
    def of(cls, marks: Flags, is_today: bool = False) -> "Due":
        return cls(None if marks.all() else table(marks, "integer"), is_today)

    def at(self, step: Value) -> Value:
        return lift(1, "flag") if self.marks is None else self.marks[step].equals(1)


class DateGaps(Lowered):
    """The steps between the timeline's dates, which estimators may treat as one."""

    ends: Due
    are_wide: bool  # each holds enough noise to divide by, even where a step's variance can vanish
    spread_shares: Table  # each step's share of the time left to the next date
    drawn_after_first: Table  # each step's share of noise, with that before the first date taken out
    before_first: Table  # flags the steps up to the first date
    history_cells: Table  # for a history that is kept only at both ends of each step that ends on a date


class Paths(Lowered):
    dynamics: Dynamics
    sampler: Sampler
    gaps: DateGaps
    steps: Value
    spare_draws: tuple[str, ...]
    precision: Precision

    def sampled_by(self, design: Design, timeline: Timeline) -> "Paths":
        return replace(self, sampler=lower_sampler(design, timeline, self.sampler.factors))


def lower_market(problem: Problem, lowered: Mapping[int, Diffusion] | None = None) -> Dynamics:
    return lower_dynamics(
        problem.model,
        problem.timeline,
        problem.scheme,
        is_monitored=problem.is_monitored,
        reference=problem.reference,
        lowered=lowered,
    )


def lower_paths(problem: Problem, design: Design, steps: int | None = None) -> Paths:
    """They run until the problem's expiry, or for `steps`."""
    dynamics, spare_draws = lower_market(problem), problem.spare_draws
    return Paths(
        dynamics=dynamics,
        sampler=lower_sampler(design, problem.timeline, dynamics.factors + len(spare_draws)),
        gaps=_gaps(problem.timeline),
        steps=count(steps or problem.steps),
        spare_draws=spare_draws,
        precision=problem.precision,
    )


@reused
def _gaps(timeline: Timeline) -> DateGaps:
    @cache
    def spread_shares() -> object:
        next_dates = timeline.dates[np.searchsorted(timeline.dates, timeline.midpoints)]
        return timeline.lengths / (timeline.times[timeline.steps_ending_on(next_dates) + 1] - timeline.times[:-1])

    @cache
    def drawn_after_first() -> object:
        first = timeline.first_date
        return timeline.drawn_shares(0.0, first if first < timeline.horizon else first / 2)

    @cache
    def before_first() -> object:
        return timeline.midpoints < timeline.first_date

    @cache
    def history_cells() -> object:
        is_dated = timeline.marks(timeline.dates)
        return cells_for(np.append(is_dated, False) | np.append(False, is_dated))

    reals = table(spread_shares), table(drawn_after_first)  # type: ignore[arg-type]
    tables = *reals, table(before_first, "integer"), table(history_cells, "integer")  # type: ignore[arg-type]
    if len(timeline.dates) == timeline.count:
        return DateGaps(Due(None), False, *tables)
    marks = timeline.marks(timeline.dates)
    indices = np.flatnonzero(np.append(True, marks))
    is_wide = (np.diff(indices) >= _LEAST_POOL_STEPS) | (np.diff(timeline.times[indices]) >= _LEAST_POOL_YEARS)
    return DateGaps(Due.of(marks), bool(is_wide.all()), *tables)
