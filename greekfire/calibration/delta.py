"""FX smiles, quoted by delta, as volatilities by strike."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, optimize, special

from greekfire.calibration.inputs import Conventions, DeltaQuote, Quote
from greekfire.core import limits
from greekfire.core.black import Array, black_price, black_vega
from greekfire.core.errors import Location, Refusal

SmileCurve = Callable[[Array], Array]
"""The volatilities at some strikes."""

# Both in volatility.
_STRANGLE_TOLERANCE = 1e-8
_NEGLIGIBLE_CORRECTION = 1e-5

_ROLL = 4 / 365  # A tenor's expiry is counted back from its delivery, and so may come a few days early.


class _NoSmile(ValueError):
    """The quotes do not give volatilities at increasing strikes."""


@dataclass(frozen=True)
class Deltas:
    """The strikes of one expiry's deltas."""

    expiry: float
    forward: float
    foreign_discount: float
    conventions: Conventions

    def at_the_money(self, volatility: float) -> float:
        if self.conventions.atm == "forward":
            return self.forward
        sign = -1 if self.conventions.premium_adjusted else 1
        return self._strike_at(sign * volatility**2 * self.expiry / 2)

    def strike(self, delta: float, volatility: float) -> float:
        """Of a call if `delta` is positive, and of a put if it is negative."""
        if not 0 < volatility <= limits.MAX_VOLATILITY:
            raise _NoSmile(f"the {_name(delta)} has a volatility of {volatility:.4g}")
        side = math.copysign(1, delta)
        size = abs(delta) / (self.foreign_discount if self._is_spot_delta else 1)
        deviation = volatility * math.sqrt(self.expiry)
        if self.conventions.premium_adjusted:
            d2 = _premium_adjusted_d2(side, size, deviation)
        else:
            d2 = side * float(special.ndtri(size)) - deviation
        if not math.isfinite(d2):
            raise _NoSmile(f"no strike gives a {_name(delta)} at a volatility of {volatility:.4g}")
        return self._strike_at(-deviation * (d2 + deviation / 2))

    @property
    def _is_spot_delta(self) -> bool:
        switch = self.conventions.forward_delta_from
        is_later = switch is not None and self.expiry >= switch - min(0.01 * switch, _ROLL)
        return self.conventions.delta == "spot" and not is_later

    def _strike_at(self, log_moneyness: float) -> float:
        if not math.log(limits.MIN_LEVEL) < math.log(self.forward) + log_moneyness < math.log(limits.MAX_LEVEL):
            raise _NoSmile("its strikes are out of range")
        return self.forward * math.exp(log_moneyness)


def _premium_adjusted_d2(side: float, size: float, deviation: float) -> float:
    """Solves strike / forward * N(side * d2) = size. NaN if it has no root."""

    def excess(d2: float) -> float:
        return float(special.log_ndtr(side * d2)) - deviation * (d2 + deviation / 2) - math.log(size)

    low, high = -40 - deviation - abs(math.log(size)) / deviation, 40.0
    if side > 0:
        # A call's delta rises and then falls with the strike. The market takes the strike beyond the peak.
        high = float(optimize.minimize_scalar(lambda d2: -excess(d2), bounds=(-40 - deviation, high)).x)
    return float(optimize.brentq(excess, low, high, xtol=1e-14)) if excess(low) * excess(high) < 0 else math.nan


def _name(delta: float) -> str:
    return f"{100 * abs(delta):g}-delta {'call' if delta > 0 else 'put'}"


class _Strangle:
    """A broker's: both strikes and the price come from one volatility."""

    def __init__(self, deltas: Deltas, size: float, volatility: float) -> None:
        self._forward = deltas.forward
        self._root_time = math.sqrt(deltas.expiry)
        self.strikes = np.array([deltas.strike(-size, volatility), deltas.strike(size, volatility)])
        self._quoted = self._price(volatility)
        self._vega = black_vega(self._forward, self.strikes, volatility * self._root_time).sum() * self._root_time

    def miss(self, smile: SmileCurve) -> float:
        """By how much a smile overprices it, in volatility."""
        return float((self._price(smile(self.strikes)) - self._quoted) / self._vega)

    def _price(self, volatilities: Array | float) -> float:
        return float(black_price(self._forward, self.strikes, volatilities * self._root_time, [False, True]).sum())


class DeltaSmile:
    """One expiry's `quotes`, in order of strike: the puts, a call at the money, and the calls."""

    def __init__(self, quote: DeltaQuote, deltas: Deltas, loc: Location) -> None:
        self.expiry = quote.expiry
        self._deltas = deltas
        self._atm = quote.atm
        wings = [(0.25, quote.rr25, quote.bf25), (0.1, quote.rr10, quote.bf10)]
        self._sizes, self._reversals, self._butterflies = np.array([each for each in wings if None not in each]).T
        self._strangles = []
        self._corrections = np.zeros(len(self._sizes))
        try:
            if deltas.conventions.butterfly == "market":
                quoted = zip(self._sizes, self._atm + self._butterflies, strict=True)
                self._strangles = [_Strangle(self._deltas, size, volatility) for size, volatility in quoted]
                self._butterflies = self._butterflies_of_strangles(self._corrections)
            self._pillars(self._butterflies)
        except _NoSmile as error:
            advice = "check the conventions, and that each number is a fraction (half a point is 0.005)"
            raise Refusal(loc, f"{error}; {advice}") from None

    @property
    def quotes(self) -> list[Quote]:
        strikes, volatilities = self._pillars(self._butterflies)
        options = ["put"] * len(self._sizes) + ["call"] * (len(self._sizes) + 1)
        return [
            Quote.model_validate({"expiry": self.expiry, "strike": strike, "option": option, "volatility": volatility})
            for strike, option, volatility in zip(strikes, options, volatilities, strict=True)
        ]

    @property
    def watched_strikes(self) -> Array:
        """Those at which `follow` needs a fitted smile's volatilities, in order."""
        pillars, _ = self._pillars(self._butterflies)
        return np.unique(np.concatenate([pillars, *(strangle.strikes for strangle in self._strangles)]))

    def follow(self, volatilities: Array) -> bool:
        """Allows for how a fitted smile differs from the spline between the pillars. True if the quotes then move."""
        watched = self.watched_strikes

        def fitted(at: Array) -> Array:
            return volatilities[watched.searchsorted(at)]

        strikes, _ = self._pillars(self._butterflies)
        spline = _interpolated(strikes, fitted(strikes))
        corrections = np.array([strangle.miss(fitted) - strangle.miss(spline) for strangle in self._strangles])
        if not np.abs(corrections - self._corrections).max() > _NEGLIGIBLE_CORRECTION:
            return False
        try:
            self._butterflies = self._butterflies_of_strangles(corrections)
        except _NoSmile:
            return False
        self._corrections = corrections
        return True

    def _pillars(self, butterflies: Array) -> tuple[Array, Array]:
        deltas = self._deltas
        points = [(deltas.at_the_money(self._atm), self._atm)]
        for size, reversal, butterfly in zip(self._sizes, self._reversals, butterflies, strict=True):
            put = self._atm + butterfly - reversal / 2
            call = self._atm + butterfly + reversal / 2
            points = [(deltas.strike(-size, put), put), *points, (deltas.strike(size, call), call)]
        strikes, volatilities = np.array(points).T
        if not (np.diff(np.log(strikes)) > 0).all():
            raise _NoSmile("the strikes of its deltas are out of order")
        return strikes, volatilities

    def _butterflies_of_strangles(self, corrections: Array) -> Array:
        """The smile's own butterflies, at which it gives the strangles their prices."""

        def misses(butterflies: Array) -> Array:
            try:
                spline = _interpolated(*self._pillars(butterflies))
            except _NoSmile:
                return np.ones(len(butterflies))
            return np.asarray(corrections + [strangle.miss(spline) for strangle in self._strangles])

        # Under a steep skew the broker's butterfly may itself give no smile, and the smile's is larger.
        for extra in (0.0, 0.25, 0.5):
            start = self._butterflies + extra * np.abs(self._reversals)
            found = optimize.least_squares(misses, start, xtol=1e-13, ftol=None, gtol=1e-15, max_nfev=40)
            if np.abs(found.fun).max() < _STRANGLE_TOLERANCE:
                return np.asarray(found.x)
        raise _NoSmile("no smile has these risk reversals and prices these strangles")


def _interpolated(strikes: Array, volatilities: Array) -> SmileCurve:
    """A natural spline of the variance in the log strike, which goes on straight beyond the pillars."""
    knots = np.log(strikes)
    spline = interpolate.CubicSpline(knots, volatilities**2, bc_type="natural")

    def smile(at: Array) -> Array:
        inside = np.clip(np.log(at), knots[0], knots[-1])
        return np.asarray(np.sqrt(np.maximum(spline(inside) + spline(inside, 1) * (np.log(at) - inside), 0)))

    return smile
