"""Notes worked out from their term sheets alone: by plain simulation, and by induction on a grid."""

import math
from itertools import pairwise

import numpy as np
from scipy.stats import norm


def each(note, name, default=0.0):
    return np.full(note["observations"], np.array(note.get(name, default), float))


def simulated(note, rate, yields, volatilities, correlation, paths, seed):
    """Each path's worth, the observation that called it (or -1), and whether it lost. The worst asset decides."""
    rng, count, expiry = np.random.default_rng(seed), note["observations"], note["expiry"]
    days, volatilities = note["protection_monitoring"], np.array(volatilities)
    root = np.linalg.cholesky(np.array([[1, correlation], [correlation, 1]]))
    drift = (rate - np.array(yields) - volatilities**2 / 2) * expiry / days
    logs, worth, owed = np.zeros((paths, 2)), np.zeros(paths), np.zeros(paths)
    called, knocked_in = np.full(paths, -1), np.zeros(paths, bool)
    for k in range(count):
        for _ in range(days // count):
            logs += drift + rng.standard_normal((paths, 2)) @ root.T * volatilities * math.sqrt(expiry / days)
            level = np.exp(np.minimum(logs[:, 0], logs[:, 1]))
            knocked_in |= level < note["protection_barrier"]
        discount = (called < 0) * math.exp(-rate * note["payment_dates"][k])
        owed += 100 * each(note, "coupon")[k]
        earns = level >= each(note, "coupon_barrier")[k]
        calls = (level >= each(note, "autocall_barrier")[k]) & (k >= note["non_call"]) & (called < 0)
        worth += discount * (earns * owed + calls * 100 * (1 + each(note, "autocall_premium")[k]))
        owed *= ~earns & note["memory"]
        called[calls] = k
    repaid = np.where(knocked_in, np.minimum(1, level / note["put_strike"]), 1)
    return worth + (called < 0) * discount * 100 * repaid, called, (called < 0) & (repaid < 1)


class Grid:
    """Cells of the log level, with each of the `barriers` on an edge, and steps of a fixed length between them."""

    def __init__(self, market, years, barriers, cells=700):
        marks = np.log(np.unique([10, *barriers, 500]))
        parts = [np.linspace(a, b, 2 + int(cells * (b - a) / np.ptp(marks))) for a, b in pairwise(marks)]
        edges = np.unique(np.concatenate(parts))
        self.levels = np.exp((edges[:-1] + edges[1:]) / 2)
        self._edges = np.concatenate([[-np.inf], edges[1:-1], [np.inf]])
        self._market, self._years = market, years
        self.step, self.first_step = self._step_from(self.levels), self._step_from(np.array([market["spot"]]))

    def _step_from(self, starts):
        market, years = self._market, self._years
        drift = (market["rate"] - market["dividend_yield"] - market["volatility"] ** 2 / 2) * years
        scores = (self._edges - np.log(starts)[:, None] - drift) / (market["volatility"] * math.sqrt(years))
        return math.exp(-market["rate"] * years) * np.diff(norm.cdf(scores))


def by_induction(note, market):
    """For a note on an initial level of 100, with no memory, whose barrier is watched at expiry or on a count."""
    count, watched = note["observations"], note.get("protection_monitoring")
    steps = watched or count
    autocalls, coupon_barriers = 100 * each(note, "autocall_barrier", None), 100 * each(note, "coupon_barrier")
    barriers = np.array([*autocalls, *coupon_barriers, 100 * note["protection_barrier"]])
    grid = Grid(market, note["expiry"] / steps, barriers[barriers > 0].round(9))
    level, lag = grid.levels, math.exp(-market["rate"] * note.get("payment_lag", 0))
    intact, knocked_in = np.full_like(level, 100), np.minimum(100, level / note.get("put_strike", 1))
    for step in range(steps, 0, -1):
        k, between = divmod(step * count - steps, steps)
        if not between:
            amount, may_call = 100 * (1 + each(note, "autocall_premium")[k]), k >= note.get("non_call", 0)
            if may_call and note.get("issuer_call") and step < steps:
                intact, knocked_in = np.minimum(intact, amount), np.minimum(knocked_in, amount)
            coupon = 100 * each(note, "coupon")[k] * (level >= coupon_barriers[k])
            is_called = may_call & (level >= autocalls[k])
            intact, knocked_in = (coupon + np.where(is_called, amount, worth) for worth in (intact, knocked_in))
        if watched or step == steps:
            intact = np.where(level < 100 * note["protection_barrier"], knocked_in, intact)
        back = grid.step if step > 1 else grid.first_step
        intact, knocked_in = back @ intact, back @ knocked_in
    return lag * float(intact[0])
