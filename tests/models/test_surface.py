import random

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats
from scipy.interpolate import CubicSpline

from greekfire.core.curves import Curve
from greekfire.core.errors import Refusal
from greekfire.core.scenarios import Scenario
from greekfire.models.dividends import Dividend
from greekfire.models.implied.dupire import local_volatility, repricing_is_doubtful
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.tidy import tidy_surface
from greekfire.models.surface import Surface

RATE, YIELD, ZERO = Curve([0.5, 2], [0.03, 0.05]), Curve([1], [0.01]), Curve([1], [0.0])
TIMES, STRIKES = np.array([0.25, 0.5, 1, 1.5]), np.array([55.0, 70, 80, 90, 100, 110, 120, 140])
LEVELS = np.log(np.linspace(60, 150, 19))
DIVIDENDS = (Dividend(time=0.3, amount=3), Dividend(time=1, amount=4))
FORWARDS = Forwards(100, RATE, YIELD)


def surface_of(values, times=TIMES, strikes=STRIKES):
    values = np.broadcast_to(values, (len(times), len(strikes)))
    return Surface(times=list(times), strikes=list(strikes), values=values.tolist())


def skewed(times=TIMES, strikes=STRIKES):
    """Gatheral and Jacquier's SSVI, which is free of arbitrage."""
    t = np.array(times, float)[:, None]
    theta, k = 0.04 * t + 0.02 * t * t, np.log(np.array(strikes) / 100) - 0.03 * t
    x = 0.8 / np.sqrt(theta * (1 + theta)) * k
    return surface_of(np.sqrt(theta / 2 * (1 - 0.6 * x + np.sqrt((x - 0.6) ** 2 + 0.64)) / t), times, strikes)


def black(forward, strike, deviation):
    d = np.log(forward / strike) / deviation + deviation / 2
    return forward * special.ndtr(d) - strike * special.ndtr(d - deviation)


def local_grid(surface, spot, rate, income, times, log_spots, dividends=(), volatility_shift=0, rate_shift=0, today=0):
    forwards = Forwards(spot, rate, income, dividends, Scenario.of(rate=rate_shift, today=today))
    return local_volatility(surface, forwards, times, log_spots, volatility_shift)


def repricing_error(surface, spot=100, rate=RATE, income=YIELD, dividends=(), **moves):
    """The worst miss of a quoted call, with undiscounted calls stepped by the forward equation in log strike."""
    today, shift = moves.get("today", 0), moves.get("volatility_shift", 0)
    x, dx = np.linspace(np.log(spot) - 3, np.log(spot) + 3, 2401, retstep=True)
    dates = [*surface.times, *(dividend.time for dividend in dividends)]
    edges = np.union1d(today + (surface.times[-1] - today) * np.linspace(0, 0.999, 400) ** 2, dates)
    grid = local_grid(surface, spot, rate, income, (edges[1:] + edges[:-1]) / 2, x, dividends=dividends, **moves)
    growths = np.diff(rate.integral(edges) - income.integral(edges) + moves.get("rate_shift", 0) * edges)
    forward, calls, worst = spot, np.maximum(spot - np.exp(x), 0), 0
    for end, dt, growth, volatility in zip(edges[1:], np.diff(edges), growths, grid, strict=True):
        spread = volatility**2 * dt / 2
        drift = -(spread + growth) / (2 * dx)
        below, middle, above = (
            np.array([spread / dx**2 - drift, growth - 2 * spread / dx**2, spread / dx**2 + drift]) / 2
        )
        known = calls + below * np.roll(calls, 1) + middle * calls + above * np.roll(calls, -1)
        forward *= np.exp(growth)
        known[[0, -1]] = forward - np.exp(x[0]), 0
        below[[0, -1]] = middle[[0, -1]] = above[[0, -1]] = 0
        calls = linalg.solve_banded((1, 1), [-np.roll(above, 1), 1 - middle, -np.roll(below, -1)], known)
        for amount in (dividend.amount for dividend in dividends if dividend.time == end):
            forward, calls = forward - amount, CubicSpline(x, calls)(np.log(np.exp(x) + amount))
        if end in surface.times:
            deviations = (np.array(surface.values[surface.times.index(end)]) + shift) * np.sqrt(end - today)
            quotes = black(forward, np.array(surface.strikes), deviations)
            worst = max(worst, np.abs(CubicSpline(x, calls)(np.log(surface.strikes)) - quotes).max())
    return worst


@pytest.mark.parametrize(
    ("surface", "setting"),
    [
        (skewed(), {}),
        (skewed(), {"spot": 103, "today": 0.05, "volatility_shift": 0.02, "rate_shift": 0.01}),
        (skewed(), {"dividends": DIVIDENDS}),
        (surface_of(0.3), {"dividends": DIVIDENDS}),
        (skewed(times=[1]), {}),
        (skewed(strikes=[90, 110]), {}),
        (skewed(strikes=[100]), {}),
    ],
)
def test_the_local_volatility_reprices_the_quotes(surface, setting):
    forwards = Forwards(100, RATE, YIELD, setting.get("dividends", ()))
    assert tidy_surface(surface, 100, forwards).surface.values == surface.values
    assert repricing_is_doubtful(surface, forwards, 10) is None
    assert repricing_error(surface, **setting) < 5e-4


@pytest.mark.parametrize("level", [0.001, 0.2, 4.9])
@pytest.mark.parametrize(("times", "strikes"), [(TIMES, STRIKES), ([1], [100]), ([1, 2], [90, 110])])
def test_flat_stays_flat(level, times, strikes):
    surface, moves = surface_of(level, times, strikes), {"today": -0.01, "volatility_shift": 0.01, "rate_shift": 0.01}
    assert tidy_surface(surface, 100, FORWARDS).repair is None
    grid = local_grid(surface, 100, RATE, YIELD, [1e-4, 0.7, 1, 30], np.linspace(-5, 15, 9), **moves)
    assert grid == pytest.approx(np.full((4, 9), level + 0.01), 1e-9)


def test_a_normal_models_quotes_give_back_its_volatility():
    def implied(time, strike):
        d = (100 - strike) / (20 * time**0.5)
        call = 20 * time**0.5 * (d * stats.norm.cdf(d) + stats.norm.pdf(d))
        return optimize.brentq(lambda volatility: black(100, strike, volatility * time**0.5) - call, 0.05, 1)

    strikes = np.arange(55.0, 160, 5)
    surface = surface_of([[implied(time, strike) for strike in strikes] for time in TIMES], TIMES, strikes)
    spots = np.linspace(70, 135, 14)
    grid = local_grid(surface, 100, ZERO, ZERO, [0.1, 0.4, 0.8, 1.4], np.log(spots))
    assert grid == pytest.approx(np.tile(20 / spots, (4, 1)), 2e-3)


@pytest.mark.parametrize("dividends", [(), DIVIDENDS])
@pytest.mark.parametrize("name", ["spot", "today", "volatility_shift", "rate_shift", "quote"])
def test_second_differences_do_not_depend_on_the_bump(name, dividends):
    def grid(bump):
        values = np.array(skewed().values)
        values[2, 4] += bump / 10 * (name == "quote")
        spot, moves = 100 + 100 * bump * (name == "spot"), {} if name in ("spot", "quote") else {name: bump}
        times = [0.1, 0.6, 1.2, 3]
        return local_grid(surface_of(values), spot, RATE, YIELD, times, LEVELS, dividends=dividends, **moves)

    wide, narrow = ((grid(h) - 2 * grid(0) + grid(-h)) / h**2 for h in (4e-4, 1e-4))
    assert np.abs(wide - narrow).max() < 2e-3 * np.abs(narrow).max()


@pytest.mark.parametrize(
    ("values", "place", "words"),
    [
        ([[0.2, 0.2, 0.2], [0.2, 0.3, 0.2]], (1, 1), "butterfly arbitrage at time 1 and strike 100"),
        ([[0.2, 0.2, 0.6], [0.6, 0.6, 0.6]], (0, 2), "call spread arbitrage at time 0.5 and strike 110"),
        ([[0.3, 0.3, 0.3], [0.17, 0.15, 0.17]], (1, 1), "calendar arbitrage at time 1 and strike 100"),
    ],
)
def test_arbitrage_is_refused_at_its_place(values, place, words):
    with pytest.raises(Refusal, match=words) as caught:
        tidy_surface(surface_of(values, [0.5, 1], [90, 100, 110]), 100, FORWARDS)
    assert caught.value.loc == ("market", "volatility", "values", *place)


def test_dividends_that_leave_no_forward_are_refused():
    with pytest.raises(Refusal, match="no forward"):
        tidy_surface(skewed(strikes=[5]), 5, Forwards(5, RATE, YIELD, DIVIDENDS))


def test_sound_quotes_that_interpolate_badly_are_doubted():
    surface = surface_of([0.2, 0.2, 0.2, 0.1965, 0.2, 0.2], [1], [80, 90, 97, 100, 103, 120])
    assert tidy_surface(surface, 100, FORWARDS).repair is None
    assert "butterfly" in repricing_is_doubtful(surface, FORWARDS, 1)
    assert repricing_error(surface) > 2e-3


@pytest.mark.filterwarnings("error")
def test_any_grid_gives_a_positive_bounded_volatility():
    rng = random.Random(1)
    for _ in range(100):
        times, strikes = sorted(rng.sample([1e-6, 0.1, 1, 100], 3)), sorted(rng.sample([1e-9, 90, 100, 101, 1e12], 3))
        surface = surface_of([rng.choices([0, 1e-9, 0.2, 5], k=3) for _ in times], times, strikes)
        dividends = rng.choice([(), DIVIDENDS])
        grid = local_grid(surface, 100, RATE, YIELD, [1e-8, 0.5, 99], np.arange(-30, 40), dividends=dividends)
        assert ((grid > 0) & (grid < 15)).all()
        assert "nan" not in (repricing_is_doubtful(surface, Forwards(100, RATE, YIELD, dividends), 1) or "")
