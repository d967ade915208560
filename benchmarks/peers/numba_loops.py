"""Numba: a loop over paths on every core, with fast maths. A path that has ended is not simulated further.

Each thread has a NumPy Generator, whose ziggurat normals are much faster than those of `np.random` under `prange`.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from scipy.special import ndtr

from benchmarks.peers.estimate import DEVIATION, DISCOUNT, DRIFT, FIXINGS, SPOT, STRIKE, Estimate, from_sums
from greekfire.app.workloads import AUTOCALLABLE, BARRIER, HESTON, LOCAL_NOTE
from greekfire.cpu_fallback.simd.cores import thread_count


def threaded(loop):
    """Compile `loop(generator, paths, ...)`, and share the paths among threads. Their results are joined as rows."""
    compiled, threads = numba.njit(loop, nogil=True, fastmath=True, error_model="numpy"), thread_count()

    def run(paths, *args, **named):
        shares = [(paths + thread) // threads for thread in range(threads)]
        generators = np.random.default_rng().spawn(threads)
        with ThreadPoolExecutor(threads) as pool:
            return np.vstack(list(pool.map(lambda *own: compiled(*own, *args, **named), generators, shares)))

    return run


@threaded
def _asian(generator, paths):
    total = squares = 0.0
    for _ in range(paths):
        x = running = 0.0
        for _ in range(FIXINGS):
            x += DRIFT + DEVIATION * generator.standard_normal()
            running += math.exp(x)
        payoff = DISCOUNT * max(SPOT * running / FIXINGS - STRIKE, 0.0)
        total += payoff
        squares += payoff * payoff
    return total, squares


def asian(paths: int) -> Estimate:
    return from_sums(*_asian(paths).sum(axis=0), paths)


@threaded
def _asian_and_geometric(generator, paths):
    payoffs = np.empty((paths, 2))
    for path in range(paths):
        x = running = logs = 0.0
        for _ in range(FIXINGS):
            x += DRIFT + DEVIATION * generator.standard_normal()
            running += math.exp(x)
            logs += x
        payoffs[path, 0] = DISCOUNT * max(SPOT * running / FIXINGS - STRIKE, 0.0)
        payoffs[path, 1] = DISCOUNT * max(SPOT * math.exp(logs / FIXINGS) - STRIKE, 0.0)
    return payoffs


def asian_with_control(paths: int) -> Estimate:
    """The geometric Asian as a control, with the best coefficient."""
    mean = math.log(SPOT) + DRIFT * (FIXINGS + 1) / 2
    deviation = DEVIATION * math.sqrt((FIXINGS + 1) * (2 * FIXINGS + 1) / (6 * FIXINGS))
    d = (mean - math.log(STRIKE)) / deviation
    exact = DISCOUNT * (math.exp(mean + deviation**2 / 2) * ndtr(d + deviation) - STRIKE * ndtr(d))
    payoffs = _asian_and_geometric(paths).T
    covariance = np.cov(payoffs)
    controlled = payoffs[0] - covariance[0, 1] / covariance[1, 1] * (payoffs[1] - exact)
    return Estimate(controlled.mean(), controlled.std(ddof=1) / math.sqrt(paths))


@threaded
def _barrier(generator, paths, steps, strike, barrier, spot, volatility, rate, dividend_yield):
    drift, deviation = (rate - dividend_yield - volatility**2 / 2) / steps, volatility / math.sqrt(steps)
    floor, discount = math.log(barrier / spot), math.exp(-rate)
    total = squares = 0.0
    for _ in range(paths):
        x = 0.0
        for _ in range(steps):
            x += drift + deviation * generator.standard_normal()
            if x <= floor:
                break
        payoff = discount * max(spot * math.exp(x) - strike, 0.0) if x > floor else 0.0
        total += payoff
        squares += payoff * payoff
    return total, squares


def barrier(paths: int) -> Estimate:
    contract, market = BARRIER.request["contract"], BARRIER.request["market"]
    return from_sums(
        *_barrier(paths, BARRIER.steps, contract["strike"], contract["barrier"], **market).sum(axis=0), paths
    )


@threaded
def _heston(generator, paths, steps, strike, spot, rate, dividend_yield, v0, kappa, theta, xi, rho):
    """Andersen's QE scheme with his martingale correction."""
    dt = 1 / steps
    decay = math.exp(-kappa * dt)
    per_variance, base = xi**2 * decay * (1 - decay) / kappa, theta * xi**2 * (1 - decay) ** 2 / (2 * kappa)
    k2, k3 = dt / 2 * (kappa * rho / xi - 0.5) + rho / xi, dt / 2 * (1 - rho**2)
    loading, discount = k2 + k3 / 2, math.exp(-rate)
    total = squares = 0.0
    for _ in range(paths):
        x, v = rate - dividend_yield, v0
        for _ in range(steps):
            mean = theta + (v - theta) * decay
            psi = (v * per_variance + base) / (mean * mean)
            if psi <= 1.5:
                b2 = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
                a = mean / (1 + b2)
                following = a * (math.sqrt(b2) + generator.standard_normal()) ** 2
                room = 1 - 2 * loading * a
                log_mean = loading * b2 * a / room - 0.5 * math.log(room)
            else:
                p = (psi - 1) / (psi + 1)
                beta, u = (1 - p) / mean, generator.random()
                following = 0.0 if u <= p else math.log((1 - p) / (1 - u)) / beta
                log_mean = math.log(p + beta * (1 - p) / (beta - loading))
            x += k2 * following - log_mean - k3 / 2 * v + math.sqrt(k3 * (v + following)) * generator.standard_normal()
            v = following
        payoff = discount * max(spot * math.exp(x) - strike, 0.0)
        total += payoff
        squares += payoff * payoff
    return total, squares


def heston(paths: int) -> Estimate:
    market = HESTON.request["market"] | HESTON.request["market"]["volatility"]
    del market["volatility"], market["type"]
    return from_sums(*_heston(paths, HESTON.steps, HESTON.request["contract"]["strike"], **market).sum(axis=0), paths)


@threaded
def _autocallable(generator, paths, drifts, loadings, discounts, coupon, autocall, coupon_floor, protection):
    """The barriers are logs, so that only a loss needs an exponential."""
    total = squares = 0.0
    for _ in range(paths):
        a = b = c = payoff = 0.0
        for date in range(len(discounts)):
            y, z, w = generator.standard_normal(), generator.standard_normal(), generator.standard_normal()
            a += drifts[0] + loadings[0, 0] * y
            b += drifts[1] + loadings[1, 0] * y + loadings[1, 1] * z
            c += drifts[2] + loadings[2, 0] * y + loadings[2, 1] * z + loadings[2, 2] * w
            worst = min(a, b, c)
            if worst >= coupon_floor:
                payoff += discounts[date] * coupon
            if worst >= autocall:
                payoff += discounts[date]
                break
            if date == len(discounts) - 1:
                payoff += discounts[date] * (1.0 if worst >= protection else math.exp(worst))
        total += 100 * payoff
        squares += (100 * payoff) ** 2
    return total, squares


def autocallable(paths: int) -> Estimate:
    note, market = AUTOCALLABLE.request["contract"], AUTOCALLABLE.request["market"]
    volatilities, yields = np.array([(asset["volatility"], asset["dividend_yield"]) for asset in market["assets"]]).T
    dt, correlation = note["expiry"] / note["observations"], np.where(np.eye(3), 1, market["correlation"])
    drifts = (market["rate"] - yields - volatilities**2 / 2) * dt
    loadings = np.linalg.cholesky(correlation * np.outer(volatilities, volatilities) * dt)
    discounts = np.exp(-market["rate"] * dt * np.arange(1, note["observations"] + 1))
    barriers = np.log([note[f"{kind}_barrier"] for kind in ("autocall", "coupon", "protection")])
    return from_sums(*_autocallable(paths, drifts, loadings, discounts, note["coupon"], *barriers).sum(axis=0), paths)


@threaded
def _local_note(generator, paths, table, lowest, gap, dt, rate, discounts, coupon, autocall, coupon_floor, protection):
    """The table has a row for each step. Its spots are evenly spaced, so a path needs no search. Today's spot is 1."""
    steps_per_date, root, last_cell = len(table) // len(discounts), math.sqrt(dt), table.shape[1] - 1.000001
    total = squares = 0.0
    for _ in range(paths):
        x, spot, payoff = 0.0, 1.0, 0.0
        for date in range(len(discounts)):
            for step in range(date * steps_per_date, (date + 1) * steps_per_date):
                position = min(max((spot - lowest) / gap, 0.0), last_cell)
                cell = int(position)
                left = table[step, cell]
                deviation = root * (left + (position - cell) * (table[step, cell + 1] - left))
                x += rate * dt + deviation * (generator.standard_normal() - deviation / 2)
                spot = math.exp(x)
            if spot >= coupon_floor:
                payoff += discounts[date] * coupon
            if spot >= autocall:
                payoff += discounts[date]
                break
            if date == len(discounts) - 1:
                payoff += discounts[date] * (1.0 if spot >= protection else spot)
        total += 100 * payoff
        squares += (100 * payoff) ** 2
    return total, squares


def local_note(paths: int) -> Estimate:
    note, market, steps = LOCAL_NOTE.request["contract"], LOCAL_NOTE.request["market"], LOCAL_NOTE.steps
    grid, dt = market["volatility"], note["expiry"] / steps
    middles, spots = dt * (np.arange(steps) + 0.5), np.array(grid["spots"]) / market["spot"]
    table = np.column_stack([np.interp(middles, grid["times"], column) for column in np.transpose(grid["values"])])
    discounts = np.exp(-market["rate"] * np.linspace(0, note["expiry"], note["observations"] + 1)[1:])
    terms = [note[name] for name in ("coupon", "autocall_barrier", "coupon_barrier", "protection_barrier")]
    sums = _local_note(paths, table, spots[0], spots[1] - spots[0], dt, market["rate"], discounts, *terms)
    return from_sums(*sums.sum(axis=0), paths)
