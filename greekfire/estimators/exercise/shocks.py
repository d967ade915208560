"""What a hedge may hold: numbers of mean zero, made of the noise between one node and the next."""

from collections.abc import Sequence
from typing import NamedTuple

from greekfire.estimators.exercise.nodes import Nodes
from greekfire.estimators.exercise.regressors import TINY, Regressors
from greekfire.kernel.functions import sqrt, stop_gradient, total, where
from greekfire.kernel.value import Value, lift
from greekfire.simulation.exercise import Decision

_MOST_SPOTS_HEDGED = 5


class Noise(NamedTuple):
    """Since the latest node."""

    time: Value  # of that node
    spots: tuple[Value, ...]  # on it
    normals: tuple[Value, ...]  # one for each asset, then that of a lone asset's variance
    jumps: tuple[Value, ...]

    @classmethod
    def none(cls, assets: int, jump_shocks: int) -> "Noise":
        zero = lift(0.0)
        return cls(zero, (zero,) * assets, (zero,) * (assets + 1), (zero,) * jump_shocks)

    def added(self, decision: Decision, nodes: Nodes) -> "Noise":
        """With the step just taken."""
        if (transition := decision.transition) is None:
            return self
        assets, drawn = decision.dynamics.assets, transition.draws.normals
        has_variance = len(assets) == 1 and assets[0].diffusion.normals
        normals = [*drawn[: len(assets)], drawn[1] if has_variance else lift(0.0)]
        jumps = tuple(map(stop_gradient, transition.step.laws[0].jump_shocks))
        if nodes.ends.marks is None:
            return self._replace(normals=tuple(normals), jumps=jumps)
        share = nodes.noise_shares[transition.draws.step]
        return self._replace(
            normals=tuple(so_far + share * z for so_far, z in zip(self.normals, normals, strict=True)),
            jumps=tuple(so_far + each for so_far, each in zip(self.jumps, jumps, strict=True)),
        )

    def restarted(self, decision: Decision, is_node: Value) -> "Noise":
        spots = zip(decision.observation.spots, self.spots, strict=True)
        return Noise(
            where(is_node, stop_gradient(decision.observation.time), self.time),
            tuple(where(is_node, stop_gradient(now), then) for now, then in spots),
            tuple(where(is_node, 0.0, each) for each in self.normals),
            tuple(where(is_node, 0.0, each) for each in self.jumps),
        )

    def shocks(self, decision: Decision, regressors: Regressors) -> list[Value]:
        """Those of the diffusion, on a node. The first is the level's own noise, and two more are its powers."""
        *normals, y = self.normals
        if len(normals) > 1:
            z, square, others = self._of_several_assets(decision, regressors, normals)
        else:
            (z,) = normals
            square = z * z - 1.0
            others = [y, y * y - 1.0, z * y] if decision.dynamics.assets[0].diffusion.normals else []
        return [z, square, z * (square - 2.0), *others]

    def _of_several_assets(
        self, decision: Decision, regressors: Regressors, normals: Sequence[Value]
    ) -> tuple[Value, Value, list[Value]]:
        level, correlation = decision.level, decision.dynamics.correlation
        noises = correlation.correlate(normals)
        others = noises[1:_MOST_SPOTS_HEDGED] if regressors.sees_spots else []
        if level.is_linear:
            loads = [part * each for part, each in zip(level.parts(self.spots), regressors.volatilities, strict=True)]
            variance = correlation.variance_of(loads)
            scale = 1.0 / sqrt(variance + TINY)
            z = scale * total(load * noise for load, noise in zip(loads, noises, strict=True))
            return z, z * z - variance * scale * scale, others
        standings = regressors.standings(level, self.spots, self.time)
        z, leads = standings.of_rank(0, noises), standings.ranks[0]
        for rank, flags in enumerate(standings.ranks[1:], 1):
            y = standings.of_rank(rank, noises)
            apart = [where(first, 1.0, where(flag, -1.0, 0.0)) for first, flag in zip(leads, flags, strict=True)]
            others += [y, (z - y) * (z - y) - correlation.variance_of(apart), *([y * y - 1.0] if rank == 1 else [])]
        if len(noises) > len(standings.ranks):
            others.append(standings.of_rest([a * b for a, b in zip(standings.closeness, noises, strict=True)]))
        return z, z * z - 1.0, others
