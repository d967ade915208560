"""The normals that a design gives, as an array."""

import numpy as np

from greekfire.core.timeline import Grid
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop, Once
from greekfire.kernel.value import whole
from greekfire.simulation.sampling.draws import Draws
from tests.kernel.support import by_path

ONE_STEP = Grid(np.array([0.0, 1.0]))


def drawn(design, grid=ONE_STEP, factors=1, precision="float64"):
    """The weights, by group and member, and the normals, by step, factor, group and member."""
    with tracing():
        time = Once() if grid.count == 1 else Loop("time", whole(grid.count))
        draws = Draws(design, grid, time, factors)
        outputs = draws.normals
        if grid.count > 1:
            kept = [time.carry(0.0) for _ in outputs]
            for carry, z in zip(kept, outputs, strict=True):
                carry.set(z)
            outputs = [carry.recall(whole(step + 1)) for step in range(grid.count) for carry in kept]
        weights, *normals = by_path([draws.weight, *outputs], design.group_size, design.groups, precision)
    return weights, np.reshape(normals, (grid.count, factors, *weights.shape))
