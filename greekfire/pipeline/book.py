"""Many trades: those on one market are the rows of one simulation, wherever their estimators allow."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from greekfire.core.blas import single_threaded_blas
from greekfire.core.errors import BackendUnavailable, Cancelled, DeviceFault, Refusal
from greekfire.estimators.importance import best_shifts
from greekfire.models.market import Market
from greekfire.pipeline.correction import coarser_jobs, corrected_together
from greekfire.pipeline.engine import simulate
from greekfire.pipeline.fit import bridged, needs_bridge
from greekfire.pipeline.job import Shapes, SharedJob, shared_paths
from greekfire.pipeline.layout import Layout, lay_out
from greekfire.pipeline.levels import probe_bias
from greekfire.pipeline.lower import LoweredTrade, units_of
from greekfire.pipeline.plan import Plan, make_plan
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.pipeline.reductions import is_paid_within
from greekfire.pipeline.report import report, require_finite
from greekfire.pipeline.run import Outcome, summarise_together
from greekfire.pipeline.sharing import Plans, may_share, shared_timelines
from greekfire.pipeline.sizing import paths_allowed
from greekfire.simulation.execution import Execution, Runner

Priced = list[tuple[int, Result | Exception]]  # each trade by its place, with its result or what went wrong
_ROWS_PER_RUN = 256  # Their sums then stay in the cache, and the paths' own cost is already a small share.
_UNITS_AT_ONCE = 1 << 13  # trades times groups, whose statistics are worked out together
_NEAR_DEVIATIONS = 2  # An option that pays within these is never far.
_NOT_THE_TRADES_FAULT = (BackendUnavailable, DeviceFault, Cancelled)
_log = logging.getLogger(__name__)


class BookRun:
    """The trades have the same Greeks and settings. `pause` is called often, and may raise to stop the run."""

    def __init__(self, pricings: Mapping[int, Pricing], execution: Execution, pause: Callable[[], None]) -> None:
        self._pricings = pricings
        self._execution = execution
        self._pause = pause
        self._shapes = Shapes()

    def tasks(self) -> Iterator[Callable[[], Priced]]:
        """Together they price every trade once. They may run at the same time."""
        for places in self._by_market():
            with single_threaded_blas():
                tasks = list(self._tasks_for(places))
            tasks.reverse()
            while tasks:  # A task's tables go as soon as it has run.
                yield tasks.pop()

    def _by_market(self) -> list[list[int]]:
        by_market: dict[Market, list[int]] = {}
        by_object: dict[int, list[int]] = {}  # A large market is slow to hash, and is often the very same object.
        for place, pricing in self._pricings.items():
            if id(pricing.market) not in by_object:
                by_object[id(pricing.market)] = by_market.setdefault(pricing.market, [])
            by_object[id(pricing.market)].append(place)
        return list(by_market.values())

    def _tasks_for(self, places: list[int]) -> Iterator[Callable[[], Priced]]:
        """Whatever fails here is left to a run of its own, which tells why."""
        alone, plans, model = set(places), Plans(), None
        for place in places if len(places) > 1 else ():
            self._pause()
            with _own_fault():
                plan = make_plan(self._pricings[place], model, self._execution)
                model = plan.problem.model
                if may_share(plan) and paths_allowed(plan, self._execution):
                    plans[place] = plan
        for group in shared_timelines(plans):
            with _own_fault():
                for job, layout, rows in self._jobs(group):
                    alone -= set(rows)
                    yield partial(self._together, job, layout, rows)
        yield from (partial(self._alone, place) for place in sorted(alone))

    def _jobs(self, plans: Plans) -> Iterator[tuple[SharedJob, Layout, list[int]]]:
        first = next(iter(plans.values()))
        asked = first.pricing.simulation
        replicates = asked.replicates if isinstance(asked.replicates, int) else None
        layout = lay_out(paths_allowed(first, self._execution), replicates, first.sampling, is_wide=False)
        design = first.design(layout.groups, layout.group_size)
        if needs_bridge(first) or asked.variance_reduction == "auto":
            design = bridged(first, design)
        paths, trades = shared_paths([first], design), {}
        for place, plan in plans.items():
            self._pause()
            with _own_fault():
                trade = LoweredTrade(
                    plan, paths, design, prefers_sharing=len(plans) > 1 and bool(plan.discretisation.weak_order)
                )
                if trade.position.can_share_paths:
                    trades[place] = trade
        self._shapes.add(paths, list(trades.values()))
        places = list(trades)
        for start in range(0, len(places), _ROWS_PER_RUN):
            rows = places[start : start + _ROWS_PER_RUN]
            yield SharedJob(paths, design, [trades[place] for place in rows], self._shapes), layout, rows

    @single_threaded_blas()
    def _together(self, job: SharedJob, layout: Layout, places: list[int]) -> Priced:
        started, results = time.perf_counter(), {}
        with _own_fault():
            runner = Runner(self._execution, self._execution.backend(job.trades[0].plan.pricing.simulation.backend))
            for outcome in self._outcomes(job, layout, runner):
                self._pause()
                with _own_fault():
                    require_finite(outcome)
                    results[places[outcome.place]] = report(outcome.trade.plan, outcome, runner, started)
        others = [each for place in places if place not in results for each in self._alone(place)]
        return [*results.items(), *others]

    def _outcomes(self, job: SharedJob, layout: Layout, runner: Runner) -> list[Outcome]:
        """Those of the trades that the shared paths reach well enough."""
        first, far = job.trades[0].plan, _far_trades(job, runner)
        if not needs_bridge(first):
            job = job.sampled_by(first.design(layout.groups, layout.group_size))
        jobs = (*coarser_jobs(job, partial(SharedJob.of, design=job.design, shapes=self._shapes)), job)
        means, outcomes = [each.means(runner) for each in jobs], []
        at_once = max(_UNITS_AT_ONCE // layout.groups, 1)
        for start in range(0, len(job.trades), at_once):
            rows = slice(start, start + at_once)
            runs = [units_of(each.trades[rows], own[rows]) for each, own in zip(jobs, means, strict=True)]
            orders = [trade.plan.discretisation.weak_order for trade in job.trades[rows]]
            reached = [
                Outcome(job, place, layout, units, runner.seconds, residual=residual)
                for place, (units, residual) in enumerate(corrected_together(runs, orders), start)
                if place not in far
            ]
            summarise_together(reached)
            outcomes += reached
        probe_bias(outcomes, partial(SharedJob.of, shapes=self._shapes), runner)
        return outcomes

    def _alone(self, place: int) -> Priced:
        try:
            return [(place, simulate(self._pricings[place], self._execution))]
        except _NOT_THE_TRADES_FAULT:
            raise
        except Exception as error:
            return [(place, error)]


def _far_trades(job: SharedJob, runner: Runner) -> set[int]:
    """The places of those whose value lies in a tail that the shared paths would hardly reach."""
    in_doubt = [place for place, trade in enumerate(job.trades) if _may_be_far(trade.plan)]
    if not in_doubt or job.paths.dynamics.is_noiseless:
        return set()
    pilot = SharedJob(job.paths, job.design, [job.trades[place] for place in in_doubt], job.shapes)
    return {place for place, shift in zip(in_doubt, best_shifts(pilot.probe(runner)), strict=True) if shift.is_far}


def _may_be_far(plan: Plan) -> bool:
    problem = plan.problem
    return plan.sampling.may_add_importance and not is_paid_within(
        _NEAR_DEVIATIONS, problem.contract, problem.model, problem.today.level
    )


@contextmanager
def _own_fault() -> Iterator[None]:
    """Gives up on sharing where a trade is refused. A defect of ours is logged, and must not cost a desk its book."""
    try:
        yield
    except _NOT_THE_TRADES_FAULT:
        raise
    except Refusal:
        pass
    except Exception:
        _log.exception("trades that were to share paths are priced one by one")
