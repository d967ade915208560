"""Every estimator of Greeks. A line here registers one, in the order that refusals list them."""

from typing import get_args

from greekfire.core.plugins import load
from greekfire.core.settings import MethodName
from greekfire.estimators.estimator import Estimator

_NAMES = (
    "pathwise.Pathwise",
    "adjoint.Adjoint",
    "conditional.Conditional",
    "one_step_survival.OneStepSurvival",
    "vibrato.Vibrato",
    "allargando.Allargando",
    "likelihood_ratio.LikelihoodRatio",
    "malliavin.Malliavin",
    "antithetic_weight.AntitheticWeight",
    "lr_pathwise.LikelihoodThenPathwise",
    "pathwise_lr.PathwiseThenLikelihood",
    "hybrid.Hybrid",
    "smoothed.Smoothed",
    "pricing_equation.PricingEquation",
    "extrapolated_difference.ExtrapolatedDifference",
    "finite_difference.FiniteDifference",
)
ESTIMATORS = {each.name: each for each in load("greekfire.estimators.greeks", _NAMES, Estimator)}  # type: ignore[type-abstract]

if unmatched := set(get_args(MethodName)) ^ set(ESTIMATORS):
    raise TypeError(f"each MethodName needs an estimator, and each estimator a MethodName: {', '.join(unmatched)}")
