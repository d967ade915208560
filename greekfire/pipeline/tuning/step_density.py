"""How a market wants the steps of a corrected run spread over time."""

from weakref import WeakKeyDictionary

import numpy as np

from greekfire.core.settings import Scheme
from greekfire.core.timeline import StepDensity, Timeline
from greekfire.models.lower import lowerings_of
from greekfire.models.market_model import MarketModel

_SURVEY_STEPS = 12
_EARLY_TIMES = 0.25 ** np.arange(2, 6)  # as shares of the horizon: a smile is steepest at first
_known: WeakKeyDictionary[MarketModel, dict[float, StepDensity | None]] = WeakKeyDictionary()  # A book asks many times.


def market_step_density(model: MarketModel, horizon: float, scheme: Scheme) -> StepDensity | None:
    """At each time, that of the asset that wants most. None if no asset has a density of its own."""
    by_horizon = _known.setdefault(model, {})
    if horizon not in by_horizon:
        knots = [*model.turning_points(), horizon * _EARLY_TIMES]
        survey = Timeline.of(horizon, _SURVEY_STEPS, [], knots).halved().halved()
        pairs = zip(model.assets, lowerings_of(model, survey, scheme), strict=True)
        wanted = [steps for asset, lowering in pairs if (steps := asset.volatility.step_density(lowering)) is not None]
        by_horizon[horizon] = (
            StepDensity(survey.times, np.append(0, np.max(wanted, axis=0).cumsum())) if wanted else None
        )
    return by_horizon[horizon]
