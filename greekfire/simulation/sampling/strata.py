"""Stratified draws of a standard normal. Each round of draws covers every stratum."""

import numpy as np

from greekfire.core.params import Lowered, count, real, table
from greekfire.core.timeline import Indices
from greekfire.kernel.functions import at_most, normal_quantile, select
from greekfire.kernel.value import Table, Value
from greekfire.simulation.sampling.normals import uniform


class Strata(Lowered):
    """The strata of a standard normal.

    The tables have an entry for each draw of a round. Each half counts from its own tail, where floats are dense.
    """

    last_of_round: Value
    chance: Value
    strata_from_tail: Table
    is_low: Table
    weights: Table

    def normal(self, draw: Value, word: Value) -> tuple[Value, Value]:
        """A normal and its weight."""
        slot = draw & self.last_of_round
        z = normal_quantile(at_most((self.strata_from_tail[slot] + uniform(word)) * self.chance, 0.5))
        return select(self.is_low[slot].equals(1), z, -z), self.weights[slot]


def lower_strata(counts: Indices) -> Strata:
    """Equally likely stratum k gets counts[k] draws of a round, a power of two in all."""
    strata, round_size = len(counts), int(counts.sum())
    stratum = np.repeat(np.arange(strata), counts)
    is_low = 2 * stratum < strata
    return Strata(
        last_of_round=count(round_size - 1),
        chance=real(1 / strata),
        strata_from_tail=table(np.where(is_low, stratum, strata - 1 - stratum)),
        is_low=table(is_low, "integer"),
        weights=table(round_size / strata / counts[stratum]),
    )
