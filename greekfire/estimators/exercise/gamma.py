"""Gamma with early exercise, where the market moves alike from any spot: the pathwise delta times one weight.

Today's spot matters only through the spot on the first date, which is lognormal given the variances. So the weight
needs no step after that date, and the delta is the one that the run has already.
"""

from greekfire.core.params import Lowered
from greekfire.estimators.path_pricer import PathPricer
from greekfire.kernel.functions import select, stop_gradient
from greekfire.kernel.value import Value, lift
from greekfire.simulation.stepping import Stepper, Transition

_Sums = tuple[tuple[Value, ...], tuple[Value, ...]]  # by asset: a score times a variance, and that variance


class SpotWeight(Lowered):
    asset: int
    is_own: bool  # the delta is that asset's too, and so has a factor of one over its spot


def weighted_worth(pricer: PathPricer, setting: SpotWeight) -> Value:
    """Its pathwise derivative is the gamma."""
    spot = pricer.dynamics.assets[setting.asset].spot
    return pricer.worth() * stop_gradient((_score(pricer, setting.asset) - float(setting.is_own)) / spot)


def centred_weight(pricer: PathPricer, setting: SpotWeight) -> Value:
    return pricer.driver.draws.weight * _score(pricer, setting.asset)


def _score(pricer: PathPricer, asset: int) -> Value:
    return pricer.once(_scores)[asset]


def _scores(pricer: PathPricer) -> list[Value]:
    """The derivative of the log density by each log spot. Each step takes a share of the shift, by its variance."""
    dynamics, zeros = pricer.dynamics, (lift(0.0),) * len(pricer.dynamics.assets)

    def advance(sums: _Sums, transition: Transition) -> _Sums:
        step, normals = transition.draws.step, transition.draws.normals[: len(zeros)]
        gaps = pricer.driver.paths.gaps
        is_first_a_date = pricer.claim.observes_every_step or gaps.ends.marks is None
        counts = step.equals(0) if is_first_a_date else gaps.before_first[step].equals(1)
        noises, slopes = dynamics.correlation.correlate(normals), dynamics.correlation.scores(normals)
        scores, variances = [], []
        for law, noise, slope, score, variance in zip(transition.step.laws, noises, slopes, *sums, strict=True):
            own = law.noise + law.noise_loading * (slope - noise)  # Other assets' noises tell of this one's.
            scores.append(select(counts, score + law.deviation * own, score))
            variances.append(select(counts, variance + law.deviation * law.deviation, variance))
        return tuple(scores), tuple(variances)

    sums = pricer.driver.fold(Stepper(dynamics), pricer.claim.legs[0], (zeros, zeros), advance).final
    return [score / variance for score, variance in zip(*sums, strict=True)]
