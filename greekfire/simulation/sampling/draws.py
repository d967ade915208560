"""The standard normals that drive a path, however they are made."""

from collections.abc import Callable, Sequence

from greekfire.kernel.functions import exp, select, to_real
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Operand, Value, group, lift, member
from greekfire.simulation.sampling.normals import NormalRows, inverted, quickly_inverted
from greekfire.simulation.sampling.park_miller import ParkMillerSource
from greekfire.simulation.sampling.sampler import EndPointShift, Matching, Sampler
from greekfire.simulation.sampling.sobol import Sobol, SobolNumbers
from greekfire.simulation.sampling.source import PhiloxSource, Source

# A draw for each factor's end point, and a function that makes one for each factor at each anchor of a loop.
_Points = tuple[list[Value], Callable[[Loop], list[Value]]]


class Draws:
    """A path's random numbers.

    `normals` holds one for each factor at the current step of `time`. A path counts `weight` times.
    """

    def __init__(self, sampler: Sampler, time: Loop) -> None:
        self._sampler = sampler
        self._time = time
        self._draw = member() >> 1 if sampler.antithetic else member()
        self._sign = 1.0 - 2.0 * to_real(member() & 1) if sampler.antithetic else lift(1.0)
        self._philox = PhiloxSource(sampler.key, self._draw)
        self._source: Source = (
            ParkMillerSource(sampler.park_miller, self._draw) if sampler.park_miller else self._philox
        )
        self.weight = lift(1.0)
        self.growth_correction: Operand = 0.0
        self.normals = self._bridged(sampler.shift) if sampler.shift else self._step_by_step(lift(1, "integer"))
        if sampler.refinement:
            for number, halving in enumerate(sampler.refinement.each):
                rows = self.auxiliary(f"halving {number}", sampler.factors)
                self.normals = halving.split(self.normals, self._signed(halving.draw(rows, time)), time.index)
        if sampler.matching:
            self._match(sampler.matching)
        if sampler.steering:
            self.normals, self.period_normals, weight = sampler.steering.steer(self.normals, self._draw, time)
            self.weight *= weight

    def auxiliary(self, use: str, width: int) -> NormalRows:
        """Further pseudo-random normals, independent of those of any other use."""
        return self._rows(self._philox, use, width)

    def _rows(self, source: Source, use: str, width: int) -> NormalRows:
        method = "box_muller" if self._sampler.generator == "sobol" else self._sampler.normals
        return NormalRows(source.stream(use), method, width)

    def _match(self, matching: Matching) -> None:
        row = group() * matching.steps + self._time.index
        if matching.moments:
            (means, scales), first = matching.moments, row * self._sampler.factors
            self.normals = [(z - means[first + k]) * scales[first + k] for k, z in enumerate(self.normals)]
        if matching.growth_corrections:
            self.growth_correction = matching.growth_corrections[row]

    def _step_by_step(self, is_wanted: Value) -> list[Value]:
        rows, time = self._rows(self._source, "steps", self._sampler.factors), self._time
        if refinement := self._sampler.refinement:
            return self._signed(rows.repeated(time, is_wanted, refinement.halvings))
        return self._signed(rows.first(time.index) if self._sampler.is_single_step else rows.along(time, is_wanted))

    def _signed(self, normals: Sequence[Value]) -> list[Value]:
        return [self._sign * z for z in normals]

    def _bridged(self, shift: EndPointShift) -> list[Value]:
        sampler, bridge = self._sampler, self._sampler.bridge
        ends, draw_anchors = self._sobol_points(sampler.sobol) if sampler.sobol else self._random_points()
        if sampler.strata:
            ends[0], self.weight = sampler.strata.normal(
                self._draw, self._source.stream("strata")(lift(0, "integer"))[0]
            )
        ends = self._signed(ends)
        ends[0] = self._shifted(ends[0], shift)  # before any reflection, so that importance follows its direction
        if bridge is None:
            return ends
        placing = Loop("anchors", bridge.inner_anchors)
        anchor_draws = self._signed(draw_anchors(placing))
        fill = self._step_by_step(bridge.has_other_steps)
        halvings = sampler.refinement.halvings if sampler.refinement else None
        return bridge.normals(placing, self._time, ends, anchor_draws, fill, halvings)

    def _random_points(self) -> _Points:
        ends = self._rows(self._source, "ends", self._sampler.factors)
        others = self._rows(self._source, "anchors", self._sampler.factors)
        return ends.first(lift(0, "integer")), lambda placing: others.along(placing, lift(1, "integer"))

    def _sobol_points(self, numbers: SobolNumbers) -> _Points:
        factors = self._sampler.factors
        sobol = Sobol(numbers, self._philox, self._draw)

        def draw_anchors(placing: Loop) -> list[Value]:
            with placing.body() as anchor:
                return [quickly_inverted(sobol.word((anchor + 1) * factors + k)) for k in range(factors)]

        # The end points keep every digit: on one step, Sobol's error can be smaller than float32's.
        ends = [inverted(sobol.word(lift(k, "integer"))) for k in range(factors)]
        for k in range(min(factors, 2) if self._sampler.is_single_step else 1):  # Each adds a sixth to the other noise.
            ends[k], weight = sobol.widened(lift(k, "integer"))
            self.weight *= weight
        return ends, draw_anchors

    def _shifted(self, end: Value, shift: EndPointShift) -> Value:
        """Importance sampling. With no shift the weight is exactly 1, so one kernel serves the pilot and the run."""
        cell = group() * shift.is_by_group
        centre = shift.centres[cell]
        end = shift.spreads[cell] * end + select(self._draw < shift.unshifted_draws, 0.0, centre)
        density_ratio = select(shift.is_by_group.equals(0), exp(centre * (end - 0.5 * centre)), 1.0)
        self.weight = self.weight / (shift.unshifted_share + (1.0 - shift.unshifted_share) * density_ratio)
        return end
