"""Prices and Greeks of discretely observed contracts under Black-Scholes, by quadrature. It uses none of greekfire."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

_REACH = 8.5  # in deviations
_legendre = cache(np.polynomial.legendre.leggauss)


class World(NamedTuple):
    spot: float
    volatility: float
    rate: float
    dividend_yield: float
    today: float = 0.0

    def law(self, years):
        """The mean and deviation of the log spot's move."""
        return (self.rate - self.dividend_yield - self.volatility**2 / 2) * years, self.volatility * np.sqrt(years)

    def discount(self, time):
        return np.exp(-self.rate * (time - self.today))


def figures(contract, market):
    """The price, and the seven Greeks as central differences of it."""
    contract, world = {"expiry": 1, **contract}, World(**market)
    pricer = {"barrier": _barrier, "lookback": _lookback, "asian": _asian}[contract["type"]]
    expiry, move = contract["expiry"], world.law(contract["expiry"])[1]
    steps = {"spot": 1e-3 * world.spot * min(move, 1), "volatility": 1e-3 * world.volatility}
    steps |= {"rate": 4e-4 * move / expiry, "today": 1e-5 * expiry}

    @cache
    def at(**moves):
        moved = world._replace(**{name: getattr(world, name) + k * steps[name] for name, k in moves.items()})
        return float(pricer(contract, moved, world.spot))

    def slope(name, **others):
        return (at(**{name: 1}, **others) - at(**{name: -1}, **others)) / (2 * steps[name])

    def curvature(name):
        return (at(**{name: 1}) - 2 * at() + at(**{name: -1})) / steps[name] ** 2

    slopes = {"delta": slope("spot"), "vega": slope("volatility"), "theta": slope("today"), "rho": slope("rate")}
    vanna = (slope("spot", volatility=1) - slope("spot", volatility=-1)) / (2 * steps["volatility"])
    return {"price": at(), **slopes, "gamma": curvature("spot"), "vanna": vanna, "volga": curvature("volatility")}


def _dates(schedule, expiry, start=0.0):
    """The dates to come, and whether there is one today."""
    times = np.linspace(start, expiry, schedule + 1)[1:] if isinstance(schedule, int) else np.array(schedule, float)
    return times[times > 0], bool((times == 0).any())


def _nodes(low, high, count):
    points, weights = _legendre(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


def _between(world, log_spots, years, low, high):
    """The chance that the spot ends with its logarithm between the bounds, and its mean over that event."""
    mean, deviation = world.law(years)
    low, high = ((bound - log_spots - mean) / deviation for bound in (low, max(low, high)))
    growth = np.exp(log_spots + mean + deviation**2 / 2)
    return special.ndtr(high) - special.ndtr(low), growth * (
        special.ndtr(high - deviation) - special.ndtr(low - deviation)
    )


def _survivors(world, times, low, high):
    """Log spots and their masses among the paths that stay between the bounds on all those dates."""
    places, masses, before = np.log([world.spot]), np.ones(1), world.today
    yield places, masses
    for time in times:
        centre, spread = world.law(time - world.today)
        centre += np.log(world.spot)
        bounds = np.clip([low, high], centre - _REACH * spread, centre + (_REACH + spread) * spread)
        mean, deviation = world.law(time - before)
        following, weights = _nodes(*bounds, 128)
        density = np.exp(-(((following[:, None] - places - mean) / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
        places, masses, before = following, weights * (density @ masses) / deviation, time
        yield places, masses


def _barrier(contract, world, _):
    expiry, rebate, wall = contract["expiry"], contract.get("rebate", 0), np.log(contract["barrier"])
    times, _ = _dates(contract["monitoring"], expiry)
    inside = (wall, np.inf) if contract["direction"] == "down" else (-np.inf, wall)
    sign, strike = (1 if contract["option"] == "call" else -1), contract["strike"]

    def option(places, time, low=-np.inf, high=np.inf):
        low, high = (max(low, np.log(strike)), high) if sign > 0 else (low, min(high, np.log(strike)))
        chance, asset = _between(world, places, expiry - time, low, high)
        pays = {"vanilla": sign * (asset - strike * chance), "cash": contract.get("cash", 1) * chance, "asset": asset}
        return world.discount(expiry) * pays[contract.get("pays", "vanilla")]

    states = list(_survivors(world, times, *inside))
    alive = np.array([masses.sum() for _, masses in states])
    if times[-1] < expiry:
        knock_out = states[-1][1] @ option(states[-1][0], times[-1])
    else:
        knock_out = states[-2][1] @ option(states[-2][0], [world.today, *times][-2], *inside)
    if contract["knock"] == "in":
        return option(np.log(world.spot), world.today) - knock_out + rebate * world.discount(expiry) * alive[-1]
    paid_on = times if contract.get("rebate_at", "hit") == "hit" else np.full(len(times), expiry)
    return knock_out - rebate * np.diff(alive) @ world.discount(paid_on)


def _lookback(contract, world, fixed_spot):
    """The mean extremum is the integral, over levels, of the chance of passing each."""
    expiry, strike = contract["expiry"], contract.get("strike")
    times, is_today = _dates(contract["monitoring"], expiry)
    side = (1 if contract["option"] == "call" else -1) * (-1 if strike is None else 1)
    known = [contract.get("running_extremum", fixed_spot), *[fixed_spot] * is_today, *filter(None, [strike])]
    start = side * max(side * level for level in known)
    if strike is None:  # A payoff floored at zero is one that also observes the final spot.
        times = np.union1d(times, [expiry])
    mean, deviation = world.law(expiry)
    far = np.log(fixed_spot) + side * (abs(mean) + deviation**2 + 7 * deviation)
    walls, weights = _nodes(np.log(start), side * max(side * far, side * np.log(start)), 48)
    bounds = [(-np.inf, wall) if side > 0 else (wall, np.inf) for wall in walls]
    passing = np.array([1 - list(_survivors(world, times, *each))[-1][1].sum() for each in bounds])
    extremum = start + weights @ (np.exp(walls) * passing)
    forward = world.spot * np.exp((world.rate - world.dividend_yield) * (expiry - world.today))
    return world.discount(expiry) * side * (extremum - (forward if strike is None else strike))


def _asian(contract, world, fixed_spot):
    """An arithmetic average of a few fixings. The last move has a formula, and Gauss-Hermite takes the others."""
    expiry, strike = contract["expiry"], contract.get("strike")
    fixings, is_today = _dates(contract["fixings"], expiry, contract.get("averaging_start", 0.0))
    past = [*contract.get("past_fixings", []), *[fixed_spot] * is_today]
    share, times = 1 / (len(past) + len(fixings)), fixings if strike else np.union1d(fixings, [expiry])
    lengths = np.diff(times, prepend=world.today)
    points, weights = np.polynomial.hermite_e.hermegauss(120 if len(times) < 4 else 48)
    places, average, masses = np.log([world.spot]), np.array([share * sum(past)]), np.ones(1)
    for years in lengths[:-1]:
        mean, deviation = world.law(years)
        places = (places[:, None] + mean + deviation * points).ravel()
        average = np.repeat(average, len(points)) + share * np.exp(places)
        masses = np.outer(masses, weights / weights.sum()).ravel()
    slope, level = (share, strike - average) if strike else (1 - share * (expiry in fixings), average)
    mean, deviation = world.law(lengths[-1])
    forward = slope * np.exp(places + mean + deviation**2 / 2)
    sign = 1 if contract["option"] == "call" else -1
    d = np.log(forward / np.maximum(level, 1e-200)) / deviation + deviation / 2
    black = sign * (forward * special.ndtr(sign * d) - level * special.ndtr(sign * (d - deviation)))
    return world.discount(expiry) * masses @ black
