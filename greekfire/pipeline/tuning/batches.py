"""Sorts a market's simulated trades into batches that share a run, and makes each batch's choices."""

from collections.abc import Iterator, Mapping

from greekfire.core.errors import Refusal
from greekfire.core.params import Spec, split
from greekfire.core.timeline import Timeline
from greekfire.estimators.importance import best_shifts
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market import Market
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.job import Job, Shapes
from greekfire.pipeline.lower import LoweredTrade
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.simulated import Methods, SimulatedBatch
from greekfire.pipeline.tuning.layout import Layout, lay_out
from greekfire.pipeline.tuning.multilevel import choose_levels
from greekfire.pipeline.tuning.reductions import is_paid_within
from greekfire.pipeline.tuning.rule_errors import rule_errors
from greekfire.pipeline.tuning.sampling import bridged, needs_bridge, sampled_job
from greekfire.pipeline.tuning.sharing import may_share, needs_own_estimators, shared_timelines
from greekfire.pipeline.tuning.sizing import first_paths, paths_allowed
from greekfire.pipeline.tuning.trials import with_best_estimators
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import lower_paths
from greekfire.simulation.sampling.design import Design

_ROWS_PER_RUN = 256  # Their sums then stay in the cache, and the paths' own cost is already a small share.
_NEAR_DEVIATIONS = 2  # An option that pays within these is never far.


def shared_batches(market: Market, plans: Mapping[int, Plan], runner: Runner, shapes: Shapes) -> list[SimulatedBatch]:
    """For those of the plans that can share their paths. Whatever fails here is left to a run of its own."""
    batches: list[SimulatedBatch] = []
    for group in shared_timelines({index: plan for index, plan in plans.items() if may_share(plan)}):
        with own_fault({}, ()):
            batches += list(_batches_on_one_timeline(market, group, runner, shapes))
    return batches


def _batches_on_one_timeline(
    market: Market, plans: Mapping[int, Plan], runner: Runner, shapes: Shapes
) -> Iterator[SimulatedBatch]:
    first = next(iter(plans.values()))
    layout = lay_out(paths_allowed(first, runner.execution), first.pricing.simulation, first.sampling, is_wide=False)
    plain = first.design(layout.groups, layout.group_size)
    design = bridged(first, plain) if needs_bridge(first) else plain
    paths, indices = lower_paths(first.problem, design, first.problem.timeline.count), list(plans)
    prefers_sharing, kept, best = len(plans) > 1, dict[int, Plan](), dict[Spec, Methods]()
    for start in range(0, len(indices), _ROWS_PER_RUN):  # A part at a time, so that their tables can go.
        trades = {}
        for index in indices[start : start + _ROWS_PER_RUN]:
            checkpoint()
            with own_fault({}, ()):
                plan = plans[index]
                may_yield = prefers_sharing and bool(plan.discretisation.weak_order) and not needs_own_estimators(plan)
                trade = LoweredTrade(plan, paths, design, prefers_sharing=may_yield)
                if needs_own_estimators(plan) and trade.trade_outputs.can_share_paths:
                    if (kind := split(trade.trade_outputs).spec) not in best:  # One pilot serves each kind of trade.
                        best[kind] = with_best_estimators(Job.of([plan], design), runner).trade.methods
                    trade = LoweredTrade(plan.with_methods(best[kind]), paths, design)
                if trade.trade_outputs.can_share_paths:
                    trades[index] = trade
        shapes.add(paths, list(trades.values()))
        named = {index: trade.plan.with_methods(trade.methods) for index, trade in trades.items()}
        kept |= named
        for index in _far_trades(named, bridged(first, plain), runner, shapes):
            del kept[index]
    coarser, indices = tuple((each, None) for each in first.discretisation.timelines()[:-1]), list(kept)
    for start in range(0, len(indices), _ROWS_PER_RUN):
        rows = {index: kept[index] for index in indices[start : start + _ROWS_PER_RUN]}
        yield SimulatedBatch(market, rows, layout, design, shapes, coarser)


def _far_trades(plans: Mapping[int, Plan], design: Design, runner: Runner, shapes: Shapes) -> list[int]:
    """Those whose value lies in a tail that the shared paths would hardly reach."""
    in_doubt = {index: plan for index, plan in plans.items() if _may_be_far(plan)}
    if not in_doubt:
        return []
    shifts = best_shifts(Job.of(list(in_doubt.values()), design, shapes).probe(runner))
    return [index for index, shift in zip(in_doubt, shifts, strict=True) if shift.is_far]


def _may_be_far(plan: Plan) -> bool:
    contract, model, level = plan.problem.contract, plan.problem.model, plan.problem.today.level
    is_random = contract.expiry > 0 and not model.is_noiseless
    return (
        is_random and plan.sampling.may_add_importance and not is_paid_within(_NEAR_DEVIATIONS, contract, model, level)
    )


def lone_batch(market: Market, index: int, plan: Plan, runner: Runner) -> SimulatedBatch:
    """Pilots choose its sampling and its estimators, and its exercise rules are fitted."""
    asked, paths = plan.pricing.simulation, first_paths(plan, runner)
    if "multilevel" in plan.sampling.reductions:
        plan, levels = choose_levels(
            plan, runner, paths, asked.replicates if isinstance(asked.replicates, int) else None
        )
        layout = Layout(levels[0].design.groups, sum(each.design.group_size for each in levels), is_implied=False)
        return SimulatedBatch(market, {index: plan}, layout, levels[-1].design, levels=levels)
    layout = lay_out(paths, asked, plan.sampling, is_wide=plan.pricing.needs_gradient)
    if plan.fitter:
        plan.fitter.run_on(runner, layout.paths)
    job = with_best_estimators(sampled_job(plan, plan.design(layout.groups, layout.group_size), runner), runner)
    plan = plan.with_methods(job.trade.methods)
    coarser = tuple((each, _other_methods(plan, each, job)) for each in plan.discretisation.timelines()[:-1])
    errors = rule_errors(plan, job.design, coarser[-1][0] if coarser else None, runner)
    if plan.fitter:
        plan.fitter.freeze()
    return SimulatedBatch(
        market, {index: plan}, layout, job.design, coarser=coarser, fit_errors={index: {"exercise_rule": errors}}
    )


def _other_methods(plan: Plan, timeline: Timeline, finest: Job) -> Methods | None:
    """A coarser timeline takes the finest's estimators where it can, so that their noise mostly cancels."""
    try:
        Job.of([plan.on(timeline)], finest.design)
    except Refusal:
        return Job.of([plan.with_methods({}).on(timeline)], finest.design).trade.methods
    return None
