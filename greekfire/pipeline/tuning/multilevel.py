"""The levels of a multilevel run, and how many paths each takes."""

import numpy as np

from greekfire.core.settings import GreekMethod
from greekfire.core.timeline import Timeline
from greekfire.estimators.choice import works
from greekfire.estimators.stratification import apportion
from greekfire.estimators.valuation import Valuation
from greekfire.pipeline.levels import Level, run_level
from greekfire.pipeline.plan import Plan
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import lower_paths
from greekfire.simulation.sampling.design import Design

_GROUPS = 64
_PILOT_GROUP_SIZE = 32
_COARSEST_STEPS = 2
_COARSEST_GRADED_STEPS = 4


def choose_levels(plan: Plan, runner: Runner, paths: int, replicates: int | None) -> tuple[Plan, tuple[Level, ...]]:
    """The plan with its estimators named, and its levels, the coarsest first."""
    timelines, groups = _timelines(plan), replicates or _GROUPS
    pair = 2 if "antithetic" in plan.sampling.reductions else 1

    def levels_of(designs: list[Design]) -> tuple[Level, ...]:
        return tuple(
            Level(
                coarse,
                fine,
                design._replace(purpose=f"{design.purpose} from {coarse.count if coarse else 0} to {fine.count} steps"),
            )
            for coarse, fine, design in zip([None, *timelines], timelines, designs, strict=False)
        )

    pilot = plan.design(_GROUPS, _PILOT_GROUP_SIZE, "pilot")
    changes = [run_level(each.jobs([plan.price_only()]), runner)[1][0] for each in levels_of([pilot] * len(timelines))]
    deviations = np.nan_to_num([change["price"].std() for change in changes])
    # Single precision is coarser than the difference between backends, so they all allocate alike.
    shares = (deviations / np.sqrt([each.count for each in timelines])).astype(np.float32) + 1e-30
    sizes = pair * apportion(shares.astype(float), max(-(-paths // (groups * pair)), len(timelines)))
    levels = levels_of([plan.design(groups, size) for size in sizes.tolist()])
    finest = levels[-1]._replace(coarse=None).jobs([_preferring_pathwise(plan, pilot)])[0]
    return plan.with_methods(finest.trade.methods), levels


def _timelines(plan: Plan) -> list[Timeline]:
    """The coarsest first. Where the contract's own dates are finer than two levels, those levels are one."""
    steps = [plan.discretisation.steps]
    if plan.discretisation.step_density:
        timelines = [plan.discretisation.graded(min(_COARSEST_GRADED_STEPS, steps[0] / 4))]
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
