"""Exposures by other means: a lattice for one asset, and simulation within simulation for several."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import norm, qmc

from tests.support import MARKET

RATE, INCOME, VOLATILITY = MARKET["rate"], MARKET["dividend_yield"], MARKET["volatility"]
STEP = 0.001
SPOTS = 100 * np.exp(STEP * np.arange(-2000, 2001))


def black(spot, strike, years, sign=1, volatility=VOLATILITY):
    deviation, forward = volatility * np.sqrt(years), spot * np.exp((RATE - INCOME) * years)
    d = np.log(forward / strike) / deviation + deviation / 2
    return sign * np.exp(-RATE * years) * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))


def down_and_out_call(spot, strike, barrier, years):
    """By reflection, for a barrier below the strike."""
    power = 2 * (RATE - INCOME) / VOLATILITY**2 - 1
    reflected = (barrier / spot) ** power * black(barrier**2 / spot, strike, years)
    return np.where(spot > barrier, black(spot, strike, years) - reflected, 0.0)


def chances(years, volatility=VOLATILITY):
    """Of each move on the lattice."""
    mean, deviation = (RATE - INCOME - volatility**2 / 2) * years, volatility * np.sqrt(years)
    weights = norm.pdf(np.log(SPOTS / 100), mean, deviation)
    return weights / weights.sum()


def figures(values, weights, time, quantile=0.95):
    """From the undiscounted values of the set, and the chance of each."""
    order, discount = np.argsort(values), np.exp(-RATE * time)
    middles = weights[order].cumsum() - weights[order] / 2
    return {
        "expected_value": discount * weights @ values,
        "expected_exposure": discount * weights @ np.maximum(values, 0),
        "expected_negative_exposure": discount * weights @ np.minimum(values, 0),
        "potential_exposure": max(np.interp(quantile, middles, values[order]), 0),
    }


def bermudan_put(strike, dates, beside=0.0, volatility=VOLATILITY):
    """By date, the figures of a put that expires in a year, less `beside` in cash that is paid then."""
    moves, gain, held = chances(1 / dates, volatility), strike - SPOTS, []
    value = np.maximum(gain, 0)
    for _ in range(dates - 1):
        held.insert(0, np.exp(-RATE / dates) * fftconvolve(np.pad(value, 2000, "edge"), moves[::-1], "valid"))
        value = np.maximum(held[0], gain)
    alive, found = np.where(SPOTS == 100, 1.0, 0.0), {}
    for date, value in enumerate(held, 1):
        # A node on the boundary of exercise stands for spots on both sides of it.
        advantage = value - gain
        kept = np.where(gain > 0, np.clip(0.5 + advantage / np.maximum(np.abs(np.gradient(advantage)), 1e-12), 0, 1), 1)
        alive = np.maximum(fftconvolve(alive, moves, "same"), 0) * kept
        owed = beside * np.exp(-RATE * (1 - date / dates))
        found[date / dates] = figures(np.append(value, 0) - owed, np.append(alive, 1 - alive.sum()), date / dates)
    return found


def knock_out_less_forwards(time, forwards, threshold=np.inf, margin_period=0.0):
    """A down-and-out call struck at 100 with a barrier of 85, less so many forwards struck at 90. All last a year."""
    spots, earlier, lag = SPOTS[::4], time - margin_period, max(margin_period, 1e-9)

    def densities(start, end, years):
        """Of ending there having kept clear of the barrier, and of ending there at all."""
        mean, variance = (RATE - INCOME - VOLATILITY**2 / 2) * years, VOLATILITY**2 * years
        every = norm.pdf(np.log(end / start), mean, np.sqrt(variance))
        every /= every.sum(axis=-1, keepdims=True)
        room = np.maximum(np.log(start / 85), 0) * np.maximum(np.log(end / 85), 0)
        return every * -np.expm1(-2 * room / variance), every

    def values(at):
        short = -forwards * (spots * np.exp(-INCOME * (1 - at)) - 90 * np.exp(-RATE * (1 - at)))
        return down_and_out_call(spots, 100, 85, 1 - at) + short, short

    (clear, every), (stays_clear, moves) = densities(100, spots, earlier), densities(spots[:, None], spots, lag)
    (alive, dead), (was_alive, was_dead) = values(time), (np.maximum(each - threshold, 0) for each in values(earlier))
    gaps = alive - was_alive[:, None], dead - was_alive[:, None], dead - was_dead[:, None]
    weights = clear[:, None] * stays_clear, clear[:, None] * (moves - stays_clear), (every - clear)[:, None] * moves
    is_likely = np.ravel(weights) > 1e-14
    found = figures(np.ravel(gaps)[is_likely], np.ravel(weights)[is_likely], time)
    return found if threshold == np.inf else {name: each for name, each in found.items() if name != "expected_value"}


def nested_note(time, beside, outer=2048, inner=512):
    """A worst-of note on two assets with three dates a quarter apart, between its first two. Less `beside` at the end.

    It is called at 100%, pays 2 at 80% or more with memory, and repays the level if that ends below 75%.
    """
    volatilities, root = np.array([0.2, 0.3]), np.linalg.cholesky([[1, 0.4], [0.4, 1]])

    def normals(count, seed):
        return norm.ppf(qmc.Sobol(4, seed=seed).random(count)).reshape(count, 2, 2) @ root.T

    def moved(levels, years, noise):
        return levels * np.exp((0.03 - volatilities**2 / 2) * years + volatilities * np.sqrt(years) * noise)

    first, rest = normals(outer, 1), normals(inner, 2)
    levels = moved(1.0, 0.25, first[:, 0])
    is_alive, owed = levels.min(axis=1) < 1, np.where(levels.min(axis=1) >= 0.8, 0.0, 2.0)[:, None] + 2
    second = moved(moved(levels, time - 0.25, first[:, 1])[:, None], 0.5 - time, rest[:, 0])
    worst, last = second.min(axis=2), moved(second, 0.25, rest[:, 1]).min(axis=2)
    final = np.where(last >= 0.8, np.where(worst >= 0.8, 0.0, owed) + 2, 0.0) + np.where(last < 0.75, 100 * last, 100)
    paid = np.where(worst >= 0.8, owed, 0.0) + np.where(worst >= 1, 100, np.exp(-0.03 * 0.25) * final)
    values = is_alive * np.exp(-0.03 * (0.5 - time)) * paid.mean(axis=1) - beside * np.exp(-0.03 * (0.75 - time))
    found = figures(values, np.full(outer, 1 / outer), 0.0)
    return {name: each * (1 if name == "potential_exposure" else np.exp(-0.03 * time)) for name, each in found.items()}
