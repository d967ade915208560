"""A design lowered onto a timeline."""

from dataclasses import replace
from typing import NamedTuple

from greekfire.core.params import Lowered, count, real, table
from greekfire.core.reuse import reused
from greekfire.core.settings import Generator, Normals
from greekfire.core.timeline import Array, Timeline
from greekfire.kernel.value import Table, Value
from greekfire.simulation.sampling.brownian_bridge import BrownianBridge, lower_bridge
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.sampling.normals import blocks_needed
from greekfire.simulation.sampling.park_miller import ParkMiller, lower_park_miller
from greekfire.simulation.sampling.refinement import Refinement, lower_refinement
from greekfire.simulation.sampling.sobol import SobolNumbers, lower_sobol
from greekfire.simulation.sampling.source import lower_key, stream_key
from greekfire.simulation.sampling.steering import Steering, lower_steering
from greekfire.simulation.sampling.strata import Strata, lower_strata

_UNSHIFTED_SHARE = 8  # One path in 8 ignores an importance shift, which bounds every weight if the shift is a poor one.


class EndPointShift(NamedTuple):
    """Importance sampling by a shift.

    The first factor's end point is scaled and moved: alike in all groups, or in a pilot by group.
    """

    centres: Table
    spreads: Table
    is_by_group: Value
    unshifted_draws: Value
    unshifted_share: Value


class Matching(NamedTuple):
    """Moment matching's corrections, as tables with a row for each group and step."""

    steps: Value
    moments: tuple[Table, Table] | None
    growth_corrections: Table | None


class Sampler(Lowered):
    generator: Generator
    normals: Normals
    antithetic: bool
    factors: int
    is_single_step: bool
    key: tuple[Value, Value]
    park_miller: ParkMiller | None
    sobol: SobolNumbers | None
    shift: EndPointShift | None  # None where steps are drawn one after another
    bridge: BrownianBridge | None
    strata: Strata | None
    matching: Matching | None
    steering: Steering | None
    refinement: Refinement | None

    def probing(self, seed: int, centres: Array, spreads: Array) -> "Sampler":
        """For a pilot whose group g has its end point near centres[g], unweighted. The Spec stays the same."""
        shift = EndPointShift(table(centres), table(spreads), count(1), count(0), real(0.0))
        return replace(self, key=lower_key(stream_key(seed, "pilot", 0)), shift=shift)


@reused
def lower_sampler(design: Design, timeline: Timeline, factors: int) -> Sampler:
    key, anchors = stream_key(design.seed, design.purpose, design.group_size), design.anchors
    coarsest, sobol, bridge, park_miller = timeline.coarsest, None, None, None
    if anchors is not None and design.generator == "sobol":
        sobol = lower_sobol(design.draws_per_group, len(anchors) * factors)
    if anchors is not None and coarsest.count > 1:
        bridge = lower_bridge(coarsest, anchors, design.principal_direction)
    if design.generator == "park_miller":
        park_miller = lower_park_miller(key, design.draws_per_group, _blocks_by_stream(design, coarsest, factors))
    return Sampler(
        generator=design.generator,
        normals=design.normals,
        antithetic=design.antithetic,
        factors=factors,
        is_single_step=timeline.count == 1,
        key=lower_key(key),
        park_miller=park_miller,
        sobol=sobol,
        shift=None if anchors is None else _shift(design),
        bridge=bridge,
        strata=None if design.strata is None else lower_strata(design.strata),
        matching=_matching(design),
        steering=design.mixture and lower_steering(design.mixture, design, timeline),
        refinement=None if timeline.halvings is None else lower_refinement(timeline.halvings),
    )


def _shift(design: Design) -> EndPointShift:
    unshifted = design.draws_per_group // _UNSHIFTED_SHARE if design.strata is None else 0
    share = unshifted / design.draws_per_group
    return EndPointShift(table([design.importance]), table([1.0]), count(0), count(unshifted), real(share))


def _matching(design: Design) -> Matching | None:
    moments, corrections = design.moments, design.growth_corrections
    if (either := moments.means if moments else corrections) is None:
        return None
    return Matching(
        steps=count(either.shape[1]),
        moments=moments and (table(moments.means), table(moments.scales)),
        growth_corrections=None if corrections is None else table(corrections),
    )


def _blocks_by_stream(design: Design, timeline: Timeline, factors: int) -> dict[str, int]:
    """How many blocks of words a path takes from each stream that `Draws` reads."""
    steps = {"steps": blocks_needed(design.normals, timeline.count, factors)}
    if design.anchors is None:
        return steps
    blocks = {
        "ends": blocks_needed(design.normals, 1, factors),
        "anchors": blocks_needed(design.normals, len(design.anchors) - 1, factors),
    }
    if design.strata is not None:
        blocks["strata"] = 1
    return blocks | steps if timeline.count > 1 else blocks
