"""What an exercise rule may know besides the level."""

from collections.abc import Sequence
from typing import NamedTuple

from greekfire.core.params import Lowered, real
from greekfire.kernel.functions import at_least, at_most, exp, select, sqrt, total
from greekfire.kernel.value import Value, lift
from greekfire.products.base import ExerciseTerms
from greekfire.products.underlying import ObservedLevel
from greekfire.simulation.exercise import Decision
from greekfire.simulation.problem import Problem

TINY = 1e-30
_RANKS = 3


class Standings(NamedTuple):
    """How the assets of a worst-of or best-of rank on a path."""

    ranks: list[list[Value]]  # for each of the first few ranks, a flag for each asset
    closeness: list[Value]  # by asset: 1 for the leader, falling with the chance of overtaking it

    def of_rank(self, rank: int, by_asset: Sequence[Value]) -> Value:
        return total(select(flag, each, 0.0) for flag, each in zip(self.ranks[rank], by_asset, strict=True))

    def of_rest(self, by_asset: Sequence[Value]) -> Value:
        return total(by_asset) - total(self.of_rank(rank, by_asset) for rank in range(len(self.ranks)))


class Regressors(Lowered):
    """Makes the regression's features from a path's state. Its numbers only scale what is regressed on."""

    volatilities: tuple[Value, ...]
    traits: tuple[tuple[Value, ...], ...]  # each a number by asset, in which the assets differ
    largest_volatility: Value
    expiry: Value
    sees_values: bool  # of the rights, which may say more than the level does
    sees_spots: bool  # each of them, as a script may
    sees_rate: bool  # It is stochastic.

    @classmethod
    def of(cls, problem: Problem, terms: ExerciseTerms) -> "Regressors":
        assets, expiry = problem.model.assets, max(problem.contract.expiry, 1e-9)
        volatilities = [max(asset.typical_volatility(expiry), 1e-4) for asset in assets]
        yields = [float(asset.dividend_yield.integral(expiry)) for asset in assets]
        return cls(
            volatilities=tuple(map(real, volatilities)),
            traits=tuple(tuple(map(real, each)) for each in (volatilities, yields) if len(set(each)) > 1),
            largest_volatility=real(max(volatilities)),
            expiry=real(expiry),
            sees_values=terms.vanilla is None,
            sees_spots=len(assets) > 1 and not problem.contract.needs_underlying,
            sees_rate=problem.model.short_rate is not None,
        )

    def features(self, decision: Decision) -> list[Value]:
        """The likeliest to matter come first. The fit scales them, and drops those that say nothing."""
        level, spots = decision.level, decision.observation.spots
        values = [right.value for right in decision.rights if self.sees_values]
        features = [*decision.memory, *decision.path.rates[:1], *values]
        if level.is_linear:
            sizes = [abs(part) for part in level.parts(spots)]
        else:
            standings = self.standings(level, spots, decision.observation.time)
            sizes = standings.closeness
            features += [standings.of_rank(rank, sizes) for rank in range(1, len(standings.ranks))]
            features += [standings.of_rest(sizes)] if len(spots) > _RANKS else []
            sizes = [size * size for size in sizes]
        shares = [size / (total(sizes) + TINY) for size in sizes] if len(spots) > 1 else [lift(1.0)]
        if variances := {k: at_least(factors[0], 0.0) for k, factors in enumerate(decision.path.factors) if factors}:
            variance = total(shares[k] * each for k, each in variances.items())
            features.append(variance / (variance + 2.0 * self.largest_volatility * self.largest_volatility))
        features += [total(share * each for share, each in zip(shares, trait, strict=True)) for trait in self.traits]
        return [*features, *spots] if self.sees_spots else features

    def standings(self, level: ObservedLevel, spots: Sequence[Value], time: Value) -> Standings:
        scores = [float(level.side) * part for part in level.parts(spots)]
        leaders = [lift(-1e30)] * min(len(scores), _RANKS)
        for score in scores:
            for rank, leader in enumerate(leaders):
                leaders[rank], score = at_least(score, leader), at_most(score, leader)
        is_ranked, ranks = [lift(0, "flag")] * len(scores), []
        for leader in leaders:
            is_taken, flags = lift(0, "flag"), []
            for asset, score in enumerate(scores):
                flags.append(score.equals(leader) & ~(is_taken | is_ranked[asset]))
                is_taken = is_taken | flags[-1]
                is_ranked[asset] = is_ranked[asset] | flags[-1]
            ranks.append(flags)
        move = self.largest_volatility * sqrt(at_least(1.1 * self.expiry - time, TINY))
        scale = 1.5 / (move * abs(leaders[0]) + TINY)
        return Standings(ranks, [exp((score - leaders[0]) * scale) for score in scores])
