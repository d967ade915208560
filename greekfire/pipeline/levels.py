"""Differences between two timelines on the same Brownian paths: multilevel runs, and estimates of time-step bias."""

from collections.abc import Callable, Sequence

import numpy as np

from greekfire.core.settings import GreekMethod
from greekfire.core.timeline import SAME_DATE, Timeline
from greekfire.estimators.choice import works
from greekfire.estimators.stratification import apportion
from greekfire.estimators.valuation import Valuation
from greekfire.pipeline.correction import corrected
from greekfire.pipeline.job import Job, LoneJob
from greekfire.pipeline.layout import Layout
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Units
from greekfire.pipeline.run import Outcome, outcome_of
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import lower_paths
from greekfire.simulation.sampling.design import Design

_GROUPS = 64
_PILOT_GROUP_SIZE = 32
_COARSEST_STEPS = 2
_COARSEST_PACED_STEPS = 4
_PROBE_SHARE = 64


def _anchored(design: Design, timeline: Timeline, coarse: Timeline) -> Design:
    """Every time of the coarse timeline is an anchor, so all timelines that contain it share the path there."""
    return design._replace(anchors=np.searchsorted(timeline.times, coarse.times[1:] - SAME_DATE))


def probe_bias(outcomes: Sequence[Outcome], make_job: Callable[[list[Plan], Design], Job], runner: Runner) -> None:
    """Estimates the time-step bias of trades that ran together, from a short run with every step halved."""
    plans = [outcome.trade.plan for outcome in outcomes]
    orders = [plan.discretisation.weak_order for plan in plans]
    if not any(orders) or plans[0].fitter or plans[0].discretisation.pace or outcomes[0].bias is not None:
        return
    plans, timeline = [_plain(plan) for plan in plans], plans[0].problem.timeline
    size = min(max(outcomes[0].layout.paths // (_PROBE_SHARE * _GROUPS) // 32, 1), 64) * 32
    design = plans[0].design(_GROUPS, size, "bias")
    design = design._replace(importance=outcomes[0].job.design.importance, routes=outcomes[0].job.design.routes)
    prices = []
    knots = plans[0].problem.model.turning_points()  # Equal steps can miss a short spell of high volatility altogether.
    for each in (Timeline.of(timeline.horizon, 1, [timeline.dates], [timeline.times, *knots]).halved(), timeline):
        job = make_job([plan.on(each) for plan in plans], _anchored(design, each, timeline))
        prices.append([trade.units(means)["price"] for trade, means in zip(job.trades, job.means(runner), strict=True)])
    for outcome, order, fine, coarse in zip(outcomes, orders, *prices, strict=True):
        outcome.bias = None if order is None else (coarse - fine) / (1 - 2**-order)


def _plain(plan: Plan) -> Plan:
    parity = tuple(name for name in plan.sampling.reductions if name == "parity")
    sampling = plan.sampling._replace(generator="philox", normals="box_muller", reductions=parity)
    return plan.price_only()._replace(sampling=sampling)


def run_multilevel(plan: Plan, runner: Runner, paths: int, replicates: int | None) -> Outcome:
    """Giles's telescoping sum. Every level has the same number of groups, so their units simply add up."""
    timelines, groups = _timelines(plan), replicates or _GROUPS
    levels = list(zip([None, *timelines], timelines, strict=False))
    pair = 2 if "antithetic" in plan.sampling.reductions else 1

    pilot = plan.design(_GROUPS, _PILOT_GROUP_SIZE, "pilot")
    price_only, unhurried = plan.price_only(), runner.without_deadline()
    deviations = [_level(price_only, coarse, fine, pilot, unhurried).units["price"].std() for coarse, fine in levels]
    # Single precision is coarser than the difference between backends, so they all allocate alike.
    shares = (np.nan_to_num(deviations) / np.sqrt([each.count for each in timelines])).astype(np.float32) + 1e-30
    sizes = pair * apportion(shares.astype(float), max(-(-paths // (groups * pair)), len(levels)))

    (coarse, fine), size = levels[-1], int(sizes[-1])
    outcome = _level(_preferring_pathwise(plan, pilot), coarse, fine, plan.design(groups, size), runner)
    plan, order = plan.with_methods(outcome.trade.methods), plan.discretisation.weak_order or 1
    outcome.bias = -outcome.units["price"] / (2**order - 1)
    changes = [outcome.units | outcome.sensitivities]
    for (coarse, fine), size in reversed(list(zip(levels[:-1], sizes.tolist(), strict=False))):
        level = _level(plan, coarse, fine, plan.design(groups, size), runner)
        changes += [level.units | level.sensitivities] if coarse else []
        _add(outcome, level, 1)
    if plan.discretisation.pace:
        runs = [outcome.units | outcome.sensitivities]
        for change in changes:
            runs.insert(0, {name: units - change[name] for name, units in runs[0].items()})
        figures, residuals = corrected(runs, order)
        outcome.units = {name: figures[name] for name in outcome.units}
        outcome.sensitivities = {name: figures[name] for name in outcome.sensitivities}
        outcome.residual = residuals["price"]
    outcome.layout = Layout(groups, int(sizes.sum()), is_implied=False)
    return outcome


def _timelines(plan: Plan) -> list[Timeline]:
    """The coarsest first. Where the contract's own dates are finer than two levels, those levels are one."""
    steps = [plan.discretisation.steps]
    if plan.discretisation.pace:
        timelines = [plan.discretisation.paced(min(_COARSEST_PACED_STEPS, steps[0] / 4))]
        while len(timelines) < 2 or timelines[-1].count < steps[0]:
            timelines.append(timelines[-1].halved())
        return timelines
    while steps[0] % 2 == 0 and steps[0] > _COARSEST_STEPS:
        steps.insert(0, steps[0] // 2)
    return list({timeline.count: timeline for timeline in map(plan.discretisation.timeline, steps)}.values())


def _preferring_pathwise(plan: Plan, design: Design) -> Plan:
    """The other methods treat the last step apart, which differs between timelines and so loosens their coupling."""
    valuation, methods = Valuation.of(plan.problem, lower_paths(plan.problem, design), design, None), {}
    for greek in plan.pricing.greeks:
        if asked := plan.pricing.simulation.method_for(greek):
            methods[greek] = asked
        elif works(valuation, greek, "pathwise"):
            methods[greek] = GreekMethod(name="pathwise")
    return plan.with_methods(methods)


def _level(plan: Plan, coarse: Timeline | None, fine: Timeline, design: Design, runner: Runner) -> Outcome:
    """The fine timeline's figures less the coarse one's."""
    design = design._replace(purpose=f"{design.purpose} from {coarse.count if coarse else 0} to {fine.count} steps")

    def run_on(timeline: Timeline) -> Outcome:
        job = LoneJob(plan.on(timeline), _anchored(design, timeline, coarse or fine))
        return outcome_of(job, Layout(design.groups, design.group_size, is_implied=False), job.means(runner)[0], runner)

    outcome = run_on(fine)
    if coarse is not None:
        _add(outcome, run_on(coarse), -1)
    return outcome


def _add(outcome: Outcome, other: Outcome, sign: int) -> None:
    def summed(own: Units, others: Units) -> Units:
        return {name: values + sign * others[name] for name, values in own.items()}

    outcome.units = summed(outcome.units, other.units)
    outcome.sensitivities = summed(outcome.sensitivities, other.sensitivities)
    outcome.seconds += other.seconds
