"""Stratified draws of a standard normal. Each round of draws covers every stratum."""

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.functions import at_most, normal_quantile, where
from greekfire.kernel.value import Table, Value, whole
from greekfire.simulation.sampling.normals import uniform


def stratified_normal(counts: NDArray[np.intp], draw: Value, word: Value) -> tuple[Value, Value]:
    """A normal and its weight. Equally likely stratum k gets counts[k] draws of a round, a power of two in all."""
    strata, round_size = len(counts), int(counts.sum())
    stratum = np.repeat(np.arange(strata), counts)
    is_low = 2 * stratum < strata
    place = draw & whole(round_size - 1)
    # Each half counts from its own tail, where floats are dense.
    from_tail = Table(np.where(is_low, stratum, strata - 1 - stratum))[place] + uniform(word)
    z = normal_quantile(at_most(from_tail * Table([1 / strata])[0], 0.5))
    weight = Table(round_size / strata / counts[stratum])[place]
    return where(Table(is_low, "word")[place].equals(1), z, -z), weight
