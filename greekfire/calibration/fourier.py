"""Option prices from a model's moments, by an integral along z = power + iu.

With k the log of strike over forward, the integral over u > 0 of Re[moment(z) exp((1 - z) k) / (z (z - 1))] / pi is, as
a fraction of the forward: the call if power > 1, the put if power < 0, and the call less 1 in between.

Only exp(-iuk) oscillates fast. So the rest is taken as a polynomial on each octave of u, and that polynomial's product
with the wave is integrated exactly (Filon's idea). The nodes then suit every strike and every set of parameters.
"""

import numpy as np
from scipy import special

from greekfire.calibration.characteristic import Complex, Parameters, explosion_time, log_moment
from greekfire.core.black import Array, deviation_of_log_time_value, log_time_value

_STRIKES_AT_ONCE = 512
_RESOLVED = 1e-7  # A smaller price has lost too many of its digits on the middle line.
_POWERS = 1.15 ** np.arange(-20, 110)


class Octaves:
    """Nodes in u on [0, first], [first, 2 first], [2 first, 4 first] and so on."""

    def __init__(self, first: float, count: int, order: int) -> None:
        edges = np.concatenate([[0.0], first * 2.0 ** np.arange(count)])
        self._centres = (edges[1:] + edges[:-1]) / 2
        self._radii = np.diff(edges) / 2
        self._degrees = np.arange(order)
        points, weights = np.polynomial.legendre.leggauss(order)
        legendre = np.polynomial.legendre.legvander(points, order - 1).T
        # On [-1, 1], the Legendre polynomial n times exp(iwt) integrates to 2 i^n j_n(w).
        self._per_bessel = ((2 * self._degrees + 1) * 1j**self._degrees)[:, None] * legendre * weights
        self.nodes: Array = (self._centres[:, None] + self._radii[:, None] * points).ravel()

    def weights(self, log_strikes: Array) -> Complex:
        """A row for each k, whose product with f at the nodes is the integral of f(u) exp(-iuk) / pi."""
        waves = -log_strikes[:, None]
        frequencies = (waves * self._radii)[..., None]
        bessel = special.spherical_jn(self._degrees, np.abs(frequencies)) * np.sign(frequencies) ** self._degrees
        scales = self._radii * np.exp(1j * waves * self._centres) / np.pi
        return np.asarray(bessel @ self._per_bessel * scales[..., None]).reshape(len(log_strikes), -1)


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
