"""Differences between two grids on the same Brownian paths: multilevel runs, and estimates of time-step bias."""

from dataclasses import replace

import numpy as np

from greekfire.core.settings import GreekMethod
from greekfire.core.timeline import SAME_DATE, Array, Grid
from greekfire.estimators.choice import works
from greekfire.estimators.pilot import apportion
from greekfire.estimators.subject import Subject
from greekfire.kernel.graph import tracing
from greekfire.pipeline.job import Job, Units
from greekfire.pipeline.layout import Layout
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.single import Outcome, design_for, sensitivities_of
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Scene

_GROUPS = 64
_PILOT_GROUP_SIZE = 32
_COARSEST_STEPS = 2
_PROBE_SHARE = 64


def _run_on(plan: Plan, grid: Grid, coarse: Grid, design: Design, runner: Runner) -> tuple[Job, Units, Units]:
    """Every date of the coarse grid is an anchor of the bridge, so all grids that contain it share those points."""
    anchors = np.searchsorted(grid.times, coarse.times[1:] - SAME_DATE)
    job = Job(plan.solving(plan.problem.on(grid)), replace(design, anchors=anchors))
    means = job.run(runner)
    return job, job.units(means), sensitivities_of(job, means, runner)


def halving_changes(plan: Plan, outcome: Outcome, runner: Runner) -> Array:
    """By group, how much the price changes when every step is halved."""
    size = min(max(outcome.layout.paths // (_PROBE_SHARE * _GROUPS) // 32, 1), 64) * 32
    plan, grid = plan.price_only(), plan.problem.grid
    parity = tuple(name for name in plan.sampling.reductions if name == "parity")
    plan = replace(plan, sampling=plan.sampling._replace(generator="philox", normals="box_muller", reductions=parity))
    design = replace(design_for(plan, _GROUPS, size, "bias"), importance=outcome.job.design.importance)
    fine, coarse = (_run_on(plan, each, grid, design, runner)[1]["price"] for each in (grid.halved(), grid))
    return fine - coarse


def run_multilevel(plan: Plan, runner: Runner, paths: int, replicates: int | None) -> Outcome:
    """Giles's telescoping sum. Every level has the same number of groups, so their units simply add up."""
    steps, groups = [plan.discretisation.steps], replicates or _GROUPS
    while steps[0] % 2 == 0 and steps[0] > _COARSEST_STEPS:
        steps.insert(0, steps[0] // 2)
    grids = [plan.discretisation.grid(plan.problem.grid.expiry, count) for count in steps]
    # Where the contract's own dates are finer than two levels, those levels are one.
    grids = list({grid.count: grid for grid in grids}.values())
    levels = list(zip([None, *grids], grids, strict=False))
    pair = 2 if "antithetic" in plan.sampling.reductions else 1

    pilot = design_for(plan, _GROUPS, _PILOT_GROUP_SIZE, "pilot")
    price_only, unhurried = plan.price_only(), runner.without_deadline()
    deviations = [_level(price_only, coarse, fine, pilot, unhurried)[1]["price"].std() for coarse, fine in levels]
    # Single precision is coarser than the difference between backends, so they all allocate alike.
    shares = (np.nan_to_num(deviations) / np.sqrt([grid.count for grid in grids])).astype(np.float32) + 1e-30
    sizes = pair * apportion(shares.astype(float), max(-(-paths // (groups * pair)), len(levels)))

    plan = _preferring_pathwise(plan, pilot)
    job, units, sensitivities, seconds = None, dict[str, Array](), dict[str, Array](), 0.0
    for (coarse, fine), size in reversed(list(zip(levels, sizes, strict=True))):
        finest, changes, sensitivity_changes = _level(plan, coarse, fine, design_for(plan, groups, int(size)), runner)
        seconds += 2 * runner.seconds
        if job is None:
            job, last_correction, plan = finest, changes["price"], plan.with_methods(finest.methods)
        for sums, terms in ((units, changes), (sensitivities, sensitivity_changes)):
            sums.update({name: sums.get(name, 0.0) + values for name, values in terms.items()})
    assert job is not None
    layout = Layout(groups, int(sizes.sum()), is_implied=False)
    return Outcome(job, layout, units, seconds, sensitivities=sensitivities, last_correction=last_correction)


def _preferring_pathwise(plan: Plan, design: Design) -> Plan:
    """The other methods treat the last step apart, which differs between two grids and so loosens their coupling."""
    methods = {}
    with tracing():
        subject = Subject.of(Scene(plan.problem, design), parity=False)
        for greek in plan.request.greeks:
            if asked := plan.request.simulation.method_for(greek):
                methods[greek] = asked
            elif works(subject, greek, "pathwise"):
                methods[greek] = GreekMethod(name="pathwise")
    return plan.with_methods(methods)


def _level(plan: Plan, coarse: Grid | None, fine: Grid, design: Design, runner: Runner) -> tuple[Job, Units, Units]:
    design = replace(design, purpose=f"{design.purpose} from {coarse.count if coarse else 0} to {fine.count} steps")
    job, units, sensitivities = _run_on(plan, fine, coarse or fine, design, runner)
    if coarse is not None:
        _, *below = _run_on(plan, coarse, coarse, design, runner)
        for figures, less in zip((units, sensitivities), below, strict=True):
            figures.update({name: values - less[name] for name, values in figures.items()})
    return job, units, sensitivities
