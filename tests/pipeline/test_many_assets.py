"""The Greeks of many assets share what they can, and are refused before their kernel would be too large."""

import pytest

from greekfire import Refusal
from greekfire.core import limits
from greekfire.core.tracing import forget_traces
from greekfire.kernel import program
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


def alike(count):
    assets = [{"name": f"S{k}", "spot": 100, "volatility": 0.2} for k in range(count)]
    return {"rate": 0.03, "correlation": 0.4, "assets": assets}


def test_a_kernel_is_refused_by_its_estimated_size_before_it_is_built(monkeypatch):
    sizes, differentiate = [], program.differentiate

    def measured(*arguments, **keywords):
        found = differentiate(*arguments, **keywords)
        sizes.append(len(found[0].nodes))
        return found

    def price():
        forget_traces()
        return run({**ASIAN, "strike": 2400}, alike(24), ["delta", "vega"], paths=64, greek_method="finite_difference")

    monkeypatch.setattr(program, "differentiate", measured)
    price()
    size = max(sizes)
    monkeypatch.setattr(limits, "MAX_KERNEL_OPERATIONS", 2 * size)
    assert len(price().greeks) == 48
    sizes.clear()
    monkeypatch.setattr(limits, "MAX_KERNEL_OPERATIONS", size // 2)
    with pytest.raises(Refusal, match=f"the limit is {size // 2:,}; ask for fewer Greeks"):
        price()
    assert not sizes


def test_volga_with_early_exercise_on_many_assets_is_refused_by_name():
    with pytest.raises(Refusal, match="volga is for up to 20 assets"):
        run({"type": "american", "option": "put", "strike": 100, "underlying": {"type": "worst_of"}}, alike(21), "all")
