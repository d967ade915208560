"""The models that can be fitted. Each says what it needs of the quotes, fits them, and gives its volatilities."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from pydantic import ValidationError

from greekfire.calibration import heston
from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import runs
from greekfire.calibration.inputs import ModelName
from greekfire.calibration.surface import Smile, fit_surface, surface_volatilities
from greekfire.core.black import Array, deviation_of_log_time_value, log_time_value, time_value
from greekfire.core.errors import Refusal, detail
from greekfire.core.estimates import Notice
from greekfire.core.timeline import Flags
from greekfire.engines.fourier import implied_deviations
from greekfire.formulas.characteristic import Parameters
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.heston import Heston
from greekfire.models.jumps import Jumps
from greekfire.models.stochastic_local import MOST_RELIABLE_RHO, StochasticLocal
from greekfire.models.surface import Surface
from greekfire.models.tidy import tidy

Progress = Callable[[float], None]

_DIGITS = 8
_STRIKES_AT_ONCE = 512


class FittedModel(NamedTuple):
    fields: dict[str, object]
    """What it adds to the market."""
    volatilities: Callable[[Array, Array], Array]
    """Black's, for options' expiries and strikes. Those of an expiry come together."""
    notices: tuple[Notice, ...] = ()
    surface: Surface | None = None
    """If that is how it is priced."""


class VolatilityModel(Protocol):
    least_options: int
    least_price: float
    """It cannot fit a quote whose time value is a smaller fraction of the forward."""

    def fit(self, smiles: Sequence[Smile], carry: Carry, progress: Progress) -> FittedModel: ...


class _SurfaceModel:
    least_options = 3
    least_price = 0.0

    def fit(self, smiles: Sequence[Smile], carry: Carry, progress: Progress) -> FittedModel:
        try:
            surface = fit_surface(smiles, carry.market, progress)
            market = carry.market.model_copy(update={"volatility": surface})
            tidy(market)
        except (Refusal, ValidationError) as error:
            why = "no surface fits these quotes; check the spot and their units. The nearest has this fault: "
            raise Refusal(("quotes",), why + detail(error)[0]["msg"]) from None
        return FittedModel({"volatility": surface}, partial(surface_volatilities, market), surface=surface)


class _HestonModel:
    """The moments know no cash dividend. To first order, the spot's drop is as if the early part of each dividend came
    off today's spot and the late part were added to the strike; so quotes are restated on a higher forward and strike.
    """

    def __init__(self, fits_jumps: bool, most_rho: float = heston.MOST_RHO) -> None:
        self._most_rho = most_rho
        self._fits_jumps = fits_jumps
        self.least_options = 8 if fits_jumps else 5
        self.least_price = 10 * heston.LEAST_PRICE

    def fit(self, smiles: Sequence[Smile], carry: Carry, progress: Progress) -> FittedModel:
        restated = [_shifted_smile(smile, carry.late_dividends(smile.expiry)) for smile in with_checkpoints(smiles)]
        if self._fits_jumps:
            found = heston.fit_bates(restated, progress)
        else:
            found = heston.fit_heston(restated, carry.market.jumps, progress, self._most_rho)
        model = Parameters(*(float(f"{value:.{_DIGITS}g}") for value in found))
        variance = Heston(v0=model.v0, kappa=model.kappa, theta=model.theta, xi=model.xi, rho=model.rho)
        fields: dict[str, object] = {"volatility": variance}
        if self._fits_jumps:
            fields["jumps"] = Jumps(intensity=model.intensity, mean=model.jump_mean, volatility=model.jump_volatility)

        def at_expiry(expiry: float, strikes: Array) -> Array:
            shift = carry.late_dividends(expiry)
            forward = float(carry.forward(np.array([expiry]))[0]) + shift
            deviations = implied_deviations(model, expiry, np.log((strikes + shift) / forward))
            return np.asarray(_shifted(deviations, forward, strikes + shift, -shift) / expiry**0.5)

        def volatilities(expiries: Array, strikes: Array) -> Array:
            parts = [part for run in runs(expiries) for part in np.array_split(run, 1 + len(run) // _STRIKES_AT_ONCE)]
            return np.concatenate(
                [at_expiry(float(expiries[part[0]]), strikes[part]) for part in with_checkpoints(parts)]
            )

        return FittedModel(fields, volatilities, tuple(self._notices(model, len(smiles))))

    def _notices(self, model: Parameters, expiry_count: int) -> list[Notice]:
        if expiry_count == 1:
            why = "One expiry does not tell v0, kappa and theta apart"
        elif names := heston.at_their_limits(model):
            why = f"The fit stopped at the limit of {' and '.join(names)}"
        else:
            return []
        message = f"{why}. Other parameters may fit these quotes as well, and price other contracts differently."
        return [Notice(code="parameters_uncertain", message=message)]


class _StochasticLocalModel:
    """The surface prices the quotes. Heston's fit to them says only how the variance moves."""

    least_options = 5
    least_price = 0.0

    def __init__(self, mixing: float) -> None:
        self._mixing = mixing

    def fit(self, smiles: Sequence[Smile], carry: Carry, progress: Progress) -> FittedModel:
        variance_model = _HestonModel(fits_jumps=False, most_rho=MOST_RELIABLE_RHO)
        resolved = [_dearer_than(variance_model.least_price, smile) for smile in smiles]
        if sum(len(smile.strikes) for smile in resolved) < variance_model.least_options:
            raise Refusal(("quotes",), "too few are near enough to the money to fit Heston's variance to; send more")
        surface = _SurfaceModel().fit(smiles, carry, lambda share: progress(share / 2))
        resolved = [smile for smile in resolved if len(smile.strikes)]
        variance = variance_model.fit(resolved, carry, lambda share: progress((1 + share) / 2))
        parts = {"surface": surface.fields["volatility"], "heston": variance.fields["volatility"]}
        model = StochasticLocal.model_validate({**parts, "mixing": self._mixing})
        return surface._replace(fields={"volatility": model}, notices=variance.notices)


def is_too_cheap(least_price: float, forwards: Array | float, strikes: Array, deviations: Array) -> Flags:
    return np.asarray(time_value(forwards, strikes, deviations) < least_price * np.sqrt(forwards * strikes))


def _dearer_than(least_price: float, smile: Smile) -> Smile:
    kept = ~is_too_cheap(least_price, smile.forward, smile.strikes, smile.volatilities * smile.expiry**0.5)
    columns = (smile.strikes, smile.volatilities, smile.bids, smile.asks)
    return Smile(smile.expiry, smile.forward, *(column[kept] for column in columns))


def _shifted_smile(smile: Smile, shift: float) -> Smile:
    root_time = smile.expiry**0.5
    middles, bids, asks = (
        _shifted(volatilities * root_time, smile.forward, smile.strikes, shift) / root_time
        for volatilities in (smile.volatilities, smile.bids, smile.asks)
    )
    return Smile(smile.expiry, smile.forward + shift, smile.strikes + shift, middles, bids, asks)


def _shifted(deviations: Array, forward: float, strikes: Array, shift: float) -> Array:
    """The deviations that give the same prices once `shift` is added to the forward and to the strikes."""
    if not shift:
        return deviations
    bounds = np.minimum(forward, strikes)
    log_shares = log_time_value(np.log(strikes / forward), deviations)[0] + np.log(bounds / (bounds + shift))
    return deviation_of_log_time_value(np.log((strikes + shift) / (forward + shift)), log_shares)


def model_named(name: ModelName, mixing: float) -> VolatilityModel:
    models: dict[ModelName, VolatilityModel] = {
        "surface": _SurfaceModel(),
        "heston": _HestonModel(fits_jumps=False),
        "bates": _HestonModel(fits_jumps=True),
        "stochastic_local": _StochasticLocalModel(mixing),
    }
    return models[name]
