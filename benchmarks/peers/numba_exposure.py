"""Numba: the exposure of Europeans, digitals and forwards, by a loop over paths, dates and trades on every core.

All that no path bears on is worked out beforehand, and trades that have expired are not visited.
"""

import math

import numpy as np

from benchmarks.peers.numba_loops import threaded

_KINDS = {"european": 0, "digital": 1, "forward": 2}


@threaded
def _values(generator, paths, drifts, loadings, counts, kinds, assets, quantities, signs, log_strikes, tables):
    values = np.empty((paths, len(counts)))
    normals, spots = np.empty(loadings.shape[1]), np.empty(loadings.shape[1])
    for path in range(paths):
        logs = np.full(len(spots), math.log(100.0))
        for date in range(len(counts)):
            for k in range(len(spots)):
                normals[k] = generator.standard_normal()
                logs[k] += drifts[date, k]
                for other in range(k + 1):
                    logs[k] += loadings[date, k, other] * normals[other]
                spots[k] = math.exp(logs[k])
            total = 0.0
            for trade in range(counts[date]):
                cash, deviation, inverse, interest = tables[date, trade]
                spot, sign = spots[assets[trade]], signs[trade]
                if kinds[trade] == 2:
                    total += quantities[trade] * (spot - cash)
                    continue
                d = (logs[assets[trade]] - log_strikes[trade] + interest) * inverse - deviation / 2
                value = cash * 0.5 * math.erfc(-sign * d * math.sqrt(0.5))
                if kinds[trade] == 0:
                    value = sign * (spot * 0.5 * math.erfc(-sign * (d + deviation) * math.sqrt(0.5)) - value)
                total += quantities[trade] * value
            values[path, date] = total
    return values


def profile(trades, times, rate, volatilities, correlation, paths):
    """By date: the expected exposure, its standard error, and the 95% quantile. Every spot starts at 100."""
    trades = sorted(trades, key=lambda trade: -trade["contract"]["expiry"])
    contracts, times, volatilities = [each["contract"] for each in trades], np.array(times), np.array(volatilities)
    assets = np.array([np.argmax(each["underlying"]["weights"]) for each in contracts])
    left = np.array([each["expiry"] for each in contracts]) - times[:, None]
    deviations = volatilities[assets] * np.sqrt(np.maximum(left, 1e-9))
    cash = np.array([each.get("cash", each["strike"]) for each in contracts]) * np.exp(-rate * left)
    root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(len(volatilities)))
    steps = np.diff(times, prepend=0.0)
    values = _values(
        paths,
        np.outer(steps, rate - volatilities**2 / 2),
        np.sqrt(steps)[:, None, None] * volatilities[:, None] * root,
        (left > 1e-9).sum(axis=1),
        np.array([_KINDS[each["type"]] for each in contracts]),
        assets,
        np.array([each["quantity"] for each in trades]),
        np.array([-1.0 if each.get("option") == "put" else 1.0 for each in contracts]),
        np.log([each["strike"] for each in contracts]),
        np.stack([cash, deviations, 1 / deviations, rate * left], axis=-1),
    )
    exposures = np.maximum(values, 0.0)
    discounted = exposures * np.exp(-rate * times)
    return discounted.mean(axis=0), discounted.std(axis=0) / math.sqrt(paths), np.quantile(exposures, 0.95, axis=0)
