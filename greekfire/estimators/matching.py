"""Moment matching. A first pass over a group's paths measures them; the second corrects the same paths."""

from dataclasses import replace

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.timeline import Array
from greekfire.kernel.functions import exp
from greekfire.kernel.graph import tracing
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import Value, lift
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Problem, Scene

_MOST_MOMENTS = 20_000_000


def match_shocks(problem: Problem, design: Design, runner: Runner) -> Design:
    """Give each step's normals a mean of 0 and a variance of 1 within each group."""
    with tracing():
        scene = Scene(problem, design)
        normals = scene.draws.normals
        moments = _group_means(scene, [*normals, *(z * z for z in normals)], design, runner)
    means, squares = np.split(moments, 2, axis=2)
    return replace(design, matched=design.matched | {"means": means, "scales": (squares - means**2) ** -0.5})


def match_paths(problem: Problem, design: Design, runner: Runner) -> Design:
    """Scale each group's spots so that their mean is the forward on every date (Duan and Simonato, 1998)."""
    with tracing():
        scene = Scene(problem, design)
        model, time = scene.model, scene.time
        if len(model.assets) > 1 or not (model.coordinate.is_log and model.ignores_spot) or len(model.dividend_dates):
            raise Refusal(
                ("simulation", "variance_reduction"),
                "path_matching rescales spots, so it needs one asset stepped in logs, with no local volatility or cash "
                "dividends; use moment_matching",
            )
        x, hidden = model.start()
        excess, carries = time.carry(0.0), [time.carry(value) for value in hidden[0]]
        with time.body() as index:
            states = [tuple(carry.value for carry in carries)]
            step = model.step(index, x, states, scene.now.normals)
            forward = model.without_noise().step(index, x, states, scene.now.normals)
        law = step.laws[0]
        move = model.jumped(model.moved(lift(0.0), law, law.noise), law)
        excess.set(reached := excess.value + (move - forward.laws[0].growth))
        for carry, value in zip(carries, step.hidden[0], strict=True):
            carry.set(value)
        ratios = _group_means(scene, [exp(reached)], design, runner)[:, :, 0]
    return replace(design, matched=design.matched | {"growth": -np.diff(np.log(ratios), prepend=0.0)})


def _group_means(scene: Scene, values: list[Value], design: Design, runner: Runner) -> Array:
    """Indexed by group, step and value."""
    time, width = scene.time, len(values)
    if design.groups * scene.grid.count * width > _MOST_MOMENTS:
        raise Refusal(
            ("simulation", "replicates"), "there are too many moments to match; send fewer replicates or steps"
        )
    tallies = [time.tally(time.index * width + k, value).id for k, value in enumerate(values)]
    program = compile_program([Output(lift(0.0).id)], scene.problem.precision, tallies)
    means = runner.group_means(program, scene.inputs, design, tally_count=scene.grid.count * width)
    return means[:, 1:].reshape(design.groups, scene.grid.count, width)
