"""Halving a Brownian path's steps: Lévy's construction, in which the coarser path stays as it was.

A step's normal z and a fresh one u give its halves the normals (z + u) / √2 and (z - u) / √2. How often steps are
halved is a number and not part of the Spec, so one kernel serves every timeline of a bias correction.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from greekfire.core.params import count, real
from greekfire.core.timeline import MOST_HALVINGS
from greekfire.kernel.functions import select
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Value
from greekfire.simulation.sampling.normals import NormalRows


class Halving(NamedTuple):
    """One halving of a timeline's steps.

    One that is not wanted draws zeros and has a scale of 1, so it changes nothing.
    """

    is_wanted: Value
    later_halvings: Value
    scale: Value

    def draw(self, rows: NormalRows, time: Loop) -> list[Value]:
        return rows.repeated(time, self.is_wanted, self.later_halvings + 1)

    def split(self, whole: Sequence[Value], fresh: Sequence[Value], step: Value) -> list[Value]:
        """The normals of the half that `step` lies in."""
        signed_scale = select(((step >> self.later_halvings) & 1).equals(0), self.scale, -self.scale)
        return [self.scale * z + signed_scale * u for z, u in zip(whole, fresh, strict=True)]


class Refinement(NamedTuple):
    halvings: Value
    each: tuple[Halving, ...]


def lower_refinement(halvings: int) -> Refinement:
    later = [halvings - 1 - number for number in range(MOST_HALVINGS)]
    each = [Halving(count(n >= 0), count(max(n, 0)), real(math.sqrt(0.5) if n >= 0 else 1.0)) for n in later]
    return Refinement(count(halvings), tuple(each))
