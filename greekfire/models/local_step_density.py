"""Where a local volatility needs short steps: where it is high, where it bends in the spot, and where it changes fast.

A step of length h leaves an error of about h² times its variance rate times the rate at which the spot's own moves
change the volatility. For a given count, the sum of those is least when steps a year follow that product's root.
"""

import numpy as np

from greekfire.core.params import array_of
from greekfire.core.timeline import Array, StepRule
from greekfire.models.base import Lowering
from greekfire.models.local_volatility import LocalDiffusion

LOCAL_STEPS = StepRule(per_year=256, least=192, most=1024, corrected_share=0.25)
# Steps of the finest timeline for each cause. An index's smile over a year has about 128 in all.
_FOR_TIME = 24
_FOR_VARIANCE = 24
_FOR_BENDING = 96
_FOR_CHANGE = 48
_MOST_OVER_UNCORRECTED = 1.7  # Three timelines then cost three times as much as one uncorrected.
_WIDENING = 1.5  # of the spot's spread, since contracts look at its tails


def local_step_density(diffusion: LocalDiffusion, lowering: Lowering) -> Array:
    timeline = lowering.timeline
    logs = diffusion.knots.log_spots
    values = array_of(diffusion.values).reshape(timeline.count, len(logs))
    centres = lowering.rate.integral(timeline.midpoints) - lowering.dividend_yield.integral(timeline.midpoints)
    central = np.array([np.interp(centre, logs, row) for centre, row in zip(centres, values, strict=True)])
    variances = np.maximum(central * central, 1e-8) * timeline.lengths
    total = variances.sum()

    # Each row is read at even scores of the spot, wherever its knots are.
    spreads = _WIDENING * np.sqrt(variances.cumsum() - variances / 2)
    scores = np.linspace(-2.5, 2.5, 81)
    chances = np.exp(-scores * scores / 2)
    chances /= chances.sum()
    points = centres[:, None] + spreads[:, None] * scores
    smiles = np.array([np.interp(at, logs, row) for at, row in zip(points, values, strict=True)])
    gaps = spreads[:, None] * (scores[1] - scores[0])
    slopes = np.gradient(smiles, axis=1) / gaps
    bending = (slopes * slopes + smiles * np.abs(np.gradient(slopes, axis=1)) / gaps) @ chances

    # A step takes its middle's volatility, which misses h³ / 12 times the squared speed of change from its variance.
    speeds = np.gradient(central, timeline.midpoints)
    steps = (
        _FOR_TIME * timeline.lengths / timeline.horizon
        + _FOR_VARIANCE * variances / total
        + _FOR_BENDING * np.sqrt(bending * timeline.lengths * variances / total)
        + _FOR_CHANGE * np.cbrt(speeds * speeds / total) * timeline.lengths
    )
    most = _MOST_OVER_UNCORRECTED * LOCAL_STEPS.steps(timeline.horizon)
    return np.asarray(steps * min(most / steps.sum(), 1))
