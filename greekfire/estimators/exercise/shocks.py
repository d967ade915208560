"""What a hedge may hold: numbers of mean zero, made of the noise between one node and the next."""

from collections.abc import Sequence
from typing import NamedTuple

from greekfire.estimators.exercise.nodes import Nodes
from greekfire.estimators.exercise.regressors import TINY, Regressors
from greekfire.kernel.functions import select, sqrt, stop_gradient, total
from greekfire.kernel.value import Value, lift
from greekfire.simulation.driver import map_values
from greekfire.simulation.exercise import Decision
from greekfire.simulation.stepping import Transition

_MOST_ASSETS_HEDGED = 5  # one by one


def jump_shocks_of(transition: Transition) -> tuple[Value, ...]:
    by_asset = [law.jump_shocks for law in transition.step.laws if law.jump_shocks]
    return tuple(shock for shocks in by_asset[:_MOST_ASSETS_HEDGED] for shock in shocks)


class _Sums(NamedTuple):
    """Shocks summed over steps. But for the jumps, each is of the order of one, and there is one for each asset."""

    normals: tuple[Value, ...]  # uncorrelated
    # Where a variance is random, a normal says too little of how far the spot and that variance moved.
    spot_moves: tuple[Value, ...]
    variance_moves: tuple[Value, ...]
    jumps: tuple[Value, ...]
    rate: tuple[Value, ...]  # its normal, where it is stochastic

    @classmethod
    def of(cls, transition: Transition, share: Value, per_move: Value) -> "_Sums":
        laws = transition.step.laws
        sums = cls(
            tuple(share * z for z in transition.draws.normals[: len(laws)]),
            tuple(per_move * law.deviation * law.noise for law in laws),
            tuple(per_move * (0.0 if law.variance_shock is None else law.variance_shock) for law in laws),
            jump_shocks_of(transition),
            (share * transition.step.rates.noise,) if transition.after.rates else (),
        )
        fixed: _Sums = map_values(stop_gradient, sums)
        return fixed

    def plus(self, other: "_Sums") -> "_Sums":
        pairs = zip(self, other, strict=True)
        return _Sums(*(tuple(a + b for a, b in zip(mine, theirs, strict=True)) for mine, theirs in pairs))


class Noise(NamedTuple):
    """The noise that a path has met since the latest node."""

    time: Value  # of that node
    spots: tuple[Value, ...]  # on it
    sums: _Sums

    @classmethod
    def none(cls, regressors: Regressors, jump_shocks: int) -> "Noise":
        zero = lift(0.0)
        by_asset, of_rate = (zero,) * len(regressors.volatilities), (zero,) * regressors.sees_rate
        return cls(zero, by_asset, _Sums(by_asset, by_asset, by_asset, (zero,) * jump_shocks, of_rate))

    def added(self, decision: Decision, nodes: Nodes, regressors: Regressors) -> "Noise":
        """With the step just taken."""
        if (transition := decision.transition) is None:
            return self
        step = transition.draws.step
        per_move = nodes.inverse_root_spans[step] / regressors.largest_volatility
        if nodes.ends.marks is None:
            return self._replace(sums=_Sums.of(transition, lift(1.0), per_move))
        return self._replace(sums=self.sums.plus(_Sums.of(transition, nodes.noise_shares[step], per_move)))

    def restarted(self, decision: Decision, is_node: Value) -> "Noise":
        spots = zip(decision.observation.spots, self.spots, strict=True)
        return Noise(
            select(is_node, stop_gradient(decision.observation.time), self.time),
            tuple(select(is_node, stop_gradient(now), then) for now, then in spots),
            map_values(lambda each: select(is_node, 0.0, each), self.sums),
        )

    def shocks(self, decision: Decision, regressors: Regressors) -> list[Value]:
        """Those of the diffusion, on a node. The first matters most."""
        of_spots = self._of_spots(decision, regressors)
        return [*of_spots, *(each for w in self.sums.rate for each in (w, w * w - 1.0, w * of_spots[0]))]

    def _of_spots(self, decision: Decision, regressors: Regressors) -> list[Value]:
        if not decision.level.is_linear:
            return self._of_ranks(decision, regressors)
        correlation, sums = decision.dynamics.correlation, self.sums
        if len(self.spots) == 1:
            (z,), loads, variance, others = sums.normals, [lift(1.0)], lift(1.0), []
        else:
            parts = decision.level.parts(self.spots)
            loads = [part * each for part, each in zip(parts, regressors.volatilities, strict=True)]
            scale = 1.0 / sqrt(correlation.variance_of(loads) + TINY)
            variance = correlation.variance_of(loads) * scale * scale  # 1, unless the level has no noise
            noises = correlation.correlate(sums.normals)
            z, others = scale * _dot(loads, noises), self._of_each(regressors, noises)
            loads = [part / (total(map(abs, parts)) + TINY) for part in parts]
        if _has_random_variance(decision):
            first = [_dot(loads, sums.spot_moves), _dot(loads, sums.variance_moves)]
            return [*first, z * z - variance, z, *others]
        return [z, z * z - variance, z * (z * z - 3.0), *others]

    def _of_ranks(self, decision: Decision, regressors: Regressors) -> list[Value]:
        correlation, sums = decision.dynamics.correlation, self.sums
        noises = correlation.correlate(sums.normals)
        standings = regressors.standings(decision.level, self.spots, self.time)
        ranks = range(len(standings.ranks))
        z = [standings.of_rank(rank, noises) for rank in ranks]
        shocks = []
        for moves in (sums.spot_moves, sums.variance_moves) if _has_random_variance(decision) else (noises,):
            shocks += [standings.of_rank(rank, moves) for rank in ranks]
            if len(noises) > len(ranks):
                shocks.append(standings.of_rest([a * b for a, b in zip(standings.closeness, moves, strict=True)]))
        shocks += [z[0] * z[0] - 1.0, z[1] * z[1] - 1.0]
        for rank in ranks[1:]:
            flags = zip(standings.ranks[0], standings.ranks[rank], strict=True)
            apart = [select(leads, 1.0, select(follows, -1.0, 0.0)) for leads, follows in flags]
            shocks.append((z[0] - z[rank]) * (z[0] - z[rank]) - correlation.variance_of(apart))
        return [*shocks, *self._of_each(regressors, noises)]

    def _of_each(self, regressors: Regressors, noises: list[Value]) -> list[Value]:
        return noises[1:_MOST_ASSETS_HEDGED] if regressors.sees_spots else []


def _has_random_variance(decision: Decision) -> bool:
    return any(decision.path.factors)


def _dot(weights: Sequence[Value], values: Sequence[Value]) -> Value:
    return total(weight * value for weight, value in zip(weights, values, strict=True))
