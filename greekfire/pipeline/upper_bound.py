"""The dual bound of a contract with early exercise. Its hedge leaves so little noise that a short run is enough."""

from greekfire.core.timeline import Array
from greekfire.kernel.functions import total
from greekfire.kernel.graph import tracing
from greekfire.kernel.program import Output, compile_program
from greekfire.pipeline.plan import Plan
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Scene
from greekfire.simulation.walk import Walk

_GROUPS = 128
_SHARE_OF_PATHS = 32
_LANES = 32


def upper_bound_units(plan: Plan, paths: int, runner: Runner) -> Array | None:
    if plan.problem.policy is None:
        return None
    size = _LANES * max(paths // (_SHARE_OF_PATHS * _GROUPS * _LANES), 1)
    design = Design(_GROUPS, size, plan.request.simulation.seed, "philox", "box_muller", purpose="upper bound")
    with tracing():
        scene = Scene(plan.problem, design)
        bound = total(Walk(scene, leg.upper_bound or leg, scene.model).value() for leg in scene.legs)
        program = compile_program([Output(bound.id)], plan.problem.precision)
    return runner.without_deadline().group_means(program, scene.inputs, design)[:, 0]
