"""The normals that a design gives, as an array."""

import numpy as np

from greekfire.core.params import enter
from greekfire.core.timeline import Timeline
from greekfire.kernel.graph import tracing
from greekfire.kernel.loops import Loop, Once
from greekfire.kernel.value import whole
from greekfire.simulation.sampling.draws import Draws
from greekfire.simulation.sampling.sampler import lower_sampler
from tests.kernel.support import by_path

ONE_STEP = Timeline.of(1, 1, [])


def drawn(design, timeline=ONE_STEP, factors=1, precision="float64"):
    """The weights, by group and member, and the normals, by step, factor, group and member."""
    with tracing():
        time = Once() if timeline.count == 1 else Loop("time", whole(timeline.count))
        draws = Draws(enter(lower_sampler(design, timeline, factors)), time)
        outputs = draws.normals
        if timeline.count > 1:
            kept = [time.carry(0.0) for _ in outputs]
            for carry, z in zip(kept, outputs, strict=True):
                carry.set(z)
            outputs = [carry.recall(whole(step + 1)) for step in range(timeline.count) for carry in kept]
        weights, *normals = by_path([draws.weight, *outputs], design.group_size, design.groups, precision)
    return weights, np.reshape(normals, (timeline.count, factors, *weights.shape))
