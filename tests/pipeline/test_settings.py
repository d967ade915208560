"""Every setting takes effect or is refused, and the settings that an answer echoes give it again."""

import json

import pytest

import greekfire
from greekfire import Refusal
from tests.products.terms import asian, barrier, digital, european, lookback
from tests.support import MARKET, PLAIN, digits, run, warning_codes

CALL, BARRIER, ASIAN = european("call", 105), barrier("call", "down", "out", 85), asian("call", 4, strike=100)
CORRIDOR = {**CALL, "type": "double_barrier", "knock": "out", "lower": 85, "upper": 125}


def reducing(*names, **others):
    return {"variance_reduction": names, **others}


@pytest.mark.parametrize(
    ("contract", "settings"),
    [
        (ASIAN, {}),
        (ASIAN, {"paths": 1001}),
        (ASIAN, {"replicates": 4}),
        (ASIAN, {**PLAIN, "paths": 10007}),
        (ASIAN, reducing("antithetic", "stratified_optimal", "importance", paths=3333)),
        (ASIAN, reducing("moment_matching", "path_matching", paths=5000)),
        (asian("call", "continuous", strike=100, average="geometric"), {"precision": "float32"}),
        (european("call", 300), {}),
        (asian("call", 4, strike=220), {}),
        (CALL, {"generator": "park_miller", "normals": "polar", "replicates": 11}),
        (CALL, {"greek_method": "allargando", "steps": 3}),
        (CALL, {"greek_method": {"delta": "smoothed", "theta": "finite_difference"}}),
        (CALL, {"paths": None, "target_std_error": 1e-3}),
        (CALL, {**PLAIN, "paths": None, "target_std_error": 0.1}),
        (CALL, reducing("multilevel", scheme="euler", steps=8, paths=3000)),
        (BARRIER, {"crossing": "shift", "paths": 512}),
    ],
)
def test_echoed_settings_give_the_same_digits(contract, settings):
    greeks = ["delta", "theta", "rho"]
    first = run(contract, greeks=greeks, **{"paths": 2048, **settings})
    echoed = json.loads(first.model_dump_json())["simulation"]
    assert "auto" not in json.dumps(echoed)
    again = greekfire.price(contract=contract, market=MARKET, greeks=greeks, simulation=echoed)
    assert digits(again) == digits(first)
    assert again.simulation == first.simulation


def test_no_setting_is_an_alias_of_another():
    changes = [{}, {"seed": 2}, {"steps": 5}, {"precision": "float32"}]
    changes += [{"generator": name} for name in ("sobol", "park_miller")]
    changes += [{"normals": name} for name in ("inverse", "polar", "clt")]
    changes += [{"scheme": name} for name in ("euler", "milstein")]
    changes += [{"crossing": name} for name in ("sampled", "shift", "none")]
    names = "antithetic control_underlying control_vanilla moment_matching path_matching stratified stratified_optimal"
    changes += [reducing(name) for name in [*names.split(), "importance"]]
    prices = {run(BARRIER, **PLAIN | {"steps": 4, "paths": 2048} | change).price.value for change in changes}
    assert len(prices) == len(changes)


@pytest.mark.parametrize(
    ("contract", "greeks", "settings", "field", "advice"),
    [
        (digital("call", 100), ["delta"], {"greek_method": "pathwise"}, "greek_method", "jumps.*vibrato"),
        (CALL, ["gamma"], {"greek_method": "pathwise"}, "greek_method", "kink.*lr_pathwise"),
        (BARRIER, ["delta"], {"greek_method": "pathwise", "crossing": "sampled"}, "greek_method", "conditional"),
        (BARRIER, ["delta"], {"greek_method": "adjoint", "crossing": "none"}, "greek_method", "one_step_survival"),
        (CALL, ["delta"], {"greek_method": "likelihood_ratio", "scheme": "milstein"}, "greek_method", "Gaussian"),
        (ASIAN, ["delta"], {"greek_method": {"name": "allargando", "last_step": 0.5}}, "greek_method", "at most 0.25"),
        (ASIAN, ["theta"], {"greek_method": {"name": "finite_difference", "bump": 0.3}}, "greek_method", "smaller"),
        (CORRIDOR, ["delta"], {"greek_method": {"name": "finite_difference", "bump": 0.2}}, "greek_method", "barrier"),
        (CALL, ["delta"], {"greek_method": {"name": "pathwise", "bump": 0.01}}, "bump", "leave bump out"),
        (CALL, [], reducing("control_vanilla"), "variance_reduction", "control_underlying"),
        (CALL, [], reducing("control_geometric"), "variance_reduction", "Asian|average"),
        (asian("call", 1, strike=100), [], reducing("control_geometric"), "variance_reduction", "several"),
        (CALL, [], reducing("control_underlying", replicates=4), "replicates", "10 or more"),
        (BARRIER, [], reducing("parity"), "variance_reduction", "control_"),
        (CALL, [], reducing("multilevel"), "variance_reduction", "milstein"),
        (CALL, [], reducing("multilevel", scheme="euler", steps=10), "steps", "multiple of 4"),
        (CALL, [], reducing("stratified", "stratified_optimal"), "variance_reduction", "one of them"),
        (CALL, [], reducing("moment_matching", "importance"), "variance_reduction", "one of them"),
        (CALL, [], reducing("path_matching", scheme="euler"), "variance_reduction", "moment_matching"),
        (CALL, [], reducing("stratified", generator="sobol"), "generator", "philox"),
        (CALL, [], {"generator": "sobol", "normals": "polar"}, "normals", "inverse"),
        (CALL, [], {"scheme": "qe"}, "scheme", "exact"),
        (lookback("put"), [], {"crossing": "bridge"}, "crossing", "sampled"),
    ],
)
def test_an_unsound_setting_is_refused_with_what_works(contract, greeks, settings, field, advice):
    with pytest.raises(Refusal, match=advice) as refusal:
        run(contract, greeks=greeks, paths=64, **settings)
    assert refusal.value.loc[0] == "simulation"
    assert refusal.value.loc[-1] == field


@pytest.mark.parametrize(
    ("contract", "market", "settings", "code"),
    [
        (CALL, MARKET, {"crossing": "shift"}, "setting_unused"),
        (CALL, MARKET, {"greek_method": "vibrato"}, "setting_unused"),
        (CALL, MARKET, {"greeks": ["delta"], "greek_method": {"gamma": "vibrato"}}, "setting_unused"),
        (CALL, MARKET, {"normals": "clt"}, "normals_bias"),
        (CALL, MARKET, {"generator": "park_miller", "paths": 1 << 24, "backend": "cpu"}, "generator_period"),
        (CALL, MARKET, {"target_std_error": 1e-9}, "target_missed"),
        (european("call", 100, expiry=30), {**MARKET, "volatility": 0.9}, PLAIN, "heavy_tails"),
        (european("call", 240), MARKET, PLAIN, "few_paths_count"),
    ],
)
def test_what_an_error_bar_does_not_cover_is_named(contract, market, settings, code):
    assert code in warning_codes(run(contract, market, **settings))


def test_an_ordinary_request_has_no_warning():
    assert not run(ASIAN, greeks="all").warnings


@pytest.mark.parametrize(
    ("contract", "settings", "methods"),
    [
        (digital("call", 100), {}, {"delta": "conditional", "gamma": "conditional"}),
        ({**BARRIER, "monitoring": 4}, {}, {"gamma": "one_step_survival"}),
        (ASIAN, {}, {"rho": "conditional", "theta": "pricing_equation"}),
        (asian("call", 4, strike=220), {}, {"delta": "malliavin", "gamma": "malliavin"}),
        (asian("call", 4), {}, {"delta": "pathwise", "rho": "malliavin", "volga": "hybrid"}),
        (asian("call", 4), PLAIN, {"delta": "pathwise", "rho": "pathwise", "volga": "lr_pathwise"}),
        (CALL, reducing("multilevel", scheme="milstein", steps=4), {"delta": "pathwise", "gamma": "conditional"}),
    ],
)
def test_auto_picks_what_the_measurements_favour(contract, settings, methods):
    answer = run(contract, greeks=list(methods), paths=256, **settings)
    assert {greek: each.method for greek, each in answer.greeks.items()} == methods
