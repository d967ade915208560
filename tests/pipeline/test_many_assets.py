"""A bump of one asset shares the other assets' paths with the unbumped market."""

import pytest

from tests.support import PLAIN, run

HESTON = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.6}
JUMPS = {"intensity": 1, "mean": -0.1, "volatility": 0.1}
ASIAN = {"type": "asian", "option": "put", "strike": 330, "fixings": 3, "underlying": {"type": "basket"}}


def unlike_assets(first=100, second=110, third=120):
    assets = [
        {"name": "A", "spot": first, "volatility": HESTON},
        {"name": "B", "spot": second, "volatility": 0.3, "jumps": JUMPS},
        {"name": "C", "spot": third, "volatility": 0.2},
    ]
    return {"rate": 0.03, "correlation": 0.4, "assets": assets}


def test_each_assets_bump_gives_the_difference_of_two_whole_runs():
    settings = {**PLAIN, "paths": 1024, "steps": 6}
    method = {"name": "finite_difference", "bump": 0.01}
    greeks = run(ASIAN, unlike_assets(), ["delta"], greek_method=method, **settings).greeks
    for name, place, spot in (("A", "first", 100), ("B", "second", 110), ("C", "third", 120)):
        up, down = (run(ASIAN, unlike_assets(**{place: spot * by}), **settings).price.value for by in (1.01, 0.99))
        assert greeks[f"delta.{name}"].value == pytest.approx((up - down) / (0.02 * spot), rel=1e-9)
