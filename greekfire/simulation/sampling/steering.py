"""Mixture importance sampling: each path's normals get one component's drift, and the whole mixture's weight.

A component has a drift for each factor in each of a few periods, so it can lead down and then up, or move one asset
alone. Periods are fixed by their times, so a finer timeline steers the same Brownian motion in the same way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.params import Lowered, count, table
from greekfire.core.timeline import Timeline
from greekfire.kernel.functions import exp, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, group
from greekfire.simulation.sampling.design import Design, DriftMixture

_MOST_PERIODS = 32
_MOST_DIMENSIONS = 36  # Each is learnt with some noise, which adds to the weights' variance.


def most_periods(timeline: Timeline, factors: int) -> int:
    """A kernel has room for this many, so that other dates need no other kernel."""
    return 1 if timeline.count == 1 else max(1, min(_MOST_PERIODS, _MOST_DIMENSIONS // factors))


class Steered(NamedTuple):
    normals: list[Value]
    period_normals: list[Value]  # by period and then factor: the steps' normals, summed to one
    weight: Value


class Steering(Lowered):
    periods: int
    components: Value  # a power of two
    # Draws take components in blocks, since a block of Sobol points is even in itself. A pilot's paths take one each.
    block_bits: Value
    components_by_group: Value  # 0 where every group takes them all
    drifts: Table  # by component, period and factor
    log_scales: Table  # by component: its share of the draws, over the mean of its exponential
    period_of_step: Table
    loadings: Table  # by step and period

    def steer(self, normals: Sequence[Value], draw: Value, time: Loop) -> Steered:
        factors, step = len(normals), time.index
        component = ((draw >> self.block_bits) + group() * self.components_by_group) & (self.components - 1)
        period = self.period_of_step[step]
        loading = self.loadings[step * self.periods + period]
        first = (component * self.periods + period) * factors
        steered = [z + loading * self.drifts[first + k] for k, z in enumerate(normals)]
        sums = [time.sum(self.loadings[step * self.periods + k] * z) for k in range(self.periods) for z in steered]
        each = Loop("components", self.components)
        exponent = total(self.drifts[each.index * len(sums) + k] * z for k, z in enumerate(sums))
        return Steered(steered, sums, 1.0 / each.sum(exp(exponent + self.log_scales[each.index])))


def lower_steering(mixture: DriftMixture, design: Design, timeline: Timeline) -> Steering:
    number, used, factors = mixture.drifts.shape
    periods = max(most_periods(timeline, factors), used)
    draws = design.draws_per_group
    block_bits = max(draws // number, 1).bit_length() - 1
    blocks = np.arange(((draws - 1) >> block_bits) + 1)
    sizes = np.minimum(draws - (blocks << block_bits), 1 << block_bits)
    shares = np.bincount(blocks % number, sizes, number) / draws
    loadings = mixture.loadings(timeline)
    has_steps = loadings.any(axis=0)  # On a coarser timeline, a period may have none.
    log_scales = np.log(np.maximum(shares, 1e-300)) - 0.5 * (mixture.drifts[:, has_steps] ** 2).sum(axis=(1, 2))
    return Steering(
        periods=periods,
        components=count(number),
        block_bits=count(block_bits),
        components_by_group=count(draws if mixture.is_by_path else 0),
        drifts=table(np.pad(mixture.drifts, ((0, 0), (0, periods - used), (0, 0)))),
        log_scales=table(log_scales),
        period_of_step=table(loadings.argmax(axis=1), "integer"),
        loadings=table(np.pad(loadings, ((0, 0), (0, periods - used)))),
    )
