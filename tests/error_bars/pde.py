"""Local volatility by finite differences: Crank-Nicolson after implicit half steps, extrapolated over two meshes."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.linalg import solve_banded


def figures(contract, market, meshed_as=None):
    """Of a European, a digital, an American, or a barrier that knocks out and is watched continuously.

    A bumped market should be `meshed_as` the one that it came from.
    """
    reach = 7 * max(np.mean((meshed_as or market)["volatility"]["values"]), 0.3) * contract["expiry"] ** 0.5
    if meshed_as and contract["type"] == "american":
        # A bump moves the boundary of exercise from node to node, and extrapolating would magnify that.
        return _solve(contract, market, reach, 2400)
    coarse, fine = (_solve(contract, market, reach, cells) for cells in (600, 1200))
    return {name: (4 * fine[name] - coarse[name]) / 3 for name in fine}


def _solve(contract, market, reach, cells):
    grid, expiry, spot = market["volatility"], contract["expiry"], market["spot"]
    ends = {"down": np.log(spot) - reach, "up": np.log(spot) + reach}
    if contract["type"] == "barrier":
        ends[contract["direction"]] = np.log(contract["barrier"])
    logs = np.linspace(ends["down"], ends["up"], cells + 1)
    width, inner = logs[1] - logs[0], logs[1:-1]
    values = payoff = _payoff_by_cell(contract, inner, width)
    premium = 0.0  # Ikonen and Toivanen's multiplier: the rate at which exercise holds the value up

    def edge(side, time):
        """Nothing on a barrier. The other end is so far away that the contract is worth its payoff on the forward."""
        if side == contract.get("direction"):
            return 0.0
        forward = ends[side] + (market["rate"] - market["dividend_yield"]) * (expiry - time)
        held = np.exp(-market["rate"] * (expiry - time)) * _payoff_by_cell(contract, forward, width)
        return max(held, _payoff_by_cell(contract, ends[side], width)) if contract["type"] == "american" else held

    volatility = RegularGridInterpolator((grid["times"], grid["spots"]), grid["values"])
    spots = np.clip(np.exp(inner), grid["spots"][0], grid["spots"][-1])
    times = np.union1d(np.linspace(0, expiry, cells // 4 + 1), [t for t in grid["times"] if t < expiry])[::-1]
    times = np.insert(times, [1, 2], (times[:2] + times[1:3]) / 2)
    for step, (end, start) in enumerate(pairwise(times)):
        middle = np.clip((start + end) / 2, grid["times"][0], grid["times"][-1])
        diffusion = volatility((middle, spots)) ** 2 / 2
        drift = (market["rate"] - market["dividend_yield"] - diffusion) / (2 * width)
        below, above = diffusion / width**2 - drift, diffusion / width**2 + drift
        centre = -below - above - market["rate"]
        implicit = (end - start) * (1 if step < 4 else 0.5)
        padded = np.concatenate([[edge("down", end)], values, [edge("up", end)]])
        known = values + (end - start - implicit) * (below * padded[:-2] + centre * values + above * padded[2:])
        known[0] += implicit * below[0] * edge("down", start)
        known[-1] += implicit * above[-1] * edge("up", start)
        bands = [np.roll(-implicit * above, 1), 1 - implicit * centre, np.roll(-implicit * below, -1)]
        values = solve_banded((1, 1), bands, known + (end - start) * premium)
        if contract["type"] == "american":
            held = values - (end - start) * premium
            values = np.maximum(held, payoff)
            premium = (values - held) / (end - start)
    today = CubicSpline(inner, values)
    price, slope, bend = (float(today(np.log(spot), order)) for order in range(3))
    return {"price": price, "delta": slope / spot, "gamma": (bend - slope) / spot**2}


def _payoff_by_cell(contract, logs, width):
    """Averaged over each cell, so that it does not matter where the strike falls."""
    strike, side = contract["strike"], 1 if contract["option"] == "call" else -1
    clip = np.maximum if side > 0 else np.minimum
    low, high = (clip(logs + half, np.log(strike)) for half in (-width / 2, width / 2))
    if contract["type"] == "digital":
        return (high - low) / width
    return side * (np.exp(high) - np.exp(low) - strike * (high - low)) / width
