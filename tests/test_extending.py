"""The architecture page's product and model, added to a copy of the package just as the page says."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.stats import ncx2, norm

from greekfire import Estimate
from tests.support import assert_near

ROOT = Path(__file__).parents[1]
RECIPE = re.compile(r"This is `(\S+)`\. The line `(.+?)` in `(\S+)` registers it\.\s+```python\n(.*?)```", re.DOTALL)
GAP = {"type": "gap", "strike": 90, "trigger": 100, "expiry": 1, "delay": 0.75}
CURVE = {"times": [0.5, 1.25, 3], "values": [0.02, 0.03, 0.04]}
CEV = {"type": "cev", "sigma": 0.25, "level": 100, "beta": 0.5}
SETTINGS = {"paths": 1 << 16, "backend": "cpu"}
PROGRAM = """
import json, sys
import greekfire
from greekfire.api.analysis.ladder import LadderRequest, ladder
calls = {"price": greekfire.price, "book": greekfire.price_portfolio}
calls["ladder"] = lambda body: ladder(LadderRequest(**body))
print(json.dumps([calls[name](body).model_dump(mode="json") for name, body in json.load(sys.stdin)]))
"""


def extended(folder, change=lambda code: code):
    """A function that sends requests to the extended package."""
    for name in ("greekfire", "cpu_fallback", "gpu"):
        shutil.copytree(ROOT / name, folder / name)
    recipes = RECIPE.findall((ROOT / "docs/architecture.md").read_text())
    assert len(recipes) == 2
    for file, line, catalogue, code in recipes:
        (folder / file).write_text(change(code))
        listing = folder / "greekfire" / catalogue
        listing.write_text(listing.read_text().replace("_NAMES = (\n", f"_NAMES = (\n    {line}\n"))
    command, environment = [sys.executable, "-c", PROGRAM], {**os.environ, "PYTHONPATH": str(folder)}
    return lambda *calls: subprocess.run(
        command, input=json.dumps(calls), capture_output=True, text=True, cwd=folder, env=environment
    )


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    send = extended(tmp_path_factory.mktemp("extended"))

    def ask(*calls):
        done = send(*calls)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return ask


def figure(found):
    return Estimate(value=found["value"], std_error=found["std_error"], ci=found["ci"])


def slope(function, name, at, bump):
    return (function(**{name: at + bump}) - function(**{name: at - bump})) / (2 * bump)


def gap(spot=100, today=0, shift=0, last_rate=0.04):
    def interest(time):
        later = 0.0375 + (3 * last_rate - 0.0375) / 1.75 * (time - 1.25) if time > 1.25 else None
        return (later or 0.01 + 0.0275 / 0.75 * (time - 0.5)) - 0.02 * today + shift * (time - today)

    forward, deviation = spot * math.exp(interest(1)), 0.25 * math.sqrt(1 - today)
    d2 = math.log(forward / 100) / deviation - deviation / 2
    return math.exp(-interest(1.75)) * (forward * norm.cdf(d2 + deviation) - 90 * norm.cdf(d2))


def cev_call(spot=100, sigma=0.25, beta=0.5, expiry=1, strike=105):
    """With no rates, by the non-central chi-squared distribution."""
    scale = (sigma * 100 ** (1 - beta) * (1 - beta)) ** 2 * expiry
    a, c, freedom = strike ** (2 - 2 * beta) / scale, spot ** (2 - 2 * beta) / scale, 1 / (1 - beta)
    return spot * ncx2.sf(a, freedom + 2, c) - strike * ncx2.cdf(c, freedom, a)


def test_the_new_product_has_greeks_sensitivities_ladders_and_books(ask):
    market = {"spot": 100, "volatility": 0.25, "rate": CURVE}
    request = {"contract": GAP, "market": market, "simulation": SETTINGS}
    trades = [{"contract": {**GAP, "strike": strike}} for strike in (90, 95)]
    answer, ladder, book = ask(
        ("price", {**request, "greeks": ["delta", "theta", "rho"], "sensitivities": True}),
        ("ladder", {**request, "spot_shifts": [0.1], "time_shifts": [0.25]}),
        ("book", {"trades": trades, "market": market, "simulation": SETTINGS}),
    )
    assert_near(figure(answer["price"]), gap(), max_error=2e-3)
    for greek, (name, at) in {"delta": ("spot", 100), "theta": ("today", 0), "rho": ("shift", 0)}.items():
        assert_near(figure(answer["greeks"][greek]), slope(gap, name, at, 1e-4), max_error=1e-3, tolerance=1e-6)
    last_rate = figure(answer["sensitivities"]["rate.values[2]"])
    assert_near(last_rate, slope(gap, "last_rate", 0.04, 1e-4), max_error=1e-3, tolerance=1e-6)
    assert_near(figure(ladder["points"][0]["result"]["price"]), gap(spot=110, today=0.25), max_error=2e-3)
    assert_near(figure(book["trades"][0]["result"]["price"]), gap(), max_error=2e-3)


def test_the_new_model_has_greeks_sensitivities_and_ladders(ask):
    call = {"type": "european", "option": "call", "strike": 105, "expiry": 1}
    request = {"contract": call, "market": {"spot": 100, "volatility": CEV}, "simulation": SETTINGS}
    answer, ladder = ask(
        ("price", {**request, "greeks": ["delta", "vega", "theta"], "sensitivities": True}),
        ("ladder", {**request, "spot_shifts": [0], "volatility_shifts": [0.05], "time_shifts": [0.5]}),
    )
    truths = {
        "delta": slope(cev_call, "spot", 100, 1e-3),
        "vega": slope(cev_call, "sigma", 0.25, 1e-5),
        "theta": -slope(cev_call, "expiry", 1, 1e-5),
    }
    assert_near(figure(answer["price"]), cev_call(), max_error=5e-3, tolerance=2e-3)
    for greek, truth in truths.items():
        assert_near(figure(answer["greeks"][greek]), truth, max_error=5e-3 * abs(truth), tolerance=1e-3 * abs(truth))
    by_beta = figure(answer["sensitivities"]["volatility.beta"])
    assert_near(by_beta, slope(cev_call, "beta", 0.5, 1e-4), max_error=0.01, tolerance=5e-3)
    moved = figure(ladder["points"][0]["result"]["price"])
    assert_near(moved, cev_call(sigma=0.3, expiry=0.5), max_error=5e-3, tolerance=2e-3)


@pytest.mark.parametrize("omitted", ["payoffs", "examples", "step_rule", "schemes"])
def test_an_omission_fails_at_import_and_is_named(tmp_path, omitted):
    done = extended(tmp_path, lambda code: code.replace(omitted, "something_else"))()
    assert re.search(f"TypeError: .* must state {omitted}", done.stderr)


@pytest.mark.parametrize("uses_primitives", [True, False])
def test_a_jump_that_is_written_as_a_choice_keeps_its_delta(tmp_path, uses_primitives):
    def with_where(code):
        code = code.replace("greekfire.core.primitives import above", "greekfire.kernel.functions import where")
        code = code.replace("above(expiry.level - self.trigger)", "where(expiry.level > self.trigger, 1.0, 0.0)")
        return code.replace("class _Gap(Payoff):", f"class _Gap(Payoff):\n    uses_primitives = {uses_primitives}")

    market = {"spot": 100, "volatility": 0.25, "rate": CURVE}
    request = {"contract": GAP, "market": market, "greeks": ["delta"], "simulation": SETTINGS}
    send = extended(tmp_path, with_where)
    (answer,) = json.loads(send(("price", request)).stdout)
    assert_near(figure(answer["greeks"]["delta"]), slope(gap, "spot", 100, 1e-4), max_error=3e-3)
    refused = send(("price", {**request, "simulation": {**SETTINGS, "greek_method": "pathwise"}}))
    assert "pathwise cannot give delta here" in refused.stderr
