"""Option prices from a model's moments, by an integral along z = power + iu.

With k the log of strike over forward, the integral over u > 0 of Re[moment(z) exp((1 - z) k) / (z (z - 1))] / pi is, as
a fraction of the forward: the call if power > 1, the put if power < 0, and the call less 1 in between.

Only exp(-iuk) oscillates fast. So the rest is taken as a polynomial on each octave of u, and that polynomial's product
with the wave is integrated exactly (Filon's idea). The nodes then suit every strike and every set of parameters.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from greekfire.core.black import Array, deviation_of_log_time_value, log_time_value
from greekfire.formulas.characteristic import Complex, Parameters, explosion_time, log_moment

_EXTRA_POINTS = 16
_STRIKES_AT_ONCE = 512
_RESOLVED = 1e-7  # A smaller price has lost too many of its digits on the middle line.
_POWERS = 1.15 ** np.arange(-20, 110)  # How far below 0 or above 1 a wing's line may lie.


class _Panel:
    """Gauss's points on [-1, 1], and the weights that integrate a polynomial through them times exp(iwt)."""

    def __init__(self, order: int) -> None:
        self.points, weights = legendre.leggauss(order)
        degrees = np.arange(order)
        to_coefficients = (degrees[:, None] + 0.5) * legendre.legvander(self.points, order - 1).T * weights
        # A slow wave is integrated on more points.
        self._fine_points, fine_weights = legendre.leggauss(order + _EXTRA_POINTS)
        self._per_wave = fine_weights[:, None] * legendre.legvander(self._fine_points, order - 1) @ to_coefficients
        # Legendre's polynomial n times the wave integrates to 2 i^n j_n(w), a spherical Bessel function.
        self._per_bessel = 2 * 1j ** degrees[:, None] * to_coefficients

    def weights(self, frequencies: Array) -> Complex:
        order = len(self.points)
        weights = np.empty((*frequencies.shape, order), complex)
        is_slow = np.abs(frequencies) <= order
        weights[is_slow] = np.exp(1j * frequencies[is_slow][:, None] * self._fine_points) @ self._per_wave
        # The recurrence is stable once the frequency is above the degree, and far quicker than SciPy's function.
        fast = frequencies[~is_slow]
        bessel = [np.sin(fast) / fast, (np.sin(fast) / fast - np.cos(fast)) / fast]
        for degree in range(1, order - 1):
            bessel.append((2 * degree + 1) / fast * bessel[-1] - bessel[-2])
        weights[~is_slow] = np.transpose(bessel) @ self._per_bessel
        return weights


_panel = cache(_Panel)


class Octaves:
    """Nodes in u on [0, first], [first, 2 first], [2 first, 4 first] and so on."""

    def __init__(self, first: float, count: int, order: int) -> None:
        edges = np.concatenate([[0.0], first * 2.0 ** np.arange(count)])
        self._centres = (edges[1:] + edges[:-1]) / 2
        self._radii = np.diff(edges) / 2
        self._panel = _panel(order)
        self.nodes: Array = (self._centres[:, None] + self._radii[:, None] * self._panel.points).ravel()

    def weights(self, log_strikes: Array) -> Complex:
        """A row for each k, whose product with f at the nodes is the integral of f(u) exp(-iuk) / pi."""
        waves = -log_strikes[:, None]
        scales = self._radii * np.exp(1j * waves * self._centres) / np.pi
        return np.asarray(self._panel.weights(waves * self._radii) * scales[..., None]).reshape(len(log_strikes), -1)


class MiddleLine:
    """One expiry's time values, as fractions of the forward, from the moments at `z`, where power is 1/2.

    Those moments always exist. The integral is of their difference from Black's at a `deviation` near the money's,
    which has no poles.
    """

    def __init__(self, log_strikes: Array, deviation: float, order: int, octaves: int) -> None:
        rule = Octaves(min(0.25 / deviation, 0.5 + 0.02 / deviation), octaves, order)
        self.z: Complex = 0.5 + 1j * rule.nodes
        source = self.z * (self.z - 1)
        self.weights = rule.weights(log_strikes) * np.exp(log_strikes / 2)[:, None] / source
        black = np.exp(log_time_value(log_strikes, deviation)[0] + np.minimum(log_strikes, 0))
        self.offsets: Array = black - (self.weights @ np.exp(deviation**2 * source / 2)).real


def implied_deviations(model: Parameters, expiry: float, log_strikes: Array) -> Array:
    """Black's deviations of the model's prices, however far from the money."""
    deviation = float(np.sqrt(-8 * log_moment(model, expiry, np.array([0.5 + 0j])).real[0]))
    log_shares = np.empty(len(log_strikes))
    for start in range(0, len(log_strikes), _STRIKES_AT_ONCE):
        part = slice(start, start + _STRIKES_AT_ONCE)
        line = MiddleLine(log_strikes[part], deviation, order=20, octaves=20)
        values = line.offsets + (line.weights @ np.exp(log_moment(model, expiry, line.z))).real
        log_values = np.log(np.maximum(values, 1e-300))
        for side in (-1, 1):
            far = (values < _RESOLVED * np.exp(log_strikes[part] / 2)) & (side * log_strikes[part] > 0)
            if far.any():
                in_the_wing = _log_wing_values(model, expiry, log_strikes[part][far], side)
                log_values[far] = np.where(np.isfinite(in_the_wing), in_the_wing, log_values[far])
        log_shares[part] = log_values - np.minimum(log_strikes[part], 0)
    return deviation_of_log_time_value(log_strikes, log_shares)


def _log_wing_values(model: Parameters, expiry: float, log_strikes: Array, side: int) -> Array:
    """Each strike takes the line on which its integrand is least, so that little of the integral cancels."""
    powers = 0.5 + side * (0.5 + _POWERS)
    log_values = np.full(len(log_strikes), np.nan)
    with np.errstate(all="ignore"):
        peaks = log_moment(model, expiry, powers + 0j).real - np.log(powers * (powers - 1))
        exists = (explosion_time(model, powers) > 1.01 * expiry) & np.isfinite(peaks)
        sizes = np.where(exists, peaks, np.inf) + (1 - powers) * log_strikes[:, None]
        choices = sizes.argmin(axis=1)
        for choice in np.unique(choices[exists[choices]]):
            chosen = choices == choice
            rule = Octaves(float(_POWERS[choice]) / 128, count=22, order=20)
            z = powers[choice] + 1j * rule.nodes
            integrand = np.exp(log_moment(model, expiry, z) - peaks[choice]) / (z * (z - 1))
            log_values[chosen] = sizes[chosen, choice] + np.log((rule.weights(log_strikes[chosen]) @ integrand).real)
    return log_values
